//! Jobs and reservations that wait for room. They are not yet accepted.

use super::ordered_jobs::OrderedJobs;
use crate::machine::job_ref::JobRef;

pub(crate) struct Waiters<J> {
    jobs: OrderedJobs<J>,
    /// How many of them keep the pool open.
    callers: usize,
}

impl<J: JobRef> Waiters<J> {
    pub(crate) fn new() -> Self {
        Self { jobs: OrderedJobs::new(), callers: 0 }
    }

    pub(crate) fn len(&self) -> usize {
        self.jobs.len()
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    #[inline]
    pub(crate) fn has_callers(&self) -> bool {
        self.callers > 0
    }

    #[inline]
    pub(crate) fn first(&self) -> Option<&J> {
        self.jobs.first()
    }

    pub(crate) fn newest(&self) -> Option<&J> {
        self.jobs.newest()
    }

    pub(crate) fn first_that(&self, is_wanted: impl Fn(&J) -> bool) -> Option<&J> {
        self.jobs.first_that(is_wanted)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &J> {
        self.jobs.iter()
    }

    pub(crate) fn get(&self, job: &J) -> Option<&J> {
        self.jobs.find(job)
    }

    /// `sequence` is an old one for a job whose thread has failed to start.
    pub(crate) fn push(&mut self, job: J, sequence: u64) {
        self.callers += usize::from(job.request().keeps_pool_open());
        self.jobs.insert(job, sequence);
    }

    pub(crate) fn pop(&mut self) -> Option<J> {
        self.jobs.pop().inspect(|job| self.note_gone(job))
    }

    pub(crate) fn remove(&mut self, job: &J) -> Option<J> {
        self.jobs.remove(job).inspect(|job| self.note_gone(job))
    }

    fn note_gone(&mut self, job: &J) {
        self.callers -= usize::from(job.request().keeps_pool_open());
    }
}
