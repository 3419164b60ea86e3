//! Fills an inbox as the engine does. The model knows nothing of that, and must agree.

use super::Driver;
use super::token::request;
use crate::base::time::Time;
use crate::machine::JobRef;
use crate::machine::tests::terms::{Call, Job};

impl Driver {
    /// Takes most of the jobs that it has room for. The rest show that the machine would agree.
    pub(super) fn push_to_inbox(&mut self, job: Job, now: Time) -> bool {
        let now = now.max(self.machine.now);
        let (options, request) = (self.jobs[job.no].options(), request(job));
        let is_covered =
            request.may_use_inbox() && options.are_plain() && self.inbox_room.is_open(now);
        // The model would do at once what the machine is leaving to an alarm that is overdue.
        let is_alarm_due = self.machine.alarm <= now;
        if !is_covered || is_alarm_due || job.no % 8 == 7 {
            return false;
        }
        self.inbox_room.take();
        self.jobs[job.no].progress().begin(request, now);
        self.inbox.push(self.jobs[job.no].clone());
        self.machine.advance(now);
        true
    }

    /// Does what the engine does ahead of `call`. True if the room is to be renewed after it.
    pub(super) fn empty_inbox_for(&mut self, call: Call) -> bool {
        if let Call::Ask { thread, .. } = call
            && self.machine.may_skip_inbox(self.workers[thread])
        {
            return false;
        }
        self.empty_inbox();
        !call.is_read()
    }

    pub(super) fn empty_inbox(&mut self) {
        for job in self.inbox.drain(..) {
            self.machine.admit_from_inbox(job);
        }
        assert!(!self.machine.has_effects() && !self.machine.has_sleepers_to_wake());
    }

    pub(crate) fn has_jobs_in_inbox(&self) -> bool {
        !self.inbox.is_empty()
    }
}
