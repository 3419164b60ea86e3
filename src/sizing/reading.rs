//! Sums of samples, and how two of them compare.

use std::time::Duration;

use super::sample::Sample;

/// Stands in for a time of zero, so that ratios stay finite.
pub(super) const INSTANT: f64 = 1e-9;
/// The process's CPU time may all be other threads'. Believing that it fills at most this share of
/// the time in jobs leaves room to try more threads, which finds out.
const MOST_OF_PROCESS: f64 = 0.8;
/// Where only some jobs were slowed, this share of the added threads is excused.
const EXCUSED: f64 = 0.5;

/// The sum of some samples, long jobs left out.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reading {
    pub(super) laps: u32,
    pub(super) elapsed: f64,
    /// Jobs that reported overload do not count, since they would make a failing server look fast.
    pub(super) served: f64,
    pub(super) overloaded: f64,
    logs: f64,
    /// One over the time of the quickest job.
    top_speed: f64,
    /// Summed over threads: time in jobs, on a core, and waiting for a core.
    pub(super) busy: f64,
    pub(super) cpu: f64,
    pub(super) delay: f64,
    /// The ages of the running jobs, summed over the time in jobs.
    ages: f64,
    /// The most jobs that ran at once.
    pub(super) peak: f64,
    /// Whether the limit ever kept a job waiting.
    pub(super) is_limited: bool,
}

impl Reading {
    /// For a sample that was taken under `limit`, with so many `long` jobs running.
    pub(super) fn of(sample: &Sample, long: f64, limit: usize) -> Self {
        let Sample { ended, usage, running, .. } = sample;
        let (elapsed, cpu) = (sample.elapsed.as_secs_f64(), usage.cpu.as_secs_f64());
        let busy = (sample.busy.as_secs_f64() - long * elapsed).max(0.0);
        let mut ages: Vec<_> = running.iter().map(|job| job.age).collect();
        ages.sort_unstable();
        ages.truncate(running.len() - long as usize);
        Self {
            laps: 0,
            elapsed,
            served: ended.served as f64,
            overloaded: ended.overloaded as f64,
            logs: ended.logs(),
            top_speed: ended.quickest().recip(),
            busy,
            cpu: if usage.delay.is_some() { cpu } else { cpu.min(MOST_OF_PROCESS * busy) },
            delay: usage.delay.unwrap_or_default().as_secs_f64(),
            ages: elapsed * ages.iter().map(Duration::as_secs_f64).sum::<f64>(),
            peak: ages.len() as f64,
            is_limited: sample.queued > 0 && running.len() >= limit,
        }
    }

    /// With only this share of the time on a core, and waiting for one.
    pub(super) fn with_share_of_cores(self, share: f64) -> Self {
        Self { cpu: share * self.cpu, delay: share * self.delay, ..self }
    }

    pub(super) fn add(&mut self, other: Self) {
        self.laps = self.laps.saturating_add(other.laps);
        self.elapsed += other.elapsed;
        self.served += other.served;
        self.overloaded += other.overloaded;
        self.logs += other.logs;
        self.top_speed = self.top_speed.max(other.top_speed);
        self.busy += other.busy;
        self.cpu += other.cpu;
        self.delay += other.delay;
        self.ages += other.ages;
        self.peak = self.peak.max(other.peak);
        self.is_limited |= other.is_limited;
    }

    /// Thread time for each job served. Sizes are compared by this, since throughput also follows
    /// how much work is offered. The wait for a core says nothing of the server, and is left out.
    pub(super) fn job_time(self) -> f64 {
        (self.busy - self.delay.min(0.5 * self.busy)).max(INSTANT) / self.served
    }

    /// How long it takes for the threads to get new jobs, and so for a change of size to show. Where
    /// a few slow jobs have most of the threads, that is far longer than the job time.
    pub(super) fn lag(self) -> f64 {
        (2.0 * self.ages / self.busy.max(INSTANT)).max(self.job_time())
    }

    /// Whether a few slow jobs have most of the threads, as behind a cache.
    pub(super) fn is_mixed(self) -> bool {
        self.lag() >= 2.0 * self.job_time()
    }

    pub(super) fn quickest(self) -> f64 {
        self.top_speed.recip()
    }

    /// Jobs a second.
    pub(super) fn rate(self) -> f64 {
        self.served / self.elapsed.max(INSTANT)
    }

    /// How much longer jobs took than in `from`.
    pub(super) fn slowdown(self, from: Self) -> f64 {
        (self.job_time() / from.job_time()).ln()
    }

    /// How much longer the lag is than in `from`.
    pub(super) fn added_lag(self, from: Self) -> f64 {
        (self.lag() / from.lag()).ln()
    }

    /// The slowdown, or less if threads were added and it fell on only some jobs. So more threads
    /// also win if typical jobs are no slower and throughput is no lower.
    pub(super) fn harm(self, from: Self) -> f64 {
        let threads = |it: Self| it.busy.max(INSTANT) / it.elapsed.max(INSTANT);
        let added = (threads(self) / threads(from)).ln().max(0.0);
        let typical = self.logs / self.served - from.logs / from.served;
        let mean = self.slowdown(from);
        typical.max(mean - EXCUSED * added).min(mean)
    }
}

#[cfg(test)]
impl Reading {
    /// One second of a pool that keeps jobs waiting, in as many laps as any rule asks for.
    pub(super) fn steady(threads: f64, job_time: f64, quickest: f64, lag: f64) -> Self {
        Self {
            laps: 10,
            elapsed: 1.0,
            served: threads / job_time,
            top_speed: quickest.recip(),
            busy: threads,
            ages: threads * lag / 2.0,
            peak: threads,
            is_limited: true,
            ..Self::default()
        }
    }
}
