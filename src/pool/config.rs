//! The settings that can change while a pool runs.

use std::time::Duration;

use super::{RejectionPolicy, ThreadPool};
use crate::base::limits::{self, Growth, Limits};

/// The settings of a pool that [`ThreadPool::reconfigure`] can change. `Builder::from` starts a
/// pool from one.
///
/// With the `serde` feature it is read and written under its field names. Missing fields default as
/// in the builder, a duration is text such as `"1m 30s"` or a number of seconds, and
/// `queue_capacity` is a number or `"unbounded"`. To read only the fields that a file gives, and
/// leave the others as they are, use a [`ConfigPatch`](crate::ConfigPatch). A custom rejection
/// policy cannot be written.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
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
    #[cfg_attr(feature = "serde", serde(serialize_with = "super::config_serde::write_duration"))]
    pub keep_alive: Duration,
    /// Whether core threads retire too. The default is no.
    #[doc(alias = "allowsCoreThreadTimeOut")]
    pub allow_core_timeout: bool,
    /// How many jobs may wait for a thread, or `None` for any number. The default is 1024.
    #[cfg_attr(feature = "serde", serde(serialize_with = "super::config_serde::write_capacity"))]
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
