//! Decides whether a handle's first poll waits a moment for its job, to save its task a wake-up.

use std::cell::Cell;
use std::time::Duration;

use crate::base::spin::spin_until;
use crate::base::sync::per_thread;
use crate::base::time::Time;
use crate::job::Header;

const SPIN: Duration = Duration::from_micros(10);

/// After spins that were in vain, up to this many chances are passed up.
const MAX_PENALTY: u16 = 1024;

#[derive(Clone, Copy)]
struct Record {
    penalty: u16,
    to_pass_up: u16,
}

per_thread! {
    static RECORD: Cell<Record> = Cell::new(Record { penalty: 0, to_pass_up: 0 });
}

/// True if the job has resolved, or does so within a spin that is worth trying.
#[inline]
pub(super) fn resolves_shortly(job: &Header) -> bool {
    job.is_resolved() || (job.is_imminent() && RECORD.with(|record| try_spin(record, job)))
}

fn try_spin(record: &Cell<Record>, job: &Header) -> bool {
    let Record { penalty, to_pass_up } = record.get();
    if to_pass_up > 0 {
        record.set(Record { penalty, to_pass_up: to_pass_up - 1 });
        return false;
    }
    let resolved = spin_until(Time::now() + SPIN, || job.is_resolved());
    record.set(if resolved {
        Record { penalty: penalty / 2, to_pass_up: 0 }
    } else {
        Record { penalty: (penalty * 2).clamp(1, MAX_PENALTY), to_pass_up: penalty }
    });
    resolved
}
