//! Spends credit as the engine's inbox does. The model knows nothing of that, and must agree.

use super::Driver;
use super::token::request;
use crate::base::time::Time;
use crate::machine::tests::terms::{Call, Job};

impl Driver {
    /// Takes most of the jobs that can go on credit. The rest show that the machine would agree.
    pub(super) fn post(&mut self, job: Job, now: Time) -> bool {
        let now = now.max(self.machine.now);
        let is_plain = request(job).is_plain() && job.priority == 0 && job.deadline.is_none();
        let has_credit = self.credit.jobs > 0 && now < self.credit.until;
        // The model would do at once what the machine is leaving to an alarm that is overdue.
        let is_alarm_due = self.machine.alarm <= now;
        if !is_plain || !has_credit || is_alarm_due || job.no % 8 == 7 {
            return false;
        }
        self.credit.jobs -= 1;
        self.inbox.push((job.no, now));
        self.machine.advance(now);
        true
    }

    /// Does what the engine does ahead of `call`. True if credit is to be renewed after it.
    pub(super) fn close_inbox(&mut self, call: Call) -> bool {
        let count = self.inbox.len();
        // A ready job has a thread whatever its rank, so the engine need not care that one in the
        // inbox outranks it. The model does.
        if !matches!(call, Call::Ask { .. })
            || !self.machine.has_work_to_spare(count)
            || self.machine.ready.has_priorities()
        {
            self.enter_inbox();
            return !call.is_read();
        }
        if !self.machine.has_work_to_spare(0) {
            self.credit.jobs = self.machine.credit().jobs.saturating_sub(count);
            self.enter_inbox();
        }
        false
    }

    pub(super) fn enter_inbox(&mut self) {
        for (job, since) in self.inbox.drain(..) {
            self.machine.accept_on_credit(self.jobs[job].clone(), since);
        }
        assert!(!self.machine.has_effects() && !self.machine.has_sleepers_to_wake());
    }

    pub(crate) fn has_jobs_in_inbox(&self) -> bool {
        !self.inbox.is_empty()
    }
}
