//! The submitting calls. Each makes a job and offers it to the engine with a request of its own.

use std::sync::Arc;

use super::{JobBuilder, JobHandle, Run, ThreadPool, TrySubmitError};
use crate::base::error::JobError;
use crate::engine::Engine;
use crate::job::{Closure, Job, Request, TypedJob};

/// Submitting. A job runs in its submitter's `tracing` span, and `Handle::current()` there is its
/// submitter's runtime, whose drop [waits for the job](Self#dropping).
///
/// | Call | When the pool is full |
/// |---|---|
/// | [`run`](Self::run) | Waits for room |
/// | [`submit`](Self::submit), [`execute`](Self::execute) | Applies the rejection policy |
/// | [`try_submit`](Self::try_submit) | Gives the closure back |
/// | [`force_submit`](Self::force_submit) | Queues past the capacity |
impl ThreadPool {
    /// Submits a job now, and returns a future of its result.
    ///
    /// If the pool is full, its [`RejectionPolicy`](crate::RejectionPolicy) decides. A refusal, of
    /// any kind, arrives through the handle.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pool = millpond::Builder::fixed(2).build()?;
    /// let (left, right) = (pool.submit(|| 20), pool.submit(|| 22));
    /// assert_eq!(left.await? + right.await?, 42);
    /// # Ok(()) }
    /// ```
    #[inline]
    #[track_caller]
    #[doc(alias = "spawn_blocking", alias = "spawn")]
    pub fn submit<F, T>(&self, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.job().submit(job)
    }

    /// Submits a job whose result nobody will ask for. If it panics, that is logged.
    ///
    /// # Errors
    ///
    /// If the job is refused. Under the two `Discard` policies this is `Ok` for a job that never
    /// runs.
    #[inline]
    #[track_caller]
    pub fn execute(&self, job: impl FnOnce() + Send + 'static) -> Result<(), JobError> {
        self.job().execute(job)
    }

    /// Submits a job if there is room, whatever the rejection policy.
    ///
    /// # Errors
    ///
    /// If the pool is full or shut down, or a thread cannot be started. The error has the closure.
    #[inline]
    #[track_caller]
    pub fn try_submit<F, T>(&self, job: F) -> Result<JobHandle<T>, TrySubmitError<F>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.job().try_submit(job)
    }

    /// Submits a job that must not be lost to overload, such as clean-up from a `Drop`.
    ///
    /// It is queued past the capacity, where `DiscardOldest` and shedding skip it. It is also
    /// accepted after [`shutdown`](Self::shutdown), for as long as any other job is queued or active.
    #[inline]
    #[track_caller]
    pub fn force_submit<F, T>(&self, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.job().force_submit(job)
    }

    /// Runs a job once there is room for it. This is the call for most async code.
    ///
    /// The future is lazy, never applies the rejection policy, and cancels the job when dropped.
    /// Callers are served by priority, then in order of first poll, or on an adaptive pool
    /// [newest first](crate::Builder::adaptive) once they give up. Each that waits holds its
    /// closure, and their number has no bound here: limit it upstream, or set
    /// [deadlines](JobBuilder::start_within). While any waits, [`submit`](Self::submit) gets no room.
    ///
    /// With `buffered`, it maps a stream on the pool, in order and in bounded memory:
    ///
    /// ```
    /// use futures::{StreamExt, TryStreamExt, stream};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pool = millpond::Builder::fixed(2).build()?;
    /// let squares = stream::iter(1..=4).map(|n| pool.run(move || n * n)).buffered(8);
    /// assert_eq!(squares.try_collect::<Vec<u32>>().await?, [1, 4, 9, 16]);
    /// # Ok(()) }
    /// ```
    #[inline]
    #[track_caller]
    #[doc(alias = "spawn_blocking")]
    pub fn run<F, T>(&self, job: F) -> Run<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.job().run(job)
    }

    /// Begins a job that has options, such as a name, a priority or a start deadline.
    #[inline]
    pub fn job(&self) -> JobBuilder<&Self> {
        JobBuilder::new(self)
    }
}

impl JobBuilder<&ThreadPool> {
    /// As [`ThreadPool::submit`].
    #[inline]
    #[track_caller]
    pub fn submit<F, T>(mut self, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let (handle, job) = JobHandle::pair(self.build(self.target.engine(), job));
        if let Err(refused) = self.target.admit_by_policy(job) {
            refused.job.refuse(refused.cause);
        }
        handle
    }

    /// As [`ThreadPool::execute`].
    ///
    /// # Errors
    ///
    /// If the job is refused.
    #[inline]
    #[track_caller]
    pub fn execute(mut self, job: impl FnOnce() + Send + 'static) -> Result<(), JobError> {
        let job: Job = self.build(self.target.engine(), job);
        job.detach();
        self.target.admit_by_policy(job).map_err(|refused| {
            refused.job.refuse_directly(&refused.cause);
            self.target.engine().log().error(refused.cause)
        })
    }

    /// As [`ThreadPool::try_submit`].
    ///
    /// # Errors
    ///
    /// If the job is refused. The error has the closure.
    #[inline]
    #[track_caller]
    pub fn try_submit<F, T>(mut self, job: F) -> Result<JobHandle<T>, TrySubmitError<F>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let engine = self.target.engine();
        let job = self.build(engine, job);
        TrySubmitError::attempt(job, engine, Request::TRY, |Closure(job)| job)
    }

    /// As [`ThreadPool::force_submit`].
    #[inline]
    #[track_caller]
    pub fn force_submit<F, T>(mut self, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let engine = self.target.engine();
        JobHandle::admit(self.build(engine, job), engine, Request::FORCE)
    }

    /// As [`ThreadPool::run`].
    #[inline]
    #[track_caller]
    pub fn run<F, T>(mut self, job: F) -> Run<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        Run::on_pool(self.build(self.target.engine(), job), self.target, Request::WAIT)
    }
}

impl<Target> JobBuilder<Target> {
    #[inline]
    #[track_caller]
    fn build<F, T>(&mut self, engine: &Arc<Engine>, job: F) -> Arc<TypedJob<Closure<F>>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        engine.new_job(Closure(job), engine.capture(), self.options.take())
    }
}
