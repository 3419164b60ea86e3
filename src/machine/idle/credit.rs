//! Admission ahead of time, for the engine's inbox.

use std::mem;

use crate::base::state::RunState;
use crate::base::time::Time;
use crate::job::{LaneId, LaneTerms, Options, Request};
use crate::machine::job_ref::JobRef;
use crate::machine::{Machine, WorkerId};

/// Bounds the inbox's memory, and how long it takes to empty.
const MAX_CREDIT: usize = 512;

/// What the inbox may accept for the machine. Each call that changes the machine must work it out
/// afresh, but for the `next` of a worker that [goes straight on](Machine::goes_straight_on).
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Credit {
    /// How many ordinary jobs would be accepted or join a line, and then be found by a worker, with
    /// no effect and no wake-up.
    pub(in crate::machine) jobs: u16,
    /// The [`handle_spin`](Machine::handle_spin) of the first of them.
    handle_spin: u8,
    /// At least as many as wait in all lanes together. `None` if a lane's job may not come.
    lane_jobs_waiting: Option<u16>,
    /// From this time on, a job must come to the machine itself.
    until: Time,
}

impl Credit {
    /// Whether the machine is sure to take an ordinary job that comes at `now`.
    #[inline]
    pub(crate) fn covers(&self, options: &Options, request: Request, now: Time) -> bool {
        // A keyed lane counts a job that waits twice: for its key, and for all keys.
        let fits = |waiting: u16, lane: &LaneTerms| {
            !request.is_refused_if_full() || 2 * usize::from(waiting) < lane.capacity
        };
        self.jobs > 0
            && now < self.until
            && options.lane.as_ref().filter(|_| request.is_in_lane()).is_none_or(|lane| {
                self.lane_jobs_waiting.is_some_and(|waiting| fits(waiting, lane))
            })
    }

    /// Takes off some jobs, and returns the handle spin of the first.
    #[inline]
    pub(crate) fn spend(&mut self, jobs: u16) -> u8 {
        self.jobs = self.jobs.saturating_sub(jobs);
        self.lane_jobs_waiting = self.lane_jobs_waiting.and_then(|it| it.checked_add(jobs));
        mem::take(&mut self.handle_spin)
    }
}

impl<J: JobRef> Machine<J> {
    #[inline]
    pub(crate) fn credit(&self) -> Credit {
        let is_worker_coming = self.is_worker_coming();
        let needs_no_wake_up =
            is_worker_coming || !self.workers.has_sleepers() || self.starts_allowed() == 0;
        let is_simple = self.state == RunState::Running
            && !self.queue.has_priorities()
            && !self.is_sampling_paused();
        if !(is_simple && needs_no_wake_up) {
            return Credit::default();
        }
        // Only the machine can tell whether a lane's job is queued or in line, and metrics must not
        // wait long to hear which.
        let may_go_unseen = is_worker_coming || !cfg!(feature = "metrics");
        let takes_lane_jobs =
            may_go_unseen && self.lanes.are_all_jobs_ordinary() && !self.joins.has_listeners();
        let lane_jobs_waiting = self.lanes.jobs_in_line() + self.queue.of_lanes();
        Credit {
            jobs: self.room_without_growing().min(MAX_CREDIT) as u16,
            handle_spin: self.handle_spin(),
            lane_jobs_waiting: lane_jobs_waiting.try_into().ok().filter(|_| takes_lane_jobs),
            until: self.backlog_warning_time(),
        }
    }

    /// Enters a job that came on credit. Nobody can be joining it yet.
    #[inline]
    pub(crate) fn admit_on_credit(&mut self, job: J) {
        self.advance(job.progress().offered_at());
        if job.request().is_in_lane() {
            if !self.lanes.has_turn_for(&job) {
                let ticket = self.next_ticket();
                return self.lanes.join_line(job, ticket);
            }
            self.lanes.give_turn(&job);
        }
        self.accept(job);
    }

    /// Whether `worker` has just run a job, and is sure to find another with no help from the inbox.
    /// Its `next` then leaves the credit as good as it was.
    #[inline]
    pub(crate) fn goes_straight_on(&self, worker: WorkerId) -> bool {
        let Some(finished) = self.workers.job_of(worker) else { return false };
        let passes_turn = || {
            let lane = finished.lane();
            lane.is_some_and(|lane| self.lanes.line_len(lane.id) > 0)
        };
        // Shedding can empty the queue in one step, and a heavy job can pass on many turns.
        !self.is_shedding_on()
            && self.lanes.are_all_jobs_ordinary()
            && (!self.ready.is_empty() || !self.queue.is_empty() || passes_turn())
    }

    /// Whether `worker` need not even look in the inbox, whose jobs are all younger than its next.
    /// `is_all_of` tells whether they are all of one lane.
    #[inline]
    pub(crate) fn may_skip_inbox(
        &self,
        worker: WorkerId,
        is_all_of: impl Fn(LaneId) -> bool,
    ) -> bool {
        // A turn that is passed on must not go ahead of them, or find its line empty for want of them.
        let keeps_order = |lane: &LaneTerms| is_all_of(lane.id) && self.lanes.line_len(lane.id) > 0;
        self.workers.job_of(worker).is_some_and(|finished| finished.lane().is_none_or(keeps_order))
            && self.goes_straight_on(worker)
    }

    /// For how many microseconds the handle of a job that came now should spin before it sleeps.
    #[inline]
    pub(crate) fn handle_spin(&self) -> u8 {
        if self.active() == 0 { self.pace.handle_spin() } else { 0 }
    }
}
