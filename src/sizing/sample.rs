//! What the controller is told.

use std::time::Duration;

/// What has happened in a pool since the previous sample.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sample {
    /// The time since 1970, or `None` if the system's clock says that it is earlier.
    pub(crate) wall: Option<Duration>,
    /// Leaves out any stretch in which the pool was idle.
    pub(crate) elapsed: Duration,
    pub(crate) ended: Ended,
    /// Time in jobs, running ones included, summed over threads.
    pub(crate) busy: Duration,
    pub(crate) usage: Usage,
    /// The jobs that are running at this moment, and how many wait for a thread.
    pub(crate) running: Vec<Running>,
    pub(crate) queued: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Running {
    /// Only Linux's probe can read a worker by itself.
    #[cfg_attr(any(not(target_os = "linux"), millpond_loom), allow(dead_code))]
    pub(crate) worker: usize,
    pub(crate) age: Duration,
    /// The share of its time that its worker has lately been on a core or waiting for one, if known.
    pub(crate) runnable: f64,
}

/// What the workers have asked of the CPUs, summed over them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Usage {
    /// Time on a core.
    pub(crate) cpu: Duration,
    /// Time spent waiting for a core. Where the OS does not say, `cpu` is the whole process's.
    pub(crate) delay: Option<Duration>,
}

/// A job that ends within this many nanoseconds is a *call*, however much quicker the others are.
pub(super) const LONGEST_CALL: u64 = 1_000_000_000;

/// A tally of the jobs that have ended. It is kept under the machine's lock, so it has to be cheap.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ended {
    /// Jobs that reported overload. They are in none of the other fields.
    pub(crate) overloaded: u64,
    /// Nor are those that could not reach their server, which took so many nanoseconds in all.
    unreachable: u64,
    pub(crate) served: u64,
    /// In nanoseconds.
    quickest: u64,
    slowest_call: u64,
    /// The product of all the times is `product` × e^`logs`. So few jobs need a logarithm taken.
    product: f64,
    logs: f64,
}

impl Default for Ended {
    fn default() -> Self {
        let quickest = u64::MAX;
        let (overloaded, unreachable, served) = (0, 0, 0);
        Self { overloaded, unreachable, served, quickest, slowest_call: 0, product: 1.0, logs: 0.0 }
    }
}

impl Ended {
    #[inline]
    pub(crate) fn add_served(&mut self, nanos: u64) {
        let nanos = nanos.max(1);
        self.served += 1;
        self.quickest = self.quickest.min(nanos);
        if nanos < LONGEST_CALL {
            self.slowest_call = self.slowest_call.max(nanos);
        }
        self.product *= nanos as f64;
        if self.product > f64::MAX / u64::MAX as f64 / 2.0 {
            (self.logs, self.product) = (self.logs + self.product.ln(), 1.0);
        }
    }

    pub(crate) fn add_unreachable(&mut self, nanos: u64) {
        self.unreachable = self.unreachable.saturating_add(nanos.max(1));
    }

    pub(crate) fn has_any(&self) -> bool {
        self.served > 0 || self.overloaded > 0 || self.unreachable > 0
    }

    /// The sum of the logarithms of the times. This and the rest are in seconds.
    pub(super) fn logs(&self) -> f64 {
        self.logs + self.product.ln() + self.served as f64 * seconds(1).ln()
    }

    pub(super) fn quickest(&self) -> f64 {
        seconds(self.quickest)
    }

    pub(super) fn unreachable(&self) -> f64 {
        seconds(self.unreachable)
    }

    pub(super) fn slowest_call(&self) -> f64 {
        seconds(self.slowest_call)
    }
}

pub(super) fn seconds(nanos: u64) -> f64 {
    nanos as f64 / 1e9
}
