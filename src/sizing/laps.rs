//! Measures how long jobs take at one limit.
//!
//! The unit is the *lap*: the samples in which as many jobs end as were running. It stretches with
//! the jobs, so the same rules serve jobs of a microsecond and jobs of a second.

use std::mem;

use super::sample::Totals;

/// After this many laps, more would add little to a reading.
pub(super) const ENOUGH_LAPS: u32 = 12;

/// Some whole laps at one limit.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub(super) limit: usize,
    pub(super) laps: u32,
    pub(super) totals: Totals,
}

impl Reading {
    /// The threads that had work, which under a light load are fewer than the limit.
    pub(super) fn threads(self) -> usize {
        self.totals.active.clamp(1, self.limit)
    }
}

/// The laps since the limit last moved.
#[derive(Debug)]
pub(super) struct Laps {
    unfinished: Totals,
    /// The last two laps that ended, the older first.
    latest: [Option<Totals>; 2],
    reading: Reading,
}

impl Laps {
    pub(super) fn at(limit: usize) -> Self {
        let reading = Reading { limit, laps: 0, totals: Totals::default() };
        Self { unfinished: Totals::default(), latest: [None; 2], reading }
    }

    pub(super) fn reading(&self) -> Reading {
        self.reading
    }

    /// Gives the lap that this sample completes, if any.
    pub(super) fn add(&mut self, sample: Totals) -> Option<Totals> {
        self.unfinished = self.unfinished + sample;
        if self.unfinished.ended < self.unfinished.active.max(1) as f64 {
            return None;
        }
        let lap = mem::take(&mut self.unfinished);
        self.latest = [self.latest[1], Some(lap)];
        // The first lap does not count, since its jobs began under another limit.
        if self.latest[0].is_some() {
            self.reading.laps += 1;
            self.reading.totals = self.reading.totals + lap;
        }
        Some(lap)
    }

    /// The lap before the last, once two have counted. Nothing is decided on fewer.
    pub(super) fn previous(&self) -> Option<Totals> {
        self.latest[0].filter(|_| self.reading.laps >= 2)
    }

    /// Cuts the reading down to the last two laps.
    pub(super) fn forget_older(&mut self) {
        if let [Some(previous), Some(last)] = self.latest {
            self.reading = Reading { laps: 2, totals: previous + last, ..self.reading };
        }
    }
}

/// How much job time varies by chance from lap to lap, as the variance of its logarithm.
#[derive(Clone, Copy, Debug)]
pub(super) struct Noise(f64);

impl Noise {
    /// A first guess: laps that differ from their mean by about a sixth.
    pub(super) const UNKNOWN: Self = Self(0.03);

    /// Learns from the slowdown between two laps in a row.
    pub(super) fn observe(&mut self, slowdown: f64) {
        // Both laps vary, so each accounts for half.
        let variance = slowdown.powi(2) / 2.0;
        // A jump of over three standard deviations is more likely a change of load.
        let variance = variance.min(9.0 * self.0 + 0.001);
        self.0 += (variance - self.0) / 8.0;
    }

    pub(super) fn variance(self) -> f64 {
        self.0
    }

    /// The standard error of the job time in a reading of so many laps.
    pub(super) fn error(self, laps: u32) -> f64 {
        (self.0 / f64::from(laps)).sqrt()
    }

    /// The standard error of the slowdown between two readings.
    pub(super) fn error_between(self, laps: u32, other_laps: u32) -> f64 {
        self.error(laps).hypot(self.error(other_laps))
    }
}
