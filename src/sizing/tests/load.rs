//! Kinds of work for the simulation, and the best that any pool could do with them.

use std::f64::consts::TAU;

use fastrand::Rng;

/// Clients that each await one job at a time. A job meets the barrier, computes, holds the lock and
/// calls the server, in that order. Times are means, in seconds, and zero leaves a part out.
#[derive(Clone, Copy, Debug)]
pub(super) struct Load {
    pub(super) clients: usize,
    /// A client's pause between jobs.
    pub(super) pause: f64,
    /// Jobs wait until this many are waiting.
    pub(super) barrier: usize,
    pub(super) compute: f64,
    pub(super) lock: f64,
    pub(super) call: f64,
    pub(super) server: Server,
    /// The standard deviation of the logarithm of a job's length. 1.5 is a heavy tail.
    pub(super) spread: f64,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Server {
    Unlimited,
    /// Serves this many at once, and the rest wait.
    Slots(usize),
    /// With more callers than this, calls slow down by the square of the excess.
    CollapsesPast(usize),
}

impl Load {
    pub(super) const NONE: Self = Self {
        clients: 200,
        pause: 0.0,
        barrier: 0,
        compute: 0.0,
        lock: 0.0,
        call: 0.0,
        server: Server::Unlimited,
        spread: 0.03,
    };

    /// Jobs a second, at the tightest bottleneck.
    pub(super) fn best_rate(&self, cores: usize) -> f64 {
        let served = match self.server {
            Server::Unlimited => f64::INFINITY,
            Server::Slots(callers) | Server::CollapsesPast(callers) => callers as f64,
        };
        // Clients that cannot make up a whole party wait at the barrier.
        let clients = self.clients - self.clients % self.barrier.max(1);
        let offered = clients as f64 / (self.job_time() + self.pause);
        offered.min(cores as f64 / self.compute).min(1.0 / self.lock).min(served / self.call)
    }

    /// The threads that the best rate keeps busy, by Little's law.
    pub(super) fn best_size(&self, cores: usize) -> f64 {
        self.best_rate(cores) * self.job_time()
    }

    fn job_time(&self) -> f64 {
        self.compute + self.lock + self.call
    }

    /// A job's length over the mean. It is log-normal, by the Box-Muller transform.
    pub(super) fn draw_length(&self, rng: &mut Rng) -> f64 {
        let normal = (2.0 * exponential(rng)).sqrt() * (TAU * rng.f64()).cos();
        (self.spread * (normal - self.spread / 2.0)).exp().min(100.0)
    }

    pub(super) fn draw_pause(&self, rng: &mut Rng) -> f64 {
        self.pause * exponential(rng)
    }
}

fn exponential(rng: &mut Rng) -> f64 {
    -(1.0 - rng.f64()).ln()
}
