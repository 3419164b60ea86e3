//! A lane of one that owns a value.

mod state;

use std::fmt;
use std::sync::Arc;

use self::state::{Recover, StateCell, WithState};
use super::Lane;
use crate::base::error::JobError;
use crate::job::{LaneOptions, Options, Request, TypedJob};
use crate::pool::{JobBuilder, JobHandle, Run, ThreadPool, TrySubmitError};

impl ThreadPool {
    /// A [`Serial`] that owns `state`, with up to `capacity` jobs in line behind the one that has it.
    #[must_use]
    #[doc(alias = "actor", alias = "newSequentialExecutor")]
    pub fn serial<S: Send + 'static>(&self, state: S, capacity: usize) -> Serial<S> {
        Serial::new(self, state, capacity, None)
    }

    /// As [`serial`](Self::serial), but a panic fails only its own job.
    ///
    /// `recover` then runs on that job's thread, before its handle resolves, to roll back or
    /// reopen. If it panics too, the serial is poisoned.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pool = millpond::Builder::fixed(2).build()?;
    /// let db = rusqlite::Connection::open_in_memory()?;
    /// let writer = pool.serial_with_recovery(db, 256, |db| {
    ///     if !db.is_autocommit() {
    ///         db.execute_batch("ROLLBACK").expect("cannot roll back");
    ///     }
    /// });
    ///
    /// let bug = writer.run(|db| db.execute_batch("BEGIN").map(|()| panic!("half done")));
    /// assert!(bug.await.is_err_and(|error| error.is_panic()));
    /// assert!(writer.run(|db| db.is_autocommit()).await?);
    /// # Ok(()) }
    /// ```
    #[must_use]
    pub fn serial_with_recovery<S: Send + 'static>(
        &self,
        state: S,
        capacity: usize,
        recover: impl FnMut(&mut S) + Send + 'static,
    ) -> Serial<S> {
        Serial::new(self, state, capacity, Some(Box::new(recover)))
    }
}

/// Owns a value, such as a database connection, and lends it to one job at a time, in order.
///
/// It is a [`Lane`] of one, so it holds a thread only while a job runs, and a job that it has
/// accepted survives [`shutdown`](ThreadPool::shutdown). If a job panics, the state is dropped, and
/// all later calls give [`Poisoned`](crate::ErrorKind::Poisoned), unless it has a way to
/// [recover](ThreadPool::serial_with_recovery).
///
/// [`close`](Self::close) hands the state back. Otherwise a forced job drops it, after the last
/// clone and the last job have gone. If the pool refuses that job, as after termination, a helper
/// thread drops it while the caller waits.
///
/// ```
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pool = millpond::Builder::fixed(4).build()?;
/// let writer = pool.serial(rusqlite::Connection::open_in_memory()?, 256);
///
/// writer.run(|db| db.execute_batch("CREATE TABLE fish (name TEXT)")).await??;
/// let insert = writer.submit(|db| db.execute("INSERT INTO fish VALUES (?1)", ["pike"]));
///
/// let db = writer.close().await?; // After the insert.
/// assert_eq!((insert.await??, db.total_changes()), (1, 1));
/// # Ok(()) }
/// ```
pub struct Serial<S> {
    // Ahead of the lane, which may be the pool's last clone: dropping this submits a job.
    cell: Arc<StateCell<S>>,
    lane: Lane,
}

