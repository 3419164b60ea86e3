//! Admission ahead of time, for the engine's inbox.

use super::Machine;
use super::entry::{Entry, Mode, Opaque};
use crate::base::limits::Growth;
use crate::base::state::RunState;
use crate::base::time::Time;

/// Bounds the inbox's memory, and how long it takes to empty.
const MAX_CREDIT: usize = 512;

/// Holds until the next call that can change the machine, and through any `next` that comes while
/// there is [work to spare](Machine::has_work_to_spare).
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Credit {
    /// How many jobs with no priority or deadline would be accepted, and then found by a worker,
    /// with no effect.
    pub(crate) jobs: usize,
    /// Whether the first of them is likely to be over in a few microseconds.
    pub(crate) is_answer_quick: bool,
}

impl<J: Opaque> Machine<J> {
    #[inline]
    pub(crate) fn credit(&self) -> Credit {
        let is_simple = self.state == RunState::Running
            && self.crew.size() >= self.limits.core.max(1)
            && !self.queue.has_priorities()
            && !self.pace.jobs_are_long();
        if !is_simple || (self.crew.has_sleepers() && !self.is_somebody_coming()) {
            return Credit::default();
        }
        let without_growing = match self.limits.growth {
            Growth::ThreadsFirst | Growth::Adaptive if self.addable_threads() > 0 => {
                self.free_threads()
            }
            _ => self.vacancies(),
        };
        let jobs = without_growing.min(self.room()).min(MAX_CREDIT);
        Credit { jobs, is_answer_quick: self.is_answer_quick(0) }
    }

    /// Enters a job that was accepted at `since`, on credit. It leaves no effect.
    #[inline]
    pub(crate) fn accept_on_credit(&mut self, job: J, since: Time) {
        self.advance(since);
        self.accept(Entry { job, since, mode: Mode::Try });
    }

    /// Whether, with `more` jobs entered, a worker's `next` is sure to leave a job unstarted. If
    /// so, it would decide the same with any number of younger jobs behind that one.
    #[inline]
    pub(crate) fn has_work_to_spare(&self, more: usize) -> bool {
        // Shedding can empty the queue in one step.
        self.shedder.is_none() && self.promised.len() + self.queue.len() + more >= 2
    }

    /// Whether a job that shares the pool with no other is likely to be over in a few
    /// microseconds. `entered` is 1 if it is in the books already.
    #[inline]
    pub(crate) fn is_answer_quick(&self, entered: usize) -> bool {
        let is_alone = self.active() == entered && self.promised.len() == entered;
        is_alone && self.spinning.pays() && self.pace.jobs_are_brief()
    }

    /// What a spinning worker is waiting to see.
    #[inline]
    pub(crate) fn has_promised(&self) -> bool {
        !self.promised.is_empty()
    }
}
