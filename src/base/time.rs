//! A compact point in real time, with arithmetic that saturates.

use std::ops::{Add, Sub};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);

/// Too short for a person to notice, and long enough for a thread to get a core.
pub(crate) const MOMENT: Duration = Duration::from_millis(if cfg!(millpond_loom) { 0 } else { 2 });

/// How long a helper or a clock's thread outlives its last task, so that a run of tasks shares one.
pub(crate) const LINGER: Duration =
    Duration::from_millis(if cfg!(millpond_loom) { 0 } else { 100 });
/// How long the pool leaves off something that has just gone badly.
pub(crate) const BACK_OFF: Duration = Duration::from_millis(100);

/// Nanoseconds since the process first asked the time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(u64);

impl Time {
    /// Later than any reading of the clock. Sums that overflow end up here.
    pub(crate) const NEVER: Self = Self(u64::MAX);

    #[inline]
    pub(crate) fn now() -> Self {
        // A loom model must take the same branches on every run, so there the clock stands still.
        if cfg!(millpond_loom) { Self(0) } else { Self::from(Instant::now()) }
    }

    /// The time from `earlier` to `self`, or zero if that is negative.
    #[inline]
    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.nanos_since(earlier))
    }

    /// The latest time so far that is a multiple of the largest power of two within `step`.
    pub(crate) fn rounded_down(self, step: Duration) -> Self {
        let bits = step.as_nanos().max(1).ilog2().min(63);
        Self(self.0 >> bits << bits)
    }

    #[inline]
    pub(crate) fn nanos_since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }
}

impl From<Instant> for Time {
    #[inline]
    fn from(instant: Instant) -> Self {
        Self(0) + instant.saturating_duration_since(*EPOCH)
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(duration.as_nanos().try_into().unwrap_or(u64::MAX)))
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    #[inline]
    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration.as_nanos().try_into().unwrap_or(u64::MAX)))
    }
}