impl<S: Send + 'static> Serial<S> {
    fn new(pool: &ThreadPool, state: S, capacity: usize, recover: Option<Recover<S>>) -> Self {
        let limits = LaneOptions::new(1, capacity);
        let cell = Arc::new(StateCell::new(state, recover, pool.engine(), limits.id));
        let options =
            Options { serial: Some(Arc::clone(&cell.status)), ..Options::of_lane(limits) };
        Self { cell, lane: Lane::new(pool, options) }
    }

    /// Submits a job now. If the line is full, the handle resolves `Full`.
    #[track_caller]
    pub fn submit<F, T>(&self, job: F) -> JobHandle<T>
    where
        F: FnOnce(&mut S) -> T + Send + 'static,
        T: Send + 'static,
    {
        self.job().submit(job)
    }

    /// Submits a job now, if the line has room.
    ///
    /// # Errors
    ///
    /// As [`Lane::try_submit`], and if this is closed or poisoned. The error has the closure.
    #[track_caller]
    pub fn try_submit<F, T>(&self, job: F) -> Result<JobHandle<T>, TrySubmitError<F>>
    where
        F: FnOnce(&mut S) -> T + Send + 'static,
        T: Send + 'static,
    {
        self.job().try_submit(job)
    }

    /// Submits a job now, however long the line. After shutdown it fares as
    /// [`ThreadPool::force_submit`] does.
    #[track_caller]
    pub fn force_submit<F, T>(&self, job: F) -> JobHandle<T>
    where
        F: FnOnce(&mut S) -> T + Send + 'static,
        T: Send + 'static,
    {
        self.job().force_submit(job)
    }

    /// Joins the line at the first poll, however long it is. Dropping the future cancels the job, so a
    /// write whose caller has timed out is lost: use [`submit`](Self::submit) for one that must not be.
    #[track_caller]
    pub fn run<F, T>(&self, job: F) -> Run<T>
    where
        F: FnOnce(&mut S) -> T + Send + 'static,
        T: Send + 'static,
    {
        self.job().run(job)
    }

    /// Begins a job that has the options of [`ThreadPool::job`]. One of a higher priority goes ahead
    /// of those in line.
    pub fn job(&self) -> JobBuilder<&Self> {
        JobBuilder { target: self, options: Some(Arc::clone(&self.lane.options)) }
    }

    /// How many jobs are in line.
    #[must_use]
    pub fn waiting(&self) -> usize {
        self.lane.waiting()
    }

    /// True once a job has panicked while it had the state, and that was not recovered.
    #[must_use]
    pub fn is_poisoned(&self) -> bool {
        self.cell.status.is_poisoned()
    }

    /// Lets the line finish, and hands the state back. It works after shutdown too.
    ///
    /// From its first poll on, calls on every clone give `ShutDown`. It does not wait for a
    /// [`PendingJob`](crate::PendingJob) of this serial, which then resolves `ShutDown` if run.
    ///
    /// # Errors
    ///
    /// `Poisoned`, or `ShutDown` if another `close` has taken the state.
    ///
    /// # Cancel safety
    ///
    /// If this is dropped, the serial stays closed and keeps its state for another `close`.
    pub fn close(&self) -> impl Future<Output = Result<S, JobError>> + Send + use<S> {
        let serial = self.clone();
        async move {
            let closed = serial.cell.close().await;
            closed.map_err(|cause| serial.lane.pool.engine().log().error(cause))
        }
    }
}

impl<S: Send + 'static> JobBuilder<&Serial<S>> {
    /// As [`Serial::submit`].
    #[track_caller]
    pub fn submit<F, T>(self, job: F) -> JobHandle<T>
    where
        F: FnOnce(&mut S) -> T + Send + 'static,
        T: Send + 'static,
    {
        let pool = &self.target.lane.pool;
        JobHandle::admit(self.with_state(job), pool.engine(), Request::TRY.in_lane())
    }

    /// As [`Serial::try_submit`].
    ///
    /// # Errors
    ///
    /// If the job is refused. The error has the closure.
    #[track_caller]
    pub fn try_submit<F, T>(self, job: F) -> Result<JobHandle<T>, TrySubmitError<F>>
    where
        F: FnOnce(&mut S) -> T + Send + 'static,
        T: Send + 'static,
    {
        let pool = &self.target.lane.pool;
        let request = Request::TRY.in_lane();
        TrySubmitError::attempt(self.with_state(job), pool.engine(), request, |work| work.job)
    }

    /// As [`Serial::force_submit`].
    #[track_caller]
    pub fn force_submit<F, T>(self, job: F) -> JobHandle<T>
    where
        F: FnOnce(&mut S) -> T + Send + 'static,
        T: Send + 'static,
    {
        let pool = &self.target.lane.pool;
        JobHandle::admit(self.with_state(job), pool.engine(), Request::FORCE.in_lane())
    }

    /// As [`Serial::run`].
    #[track_caller]
    pub fn run<F, T>(self, job: F) -> Run<T>
    where
        F: FnOnce(&mut S) -> T + Send + 'static,
        T: Send + 'static,
    {
        let pool = &self.target.lane.pool;
        Run::on_pool(self.with_state(job), pool, Request::WAIT.in_lane())
    }

    #[track_caller]
    fn with_state<F, T>(self, job: F) -> Arc<TypedJob<WithState<S, F>>>
    where
        F: FnOnce(&mut S) -> T + Send + 'static,
        T: Send + 'static,
    {
        let Serial { cell, lane } = self.target;
        lane.new_job(WithState { job, cell: Arc::clone(cell) }, self.options)
    }
}

impl<S> Clone for Serial<S> {
    fn clone(&self) -> Self {
        Self { cell: Arc::clone(&self.cell), lane: self.lane.clone() }
    }
}

impl<S> fmt::Debug for Serial<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Serial")
            .field("lane", &self.lane)
            .field("is_poisoned", &self.cell.status.is_poisoned())
            .finish_non_exhaustive()
    }
}
