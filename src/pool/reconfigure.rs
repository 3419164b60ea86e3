//! The one place where changed settings reach a live pool.

use std::fmt::Debug;
use std::mem;
use std::time::Duration;

use super::{Config, ConfigPatch, ThreadPool};
use crate::base::limits::{ConfigError, Limits};
use crate::base::log::event;
use crate::base::unwind;

impl ThreadPool {
    /// Changes the settings of a live pool: all the fields that `edit` changes, or none.
    ///
    /// `edit` runs with no lock held, and fields that it leaves alone keep what other callers have
    /// set meanwhile. Idle threads see the change at once, and it is logged at `INFO`. Shedding
    /// and `stuck_after` stay as they are: [`patch`](Self::patch) changes those.
    ///
    /// - Raising `core_threads` starts threads for queued jobs, after `shutdown` too. Raising
    ///   `max_threads` does not under [`Growth::QueueFirst`](crate::Growth::QueueFirst).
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

    /// Changes the settings that `patch` has, all of them or none, and leaves the others alone.
    ///
    /// A change has the effects that it has in [`reconfigure`](Self::reconfigure), and is logged at
    /// `INFO`. A patch that changes nothing logs nothing and wakes no thread.
    ///
    /// # Errors
    ///
    /// If [`Builder::build`](crate::Builder::build) would refuse the result.
    pub fn patch(&self, patch: &ConfigPatch) -> Result<(), ConfigError> {
        self.change(|limits| patch.fitted_to(Some(limits.core), Some(limits.max)))
    }

    /// Applies the patch that `decide` gives for the limits in force, with no change in between.
    fn change(&self, decide: impl FnOnce(&Limits) -> ConfigPatch) -> Result<(), ConfigError> {
        let engine = self.engine();
        let mut policy = self.shared.policy.lock();
        let before = engine.limits();
        // The caller has a clone of any policy in it, so dropping this runs no user code.
        let patch = decide(&before);
        let after = patch.applied_to(before);
        let effects = (after != before).then(|| engine.set_limits(after)).transpose()?;

        let mut changes = Changes::between(&before, &after);
        let former_policy = patch.rejection.map(|new| {
            changes.note("rejection", &*policy, &new, debug);
            mem::replace(&mut *policy, new)
        });
        drop(policy);

        if !changes.0.is_empty() {
            event!(engine.log(), INFO, "settings changed: {}", changes.0.join(", "));
        }
        if let Some(effects) = effects {
            engine.perform(effects);
        }
        if !before.max_is_out_of_reach() {
            after.warn_if_max_is_out_of_reach(engine.log());
        }
        unwind::drop_safely(former_policy);
        Ok(())
    }
}

/// What has changed, for the log. Each entry is like `max_threads 4 -> 8`.
struct Changes(Vec<String>);

impl Changes {
    fn between(old: &Limits, new: &Limits) -> Self {
        let capacity = |it: &Option<usize>| it.map_or("unbounded".to_owned(), |it| it.to_string());
        let or_off =
            |it: &Duration| if *it == Duration::MAX { "off".to_owned() } else { debug(it) };

        let mut changes = Self(Vec::new());
        changes.note("core_threads", &old.core, &new.core, debug);
        changes.note("max_threads", &old.max, &new.max, debug);
        changes.note("keep_alive", &old.keep_alive, &new.keep_alive, debug);
        changes.note("allow_core_timeout", &old.allow_core_timeout, &new.allow_core_timeout, debug);
        changes.note("queue_capacity", &old.capacity, &new.capacity, capacity);
        changes.note("growth", &old.growth, &new.growth, debug);
        changes.note("shed_target", &old.shed_target, &new.shed_target, or_off);
        changes.note("shed_interval", &old.shed_interval, &new.shed_interval, debug);
        changes.note("stuck_after", &old.stuck_after, &new.stuck_after, or_off);
        changes
    }

    fn note<T: PartialEq>(&mut self, field: &str, old: &T, new: &T, show: fn(&T) -> String) {
        if old != new {
            self.0.push(format!("{field} {} -> {}", show(old), show(new)));
        }
    }
}

fn debug(value: &impl Debug) -> String {
    format!("{value:?}")
}
