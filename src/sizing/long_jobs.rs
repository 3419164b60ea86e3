//! Counts the jobs that run far longer than the rest.
//!
//! A long poll or a hung call holds a thread, but says nothing of the server that the others use.
//! So long jobs are added to the limit, and left out of the readings.

use std::cmp::Reverse;
use std::time::Duration;

use super::reading::INSTANT;
use super::sample::{LONGEST_CALL, Running, Sample, seconds};

/// A job is long once it has run so many times as long as typical ones, and for `SHORTEST`.
pub(super) const TIMES_TYPICAL: f64 = 10.0;
const SHORTEST: f64 = 0.05;
/// It must also have outlasted the slowest recent call so many times, or be too long for a call.
/// Otherwise all who wait for a slow server behind a cache would be long.
const TIMES_SLOWEST: f64 = 4.0;
/// A slow call is forgotten over about this long.
const MEMORY: f64 = 2.0;
/// The typical time is a mean over about this many jobs. It falls four times as fast, since quick
/// jobs that are kept waiting end seldom.
const TYPICAL_JOBS: f64 = 16.0;

#[derive(Debug, Default)]
pub(super) struct LongJobs {
    /// The mean logarithm of job times. Unlike a plain mean, a few long jobs hardly move it.
    typical: Option<f64>,
    slowest_call: f64,
    count: f64,
}

impl LongJobs {
    pub(super) fn count(&mut self, sample: &Sample, cores: f64) -> f64 {
        let (elapsed, served) = (sample.elapsed.as_secs_f64(), sample.ended.served as f64);
        let latest = (served > 0.0).then(|| sample.ended.logs() / served);
        if let Some(latest) = latest {
            let typical = self.typical.get_or_insert(latest);
            let jobs = if latest < *typical { TYPICAL_JOBS / 4.0 } else { TYPICAL_JOBS };
            *typical += (latest - *typical) * served / (served + jobs);
        }
        self.slowest_call *= (-elapsed / MEMORY).exp();
        self.slowest_call = self.slowest_call.max(sample.ended.slowest_call());

        let long = self.threshold();
        let old = sample.running.iter().filter(|job| job.age.as_secs_f64() > long).count();
        // With no quick job ending, it may be the server that has slowed. It must not be sent as
        // many callers again.
        let more = if latest.is_some_and(|it| it.exp() < long) { served } else { 0.0 };
        // Jobs that wait for a core grow old too, and more threads would make that worse.
        let most =
            blocked_beside_a_crowd(sample, cores).map_or(f64::MAX, |it| it.max(self.count - 1.0));
        self.count = (self.count + more).min(most).clamp(0.0, old as f64);
        self.count
    }

    fn threshold(&self) -> f64 {
        let least = (TIMES_SLOWEST * self.slowest_call).clamp(SHORTEST, seconds(LONGEST_CALL));
        self.typical.map_or(f64::MAX, |typical| (TIMES_TYPICAL * typical.exp()).max(least))
    }
}

/// How much of the workers' use of the cores is not that of the `long` oldest jobs. Beside long
/// computations, jobs that only wait would otherwise seem to compute.
pub(super) fn share_of_others(sample: &Sample, long: f64) -> f64 {
    let mut jobs = sample.running.clone();
    jobs.sort_unstable_by_key(|job| Reverse(job.age));
    let runnable = |jobs: &[Running]| jobs.iter().map(|job| job.runnable).sum::<f64>();
    1.0 - runnable(&jobs[..long as usize]) / runnable(&jobs).max(INSTANT)
}

/// How many running jobs are blocked, if more wait for a core than there are cores.
fn blocked_beside_a_crowd(sample: &Sample, cores: f64) -> Option<f64> {
    let threads = |time: Duration| time.div_duration_f64(sample.elapsed);
    let waiting = sample.usage.delay.map(threads).filter(|&waiting| waiting > cores)?;
    Some((sample.running.len() as f64 - waiting - threads(sample.usage.cpu)).round())
}
