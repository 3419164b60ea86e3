//! Reads what a pool's workers ask of the CPUs.
//!
//! The clock thread reads for them, since a worker that is stuck in a job cannot. Linux gives each
//! thread's CPU time and run-queue wait. Elsewhere, the process's CPU time has to do.

mod os;
mod roster;
#[cfg(all(test, not(millpond_loom)))]
mod tests;

use std::time::{Duration, Instant};

use self::os::{Tasks, ThreadId};
use self::roster::Roster;
use super::sample::Usage;
use crate::base::sync::Mutex;

/// After a gap this long between two reads, what was used in the gap is left out. The pool was
/// idle or not adaptive, and no sample covers that time.
const PAUSE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(crate) struct Probe {
    /// Workers take this lock too, so it is never held while a file is read.
    roster: Mutex<Roster>,
    /// When `read` was last called, and the process's CPU time if that call fell back on it.
    last_read: Mutex<Option<(Instant, Option<Duration>)>>,
}

/// A worker's place in a [`Probe`]. It has none where threads cannot be read one by one.
#[derive(Debug)]
#[must_use = "a worker must deregister as it retires"]
pub(crate) struct Registration(Option<usize>);

impl Probe {
    /// Adds the calling thread.
    pub(crate) fn register(&self) -> Registration {
        Registration(ThreadId::current().map(|id| self.roster.lock().add(id, Instant::now())))
    }

    pub(crate) fn deregister(&self, registration: Registration) {
        if let Some(key) = registration.0 {
            self.roster.lock().remove(key);
        }
    }

    /// What has been used since the previous call. Among many workers, some of it is reported late.
    pub(crate) fn read(&self) -> Usage {
        if cfg!(millpond_loom) {
            return Usage::default();
        }
        self.read_from(Tasks::open(), Instant::now())
    }

    fn read_from(&self, tasks: Option<Tasks>, now: Instant) -> Usage {
        let previous = self.last_read.lock().filter(|(at, _)| now.duration_since(*at) < PAUSE);
        if previous.is_none() {
            self.roster.lock().forget_totals(|started| now.duration_since(started) >= PAUSE);
        }
        if let Some(usage) = tasks.and_then(|tasks| self.read_workers(&tasks)) {
            *self.last_read.lock() = Some((now, None));
            return usage;
        }
        let total = os::process_cpu_time();
        *self.last_read.lock() = Some((now, total));
        let before = previous.and_then(|(_, total)| total);
        let cpu = total.zip(before).map(|(total, before)| total.saturating_sub(before));
        Usage { cpu: cpu.unwrap_or_default(), delay: Duration::ZERO }
    }

    /// `None` if there are workers, but none could be read.
    fn read_workers(&self, tasks: &Tasks) -> Option<Usage> {
        let due = self.roster.lock().due();
        let totals: Vec<_> =
            due.iter().filter_map(|&worker| Some((worker, tasks.usage(worker.id)?))).collect();
        (due.is_empty() || !totals.is_empty()).then(|| self.roster.lock().record(&totals))
    }
}
