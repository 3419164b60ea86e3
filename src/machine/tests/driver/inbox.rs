//! Spends credit as the engine's inbox does. The model knows nothing of that, and must agree.

use super::Driver;
use super::token::request;
use crate::base::time::Time;
use crate::machine::JobRef;
use crate::machine::tests::terms::{Call, Job};

impl Driver {
    /// Takes most of the jobs that can go on credit. The rest show that the machine would agree.
    pub(super) fn post(&mut self, job: Job, now: Time) -> bool {
        let now = now.max(self.machine.now);
        let (options, request) = (self.jobs[job.no].options(), request(job));
        let is_covered = request.may_use_inbox()
            && options.are_ordinary()
            && self.credit.covers(options, request, now);
        // The model would do at once what the machine is leaving to an alarm that is overdue.
        let is_alarm_due = self.machine.alarm <= now;
        if !is_covered || is_alarm_due || job.no % 8 == 7 {
            return false;
        }
        self.credit.spend(1);
        self.jobs[job.no].progress().begin(request, now);
        self.inbox.push(self.jobs[job.no].clone());
        self.machine.advance(now);
        true
    }

    /// Does what the engine does ahead of `call`. True if credit is to be renewed after it.
    pub(super) fn close_inbox(&mut self, call: Call) -> bool {
        let Call::Ask { thread, .. } = call else {
            self.enter_inbox();
            return !call.is_read();
        };
        let worker = self.workers[thread];
        let is_all_of = |id| self.inbox.iter().all(|job| job.lane().is_some_and(|it| it.id == id));
        // A ready job has a thread whatever its rank, so the engine need not care that one in the
        // inbox outranks it. The model does.
        if self.machine.may_skip_inbox(worker, is_all_of) && !self.machine.ready.has_priorities() {
            return false;
        }
        if self.inbox.len() > 1 {
            self.credit = self.machine.credit();
            self.credit.spend(self.inbox.len() as u16);
        }
        self.enter_inbox();
        !self.machine.goes_straight_on(worker)
    }

    pub(super) fn enter_inbox(&mut self) {
        for job in self.inbox.drain(..) {
            self.machine.admit_on_credit(job);
        }
        assert!(!self.machine.has_effects() && !self.machine.has_sleepers_to_wake());
    }

    pub(crate) fn has_jobs_in_inbox(&self) -> bool {
        !self.inbox.is_empty()
    }

    pub(crate) fn has_lane_jobs_in_inbox(&self) -> bool {
        self.inbox.iter().any(|job| job.lane().is_some())
    }
}
