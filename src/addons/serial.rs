//! A lane of one that owns a value.

use std::sync::Arc;
use std::{fmt, mem, panic};

use super::Lane;
use super::turnstile::{Bar, Joining, Turnstile};
use crate::base::error::{Cause, JobError};
use crate::base::sync::{Condvar, Mutex};
use crate::base::time::Time;
use crate::base::unwind;
use crate::engine::Mode;
use crate::job::{Context, Work};
use crate::pool::{JobHandle, Run, ThreadPool, TrySubmitError};

impl ThreadPool {
    /// A [`Serial`] that owns `state`, with up to `capacity` jobs in line behind the one that has it.
    #[must_use]
    #[doc(alias = "actor", alias = "newSequentialExecutor")]
    pub fn serial<S: Send + 'static>(&self, state: S, capacity: usize) -> Serial<S> {
        let lane = self.lane(1, capacity);
        let vault = Vault {
            contents: Mutex::new(Contents::Present(state)),
            returned: Condvar::default(),
            turnstile: Arc::clone(&lane.turnstile),
            dispose: dispose::<S>,
        };
        Serial { vault: Arc::new(vault), lane }
    }
}

/// Owns a value, such as a database connection, and lends it to one job at a time, in order.
///
/// It is a [`Lane`] of one, so it holds a thread only while a job runs, and a job that it has
/// accepted survives [`shutdown`](ThreadPool::shutdown). If a job panics, the state is dropped, and
/// all later calls give [`Poisoned`](crate::ErrorKind::Poisoned).
///
/// [`close`](Self::close) hands the state back. Otherwise a forced job drops it, after the last
/// clone and the last job have gone, or it is dropped in place if the pool refuses that job.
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
    vault: Arc<Vault<S>>,
    lane: Lane,
}

impl<S: Send + 'static> Serial<S> {
    /// Submits a job now. If the line is full, the handle resolves `Full`.
    #[track_caller]
    pub fn submit<F, T>(&self, job: F) -> JobHandle<T>
    where
        F: FnOnce(&mut S) -> T + Send + 'static,
        T: Send + 'static,
    {
        self.lane.submit_work(self.loan(job), Joining::IfRoom)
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
        self.lane.try_submit_work(self.loan(job), |loan| loan.job)
    }

    /// Submits a job now, however long the line. After shutdown it fares as
    /// [`ThreadPool::force_submit`] does.
    #[track_caller]
    pub fn force_submit<F, T>(&self, job: F) -> JobHandle<T>
    where
        F: FnOnce(&mut S) -> T + Send + 'static,
        T: Send + 'static,
    {
        self.lane.submit_work(self.loan(job), Joining::Forced)
    }

    /// Joins the line at the first poll, however long it is. Dropping the future cancels the job.
    #[track_caller]
    pub fn run<F, T>(&self, job: F) -> Run<T>
    where
        F: FnOnce(&mut S) -> T + Send + 'static,
        T: Send + 'static,
    {
        self.lane.run_work(self.loan(job))
    }

    /// How many jobs are in line.
    #[must_use]
    pub fn waiting(&self) -> usize {
        self.lane.waiting()
    }

    /// True once a job has panicked while it had the state.
    #[must_use]
    pub fn is_poisoned(&self) -> bool {
        self.lane.turnstile.is_poisoned()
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
            let (turnstile, vault) = (&serial.lane.turnstile, &serial.vault);
            turnstile.bar(Bar::Closed);
            loop {
                let emptied = turnstile.emptied.notified();
                if let Some(state) = turnstile.is_empty().then(|| vault.take_for_good()).flatten() {
                    return state.map_err(|bar| turnstile.engine.log().error(bar.cause()));
                }
                emptied.await;
            }
        }
    }

    fn loan<F>(&self, job: F) -> Loan<S, F> {
        Loan { job, vault: Arc::clone(&self.vault) }
    }
}

impl<S> Clone for Serial<S> {
    fn clone(&self) -> Self {
        Self { vault: Arc::clone(&self.vault), lane: self.lane.clone() }
    }
}

impl<S> fmt::Debug for Serial<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Serial")
            .field("lane", &self.lane)
            .field("is_poisoned", &self.lane.turnstile.is_poisoned())
            .finish_non_exhaustive()
    }
}

/// Keeps the state between jobs. The lane has them come one at a time, but `PendingJob`s need not.
struct Vault<S> {
    contents: Mutex<Contents<S>>,
    returned: Condvar,
    turnstile: Arc<Turnstile>,
    /// Keeps the bounds that a job needs off the type, where `Drop` would have to have them.
    dispose: fn(&Turnstile, S),
}

enum Contents<S> {
    Present(S),
    Lent,
    Gone(Bar),
}

impl<S> Contents<S> {
    /// `None` while the state is lent.
    fn take(&mut self, leave: Self) -> Option<Result<S, Bar>> {
        match mem::replace(self, leave) {
            Self::Present(state) => Some(Ok(state)),
            Self::Lent => {
                *self = Self::Lent;
                None
            }
            Self::Gone(bar) => {
                *self = Self::Gone(bar);
                Some(Err(bar))
            }
        }
    }
}

impl<S> Vault<S> {
    fn lend(&self) -> Result<S, Bar> {
        let mut contents = self.contents.lock();
        loop {
            match contents.take(Contents::Lent) {
                Some(state) => return state,
                None => contents = self.returned.wait_until(contents, Time::NEVER),
            }
        }
    }

    fn end_loan(&self, contents: Contents<S>) {
        *self.contents.lock() = contents;
        self.returned.notify_all();
        self.turnstile.notify_emptied();
    }

    fn take_for_good(&self) -> Option<Result<S, Bar>> {
        self.contents.lock().take(Contents::Gone(Bar::Closed))
    }
}

impl<S> Drop for Vault<S> {
    fn drop(&mut self) {
        if let Some(Ok(state)) = self.take_for_good() {
            (self.dispose)(&self.turnstile, state);
        }
    }
}

/// A job that has the state while it runs.
struct Loan<S, F> {
    job: F,
    vault: Arc<Vault<S>>,
}

impl<S, F, T> Work for Loan<S, F>
where
    S: Send + 'static,
    F: FnOnce(&mut S) -> T + Send + 'static,
    T: Send + 'static,
{
    type Output = T;

    fn run(self) -> Result<T, Cause> {
        let Self { job, vault } = self;
        let mut state = vault.lend().map_err(Bar::cause)?;
        match unwind::catch(|| job(&mut state)) {
            Ok(value) => {
                vault.end_loan(Contents::Present(state));
                Ok(value)
            }
            Err(payload) => {
                vault.turnstile.bar(Bar::Poisoned);
                vault.end_loan(Contents::Gone(Bar::Poisoned));
                unwind::discard(state);
                panic::resume_unwind(payload)
            }
        }
    }
}

/// Drops the state on the pool, since closing a connection can block.
fn dispose<S: Send + 'static>(turnstile: &Turnstile, state: S) {
    struct Disposal<S>(S);

    impl<S: Send + 'static> Work for Disposal<S> {
        type Output = ();

        fn run(self) -> Result<(), Cause> {
            Ok(())
        }
    }

    let job = turnstile.engine.new_job(Disposal(state), Context::capture(&[]), None);
    job.detach();
    if let Err(refused) = turnstile.engine.admit(job, Mode::Force) {
        refused.job.abandon();
    }
}
