//! Judges a limit on trial against the one that it would replace.

use super::cpus::Cpus;
use super::laps::{ENOUGH_LAPS, Noise, Reading};

/// Added threads are worth having if they bring this share of the throughput that they would if
/// they never got in each other's way.
const WORTHWHILE: f64 = 0.25;
/// A result this many standard errors from the threshold ends a trial early.
const CLEAR: f64 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    TooEarly,
    Better,
    NoBetter,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Trial {
    /// The limit to go back to, and how it did.
    pub(super) before: Reading,
    pub(super) began_at: f64,
    /// How far doubt favours the larger limit, in standard errors from 0 to 1.
    pub(super) leaning: f64,
}

impl Trial {
    pub(super) fn judge(&self, tried: Reading, noise: Noise, cpus: &Cpus) -> Verdict {
        let is_larger = tried.limit > self.before.limit;
        let (fewer, more) = if is_larger { (self.before, tried) } else { (tried, self.before) };
        let more_is_better = if fewer.limit >= cpus.cap(self.before.totals) {
            false
        } else {
            let score = surplus(fewer, more) / noise.error_between(fewer.laps, more.laps);
            if (-CLEAR..=CLEAR - self.leaning).contains(&score) && tried.laps < ENOUGH_LAPS {
                return Verdict::TooEarly;
            }
            score > -self.leaning
        };
        if more_is_better == is_larger { Verdict::Better } else { Verdict::NoBetter }
    }
}

/// What the added threads gained beyond the least that is worthwhile, as a logarithm.
fn surplus(fewer: Reading, more: Reading) -> f64 {
    // Throughput is threads ÷ job time.
    let ideal_gain = (more.threads() as f64 / fewer.threads() as f64).ln().max(0.0);
    let gain = ideal_gain - more.totals.slowdown_from(fewer.totals);
    gain - WORTHWHILE * ideal_gain
}
