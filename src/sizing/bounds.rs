//! Which sizes are worth trying.
//!
//! CPU time only rules sizes out. It cannot choose one, since a thread that queues at an overloaded
//! server looks just like one that is being served.

use super::reading::{INSTANT, Reading};

#[derive(Clone, Copy, Debug)]
pub(super) struct Bounds {
    /// The user's, with 1 ≤ `floor` ≤ `ceiling`.
    pub(super) floor: f64,
    pub(super) ceiling: f64,
    pub(super) cores: f64,
}

impl Bounds {
    pub(super) fn clamp(self, size: f64) -> f64 {
        size.clamp(self.floor, self.ceiling)
    }

    /// The cores that jobs like these keep in use. Fewer threads than that could only do less.
    pub(super) fn least(self, Reading { busy, cpu, delay, peak, .. }: Reading) -> f64 {
        self.clamp((peak * (cpu + delay) / busy.max(INSTANT)).round().min(self.cores))
    }

    /// Whether threads queue for cores that are busy with other work, such as a server on this host.
    pub(super) fn are_cores_taken(
        self,
        Reading { busy, cpu, delay, elapsed, .. }: Reading,
    ) -> bool {
        delay > (self.cores / 2.0 * elapsed).max(4.0 * cpu).max(busy / 8.0)
    }

    /// The threads with which jobs like these fill the cores.
    ///
    /// This is Brian Goetz's cores × (1 + blocked time ÷ CPU time), plus two standard deviations
    /// for the moments when more threads than usual are blocked.
    pub(super) fn most(self, Reading { busy, cpu, delay, .. }: Reading) -> f64 {
        let blocked = self.cores * (busy - cpu - delay).max(0.0) / cpu.max(INSTANT);
        self.clamp((self.cores + blocked + 2.0 * blocked.sqrt()).round())
    }
}
