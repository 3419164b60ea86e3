//! The ways out for a job that has not started. Each ends in [`Machine::forget`].

use super::entry::{Entry, JobRef, Snapshot};
use super::{Effect, Machine};
use crate::base::error::Cause;
use crate::base::time::Time;
use crate::job::LaneId;

impl<J: JobRef> Machine<J> {
    /// Ends `job` as `Cancelled`. False if it is not here, or has started.
    pub(crate) fn cancel(&mut self, job: &J, now: Time) -> bool {
        self.advance(now);
        let was_here = self.end_wherever(job, Cause::Cancelled);
        self.settle();
        was_here
    }

    pub(super) fn end_wherever(&mut self, job: &J, cause: Cause) -> bool {
        if let Some(place) = self.queue.find(job) {
            let entry = self.dequeue(place);
            self.end_accepted(entry, cause);
        } else if let Some(entry) = self.ready.remove(job) {
            self.end_accepted(entry, cause);
        } else if let Some(entry) = self.waiters.remove(job).or_else(|| self.lanes.remove(job)) {
            self.end_unaccepted(entry, cause);
        } else if let Some(entry) = self.timetable.unschedule(job) {
            self.bring_alarm_forward();
            self.end(entry, cause);
        } else if let Some(entry) = self.workers.take_assigned(job) {
            self.end_accepted(entry, cause);
        } else if let Some(entry) = self.workers.take_starting(|it| it.job.number() == job.number())
        {
            self.end_unaccepted(entry, cause);
        } else {
            return false;
        }
        true
    }

    /// Ends every job in the line of a serial that a panic has poisoned.
    pub(crate) fn poison(&mut self, lane: LaneId, now: Time) {
        self.advance(now);
        while let Some(entry) = self.lanes.pop_line(lane) {
            self.end_unaccepted(entry, Cause::Poisoned);
        }
        self.settle();
    }

    /// Hands over a job that is in the queue.
    pub(crate) fn remove(&mut self, number: u64, now: Time) -> Option<Snapshot<J>> {
        self.advance(now);
        let found = self.queue.iter().find(|entry| entry.job.number() == number);
        let removed = found.and_then(|entry| self.queue.find(&entry.job)).map(|place| {
            let entry = self.dequeue(place);
            self.totals.drained += 1;
            self.hand_back(entry)
        });
        self.settle();
        removed
    }

    pub(super) fn hand_back(&mut self, entry: Entry<J>) -> Snapshot<J> {
        let snapshot = entry.snapshot(self.now);
        self.forget(entry);
        snapshot
    }

    /// Counts and ends a job that was queued or active.
    pub(super) fn end_accepted(&mut self, entry: Entry<J>, cause: Cause) {
        match cause {
            Cause::Cancelled => self.totals.cancelled += 1,
            Cause::Expired => self.totals.expired += 1,
            Cause::Overloaded { .. } => {
                self.totals.expired += 1;
                self.totals.shed += 1;
            }
            _ => self.totals.evicted += 1,
        }
        self.end(entry, cause);
    }

    /// Counts and ends a job that was waiting for room, its turn or a new thread.
    pub(super) fn end_unaccepted(&mut self, entry: Entry<J>, cause: Cause) {
        match cause {
            Cause::Cancelled => self.totals.abandoned += 1,
            _ => self.totals.rejected += 1,
        }
        self.end(entry, cause);
    }

    /// A job that is cancelled is dropped by its canceller. Any other is the pool's own to drop, so
    /// termination waits for that.
    pub(super) fn end(&mut self, entry: Entry<J>, cause: Cause) {
        self.cleanups += usize::from(!matches!(cause, Cause::Cancelled));
        let job = self.forget(entry);
        self.effects.push(Effect::End(job, cause));
    }

    /// Drops what the machine keeps elsewhere about a job that will not start here.
    pub(super) fn forget(&mut self, entry: Entry<J>) -> J {
        self.unwatch_deadline(&entry.job);
        if entry.has_turn {
            self.lanes.return_turn(&entry.job);
        }
        entry.job
    }
}
