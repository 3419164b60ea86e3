//! Notices what an operator should hear of: stuck jobs, and a backlog that starts no thread.

use std::time::Duration;

use super::job_ref::{JobRef, Snapshot};
use super::{Effect, Machine};
use crate::base::limits::{Growth, Limits};
use crate::base::time::{MOMENT, Time};

/// How long jobs may wait in a pool that is below max before it says why it does not grow.
const STANDING_BACKLOG: Duration = Duration::from_secs(1);

pub(super) struct Warnings {
    /// `NEVER` if no running job can still turn out to be stuck.
    next_stuck_check: Time,
    /// When the queue last ceased to be empty.
    queue_since: Time,
    has_warned_of_max: bool,
}

impl Warnings {
    pub(super) fn new(limits: &Limits) -> Self {
        let has_warned_of_max = limits.max_is_out_of_reach();
        Self { next_stuck_check: Time::NEVER, queue_since: Time::NEVER, has_warned_of_max }
    }

    /// A max that is out of reach is warned of as it is set.
    pub(super) fn limits_changed(&mut self, limits: &Limits) {
        self.has_warned_of_max |= limits.max_is_out_of_reach();
    }

    pub(super) fn next_stuck_check(&self) -> Time {
        self.next_stuck_check
    }

    #[inline]
    pub(super) fn queue_began(&mut self, now: Time) {
        self.queue_since = now;
    }
}

impl<J: JobRef> Machine<J> {
    #[inline]
    pub(super) fn is_stuck_check_on(&self) -> bool {
        self.limits.stuck_after != Duration::MAX
    }

    /// For a job that starts now. A check that is planned already comes sooner, and plans the next.
    #[inline]
    pub(super) fn plan_first_stuck_check(&mut self) {
        if self.is_stuck_check_on() && self.warnings.next_stuck_check == Time::NEVER {
            self.plan_stuck_check(self.now + self.limits.stuck_after);
        }
    }

    pub(super) fn plan_stuck_check(&mut self, time: Time) {
        self.warnings.next_stuck_check = time;
        self.set_alarm(time);
    }

    pub(super) fn find_stuck_jobs(&mut self) {
        if self.now < self.warnings.next_stuck_check {
            return;
        }
        let (now, patience) = (self.now, self.limits.stuck_after);
        let (mut jobs, mut next) = (Vec::new(), Time::NEVER);
        for (job, thread) in self.workers.running().chain(self.joins.running()) {
            let stuck_at = job.progress().started_at() + patience;
            if now < stuck_at && !job.progress().is_stuck() {
                next = next.min(stuck_at);
            } else if !job.progress().is_stuck() {
                job.progress().note_stuck();
                jobs.push(Snapshot::started(job, thread.clone(), now));
            }
        }
        // Spaced out, since each check visits every running job.
        self.warnings.next_stuck_check = next.max(now + MOMENT.max(patience / 8));
        if !jobs.is_empty() {
            self.totals.stuck += jobs.len();
            self.effects.push(Effect::Stuck { jobs, total: self.totals.stuck });
        }
    }

    /// The earliest time at which a job that comes or goes could bring the warning about max.
    #[inline]
    pub(super) fn backlog_warning_time(&self) -> Time {
        let could_grow = self.limits.max > self.limits.core.max(self.workers.len());
        if !could_grow
            || self.limits.growth != Growth::QueueFirst
            || self.warnings.has_warned_of_max
        {
            return Time::NEVER;
        }
        let since = if self.queue.is_empty() { self.now } else { self.warnings.queue_since };
        since + STANDING_BACKLOG
    }

    #[inline]
    pub(super) fn notice_backlog(&mut self) {
        if self.backlog_warning_time() <= self.now {
            self.warnings.has_warned_of_max = true;
            self.effects.push(Effect::Backlog { threads: self.workers.threads() });
        }
    }
}
