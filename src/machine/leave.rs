//! The ways out for a job that has not started. Each ends in [`Machine::forget`].

use super::job_ref::{JobRef, Snapshot};
use super::{Effect, Machine};
use crate::base::error::Cause;
use crate::base::time::Time;
use crate::job::LaneId;

impl<J: JobRef> Machine<J> {
    /// Ends `job` as `Cancelled` or `Abandoned`. False if it is not here, or has started.
    pub(crate) fn cancel(&mut self, job: &J, cause: Cause, now: Time) -> bool {
        self.advance(now);
        self.learn_patience(job);
        let was_here = self.end_wherever(job, cause);
        self.restore_invariants();
        was_here
    }

    /// Calls `give_up` for each job of `lane`, and ends those that have not started with the cause that
    /// it returns. No turn is passed on until the line is empty.
    pub(crate) fn cancel_lane(
        &mut self,
        lane: LaneId,
        mut give_up: impl FnMut(&J) -> Cause,
        now: Time,
    ) {
        self.advance(now);
        while let Some(job) = self.lanes.pop_line(lane) {
            let cause = give_up(&job);
            self.end_unaccepted(job, cause);
        }
        while let Some(place) = self.queue.first_of_lane(lane) {
            let job = self.queue.get(place).clone();
            self.learn_patience(&job);
            self.end_wherever(&job, give_up(&job));
        }
        let is_in_lane = |job: &&J| job.lane().is_some_and(|it| it.id == lane);
        let with_thread = self.ready.iter().chain(self.workers.first_jobs());
        for job in with_thread.filter(is_in_lane).cloned().collect::<Vec<_>>() {
            self.end_wherever(&job, give_up(&job));
        }
        self.running().filter(is_in_lane).for_each(|job| _ = give_up(job));
        self.restore_invariants();
    }

    pub(super) fn end_wherever(&mut self, job: &J, cause: Cause) -> bool {
        if let Some(place) = self.queue.find(job) {
            let job = self.dequeue(place);
            self.end_accepted(job, cause);
        } else if let Some(job) = self.ready.remove(job) {
            self.end_accepted(job, cause);
        } else if let Some(job) = self.waiters.remove(job).or_else(|| self.lanes.remove(job)) {
            self.end_unaccepted(job, cause);
        } else if let Some(job) = self.timetable.unschedule(job) {
            self.bring_alarm_forward();
            self.end(job, cause);
        } else if let Some(job) = self.workers.take_from_new_thread(job) {
            self.end_accepted(job, cause);
        } else if let Some(job) = self.workers.take_starting(|it| it.number() == job.number()) {
            self.end_unaccepted(job, cause);
        } else {
            return false;
        }
        true
    }

    /// Ends every job in the line of a serial that a panic has poisoned.
    pub(crate) fn poison(&mut self, lane: LaneId, now: Time) {
        self.advance(now);
        while let Some(job) = self.lanes.pop_line(lane) {
            self.end_unaccepted(job, Cause::Poisoned);
        }
        self.restore_invariants();
    }

    /// Hands over a job that is in the queue.
    pub(crate) fn remove(&mut self, number: u64, now: Time) -> Option<Snapshot<J>> {
        self.advance(now);
        let found = self.queue.iter().find(|job| job.number() == number);
        let removed = found.and_then(|job| self.queue.find(job)).map(|place| {
            let job = self.dequeue(place);
            self.totals.drained += 1;
            self.hand_back(job)
        });
        self.restore_invariants();
        removed
    }

    pub(super) fn hand_back(&mut self, job: J) -> Snapshot<J> {
        self.forget(&job);
        Snapshot::unstarted(&job, self.now)
    }

    /// Counts and ends a job that was queued or active.
    pub(super) fn end_accepted(&mut self, job: J, cause: Cause) {
        match cause {
            Cause::Cancelled | Cause::Abandoned => self.totals.cancelled += 1,
            Cause::Expired => self.totals.expired += 1,
            Cause::Overloaded { .. } => {
                self.totals.expired += 1;
                self.totals.shed += 1;
            }
            _ => self.totals.evicted += 1,
        }
        self.end(job, cause);
    }

    /// Counts and ends a job that was waiting for room, its turn or a new thread.
    pub(super) fn end_unaccepted(&mut self, job: J, cause: Cause) {
        match cause {
            Cause::Cancelled | Cause::Abandoned => self.totals.abandoned += 1,
            _ => self.totals.rejected += 1,
        }
        self.end(job, cause);
    }

    pub(super) fn end(&mut self, job: J, cause: Cause) {
        self.forget(&job);
        self.end_handed_back(job, cause);
    }

    /// Ends a job that has been counted, and is in no place. One that is `Cancelled` is dropped by its
    /// canceller. Any other is the pool's own to drop, so termination waits for that.
    pub(crate) fn end_handed_back(&mut self, job: J, cause: Cause) {
        self.cleanups += usize::from(!matches!(cause, Cause::Cancelled));
        self.effects.push(Effect::End(job, cause));
    }

    /// Drops what the machine keeps elsewhere about a job that will not start here.
    pub(super) fn forget(&mut self, job: &J) {
        self.untrack_deadline(job);
        if job.progress().has_turn.load() {
            self.lanes.return_turn(job);
        }
    }
}
