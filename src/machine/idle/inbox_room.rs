//! Admission ahead of time, for the engine's inbox.

use crate::base::state::RunState;
use crate::base::time::Time;
use crate::job::{LaneId, LaneOptions, Options, Request};
use crate::machine::job_ref::JobRef;
use crate::machine::{Machine, WorkerId};

/// Bounds the inbox's memory, and how long it takes to empty.
const MAX_JOBS: u16 = 512;

/// What the inbox may take for the machine: [FIFO](Options::are_fifo) jobs that are sure to be
/// accepted or to join a line, and then to be found by a worker, with no effect and no wake-up.
///
/// Each operation must work it out afresh, but for one that only reads, and for the `next` of a
/// worker that [may leave the inbox open](Machine::may_leave_inbox_open).
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct InboxRoom {
    pub(in crate::machine) jobs: u16,
    /// The [`handle_spin`](Machine::handle_spin) of the first of them.
    handle_spin: u8,
    /// At least as many as wait in all lanes together. `None` if no lane's job may come.
    lane_jobs_waiting: Option<u32>,
    /// If there is one, the jobs of other lanes may not come.
    sole_lane: Option<LaneId>,
    /// From this time on, a job must come to the machine itself.
    until: Time,
}

impl InboxRoom {
    #[inline]
    pub(crate) fn is_enough_for(&self, options: &Options, request: Request, now: Time) -> bool {
        // This errs on the safe side. At worst every job that waits is of this lane, and counts
        // twice, as it does for a keyed one.
        let lane_has_room = |lane: &LaneOptions| {
            self.sole_lane.is_none_or(|id| id == lane.id)
                && self.lane_jobs_waiting.is_some_and(|waiting| {
                    !request.is_refused_if_full() || 2 * u64::from(waiting) < lane.capacity as u64
                })
        };
        self.jobs > 0 && now < self.until && options.lane_for(request).is_none_or(lane_has_room)
    }

    /// For the next job to come.
    #[inline]
    pub(crate) fn handle_spin(&self) -> u8 {
        self.handle_spin
    }

    #[inline]
    pub(crate) fn use_for(&mut self, jobs: usize) {
        let jobs = u16::try_from(jobs).unwrap_or(u16::MAX);
        self.jobs = self.jobs.saturating_sub(jobs);
        self.lane_jobs_waiting = self.lane_jobs_waiting.and_then(|it| it.checked_add(jobs.into()));
        self.handle_spin = 0;
    }
}

impl<J: JobRef> Machine<J> {
    #[inline]
    pub(crate) fn inbox_room(&self) -> InboxRoom {
        let needs_no_wake_up = self.will_worker_ask_soon()
            || !self.workers.has_sleepers()
            || self.starts_allowed() == 0;
        let is_simple = self.state == RunState::Running
            && !self.queue.has_priorities()
            && !self.is_sampling_paused();
        if !(is_simple && needs_no_wake_up) {
            return InboxRoom::default();
        }
        // Metrics report a lane's job in the inbox as in line. That must be right, or be mended soon.
        let needs_line = cfg!(feature = "metrics") && !self.will_worker_ask_soon();
        let sole_lane = if needs_line { self.lanes.latest_with_line() } else { None };
        let takes_lane_jobs = (!needs_line || sole_lane.is_some())
            && self.lanes.are_fifo()
            && !self.joins.is_any_waiting_on_a_lane();
        let waiting = u32::try_from(self.lanes.jobs_in_line() + self.queue.of_lanes());
        InboxRoom {
            jobs: self.room_without_growing().min(MAX_JOBS.into()) as u16,
            handle_spin: self.handle_spin(),
            lane_jobs_waiting: waiting.ok().filter(|_| takes_lane_jobs),
            sole_lane,
            until: self.backlog_warning_time(),
        }
    }

    /// What `admit` comes down to for a job that the inbox had room for. Nobody can be joining it yet.
    #[inline]
    pub(crate) fn admit_from_inbox(&mut self, job: J) {
        self.advance(job.progress().offered_at());
        if let Some(job) = self.take_turn_or_join_line(job) {
            self.accept(job);
        }
    }

    /// Whether submitters may go on using the inbox's room while `worker` asks for its next job.
    ///
    /// There must be a job for it, and somebody left to find theirs: it was busy anyway, or another
    /// is the watcher. Should it not take that job after all, the job itself has a worker woken, or
    /// else none may start.
    #[inline]
    pub(crate) fn may_leave_inbox_open(&self, worker: WorkerId) -> bool {
        // That job could be shed or expire, and a heavy job could pass on many turns at once.
        if self.is_shedding_on() || self.timetable.has_deadlines() || !self.lanes.are_fifo() {
            return false;
        }
        match self.workers.job_of(worker) {
            Some(finished) => {
                self.has_ready_jobs()
                    || !self.queue.is_empty()
                    || finished.lane().is_some_and(|lane| self.lanes.line_len(lane.id) > 0)
            }
            None => self.has_ready_jobs() && self.workers.watcher().is_some_and(|it| it != worker),
        }
    }

    /// Whether `worker` need not even look in the inbox, since it has run a job, and the next that
    /// there is for it is older than those there.
    #[inline]
    pub(crate) fn may_skip_inbox(
        &self,
        worker: WorkerId,
        has_only_jobs_of: impl Fn(LaneId) -> bool,
    ) -> bool {
        // The end of a lane's job lets the next in its line into the pool. That one must not overtake
        // a job in the inbox, so those must all be bound for the back of that same line.
        let keeps_order =
            |lane: &LaneOptions| has_only_jobs_of(lane.id) && self.lanes.line_len(lane.id) > 0;
        self.workers.job_of(worker).is_some_and(|finished| finished.lane().is_none_or(keeps_order))
            && self.may_leave_inbox_open(worker)
    }

    /// For how many microseconds the handle of a job that came now should spin before it sleeps.
    #[inline]
    pub(crate) fn handle_spin(&self) -> u8 {
        if self.active() == 0 { self.pace.handle_spin() } else { 0 }
    }
}
