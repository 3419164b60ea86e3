//! Admission ahead of time, for the engine's inbox.

use crate::base::state::RunState;
use crate::base::time::Time;
use crate::machine::job_ref::JobRef;
use crate::machine::{Machine, WorkerId};

/// Bounds the inbox's memory, and how long it takes to empty.
const MAX_JOBS: u16 = 512;

/// How many [plain](crate::job::Options::are_plain) jobs the inbox may take for the machine. Each is
/// sure to be accepted, and then to be found by a worker, with no effect and no wake-up.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct InboxRoom {
    pub(in crate::machine) jobs: u16,
    /// [`Machine::handle_spins`] for the first of them.
    handle_spins: bool,
    /// From this time on, a job must come to the machine itself.
    until: Time,
}

impl InboxRoom {
    #[inline]
    pub(crate) fn is_open(&self, now: Time) -> bool {
        self.jobs > 0 && now < self.until
    }

    /// Uses room for one job, and says whether its handle is to spin.
    #[inline]
    pub(crate) fn take(&mut self) -> bool {
        self.jobs -= 1;
        std::mem::take(&mut self.handle_spins)
    }
}

impl<J: JobRef> Machine<J> {
    #[inline]
    pub(crate) fn inbox_room(&self) -> InboxRoom {
        let is_simple = self.state == RunState::Running
            && !self.queue.has_priorities()
            && !self.loans.need_serving
            && !self.is_sampling_paused();
        if !is_simple {
            return InboxRoom::default();
        }
        let jobs = self.room_without_growing().min(self.room_without_waking());
        InboxRoom {
            jobs: jobs.min(MAX_JOBS.into()) as u16,
            handle_spins: self.handle_spins(),
            until: self.backlog_warning_time(),
        }
    }

    /// What `admit` comes down to for a job that the inbox had room for.
    #[inline]
    pub(crate) fn admit_from_inbox(&mut self, job: J) {
        self.advance(job.progress().offered_at.load());
        self.accept(job);
    }

    /// Whether `worker` has just run a job, and is sure that another waits here which comes before
    /// any in the inbox. This is the one case in which an operation leaves the inbox alone.
    #[inline]
    pub(crate) fn may_skip_inbox(&self, worker: WorkerId) -> bool {
        // The end of a lane's job lets the next of its line in, which must not overtake the inbox.
        // That of a cancelled one may set a patience, which puts the inbox's jobs first.
        let has_run_job = (self.workers.job_of(worker))
            .is_some_and(|it| !it.progress().has_turn.load() && !it.is_cancelled());
        let job_may_leave = self.is_shedding_on() || self.timetable.has_deadlines();
        let job_waits = self.has_ready_jobs() || !self.queue.is_empty();
        let goes_by_arrival = !self.ready.has_priorities() && !self.patience.is_known();
        has_run_job && job_waits && !job_may_leave && goes_by_arrival
    }

    /// Whether the handle of a job that came now should spin before it sleeps.
    #[inline]
    pub(crate) fn handle_spins(&self) -> bool {
        self.active() == 0 && self.pace.handle_spins()
    }
}
