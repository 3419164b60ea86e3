//! The settings that can change while a pool runs.

use std::time::Duration;

use super::{ConfigPatch, RejectionPolicy, ThreadPool};
use crate::base::limits::{self, ConfigError, Growth, Limits};
use crate::base::unwind;

/// The settings of a pool that [`ThreadPool::reconfigure`] can change. `Builder::from` starts a
/// pool from one.
///
/// With the `serde` feature it is read and written under its field names. Missing fields default as
/// in the builder, a duration is text such as `"1m 30s"` or a number of seconds, and
/// `queue_capacity` is a number or `"unbounded"`. To read only the fields that a file gives, and
/// leave the others as they are, use a [`ConfigPatch`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Config {
    /// How many threads stay when idle. The default is the CPU count.
    #[doc(alias = "getCorePoolSize", alias = "setCorePoolSize")]
    pub core_threads: usize,
    /// The most threads that the pool may have. The default is the CPU count.
    #[doc(alias = "getMaximumPoolSize", alias = "setMaximumPoolSize")]
    pub max_threads: usize,
    /// How long a thread above the core count may be idle. The default is 60 s.
    #[doc(alias = "getKeepAliveTime", alias = "setKeepAliveTime")]
    pub keep_alive: Duration,
    /// Whether core threads retire too. The default is no.
    #[doc(alias = "allowsCoreThreadTimeOut")]
    pub allow_core_timeout: bool,
    /// How many jobs may wait for a thread, or `None` for any number. The default is 1024.
    pub queue_capacity: Option<usize>,
    /// Whether to fill the queue or add threads first. The default is the queue.
    pub growth: Growth,
    /// What `submit` and `execute` do when the pool is full. The default is to refuse the job.
    #[doc(alias = "getRejectedExecutionHandler", alias = "setRejectedExecutionHandler")]
    pub rejection: RejectionPolicy,
}

impl Default for Config {
    fn default() -> Self {
        let cpus = limits::cpu_count();
        Self::new(Limits::new(cpus, cpus), RejectionPolicy::default())
    }
}

impl Config {
    pub(super) fn new(limits: Limits, rejection: RejectionPolicy) -> Self {
        Self {
            core_threads: limits.core,
            max_threads: limits.max,
            keep_alive: limits.keep_alive,
            allow_core_timeout: limits.allow_core_timeout,
            queue_capacity: limits.capacity,
            growth: limits.growth,
            rejection,
        }
    }
}

impl ThreadPool {
    /// The settings in force.
    #[must_use]
    pub fn config(&self) -> Config {
        let policy = self.shared.policy.lock();
        Config::new(self.engine().limits(), policy.clone())
    }

    /// Changes the settings of a live pool: all the fields that `edit` changes, or none.
    ///
    /// `edit` runs with no lock held, and fields that it leaves alone keep what other callers have
    /// set meanwhile. Idle threads see the change at once, and it is logged at `INFO`. Shedding
    /// and `stuck_after` stay as they are: [`patch`](Self::patch) changes those.
    ///
    /// - Raising `core_threads` starts threads for queued jobs, after `shutdown` too. Raising
    ///   `max_threads` does not under [`Growth::QueueFirst`].
    /// - Lowering `max_threads` retires threads between jobs, backlog or not.
    /// - Lowering `queue_capacity` drops no job.
    ///
    /// ```
    /// let pool = millpond::Builder::fixed(2).build()?;
    /// pool.reconfigure(|config| (config.core_threads, config.max_threads) = (8, 8))?;
    /// assert!(pool.reconfigure(|config| config.max_threads = 4).is_err()); // Below the core.
    /// assert_eq!(pool.config().max_threads, 8);
    /// # Ok::<(), millpond::ConfigError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If [`Builder::build`](crate::Builder::build) would refuse the result.
    #[doc(alias = "setCorePoolSize", alias = "setMaximumPoolSize", alias = "setKeepAliveTime")]
    pub fn reconfigure(&self, edit: impl FnOnce(&mut Config)) -> Result<(), ConfigError> {
        let original = self.config();
        let mut edited = original.clone();
        edit(&mut edited);

        let changes = ConfigPatch::between(&original, &edited);
        let result = self.change(|_| changes);
        // Either may hold the last clone of a custom policy.
        unwind::drop_safely(original);
        unwind::drop_safely(edited);
        result
    }

    /// Starts one core thread ahead of any job. False if none is missing, or it cannot be started.
    #[doc(alias = "prestartCoreThread")]
    pub fn prestart_core_thread(&self) -> bool {
        self.engine().prestart()
    }

    /// Starts the missing core threads ahead of any job, and says how many it started.
    #[doc(alias = "prestartAllCoreThreads")]
    pub fn prestart_all_core_threads(&self) -> usize {
        self.engine().prestart_all()
    }
}
