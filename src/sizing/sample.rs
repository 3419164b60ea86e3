//! What the controller is told, and sums of it.

use std::ops::Add;
use std::time::Duration;

/// What has happened in a pool since the previous sample.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sample {
    /// Leaves out any stretch in which the pool was idle.
    pub(crate) elapsed: Duration,
    /// Jobs that ended.
    pub(crate) ended: u64,
    /// Time in jobs, running ones included, summed over threads.
    pub(crate) busy: Duration,
    pub(crate) usage: Usage,
    /// Jobs that are running at this moment.
    pub(crate) active: usize,
    /// Whether a job is waiting for a thread at this moment.
    pub(crate) has_backlog: bool,
}

/// What threads have asked of the CPUs, summed over the threads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Usage {
    /// Time on a core.
    pub(crate) cpu: Duration,
    /// Time ready to run, but waiting for a core. It is zero where the OS does not say.
    pub(crate) delay: Duration,
}

/// The sum of some samples. Times are in seconds, as floats, so that no sum can overflow.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub(super) elapsed: f64,
    pub(super) ended: f64,
    pub(super) busy: f64,
    pub(super) cpu: f64,
    pub(super) delay: f64,
    /// The most in any one sample.
    pub(super) active: usize,
    /// Whether any sample had one.
    pub(super) has_backlog: bool,
}

/// Stands in for a time of zero, so that ratios stay finite.
pub(super) const INSTANT: f64 = 1e-9;

impl Totals {
    /// The thread time that a job costs. Needs a job to have ended.
    ///
    /// Limits are compared by this, since throughput also follows how much work is offered.
    pub(super) fn job_time(self) -> f64 {
        self.busy.max(INSTANT) / self.ended
    }

    /// How much longer jobs take than in `other`, as a logarithm: 0.1 is about 10% longer.
    pub(super) fn slowdown_from(self, other: Self) -> f64 {
        (self.job_time() / other.job_time()).ln()
    }
}

impl From<Sample> for Totals {
    fn from(sample: Sample) -> Self {
        Self {
            elapsed: sample.elapsed.as_secs_f64(),
            ended: sample.ended as f64,
            busy: sample.busy.as_secs_f64(),
            cpu: sample.usage.cpu.as_secs_f64(),
            delay: sample.usage.delay.as_secs_f64(),
            active: sample.active,
            has_backlog: sample.has_backlog,
        }
    }
}

impl Add for Totals {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            elapsed: self.elapsed + other.elapsed,
            ended: self.ended + other.ended,
            busy: self.busy + other.busy,
            cpu: self.cpu + other.cpu,
            delay: self.delay + other.delay,
            active: self.active.max(other.active),
            has_backlog: self.has_backlog || other.has_backlog,
        }
    }
}
