//! Admission ahead of time, for the engine's inbox.

use crate::base::state::RunState;
use crate::base::time::Time;
use crate::machine::entry::{Entry, JobRef};
use crate::machine::{Machine, Request};

/// Bounds the inbox's memory, and how long it takes to empty.
const MAX_CREDIT: usize = 512;

/// What the inbox may accept for the machine. Each call that changes the machine must work it out
/// afresh, but for a `next` that has [work to spare](Machine::has_work_to_spare).
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Credit {
    /// How many plain jobs with no priority or deadline would be accepted, and then found by a
    /// worker, with no effect and no wake-up.
    pub(crate) jobs: usize,
    /// From this time on, a job must come to the machine itself.
    pub(crate) until: Time,
    /// The [`handle_spin`](Machine::handle_spin) of the first of them.
    pub(crate) handle_spin: u8,
}

impl<J: JobRef> Machine<J> {
    #[inline]
    pub(crate) fn credit(&self) -> Credit {
        let needs_no_wake_up =
            !self.workers.has_sleepers() || self.is_worker_coming() || self.starts_allowed() == 0;
        let is_simple = self.state == RunState::Running
            && !self.queue.has_priorities()
            && !self.is_sampling_paused();
        if !(is_simple && needs_no_wake_up) {
            return Credit::default();
        }
        Credit {
            jobs: self.room_without_growing().min(MAX_CREDIT),
            until: self.backlog_warning_time(),
            handle_spin: self.handle_spin(),
        }
    }

    /// Enters a job that was accepted at `since`, on credit. Nobody can be joining it yet.
    #[inline]
    pub(crate) fn accept_on_credit(&mut self, job: J, since: Time) {
        self.advance(since);
        self.accept(Entry::new(job, Request::TRY, since));
    }

    /// Whether a job will still be waiting after a worker has taken one, counting `more` from the
    /// inbox. If so, the worker need not look there: the jobs that it misses are all younger.
    #[inline]
    pub(crate) fn has_work_to_spare(&self, more: usize) -> bool {
        // Shedding can empty the queue in one step, and a turn would go ahead of older jobs.
        !self.is_shedding_on()
            && self.lanes.jobs_in_line() == 0
            && self.ready.len() + self.queue.len() + more >= 2
    }

    /// For how many microseconds the handle of a job that came now should spin before it sleeps.
    #[inline]
    pub(crate) fn handle_spin(&self) -> u8 {
        if self.active() == 0 { self.pace.handle_spin() } else { 0 }
    }
}
