//! Tells a standing backlog from a burst, by how long jobs have waited when they leave the queue.

use std::time::Duration;

use crate::base::error::Cause;
use crate::base::time::Time;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shedder {
    target: Duration,
    interval: Duration,
    /// Since when every job has waited longer than the target.
    late_since: Option<Time>,
}

impl Shedder {
    pub(crate) fn new(target: Duration, interval: Duration) -> Self {
        Self { target, interval, late_since: None }
    }

    /// The reason to drop a job that has `waited`, if there is one.
    pub(super) fn judge(&mut self, waited: Duration, now: Time) -> Option<Cause> {
        if waited <= self.target {
            self.reset();
            return None;
        }
        let is_standing = now.since(*self.late_since.get_or_insert(now)) >= self.interval;
        let sheds = is_standing && waited > self.target.saturating_mul(2);
        sheds.then_some(Cause::Overloaded { waited, target: self.target })
    }

    pub(super) fn reset(&mut self) {
        self.late_since = None;
    }
}
