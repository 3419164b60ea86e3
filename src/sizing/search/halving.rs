//! Halves all replicas for a moment, to find overload that the dips miss.
//!
//! Dips add up only among replicas with slots of one length, and are slow on a server that has
//! collapsed. Halvings begin together whatever the job time, and each lasts as long as its pool needs.

use std::mem;

use crate::sizing::reading::Reading;

/// Halvings begin at multiples of this. **Replicas must agree on it, whatever their version.**
const PERIOD: f64 = 4.0;
/// After each one that finds nothing, a pool joins half as many, down to one in this.
const RAREST: u64 = 4;
/// One takes about three lags, so a pool joins at most one in so many.
const LAGS_BETWEEN: f64 = 16.0;
/// One lasts at least this long, so that replicas whose clocks differ a little still overlap.
const SHORTEST: f64 = 0.04;
/// One has found overload if jobs speed up by this.
const OVERLOADED: f64 = 0.5;

pub(super) enum Verdict {
    Unclear,
    NoOverload,
    /// Jobs were so much quicker.
    Overload(f64),
}

#[derive(Debug, Default)]
pub(super) struct Halving {
    period: u64,
    /// How many in a row have found nothing.
    misses: u32,
    /// The job time before it, while one is on.
    before: Option<f64>,
    /// The least job time since halvings last showed that the server keeps up.
    least: Option<f64>,
}

impl Halving {
    pub(super) fn is_on(&self) -> bool {
        self.before.is_some()
    }

    /// Whether jobs have slowed so much that it may be overload, though no one step showed it.
    pub(super) fn has_crept_up(&self, job_time: f64) -> bool {
        self.least.is_some_and(|least| (job_time / least).ln() > OVERLOADED)
    }

    /// Call it for every sample. True if one begins, which it does only if the pool `may_join`.
    pub(super) fn begins(&mut self, wall: f64, job_time: f64, lag: f64, may_join: bool) -> bool {
        self.least = Some(self.least.map_or(job_time, |least| least.min(job_time)));
        let period = (wall / PERIOD) as u64;
        let is_next = period.wrapping_sub(mem::replace(&mut self.period, period)) == 1;
        // Powers of two, so that a pool which joins few has all the others with it.
        let for_slow_jobs = (LAGS_BETWEEN * lag / PERIOD).log2().ceil().exp2() as u64;
        let every = for_slow_jobs.max(1 << self.misses);
        let begins = is_next && may_join && !self.is_on() && period.is_multiple_of(every);
        if begins {
            self.before = Some(job_time);
        }
        begins
    }

    /// Takes the reading since it began. Any verdict but `Unclear` ends it.
    pub(super) fn judge(&mut self, now: Reading) -> Verdict {
        let is_enough = now.laps >= 2 && now.busy >= SHORTEST * now.peak;
        let Some(before) = self.before.take_if(|_| is_enough) else { return Verdict::Unclear };
        let speedup = (before / now.job_time()).ln();
        if speedup > OVERLOADED {
            self.suspect_overload();
            Verdict::Overload(speedup)
        } else {
            self.misses = (self.misses + 1).min(RAREST.ilog2());
            self.least.take_if(|_| self.misses == RAREST.ilog2());
            Verdict::NoOverload
        }
    }

    pub(super) fn suspect_overload(&mut self) {
        self.misses = 0;
    }

    pub(super) fn call_off(&mut self) {
        self.before = None;
    }
}
