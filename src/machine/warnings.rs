//! Notices what an operator should hear of: stuck jobs, and a backlog that starts no thread.

use std::sync::Arc;
use std::time::Duration;

use super::job_ref::{JobRef, Snapshot};
use crate::base::limits::{Growth, Limits};
use crate::base::time::{MOMENT, Time};

/// How long jobs may wait in a pool that is below max before it says why it does not grow.
const STANDING_BACKLOG: Duration = Duration::from_secs(1);

/// When to look for stuck jobs. `NEVER` if no running job can still turn out to be stuck.
pub(super) struct StuckCheck(pub(super) Time);

impl StuckCheck {
    /// Marks the jobs that have just passed `patience`, if a check is due, and plans the next.
    pub(super) fn run<'a, J: JobRef + 'a>(
        &mut self,
        running: impl Iterator<Item = (&'a J, &'a Option<Arc<str>>)>,
        patience: Duration,
        now: Time,
    ) -> Vec<Snapshot<J>> {
        if now < self.0 {
            return Vec::new();
        }
        let (mut stuck, mut next) = (Vec::new(), Time::NEVER);
        for (job, thread) in running.filter(|(job, _)| !job.progress().is_stuck.load()) {
            let stuck_at = job.progress().started_at.load() + patience;
            if now < stuck_at {
                next = next.min(stuck_at);
            } else {
                job.progress().is_stuck.store(true);
                stuck.push(Snapshot::started(job, thread.clone(), now));
            }
        }
        // Spaced out, since each check visits every running job.
        self.0 = next.max(now + MOMENT.max(patience / 8));
        stuck
    }
}

pub(super) struct Backlog {
    /// When the queue last ceased to be empty.
    pub(super) since: Time,
    /// A max that is out of reach counts, since that is warned of as it is set.
    pub(super) has_warned: bool,
}

impl Backlog {
    /// The earliest time at which a job that comes or goes could bring the warning about max.
    #[inline]
    pub(super) fn warning_time(
        &self,
        limits: &Limits,
        threads: usize,
        empty_at: Option<Time>,
    ) -> Time {
        let could_grow =
            limits.growth == Growth::QueueFirst && limits.max > limits.core.max(threads);
        if could_grow && !self.has_warned {
            empty_at.unwrap_or(self.since) + STANDING_BACKLOG
        } else {
            Time::NEVER
        }
    }
}
