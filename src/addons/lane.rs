//! A share of a pool, for one tenant or one kind of job.

use std::fmt;
use std::sync::Arc;

use super::turnstile::{Joining, Turnstile};
use crate::job::{Job, Plain, RawJob, Slot, Work};
use crate::pool::{JobHandle, Run, ThreadPool, TrySubmitError};

impl ThreadPool {
    /// A [`Lane`] with at most `limit` jobs in the pool (0 means 1), and `capacity` more in line.
    #[must_use]
    #[doc(alias = "bulkhead", alias = "Semaphore")]
    pub fn lane(&self, limit: usize, capacity: usize) -> Lane {
        Lane { turnstile: Turnstile::new(self.engine(), limit, capacity), _pool: self.clone() }
    }
}

/// Keeps one tenant or kind of job from taking the whole pool.
///
/// Only a limited number of its jobs are in the pool at once. The rest wait in order, in a line
/// that holds no thread and is outside the pool's counts. When its turn comes, a job enters the
/// pool as a [forced](ThreadPool::force_submit) one, so each lane adds its limit to the bound on
/// the pool's queue. A lane's refusals skip the rejection policy.
///
/// Jobs in line still run after [`shutdown`](ThreadPool::shutdown), and
/// [`shutdown_now`](ThreadPool::shutdown_now) returns them. A job that waits for another of its own
/// lane can deadlock.
///
/// ```
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pool = millpond::Builder::fixed(4).build()?;
/// let reports = pool.lane(2, 100);
///
/// // However many reports are asked for, two threads stay free for everything else.
/// let sums: Vec<_> = (1..=50).map(|n| reports.submit(move || (1..=n).sum::<u32>())).collect();
/// assert_eq!(pool.run(|| "healthy").await?, "healthy");
/// assert_eq!(futures::future::try_join_all(sums).await?[49], 1275);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Lane {
    pub(super) turnstile: Arc<Turnstile>,
    _pool: ThreadPool,
}

impl Lane {
    /// Submits a job now. If the line is full, the handle resolves `Full`.
    #[track_caller]
    pub fn submit<F, T>(&self, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.submit_work(Plain(job), Joining::IfRoom)
    }

    /// Submits a job now, if the line has room.
    ///
    /// # Errors
    ///
    /// If the line is full, the pool is shut down or a thread cannot be started. The error has the
    /// closure.
    #[track_caller]
    pub fn try_submit<F, T>(&self, job: F) -> Result<JobHandle<T>, TrySubmitError<F>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.try_submit_work(Plain(job), |Plain(job)| job)
    }

    /// Submits a job now, however long the line. After shutdown it fares as
    /// [`ThreadPool::force_submit`] does.
    #[track_caller]
    pub fn force_submit<F, T>(&self, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.submit_work(Plain(job), Joining::Forced)
    }

    /// Joins the line at the first poll, however long it is. Dropping the future cancels the job.
    #[track_caller]
    pub fn run<F, T>(&self, job: F) -> Run<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.run_work(Plain(job))
    }

    /// How many jobs are in line.
    #[must_use]
    pub fn waiting(&self) -> usize {
        self.turnstile.waiting()
    }

    #[track_caller]
    pub(super) fn submit_work<W: Work>(&self, work: W, joining: Joining) -> JobHandle<W::Output> {
        let (handle, job) = JobHandle::pair(self.new_job(work));
        self.join_or_end(job, joining);
        handle
    }

    #[track_caller]
    pub(super) fn try_submit_work<W: Work, F>(
        &self,
        work: W,
        unwrap: impl FnOnce(W) -> F,
    ) -> Result<JobHandle<W::Output>, TrySubmitError<F>> {
        let join = |job| self.turnstile.join(job, Joining::IfRoom);
        TrySubmitError::attempt(self.new_job(work), join, unwrap)
    }

    #[track_caller]
    pub(super) fn run_work<W: Work>(&self, work: W) -> Run<W::Output> {
        let lane = self.clone();
        Run::through(self.new_job(work), move |job| lane.join_or_end(job, Joining::Always))
    }

    #[track_caller]
    fn new_job<W: Work>(&self, work: W) -> Arc<RawJob<Slot<W>>> {
        let engine = &self.turnstile.engine;
        engine.new_job(work, engine.capture(), None)
    }

    fn join_or_end(&self, job: Job, joining: Joining) {
        if let Err(refused) = self.turnstile.join(job, joining) {
            refused.job.refuse(refused.cause);
        }
    }
}

impl fmt::Debug for Lane {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lane")
            .field("pool", &self.turnstile.engine.log().pool())
            .field("limit", &self.turnstile.limit)
            .field("capacity", &self.turnstile.capacity)
            .field("waiting", &self.waiting())
            .finish()
    }
}
