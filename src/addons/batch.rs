//! What `invoke_all` and `invoke_any` share: many jobs that start together and are cancelled
//! together.

use std::mem;

use crate::job::{Closure, Job, Request};
use crate::pool::{JobHandle, ThreadPool};

pub(super) struct Batch {
    pool: ThreadPool,
    jobs: Vec<Job>,
    is_started: bool,
    is_over: bool,
}

impl Batch {
    /// The batch, and its handles in input order.
    #[track_caller]
    pub(super) fn new<F, T>(
        pool: &ThreadPool,
        closures: impl IntoIterator<Item = F>,
    ) -> (Self, Vec<JobHandle<T>>)
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let engine = pool.engine();
        let mut batch =
            Self { pool: pool.clone(), jobs: Vec::new(), is_started: false, is_over: false };
        let mut handles = Vec::new();
        for closure in closures {
            let (handle, job) =
                JobHandle::pair(engine.new_job(Closure(closure), engine.capture(), None));
            handles.push(handle);
            batch.jobs.push(job);
        }
        (batch, handles)
    }

    /// Puts every job in line for room, unless that has been done.
    pub(super) fn start(&mut self) {
        assert!(!self.is_over, "a batch was polled after it resolved");
        if !mem::replace(&mut self.is_started, true) {
            for job in &self.jobs {
                self.pool.engine().admit_or_end(Job::clone(job), Request::WAIT);
            }
        }
    }

    /// Lets go of the jobs, without cancelling any.
    pub(super) fn finish(&mut self) -> Vec<Job> {
        self.is_over = true;
        mem::take(&mut self.jobs)
    }

    /// From the back, or the room that each job frees would start the one after it.
    pub(super) fn cancel(&mut self) {
        for job in self.finish().iter().rev() {
            job.abandon();
        }
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        self.cancel();
    }
}
