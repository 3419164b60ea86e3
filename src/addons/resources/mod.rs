//! A lane that lends each of its jobs a value, such as a connection.

mod lender;
mod stock;

use std::error::Error;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use self::lender::{Lender, WithValue};
use super::Lane;
use super::lane_calls::lane_calls;
use crate::job::Request;
use crate::pool::{JobBuilder, JobHandle, Run, ThreadPool, TrySubmitError};

impl ThreadPool {
    /// [`Resources`] of up to `limit` values (0 means 1), with `capacity` more jobs in line.
    ///
    /// `open` makes a value. `check` says whether one that has been idle still works, and is best a
    /// round trip: a flag that the driver sets on an error costs each connection one failed query.
    /// If jobs begin transactions without the driver's guard, it should also fail for one left open.
    #[must_use]
    #[doc(alias = "r2d2", alias = "deadpool", alias = "connection_pool")]
    pub fn resources<S, E>(
        &self,
        limit: usize,
        capacity: usize,
        open: impl Fn() -> Result<S, E> + Send + Sync + 'static,
        check: impl Fn(&mut S) -> bool + Send + Sync + 'static,
    ) -> Resources<S>
    where
        S: Send + 'static,
        E: Into<Box<dyn Error + Send + Sync>>,
    {
        let lane = self.lane(limit, capacity);
        let lender = Arc::new(Lender::new(self.engine(), lane.limits().limit, open, check));
        Resources { lender, lane, value_type: PhantomData }
    }
}

/// A connection pool for blocking drivers, in which no async thread ever touches a connection.
///
/// It is a [`Lane`] that lends each job the idle value that was used last, if that passes its
/// check, and opens one only if none is idle. So there are as many values as jobs really run at
/// once, which an [adaptive](crate::Builder::adaptive) pool finds by itself. There are never more
/// than the limit, counting those being opened or closed.
///
/// A transaction is one job, so a graceful shutdown lets it commit. One that needs async input uses
/// [`current::block_on`](crate::current::block_on).
///
/// ```
/// use rusqlite::Connection;
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pool = millpond::Builder::adaptive(64).build()?;
/// let db = pool.resources(20, 1000, Connection::open_in_memory, |db| db.is_autocommit());
///
/// for n in 0..10 {
///     let double = db.run(move |db| db.query_one("SELECT 2 * ?1", [n], |row| row.get(0)));
///     assert_eq!(double.await?, Ok(2 * n));
/// }
/// assert_eq!(db.len(), 1); // One at a time needed no more.
/// # Ok(()) }
/// ```
///
/// # When a value is closed
///
/// - It fails its check, or the check panics.
/// - Its job panicked, or one of that job's [interrupts](crate::current::interruptible) was called,
///   since a late one could hit the next query.
/// - It is not in use, and is [too long idle](Self::set_max_idle), [too old](Self::set_max_age) or
///   [invalidated](Self::invalidate).
/// - The last clone and its jobs have gone, or the pool is about to terminate, which waits for that.
///
/// `open`, `check` and the destructor run only on the pool's workers and helpers. So a
/// [`PendingJob`](crate::PendingJob) of these that is run anywhere else resolves `ShutDown`.
///
/// # When `open` fails or panics
///
/// While there is another value, or one is being opened, the server may just have too many clients.
/// The job then waits for a value, on its thread and ahead of later jobs, until it is cancelled or
/// its start deadline passes. Meanwhile one open is tried at a time, at gaps that double from 100 ms
/// to 2 s. So give `open` a timeout, or one that hangs holds up the rest.
///
/// If there is none, that job and those that wait resolve
/// [`Unavailable`](crate::ErrorKind::Unavailable), and the next job tries again at once. So limits
/// that add up to more than a server takes can leave one `Resources` with nothing.
///
/// Each failed open is logged, and [reported as overload](crate::current::report_overload) if its job
/// goes on to get a value. One that ends for want of a value never runs its closure. Hooks and `Stats`
/// see it complete, but an adaptive pool takes it for neither progress nor overload.
#[doc(alias = "Pool", alias = "DataSource")]
pub struct Resources<S> {
    lender: Arc<Lender>,
    lane: Lane,
    value_type: PhantomData<fn(&mut S)>,
}

impl<S: Send + 'static> Resources<S> {
    fn lane_and_work<F>(&self, job: F) -> (&Lane, WithValue<S, F>) {
        (&self.lane, WithValue { job, lender: Arc::clone(&self.lender), value_type: PhantomData })
    }

    /// Begins a job that has the options of [`ThreadPool::job`].
    pub fn job(&self) -> JobBuilder<&Self> {
        JobBuilder { target: self, options: Some(Arc::clone(&self.lane.options)) }
    }
}

// Having no value open says nothing of jobs, so an `is_empty` would only mislead.
#[allow(clippy::len_without_is_empty)]
impl<S> Resources<S> {
    /// How many jobs are in line. One that waits for a value on its thread is not.
    #[must_use]
    pub fn waiting(&self) -> usize {
        self.lane.waiting()
    }

    /// How many values are open, in use or not.
    #[must_use]
    #[doc(alias = "connections", alias = "size")]
    pub fn len(&self) -> usize {
        self.lender.stock.open()
    }

    /// How many values are open and not in use.
    #[must_use]
    #[doc(alias = "idle_connections", alias = "available")]
    pub fn idle(&self) -> usize {
        self.lender.stock.idle()
    }

    /// Closes any value that has been idle this long, even if no job comes. The default is 60 s, and
    /// `Duration::MAX` is never.
    #[doc(alias = "idle_timeout")]
    pub fn set_max_idle(&self, max_idle: Duration) {
        self.lender.stock.change_rules(|rules| rules.max_idle = max_idle);
    }

    /// Closes any value that has been open this long, once it is not in use. The default is 30
    /// minutes, and `Duration::MAX` is never.
    #[doc(alias = "max_lifetime")]
    pub fn set_max_age(&self, max_age: Duration) {
        self.lender.stock.change_rules(|rules| rules.max_age = max_age);
    }

    /// Closes each value whose opening has begun by now, once it is not in use, as when a password
    /// has changed. It does not wait for that.
    #[doc(alias = "softEvictConnections")]
    pub fn invalidate(&self) {
        self.lender.stock.invalidate();
    }
}

lane_calls!(Resources<S>, job);

impl<S> Clone for Resources<S> {
    fn clone(&self) -> Self {
        Self { lender: Arc::clone(&self.lender), lane: self.lane.clone(), value_type: PhantomData }
    }
}

impl<S> fmt::Debug for Resources<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rules = self.lender.stock.rules();
        f.debug_struct("Resources")
            .field("lane", &self.lane)
            .field("len", &self.len())
            .field("idle", &self.idle())
            .field("max_idle", &rules.max_idle)
            .field("max_age", &rules.max_age)
            .finish_non_exhaustive()
    }
}
