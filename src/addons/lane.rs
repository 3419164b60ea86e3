//! A share of a pool, for one tenant or one kind of job. The machine keeps its line.

use std::fmt;
use std::sync::Arc;

use super::lane_calls::lane_calls;
use crate::job::{AnyArc, Closure, LaneOptions, Options, Request, TypedJob, Work};
use crate::pool::{JobBuilder, JobHandle, Run, ThreadPool, TrySubmitError};

impl ThreadPool {
    /// A [`Lane`] with at most `limit` jobs in the pool (0 means 1), and `capacity` more in line.
    /// If its jobs have [weights](JobBuilder::weight), both are sums of those.
    #[must_use]
    #[doc(alias = "bulkhead", alias = "Semaphore")]
    pub fn lane(&self, limit: usize, capacity: usize) -> Lane {
        Lane::new(self, Options::of_lane(LaneOptions::new(limit, capacity)))
    }
}

/// Keeps one tenant or kind of job from taking the whole pool.
///
/// Only a limited number of its jobs are queued or active at once. The rest wait in a line that
/// holds no thread, by priority and then in order, and count as
/// [`in_lanes`](crate::Stats::in_lanes). When its turn comes, a job enters the pool whether or not
/// that is full, but takes no queue slot from other callers. A lane's jobs are never shed or
/// evicted, and its refusals skip the rejection policy. On an adaptive pool, a lane whose limit is
/// above 1 goes [newest first](crate::Builder::adaptive) once its callers give up.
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
    /// Those of its jobs. They hold its limits.
    pub(super) options: Arc<Options>,
    /// For a keyed lane: what keeps its key in the map. Each unfinished job has a clone.
    pub(super) key: Option<AnyArc>,
    pub(super) pool: ThreadPool,
}

impl Lane {
    pub(super) fn new(pool: &ThreadPool, options: Options) -> Self {
        Self { options: Arc::new(options), key: None, pool: pool.clone() }
    }

    pub(super) fn limits(&self) -> LaneOptions {
        self.options.lane.expect("a lane has its limits")
    }

    /// Begins a job that has options: those of [`ThreadPool::job`], and a weight.
    ///
    /// It keeps its priority in the pool's queue, but takes no turn from a job that is already
    /// there. Its start deadline holds in line too.
    pub fn job(&self) -> JobBuilder<&Self> {
        JobBuilder { target: self, options: Some(Arc::clone(&self.options)) }
    }

    /// How many jobs are in line, whatever their weights.
    #[must_use]
    pub fn waiting(&self) -> usize {
        self.pool.engine().read(|machine| machine.jobs_in_line(self.limits().id))
    }

    /// Cancels each job that the lane has now, in line, queued or running, as dropping its [`Run`]
    /// would. It waits for none of them, and later jobs are not touched.
    ///
    /// Followed by [`wait_idle`](Self::wait_idle), this is `JoinSet::shutdown`. A `JoinSet` of `Run`s
    /// cancels its jobs too, but its `shutdown` returns while they still run.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let group = millpond::Builder::fixed(2).build()?.lane(usize::MAX, 0);
    /// let nap = || millpond::current::sleep(Duration::from_secs(3600));
    /// let jobs: Vec<_> = (0..10).map(|_| group.submit(nap)).collect();
    ///
    /// group.cancel_all();
    /// group.wait_idle().await;
    /// assert!(jobs.iter().all(|job| job.is_finished()));
    /// # Ok(()) }
    /// ```
    #[doc(alias = "abort_all", alias = "JoinSet")]
    pub fn cancel_all(&self) {
        self.pool.engine().cancel_lane(self.limits().id);
    }

    /// Waits for a moment, from its first poll on, when the lane has no job, and until those that it
    /// had have dropped their captures. It does not count as a clone of the pool.
    ///
    /// # Cancel safety
    ///
    /// This is cancel safe.
    #[doc(alias = "TaskTracker", alias = "join_all")]
    pub fn wait_idle(&self) -> impl Future<Output = ()> + Send + use<> {
        let (engine, id, key) =
            (Arc::clone(self.pool.engine()), self.limits().id, self.key.clone());
        async move {
            engine.lane_idle(id).await;
            // Held so far, or the key could have had another lane by the first poll.
            drop(key);
        }
    }

    fn lane_and_work<F>(&self, job: F) -> (&Self, Closure<F>) {
        (self, Closure(job))
    }

    #[track_caller]
    pub(super) fn new_job<W: Work>(
        &self,
        work: W,
        options: Option<Arc<Options>>,
    ) -> Arc<TypedJob<W>> {
        let engine = self.pool.engine();
        let job = engine.new_job(work, engine.capture(), options);
        if let Some(key) = &self.key {
            job.hold_until_end(Arc::clone(key));
        }
        job
    }
}

lane_calls!(Lane, 0);

impl JobBuilder<&Lane> {
    /// How much of the lane's limit and capacity the job takes, such as its memory in MiB. The
    /// default is 1, and 0 means 1.
    ///
    /// A job enters the pool once it is first in line and fits, so light jobs of no higher priority
    /// cannot starve a heavy one. One that outweighs the limit runs alone.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pool = millpond::Builder::fixed(4).build()?;
    /// let memory = pool.lane(2048, 8192); // MiB
    /// let image = memory.job().weight(12).run(|| vec![0_u8; 12 << 20]).await?;
    /// # assert_eq!(image.len(), 12 << 20);
    /// # Ok(()) }
    /// ```
    #[doc(alias = "acquire_many")]
    pub fn weight(mut self, weight: usize) -> Self {
        self.edit().lane = Some(LaneOptions { weight: weight.max(1), ..self.target.limits() });
        self
    }
}

impl fmt::Debug for Lane {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lane")
            .field("pool", &self.pool.name())
            .field("limit", &self.limits().limit)
            .field("capacity", &self.limits().capacity)
            .field("waiting", &self.waiting())
            .finish()
    }
}
