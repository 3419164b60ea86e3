//! A lane of one that owns a value.

mod state;

use std::fmt;
use std::sync::Arc;

use self::state::{Recover, StateCell, WithState};
use super::Lane;
use super::lane_calls::lane_calls;
use crate::base::error::JobError;
use crate::job::{LaneOptions, Options, Request};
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

    fn lane_and_work<F>(&self, job: F) -> (&Lane, WithState<S, F>) {
        (&self.lane, WithState { job, cell: Arc::clone(&self.cell) })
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

lane_calls!(Serial<S>, job);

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
