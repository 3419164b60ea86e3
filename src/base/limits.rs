//! The numbers that govern a pool, and the rules that they must keep.

use std::num::NonZero;
use std::time::Duration;
use std::{error, fmt};

use super::log::{Log, event};

/// Whether a pool whose core threads are all busy first queues a job or first adds a thread.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Growth {
    /// Core threads, then the queue, then threads up to the maximum, then refusal. This is Java's
    /// order: the pool outgrows its core only when the queue is full.
    #[default]
    QueueFirst,
    /// Core threads, then a free thread, then threads up to the maximum, then the queue, then
    /// refusal. This is the order of `spawn_blocking`.
    ThreadsFirst,
    /// As `ThreadsFirst`, but the pool finds and follows the number of threads past which more
    /// would not help, and queues the jobs beyond it. It never goes below core, so set that to 0. See
    /// [`Builder::adaptive`](crate::Builder::adaptive).
    Adaptive,
}

/// The settings that the state machine reads. All of them can change while a pool runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Limits {
    pub(crate) core: usize,
    pub(crate) max: usize,
    pub(crate) keep_alive: Duration,
    pub(crate) allow_core_timeout: bool,
    pub(crate) capacity: Option<usize>,
    pub(crate) growth: Growth,
    /// Whether the rejection policy is `DiscardOldest`.
    pub(crate) evicts: bool,
    /// The wait in the queue past which a job is late. `Duration::MAX` turns shedding off.
    pub(crate) shed_target: Duration,
    /// How long every job must have been late before any is shed.
    pub(crate) shed_interval: Duration,
    /// The run time past which a job is reported as stuck. `Duration::MAX` is never.
    pub(crate) stuck_after: Duration,
}

impl Limits {
    /// These thread counts, and the default of everything else.
    pub(crate) fn new(core: usize, max: usize) -> Self {
        Self {
            core,
            max,
            keep_alive: Duration::from_secs(60),
            allow_core_timeout: false,
            capacity: Some(1024),
            growth: Growth::default(),
            evicts: false,
            shed_target: Duration::MAX,
            shed_interval: Duration::from_millis(100),
            stuck_after: Duration::MAX,
        }
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        Err(ConfigError(if self.max == 0 {
            "max_threads is 0, and must be at least 1".to_owned()
        } else if self.core > self.max {
            format!("core_threads ({}) is above max_threads ({})", self.core, self.max)
        } else if self.allow_core_timeout && self.keep_alive.is_zero() {
            "allow_core_timeout is true, so keep_alive (0s) must be above zero".to_owned()
        } else {
            return Ok(());
        }))
    }

    #[inline]
    pub(crate) fn finds_stuck_jobs(&self) -> bool {
        self.stuck_after != Duration::MAX
    }

    /// Whether equal priorities go in order of arrival, even once callers give up.
    pub(crate) fn keeps_strict_order(&self) -> bool {
        self.growth != Growth::Adaptive || self.max == 1 || self.shed_target != Duration::MAX
    }

    /// True if the queue can never fill, which is the only thing that would grow the pool to max.
    pub(crate) fn max_is_out_of_reach(&self) -> bool {
        self.growth == Growth::QueueFirst && self.capacity.is_none() && self.max > self.core.max(1)
    }

    pub(crate) fn warn_if_max_is_out_of_reach(&self, log: &Log) {
        if self.max_is_out_of_reach() {
            let (core_threads, max_threads) = (self.core, self.max);
            event!(
                log,
                WARN,
                core_threads,
                max_threads,
                "max_threads is out of reach: QueueFirst grows only when the queue is full, \
                 and this one is unbounded"
            );
        }
    }
}

pub(crate) fn cpu_count() -> usize {
    if cfg!(millpond_loom) {
        // A model must explore the same spins on any machine.
        return 2;
    }
    std::thread::available_parallelism().map_or(1, NonZero::get)
}

/// Core and max threads, each defaulting to the other, and both to the CPU count.
pub(crate) fn thread_counts(core: Option<usize>, max: Option<usize>) -> (usize, usize) {
    let core = core.or(max).unwrap_or_else(cpu_count);
    (core, max.unwrap_or(core.max(1)))
}

/// A configuration that no pool can have. The message names the settings and their values.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "IllegalArgumentException")]
pub struct ConfigError(pub(crate) String);

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl error::Error for ConfigError {}
