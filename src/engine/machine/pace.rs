//! Learns from recent run times how many threads to have awake.
//!
//! Nothing here bears on what is promised, only on how fast it happens.

use std::time::Duration;

use super::WorkerId;
use crate::base::time::Time;

/// How long the watcher sleeps, and so how long a stuck lead can hold up the jobs behind it.
pub(super) const WATCH: Duration = Duration::from_micros(250);

/// Below this, the books cost more than the job, and one thread is faster than several.
const TINY_JOB_NANOS: u64 = 2_000;

/// Below this, a handle's spin pays: the job ends within it, or so soon after that the caller's
/// core is not yet fast asleep.
const BRIEF_JOB_NANOS: u64 = 25_000;

/// From this on, a job is worth a wake-up of its own.
const LONG_JOB_NANOS: u64 = 50_000;

pub(super) struct Pace {
    /// A moving average of run times.
    run_nanos: u64,
    /// The latest worker to start a job, and when, for as long as that job runs.
    lead: Option<(WorkerId, Time)>,
    /// Whether jobs have lately waited behind the lead.
    pub(super) wants_watcher: bool,
}

impl Pace {
    pub(super) fn new() -> Self {
        Self { run_nanos: LONG_JOB_NANOS, lead: None, wants_watcher: false }
    }

    #[inline]
    pub(super) fn job_started(&mut self, worker: WorkerId, now: Time) {
        self.lead = Some((worker, now));
    }

    #[inline]
    pub(super) fn job_ended(&mut self, worker: WorkerId, nanos: u64) {
        self.lead.take_if(|(lead, _)| *lead == worker);
        // Capped, so that one preempted job does not pass for a change of load.
        let cap = 4 * LONG_JOB_NANOS.min(self.run_nanos + TINY_JOB_NANOS);
        self.run_nanos = (self.run_nanos * 7 + nanos.min(cap)) / 8;
    }

    /// If the lead has got stuck, jobs are no longer tiny, though none has ended to show it.
    pub(super) fn watch_ended(&mut self, now: Time) {
        if self.lead.is_some() && !self.has_lead(now) {
            self.run_nanos = self.run_nanos.max(2 * TINY_JOB_NANOS);
        }
    }

    /// Whether a thread is at a stream of tiny jobs, and will be back for the next at once.
    #[inline]
    pub(super) fn has_lead(&self, now: Time) -> bool {
        self.run_nanos < TINY_JOB_NANOS
            && self.lead.is_some_and(|(_, since)| now.nanos_since(since) < LONG_JOB_NANOS)
    }

    #[inline]
    pub(super) fn jobs_are_brief(&self) -> bool {
        self.run_nanos < BRIEF_JOB_NANOS
    }

    #[inline]
    pub(super) fn jobs_are_long(&self) -> bool {
        self.run_nanos >= LONG_JOB_NANOS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(micros: u64) -> Time {
        Time::default() + Duration::from_micros(micros)
    }

    fn averaging(run_nanos: u64) -> Pace {
        Pace { run_nanos, ..Pace::new() }
    }

    #[test]
    fn jobs_are_classed_by_their_recent_run_times() {
        let class = |run_nanos| {
            let mut pace = averaging(run_nanos);
            pace.job_started(0, at(1));
            (pace.has_lead(at(1)), pace.jobs_are_brief(), pace.jobs_are_long())
        };
        assert_eq!(class(1_999), (true, true, false));
        assert_eq!(class(2_000), (false, true, false));
        assert_eq!(class(25_000), (false, false, false));
        assert_eq!(class(50_000), (false, false, true));
    }

    #[test]
    fn one_outlier_moves_the_average_only_so_far() {
        let after = |(average, nanos)| {
            let mut pace = averaging(average);
            pace.job_ended(0, nanos);
            pace.run_nanos
        };
        let cases = [(8_000, 16_000), (8_000, u64::MAX), (80_000, u64::MAX)];
        assert_eq!(cases.map(after), [9_000, 12_000, 95_000]);
    }

    #[test]
    fn a_thread_leads_until_its_job_ends_or_turns_out_not_to_be_tiny() {
        let mut pace = averaging(100);
        pace.job_started(1, at(0));
        pace.job_ended(2, 100);
        pace.watch_ended(at(49));
        assert!(pace.has_lead(at(49)) && !pace.has_lead(at(50)));
        pace.job_ended(1, 100);
        assert!(!pace.has_lead(at(0)));

        pace.watch_ended(at(1000));
        assert_eq!(pace.run_nanos, 100);
        pace.job_started(1, at(1000));
        pace.watch_ended(at(1250));
        assert_eq!(pace.run_nanos, 4_000);
    }
}
