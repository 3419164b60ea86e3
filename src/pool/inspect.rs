//! Looking into a pool.

use super::{PendingJob, ThreadPool};
use crate::base::error::Cause;
use crate::base::stats::Stats;
use crate::base::time::Time;
use crate::job::{JobId, JobInfo};

impl ThreadPool {
    /// One consistent snapshot of the pool's counts.
    #[must_use]
    #[doc(alias = "metrics")]
    pub fn stats(&self) -> Stats {
        self.engine().read(|machine| machine.stats(Time::now()))
    }

    /// The jobs in the queue, in the order in which they would start now. That is
    /// [newest first](crate::Builder::adaptive) once an adaptive pool's callers give up.
    #[must_use]
    #[doc(alias = "getQueue")]
    pub fn queued_jobs(&self) -> Vec<JobInfo> {
        let now = Time::now();
        let queued = self.engine().read(|machine| machine.queued_jobs(now));
        queued.in_order().map(|job| job.info()).collect()
    }

    /// The jobs that count as [`active`](Stats::active), in no particular order.
    #[must_use]
    pub fn running_jobs(&self) -> Vec<JobInfo> {
        self.engine().running_jobs()
    }

    /// Takes a job out of the queue, if it is there, and counts it as [`drained`](Stats::drained).
    ///
    /// This searches the queue. To be rid of a job, [`cancel`](crate::JobHandle::cancel) is faster.
    pub fn remove(&self, id: JobId) -> Option<PendingJob> {
        self.engine().remove(id).map(|removed| PendingJob::new(removed, Cause::Cancelled))
    }

    /// The most jobs that may run at once. Under [`Growth::Adaptive`](crate::Growth::Adaptive) it is
    /// the number that the pool has found, between the core count and max. Otherwise it is max.
    #[must_use]
    pub fn thread_limit(&self) -> usize {
        self.engine().read(|machine| machine.thread_limit())
    }

    /// Stands in for the sizing in the loom models, whose clock stands still.
    #[cfg(millpond_loom)]
    pub fn set_thread_limit(&self, limit: usize) {
        self.engine().set_thread_limit(limit);
    }

    /// True on one of this pool's worker threads, and on a joiner's stand-in.
    #[must_use]
    pub fn owns_current_thread(&self) -> bool {
        self.engine().owns_current_thread()
    }
}
