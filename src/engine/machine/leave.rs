//! The ways out for a job that has not started.

use super::entry::{Entry, Opaque, Sighting};
use super::{Effect, Machine};
use crate::base::error::Cause;
use crate::base::time::Time;

impl<J: Opaque> Machine<J> {
    /// Ends `job` as `Cancelled` or `Expired`. False if it is not here, or has started.
    pub(crate) fn withdraw(&mut self, job: &J, cause: Cause, now: Time) -> bool {
        self.advance(now);
        if let Some(entry) = self.queue.remove(job).or_else(|| self.promised.remove(job)) {
            self.end(entry, cause);
        } else if let Some(entry) = self.waiters.remove(job) {
            self.turn_away(entry, cause);
        } else if let Some(entry) = self.crew.take_assigned(job) {
            self.end(entry, cause);
        } else if let Some(entry) = self.crew.take_starting(|entry| entry.job.is(job)) {
            self.turn_away(entry, cause);
        } else {
            return false;
        }
        self.settle();
        true
    }

    /// Hands over a queued job that `is_it` picks.
    pub(crate) fn remove(&mut self, is_it: impl Fn(&J) -> bool, now: Time) -> Option<Sighting<J>> {
        self.advance(now);
        let removed = self.queue.iter().find(|entry| is_it(&entry.job))?.sighting(self.now);
        self.queue.remove(&removed.job);
        self.totals.drained += 1;
        self.settle();
        Some(removed)
    }

    /// Counts and ends a job that was accepted.
    pub(super) fn end(&mut self, entry: Entry<J>, cause: Cause) {
        *match cause {
            Cause::Cancelled => &mut self.totals.cancelled,
            Cause::Expired | Cause::Overloaded { .. } => &mut self.totals.expired,
            _ => &mut self.totals.evicted,
        } += 1;
        self.effects.push(Effect::End(entry.job, cause));
    }

    /// Ends a job that was never accepted. One that its own caller gave up counts nowhere.
    pub(super) fn turn_away(&mut self, entry: Entry<J>, cause: Cause) {
        self.totals.rejected += u64::from(!matches!(cause, Cause::Cancelled));
        self.effects.push(Effect::End(entry.job, cause));
    }
}
