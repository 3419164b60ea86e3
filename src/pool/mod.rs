//! The public face of a pool: typed jobs and their handles, policies and configuration.

mod builder;
mod config;
#[cfg(feature = "serde")]
mod config_serde;
mod global;
mod handle;
mod inspect;
mod options;
mod patch;
mod pending;
mod permit;
mod reconfigure;
mod rejection;
mod run;
mod shutdown;
mod spin;
mod submit;
mod try_submit;

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Weak};

use tokio::runtime::Handle;

use crate::base::sync::Mutex;
use crate::engine::Engine;
use crate::job::AnyArc;

pub use self::builder::Builder;
pub use self::config::Config;
pub use self::global::{global, spawn_blocking};
pub use self::handle::JobHandle;
pub use self::options::JobBuilder;
pub use self::patch::ConfigPatch;
pub use self::pending::PendingJob;
pub use self::permit::Permit;
pub use self::rejection::{CustomPolicy, RejectionPolicy};
pub use self::run::Run;
pub use self::shutdown::ShutdownReport;
pub use self::try_submit::TrySubmitError;

/// A pool of OS threads for blocking work, with a bounded queue and an orderly shutdown.
///
/// Clones are cheap and share one pool. It needs no runtime and can serve several, so it may live
/// in a `static`:
///
/// ```
/// use std::sync::LazyLock;
/// use millpond::{Builder, ThreadPool};
///
/// static DISK: LazyLock<ThreadPool> =
///     LazyLock::new(|| Builder::elastic(8).name("disk").build().expect("8 is a valid size"));
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let manifest = DISK.run(|| std::fs::read_to_string("Cargo.toml")).await??;
/// assert!(manifest.contains("[package]"));
/// # Ok(()) }
/// ```
///
/// # Dropping
///
/// Dropping the last clone is [`shutdown`](Self::shutdown), and waits for no job. In a runtime it
/// leaves the closures of schedules to a helper, and elsewhere it drops them itself. Batches, streams,
/// lanes, serials, resources and services count as clones, as does a [`run`](Self::run) or
/// [`reserve`](Self::reserve) until it has room. Handles, permits, tokens, schedules, pending jobs
/// and termination futures do not. A clone that a schedule has captured lasts until that ends, so
/// cancel it or call `shutdown`, or a `Serial` or `WorkerLocal` that it keeps open is never dropped.
///
/// Dropping a tokio *runtime*, as leaving `#[tokio::main]` does, waits for the jobs that were
/// submitted in it, and `shutdown_timeout` and `shutdown_background` bound that wait.
///
/// - It also waits for the jobs that those submit, for what the pool has yet to drop on its behalf,
///   and for the termination of a pool that was shut down or dropped in it.
/// - It does not wait for schedules that are not yet due, later runs of a series, permits,
///   [`PendingJob`]s, a producer that waits for its reader, or the jobs of other runtimes. A runtime
///   that a job builds does not wait for that job's own pool. A multi-thread one has to guess: its
///   builder may be any job from outside it that began before it first used a pool. It waits 5 s at
///   most behind such a job, and not at all for the pool of one that enters it to submit.
/// - A job that its caller has cancelled is waited for 5 s at most, as is a backlog that is stuck
///   behind only such jobs. Any other job that has run for 5 s of the drop is flagged, logged at
///   `WARN`, and still waited for. A wait for a value of `Resources` counts as being in the backlog.
/// - Once a pool is shut down, a wait for its termination that times out or is dropped releases
///   it. So [`shutdown_gracefully`](Self::shutdown_gracefully) has the last word on stuck jobs.
/// - Jobs can come after tokio has closed its blocking pool: from a task that still runs there, or
///   from its tasks' destructors. If it has no other job to wait for by then, those may get 5 s
///   whatever timeout it was given, and are then left with a warning.
///
/// # In tests
///
/// Jobs [hold a paused clock](Builder::hold_paused_clock), so no `timeout` around one fires early.
/// The pool's own deadlines, schedules and timeouts use real time.
#[derive(Clone)]
#[doc(alias = "ThreadPoolExecutor", alias = "ExecutorService")]
#[doc(alias = "ScheduledThreadPoolExecutor")]
pub struct ThreadPool {
    shared: Arc<Shared>,
}

/// What clones share. Workers and jobs refer to the engine alone, so they do not keep this alive.
struct Shared {
    engine: Arc<Engine>,
    /// Also held while the engine's limits are read or changed, which keeps the two in step.
    policy: Mutex<RejectionPolicy>,
}

impl Drop for Shared {
    fn drop(&mut self) {
        // A schedule's closure may block as it is dropped. Only a runtime waits for a helper to do that.
        if Handle::try_current().is_ok() {
            let no_guard: AnyArc = Arc::new(());
            self.engine.shutdown_on_helpers(&no_guard);
        } else {
            self.engine.shutdown();
        }
    }
}

impl ThreadPool {
    /// A builder with the default settings.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// The name that the pool's threads, errors, events and metrics carry.
    #[must_use]
    pub fn name(&self) -> &str {
        self.engine().log().pool()
    }

    /// A reference that does not keep the pool from shutting down, for use in its own hooks.
    #[must_use]
    pub fn downgrade(&self) -> WeakPool {
        WeakPool { shared: Arc::downgrade(&self.shared) }
    }

    #[inline]
    pub(crate) fn engine(&self) -> &Arc<Engine> {
        &self.shared.engine
    }
}

// A panic in user code leaves a pool as sound as it was.
impl UnwindSafe for ThreadPool {}
impl RefUnwindSafe for ThreadPool {}
impl UnwindSafe for WeakPool {}
impl RefUnwindSafe for WeakPool {}

impl fmt::Debug for ThreadPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThreadPool")
            .field("name", &self.name())
            .field("state", &self.state())
            .field("stats", &self.stats())
            .finish()
    }
}

/// A reference to a [`ThreadPool`] that does not count as a clone, from [`ThreadPool::downgrade`].
///
/// A hook or policy that held a clone of its own pool would keep it from ever being dropped.
#[derive(Clone, Debug)]
pub struct WeakPool {
    shared: Weak<Shared>,
}

impl WeakPool {
    /// The pool, unless its last clone has been dropped.
    #[must_use]
    pub fn upgrade(&self) -> Option<ThreadPool> {
        self.shared.upgrade().map(|shared| ThreadPool { shared })
    }
}
