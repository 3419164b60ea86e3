//! Changes to some of a pool's settings.

use std::time::Duration;

use super::{Config, RejectionPolicy};
use crate::base::limits::{Growth, Limits};

/// Changes to some settings, for [`ThreadPool::patch`](crate::ThreadPool::patch) or
/// [`Builder::patch`](crate::Builder::patch). A field that is `None` is left as it is.
///
/// With the `serde` feature it is read as a [`Config`] is, and a missing field is `None`. So a
/// file that gives one setting changes that one alone.
///
/// ```
/// use std::time::Duration;
/// use millpond::{Builder, ConfigPatch};
///
/// let pool = Builder::elastic(8).queue_capacity(16).build()?;
/// let mut patch = ConfigPatch::default();
/// patch.max_threads = Some(32);
/// patch.stuck_after = Some(Duration::from_secs(30));
/// pool.patch(&patch)?;
/// assert_eq!((pool.config().max_threads, pool.config().queue_capacity), (32, Some(16)));
/// # Ok::<(), millpond::ConfigError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ConfigPatch {
    /// How many threads stay when idle. Without `max_threads`, it raises a maximum that is lower.
    pub core_threads: Option<usize>,
    /// The most threads that the pool may have. Without `core_threads`, it lowers a core count
    /// that is higher.
    pub max_threads: Option<usize>,
    /// How long a thread above the core count may be idle.
    pub keep_alive: Option<Duration>,
    /// Whether core threads retire too.
    pub allow_core_timeout: Option<bool>,
    /// How many jobs may wait for a thread. `Some(None)`, written `"unbounded"`, is any number.
    pub queue_capacity: Option<Option<usize>>,
    /// When to add threads, and when to queue.
    pub growth: Option<Growth>,
    /// What `submit` and `execute` do when the pool is full.
    pub rejection: Option<RejectionPolicy>,
    /// The `target` of [`shed_load`](crate::Builder::shed_load). `Duration::MAX`, written `"off"`,
    /// turns shedding off.
    pub shed_target: Option<Duration>,
    /// The `interval` of [`shed_load`](crate::Builder::shed_load), which is 100 ms until it is set.
    /// It has no effect until there is a target.
    pub shed_interval: Option<Duration>,
    /// As [`stuck_after`](crate::Builder::stuck_after), and it reaches jobs that are already
    /// running. `Duration::MAX`, written `"off"`, turns it off.
    pub stuck_after: Option<Duration>,
}

impl ConfigPatch {
    pub(super) fn setting_all(config: Config) -> Self {
        Self {
            core_threads: Some(config.core_threads),
            max_threads: Some(config.max_threads),
            keep_alive: Some(config.keep_alive),
            allow_core_timeout: Some(config.allow_core_timeout),
            queue_capacity: Some(config.queue_capacity),
            growth: Some(config.growth),
            rejection: Some(config.rejection),
            ..Self::default()
        }
    }

    /// The fields in which `new` differs from `old`.
    pub(super) fn between(old: &Config, new: &Config) -> Self {
        fn changed<T: Clone + PartialEq>(old: &T, new: &T) -> Option<T> {
            (old != new).then(|| new.clone())
        }
        Self {
            core_threads: changed(&old.core_threads, &new.core_threads),
            max_threads: changed(&old.max_threads, &new.max_threads),
            keep_alive: changed(&old.keep_alive, &new.keep_alive),
            allow_core_timeout: changed(&old.allow_core_timeout, &new.allow_core_timeout),
            queue_capacity: changed(&old.queue_capacity, &new.queue_capacity),
            growth: changed(&old.growth, &new.growth),
            rejection: changed(&old.rejection, &new.rejection),
            ..Self::default()
        }
    }

    /// This patch, and if it gives one thread count alone, the other moved out of that one's way.
    /// `core` and `max` are the counts so far, where they have been set.
    pub(super) fn fitted_to(&self, core: Option<usize>, max: Option<usize>) -> Self {
        Self {
            core_threads: self.core_threads.or_else(|| Some(core?.min(self.max_threads?))),
            max_threads: self.max_threads.or_else(|| Some(max?.max(self.core_threads?))),
            ..self.clone()
        }
    }

    pub(super) fn applied_to(&self, limits: Limits) -> Limits {
        let evicts = self.rejection.as_ref().map(|it| *it == RejectionPolicy::DiscardOldest);
        Limits {
            core: self.core_threads.unwrap_or(limits.core),
            max: self.max_threads.unwrap_or(limits.max),
            keep_alive: self.keep_alive.unwrap_or(limits.keep_alive),
            allow_core_timeout: self.allow_core_timeout.unwrap_or(limits.allow_core_timeout),
            capacity: self.queue_capacity.unwrap_or(limits.capacity),
            growth: self.growth.unwrap_or(limits.growth),
            evicts: evicts.unwrap_or(limits.evicts),
            shed_target: self.shed_target.unwrap_or(limits.shed_target),
            shed_interval: self.shed_interval.unwrap_or(limits.shed_interval),
            stuck_after: self.stuck_after.unwrap_or(limits.stuck_after),
        }
    }
}
