//! One pool for the whole process, which stands in for tokio's blocking pool.

use std::sync::OnceLock;
use std::time::Duration;

use super::{Builder, JobHandle, ThreadPool};
use crate::base::limits::ConfigError;

static GLOBAL: OnceLock<ThreadPool> = OnceLock::new();

/// Submits a job to the [`global`] pool. Import this in place of tokio's, and it is called as before.
///
/// The job starts whether or not its handle is polled, and dropping that lets it run on. It needs no
/// runtime, but runs in its caller's if there is one, and in its caller's span. The manual's
/// `migrating.md` lists all that differs from tokio.
///
/// ```
/// use millpond::spawn_blocking;
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let manifest = spawn_blocking(|| std::fs::read_to_string("Cargo.toml")).await??;
/// assert!(manifest.contains("[package]"));
/// # Ok(()) }
/// ```
#[track_caller]
#[doc(alias = "unblock", alias = "supplyAsync")]
pub fn spawn_blocking<F, T>(job: F) -> JobHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    global().submit(job)
}

/// The pool of [`spawn_blocking`], which every runtime and every crate in the process shares.
///
/// Unless [`Builder::build_global`] has chosen another, it is built at first use, to grow and queue as
/// tokio's blocking pool does: [`elastic(512)`](Builder::elastic), with an unbounded queue and a
/// keep-alive of 10 s. Its name is `global`. Once it is shut down, it stays so.
#[must_use]
#[doc(alias = "commonPool")]
pub fn global() -> &'static ThreadPool {
    GLOBAL.get_or_init(|| {
        let builder = Builder::elastic(512).unbounded_queue().keep_alive(Duration::from_secs(10));
        builder.name("global").build().expect("these settings are valid")
    })
}

impl Builder {
    /// Builds the pool, and makes it the [`global`] one. Call it early in `main`.
    ///
    /// Code that was written for tokio expects no refusal, so consider an
    /// [unbounded queue](Self::unbounded_queue).
    ///
    /// ```
    /// let pool = millpond::Builder::adaptive(256).unbounded_queue().build_global()?;
    /// assert_eq!(millpond::spawn_blocking(|| 6 * 7).blocking_join()?, 42);
    /// assert_eq!(pool.stats().completed, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As [`build`](Self::build), or if there already is a global pool, which
    /// [`reconfigure`](ThreadPool::reconfigure) can still change.
    pub fn build_global(self) -> Result<&'static ThreadPool, ConfigError> {
        // A pool that was built only to be dropped would run its hooks, and report its metrics.
        if GLOBAL.get().is_none() && GLOBAL.set(self.build()?).is_ok() {
            return Ok(global());
        }
        let reason = "there already is a \"global\" pool: call build_global once, before the first \
                      use of global or spawn_blocking";
        Err(ConfigError(reason.to_owned()))
    }
}
