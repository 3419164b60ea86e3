//! Measures jobs in laps, and learns how much those vary by chance.

use std::mem;

use super::reading::Reading;

/// The variance is a mean over about this many laps.
const VARIANCE_LAPS: f64 = 32.0;
/// The weight of the latest lap in the moving job time.
const LATEST: f64 = 0.2;

#[derive(Debug)]
pub(super) struct Gauge {
    /// The lap in progress, and the one before it if that ended since the restart.
    lap: Reading,
    last_lap: Option<Reading>,
    /// The time in this lap of jobs that could not reach their server.
    unreachable: f64,
    reading: Reading,
    job_time: Option<f64>,
    lag: Option<f64>,
    /// Of the logarithm of job time, scaled to one job, and from how many laps it is known.
    variance: f64,
    laps_seen: f64,
}

impl Gauge {
    pub(super) fn new() -> Self {
        let (lap, reading) = Default::default();
        Self {
            lap,
            last_lap: None,
            unreachable: 0.0,
            reading,
            job_time: None,
            lag: None,
            variance: 0.5,
            laps_seen: 1.0,
        }
    }

    /// The laps since the restart, but for the first, whose jobs began under another limit.
    pub(super) fn reading(&self) -> Reading {
        self.reading
    }

    /// A moving geometric mean of all laps, or `None` before the first.
    pub(super) fn job_time(&self) -> Option<f64> {
        self.job_time
    }

    /// The same for [`Reading::lag`].
    pub(super) fn lag(&self) -> Option<f64> {
        self.lag
    }

    /// For jobs that have become so slow that no lap would end to say so.
    pub(super) fn expect(&mut self, job_time: f64) {
        (self.job_time, self.lag) = (Some(job_time), Some(job_time));
    }

    /// Call it when the limit moves. It gives the reading so far.
    pub(super) fn restart(&mut self) -> Reading {
        // A first lap goes on, or jobs that outlast the time between restarts would never be seen.
        if self.last_lap.take().is_some() {
            self.drop_lap();
        }
        mem::take(&mut self.reading)
    }

    pub(super) fn drop_lap(&mut self) {
        (self.lap, self.unreachable) = Default::default();
    }

    /// Gives the lap that this sample completes, if any.
    pub(super) fn add(&mut self, sample: Reading, unreachable: f64) -> Option<Reading> {
        self.lap.add(sample);
        self.unreachable += unreachable;
        let Reading { overloaded, peak, served, busy, .. } = self.lap;
        if overloaded > peak.max(served) || self.unreachable > 0.5 * busy {
            // All the time of an outage would be put down to the first few jobs after it.
            self.drop_lap();
        }
        if self.lap.served < self.lap.peak.max(1.0) {
            return None;
        }
        let mut lap = self.lap;
        lap.laps = 1;
        self.drop_lap();
        self.job_time = Some(moving_mean(self.job_time, lap.job_time()));
        self.lag = Some(moving_mean(self.lag, lap.lag()));
        if let Some(last) = self.last_lap.replace(lap) {
            if self.reading.laps > 0 {
                self.learn_variance(lap, last);
            }
            self.reading.add(lap);
        }
        Some(lap)
    }

    fn learn_variance(&mut self, lap: Reading, last: Reading) {
        let variance = lap.slowdown(last).powi(2) / (lap.served.recip() + last.served.recip());
        // A jump of over three standard deviations is more likely a change of load.
        let variance = variance.min(9.0 * self.variance + 0.01);
        self.laps_seen = (self.laps_seen + 1.0).min(VARIANCE_LAPS);
        self.variance += (variance - self.variance) / self.laps_seen;
    }

    /// The standard error of the slowdown between two readings, of so many jobs each.
    pub(super) fn error(&self, jobs: f64, other_jobs: f64) -> f64 {
        (self.variance * (jobs.recip() + other_jobs.recip())).sqrt()
    }
}

fn moving_mean(mean: Option<f64>, latest: f64) -> f64 {
    mean.map_or(latest, |mean| mean * (latest / mean).powf(LATEST))
}
