//! Calls the machine at the time that it asks for, on the clock's thread.

use std::io;
use std::sync::{Arc, Weak};

use super::{Engine, Locked};
use crate::base::clock::{Alarm, Runner};
use crate::base::time::{BACK_OFF, Time};

#[derive(Default)]
pub(super) struct MachineAlarm {
    /// While there is one, the clock has a thread.
    set: Option<Alarm>,
    /// After the OS has refused that thread, when it is worth asking again.
    retry_at: Time,
}

impl Engine {
    /// Ends each transaction, by moving the alarm to where the machine now wants it.
    #[inline]
    pub(super) fn follow_alarm(&self, locked: &mut Locked) {
        let wanted = locked.machine.alarm();
        if wanted != locked.alarm.set.as_ref().map(Alarm::due) {
            self.move_alarm(locked, wanted);
        }
    }

    /// Deadlines and schedules have reserved the clock's thread as they were admitted. So if the OS
    /// refuses it here, only samples, stuck checks and spawn retries are lost.
    #[cold]
    fn move_alarm(&self, locked: &mut Locked, wanted: Option<Time>) {
        let Some(due) = wanted else { return locked.alarm.set = None };
        if Time::now() < locked.alarm.retry_at || self.set_alarm(locked, due).is_err() {
            locked.machine.alarm_failed();
        }
    }

    /// Makes sure that the alarm can be set at the end of this transaction.
    pub(super) fn reserve_alarm(&self, locked: &mut Locked) -> io::Result<()> {
        if locked.alarm.set.is_some() { Ok(()) } else { self.set_alarm(locked, Time::NEVER) }
    }

    fn set_alarm(&self, locked: &mut Locked, due: Time) -> io::Result<()> {
        let engine = Weak::clone(&self.this);
        let ring = move || engine.upgrade().iter().for_each(Self::on_alarm);
        let alarm = self.clock.set(due, Runner::Clock, ring);
        locked.alarm.retry_at =
            if alarm.is_ok() { Time::default() } else { Time::now() + BACK_OFF };
        locked.alarm.set = Some(alarm?);
        Ok(())
    }

    /// It runs on the clock's thread, so it leaves all user code to helpers.
    fn on_alarm(self: &Arc<Self>) {
        let now = Time::now();
        // Ahead of the transaction, after which a worker may start them at once.
        let due = self.read(|machine| machine.due_jobs(now));
        let keeping: Vec<_> = due.iter().map(|job| self.begin_keeping(job)).collect();
        let ((sample, limits), effects) = self.transact(|locked| {
            locked.alarm.set = None;
            (locked.machine.on_alarm(now), *locked.machine.limits())
        });
        self.perform_on_helpers(effects);
        drop(keeping);

        if let Some(sample) = sample {
            let limit = self.sampler.choose_limit(sample, &limits);
            let ((), effects) = self.transact(|locked| locked.machine.set_thread_limit(limit));
            self.perform_on_helpers(effects);
        }
    }
}
