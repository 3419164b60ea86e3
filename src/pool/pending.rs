//! A job that is in user code's hands.

use std::fmt;
use std::time::Duration;

use super::{ThreadPool, TrySubmitError};
use crate::base::error::Cause;
use crate::engine::Snapshot;
use crate::job::{Custody, Job, JobInfo};

/// A job that never started, from [`shutdown_now`](ThreadPool::shutdown_now),
/// [`remove`](ThreadPool::remove) or a [custom policy](crate::RejectionPolicy::custom).
///
/// Its handle waits while this is held, and can still cancel it. [`run`](Self::run) it,
/// [`resubmit`](ThreadPool::resubmit) it, or drop it, which resolves the handle as `ShutDown`,
/// `Cancelled` or `Discarded` according to where it came from.
#[doc(alias = "Runnable")]
pub struct PendingJob {
    job: Job,
    waited: Duration,
    /// What the handle hears if this is dropped. `None` once the job has moved on.
    if_dropped: Option<Cause>,
}

impl PendingJob {
    /// The job's custody must already be `Pending`.
    pub(super) fn new(Snapshot { job, waited, .. }: Snapshot, if_dropped: Cause) -> Self {
        Self { job, waited, if_dropped: Some(if_dropped) }
    }

    /// The job's id, name and call site, and how long it had waited.
    #[must_use]
    pub fn info(&self) -> JobInfo {
        self.job.info(self.waited, Duration::ZERO, None)
    }

    /// Runs the job on this thread, without any pool's hooks or counts. Its result, or its panic,
    /// goes to its handle. A job that is cancelled or past its deadline does not run, nor does one of
    /// a [`Resources`](crate::Resources) outside its pool's threads.
    pub fn run(self) {
        self.job.run_from(Custody::Pending);
    }

    /// Takes the job back from user code, unless it has been cancelled.
    pub(super) fn into_outside(self) -> Option<Job> {
        self.job.custody.try_change(Custody::Pending, Custody::Outside).then(|| self.let_go())
    }

    /// For a job that has moved on, and by now may be another `PendingJob`'s.
    fn let_go(mut self) -> Job {
        self.if_dropped = None;
        Job::clone(&self.job)
    }
}

impl Drop for PendingJob {
    fn drop(&mut self) {
        if let Some(cause) = self.if_dropped.take()
            && self.job.custody.try_change(Custody::Pending, Custody::Claimed)
        {
            self.job.fail(cause);
        }
    }
}

impl fmt::Debug for PendingJob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PendingJob").field(&self.info()).finish()
    }
}

impl ThreadPool {
    /// Submits a job that this or any other pool has handed out, whatever the rejection policy.
    /// It keeps its handle, options and context, but no longer belongs to a lane.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// use millpond::{Builder, RejectionPolicy};
    ///
    /// let overflow = Builder::elastic(4).name("overflow").build()?;
    /// let spill = RejectionPolicy::custom(move |job, _| {
    ///     overflow.resubmit(job).map_err(|refusal| refusal.into_inner())
    /// });
    /// let pool = Builder::fixed(1).queue_capacity(0).rejection(spill).build()?;
    ///
    /// let _all_the_room = pool.try_reserve()?;
    /// let thread = pool.submit(std::thread::current).await?;
    /// assert_eq!(thread.name(), Some("overflow-1"));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// As [`try_submit`](Self::try_submit). The error has the job.
    pub fn resubmit(&self, pending: PendingJob) -> Result<(), TrySubmitError<PendingJob>> {
        let (job, engine) = (&pending.job, self.engine());
        if !job.custody.try_change(Custody::Pending, Custody::Outside) {
            return Ok(());
        }
        let former_home = job.move_to(engine.as_pool());
        let Err(refused) = engine.readmit(Job::clone(job)) else {
            pending.let_go();
            return Ok(());
        };
        engine.log().refused(&refused.cause, job.subject());
        job.move_to(former_home);
        job.make_pending();
        Err(TrySubmitError::new(engine.log().error(refused.cause), pending))
    }
}
