//! The five run states, and the moments when the pool or a lane has nothing left to do.

use super::job_ref::{JobRef, Snapshot};
use super::{Effect, Machine};
use crate::base::error::Cause;
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::job::LaneId;

/// Lets a waiter see that the pool has been idle, even if it is busy again by the time it looks.
#[derive(Default)]
pub(super) struct IdleTimes {
    is_wanted: bool,
    times_seen: u64,
}

impl<J: JobRef> Machine<J> {
    pub(crate) fn state(&self) -> RunState {
        self.state
    }

    /// Returns the one-shot scheduled jobs that this call has ended.
    pub(crate) fn shutdown(&mut self, now: Time) -> Vec<Snapshot<J>> {
        self.advance(now);
        let scheduled = self.close(RunState::Shutdown);
        self.restore_invariants();
        scheduled
    }

    /// Hands over the jobs that will now not start, oldest first whatever the patience. The caller flags
    /// the active ones.
    pub(crate) fn stop(&mut self, now: Time) -> Vec<Snapshot<J>> {
        self.advance(now);
        self.close(RunState::Stop);
        let mut unstarted = Vec::new();
        while let Some(first) = self.queue.first() {
            unstarted.push(self.dequeue(first));
        }
        self.totals.drained += unstarted.len() as u64;
        // A job that has left its line, and whose thread is still starting, is handed back too.
        while let Some(job) = self.workers.take_starting(|it| it.progress().comes_from_line()) {
            unstarted.push(job);
        }
        unstarted.extend(self.lanes.take_all_lines());
        let unstarted = unstarted.into_iter().map(|job| self.hand_back(job)).collect();
        self.restore_invariants();
        unstarted
    }

    fn close(&mut self, state: RunState) -> Vec<Snapshot<J>> {
        let mut scheduled = Vec::new();
        if self.state == RunState::Running {
            self.wake_all();
            let is_one_shot = |job: &J| job.request().is_one_shot();
            while let Some(waiter) = self.waiters.pop() {
                scheduled
                    .extend(is_one_shot(&waiter).then(|| Snapshot::unstarted(&waiter, self.now)));
                self.end_unaccepted(waiter, Cause::ShutDown);
            }
            // Their threads would find the pool closed, when it is too late to list them.
            while let Some(job) = self.workers.take_starting(is_one_shot) {
                scheduled.push(Snapshot::unstarted(&job, self.now));
                self.end_unaccepted(job, Cause::ShutDown);
            }
            while let Some(job) = self.timetable.pop_scheduled(Time::NEVER) {
                scheduled.extend(is_one_shot(&job).then(|| Snapshot::new(job.clone())));
                self.end(job, Cause::ShutDown);
            }
            self.cleanups += 1;
            self.effects.push(Effect::ShutDown);
        }
        self.state = self.state.max(state);
        scheduled
    }

    /// Has termination wait for one more call of `cleaned_up`. False if it is too late for that.
    pub(crate) fn begin_cleanup(&mut self) -> bool {
        let is_in_time = self.state < RunState::Tidying;
        self.cleanups += usize::from(is_in_time);
        is_in_time
    }

    /// Reports that one of the things that termination waits for is over.
    pub(crate) fn cleaned_up(&mut self) {
        self.cleanups -= 1;
        self.restore_invariants();
    }

    pub(crate) fn terminate(&mut self) {
        debug_assert_eq!(self.state, RunState::Tidying);
        self.state = RunState::Terminated;
    }

    /// Whether no job is queued, active or about to be. Every lane's line is then empty too.
    #[inline]
    pub(super) fn is_idle(&self) -> bool {
        self.queue.len() + self.active() + self.workers.starting_with_job() == 0
    }

    /// The value that [`times_idle`](Self::times_idle) has once the pool is next idle, or now.
    pub(crate) fn notify_when_idle(&mut self) -> u64 {
        self.idle_times.is_wanted = !self.is_idle();
        self.idle_times.times_seen + u64::from(self.idle_times.is_wanted)
    }

    pub(crate) fn times_idle(&self) -> u64 {
        self.idle_times.times_seen
    }

    /// Whether `lane` has no job here. If it has, its last one will cause [`Effect::NotifyLane`].
    pub(crate) fn notify_when_lane_is_empty(&mut self, lane: LaneId) -> bool {
        self.lanes.await_end(lane)
    }

    /// A job to join, for one who waits for all of `lane`: the newest in its line, whose stand-in runs
    /// those ahead too, or else one that is queued. The next of its jobs to enter or leave the queue
    /// will cause [`Effect::NotifyLane`].
    pub(crate) fn watch_lane_for_job_to_join(&mut self, lane: LaneId) -> Option<&J> {
        self.lanes.watch(lane);
        let queued = self.queue.first_of_lane(lane)?;
        self.lanes.newest_in_line(lane).or(Some(self.queue.get(queued)))
    }

    /// A number that stays the same for as long as `lane` has jobs, and never comes again.
    pub(crate) fn busy_spell(&self, lane: LaneId) -> Option<u64> {
        self.lanes.busy_spell(lane)
    }

    /// Whether a `run` or `reserve` may still be on its way in.
    #[inline]
    pub(crate) fn has_callers_waiting(&self) -> bool {
        self.waiters.has_callers() || self.workers.starting_with_job() > 0
    }

    #[inline]
    pub(super) fn notice_idle_or_finished_pool(&mut self) {
        if self.idle_times.is_wanted && self.is_idle() {
            self.idle_times.is_wanted = false;
            self.idle_times.times_seen += 1;
            self.effects.push(Effect::Notify);
        }
        let is_closing = matches!(self.state, RunState::Shutdown | RunState::Stop);
        if is_closing && self.workers.len() == 0 && self.cleanups == 0 {
            self.state = RunState::Tidying;
            self.alarm = Time::NEVER;
            self.effects.push(Effect::Tidy);
        }
    }
}
