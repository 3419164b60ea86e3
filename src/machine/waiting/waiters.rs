//! Jobs and reservations that wait for room. They are not yet accepted.

use super::line::Line;
use crate::machine::job_ref::JobRef;

pub(crate) struct Waiters<J> {
    line: Line<J>,
    /// How many of them keep the pool open.
    callers: usize,
}

impl<J: JobRef> Waiters<J> {
    pub(crate) fn new() -> Self {
        Self { line: Line::new(), callers: 0 }
    }

    pub(crate) fn len(&self) -> usize {
        self.line.len()
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.line.is_empty()
    }

    #[inline]
    pub(crate) fn has_callers(&self) -> bool {
        self.callers > 0
    }

    #[inline]
    pub(crate) fn first(&self) -> Option<&J> {
        self.line.first()
    }

    pub(crate) fn get(&self, job: &J) -> Option<&J> {
        self.line.find(job)
    }

    /// `ticket` is an old one for a job whose thread has failed to start.
    pub(crate) fn push(&mut self, job: J, ticket: u64) {
        self.callers += usize::from(job.request().keeps_pool_open());
        self.line.insert(job, ticket);
    }

    pub(crate) fn pop(&mut self) -> Option<J> {
        self.line.pop().inspect(|job| self.note_gone(job))
    }

    pub(crate) fn remove(&mut self, job: &J) -> Option<J> {
        self.line.remove(job).inspect(|job| self.note_gone(job))
    }

    fn note_gone(&mut self, job: &J) {
        self.callers -= usize::from(job.request().keeps_pool_open());
    }
}
