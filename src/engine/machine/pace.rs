//! Learns from recent jobs whether spinning pays, and how many threads to have awake.
//!
//! Nothing here bears on what is promised, only on how fast it happens.

use std::time::Duration;

use super::WorkerId;
use crate::base::time::Time;

/// The longest that an idle thread looks for work before it sleeps.
const SPIN: Duration = Duration::from_micros(50);

/// How long the watcher sleeps, and so how long a stuck lead can hold up the jobs behind it.
pub(super) const WATCH: Duration = Duration::from_micros(250);

/// Below this, the books cost more than the job, and one thread is faster than several.
const TINY_JOB_NANOS: u64 = 2_000;

/// Below this, a handle's spin pays: the job ends within it, or so soon after that the caller's
/// core is not yet fast asleep.
const BRIEF_JOB_NANOS: u64 = 20_000;

/// From this on, a job is worth a wake-up of its own.
const LONG_JOB_NANOS: u64 = 50_000;

/// Halves with each job that comes too late for a spin, so spinning stops after three in a row.
const MAX_SCORE: u8 = 4;

pub(super) struct Pace {
    may_spin: bool,
    /// A moving average of run times.
    run_nanos: u64,
    /// When a thread last ran out of work, if no job has come since.
    dry_since: Option<Time>,
    /// Rises when a job comes within a spin of that, whether or not anyone spun, and else falls.
    spin_score: u8,
    /// The latest worker to start a job, and when, for as long as that job runs.
    lead: Option<(WorkerId, Time)>,
    /// Whether jobs have lately waited behind the lead.
    pub(super) wants_watcher: bool,
}

impl Pace {
    pub(super) fn new(may_spin: bool) -> Self {
        Self {
            may_spin,
            run_nanos: LONG_JOB_NANOS,
            dry_since: None,
            spin_score: 0,
            lead: None,
            wants_watcher: false,
        }
    }

    #[inline]
    pub(super) fn job_arrived(&mut self, at: Time) {
        if let Some(dry_since) = self.dry_since.take() {
            let (came_soon, score) = (at < dry_since + SPIN, self.spin_score);
            self.spin_score = if came_soon { MAX_SCORE.min(score + 1) } else { score / 2 };
        }
    }

    #[inline]
    pub(super) fn job_started(&mut self, worker: WorkerId, now: Time) {
        self.lead = Some((worker, now));
    }

    #[inline]
    pub(super) fn job_ended(&mut self, worker: WorkerId, nanos: u64) {
        self.lead.take_if(|(lead, _)| *lead == worker);
        // Capped, so that one preempted job does not pass for a change of load.
        self.run_nanos = (self.run_nanos * 7 + nanos.min(4 * LONG_JOB_NANOS)) / 8;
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
        self.run_nanos < TINY_JOB_NANOS && self.lead.is_some_and(|(_, since)| now < since + SPIN)
    }

    /// Until when a thread that has found no work should spin, if at all.
    #[inline]
    pub(super) fn spin_until(
        &mut self,
        idle_since: Time,
        seekers: usize,
        now: Time,
    ) -> Option<Time> {
        self.dry_since = self.dry_since.max(Some(idle_since));
        let until = idle_since + SPIN;
        (self.does_spinning_pay() && seekers == 0 && now < until).then_some(until)
    }

    #[inline]
    fn does_spinning_pay(&self) -> bool {
        self.may_spin && self.spin_score > 0
    }

    /// Whether a job that starts now is worth a handle's spin.
    #[inline]
    pub(super) fn jobs_are_brief(&self) -> bool {
        self.does_spinning_pay() && self.run_nanos < BRIEF_JOB_NANOS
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

    fn after_jobs_of(nanos: u64) -> Pace {
        let mut pace = Pace::new(true);
        (0..200).for_each(|_| pace.job_ended(0, nanos));
        pace
    }

    /// Runs dry at `start`, gets a job `gap` µs later, and says whether it spun in between.
    fn idle(pace: &mut Pace, start: u64, gap: u64) -> bool {
        let spun = pace.spin_until(at(start), 0, at(start)).is_some();
        pace.job_arrived(at(start + gap));
        spun
    }

    #[test]
    fn spinning_starts_once_it_would_have_paid_and_stops_after_three_misses() {
        let mut pace = Pace::new(true);
        let gaps = [50, 49, 1, 1, 1, 1, 1, 1, 1, 50, 50, 50, 50, 1, 1];
        let spun = (0..).zip(gaps).map(|(i, gap)| u8::from(idle(&mut pace, i * 1000, gap)));
        assert_eq!(spun.collect::<Vec<_>>(), [0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 1]);
    }

    #[test]
    fn one_thread_spins_and_for_50_us_from_its_last_job() {
        let mut pace = Pace::new(true);
        idle(&mut pace, 0, 1);
        assert_eq!(pace.spin_until(at(100), 0, at(149)), Some(at(150)));
        assert_eq!(pace.spin_until(at(100), 0, at(150)), None);
        assert_eq!(pace.spin_until(at(100), 1, at(100)), None);
    }

    #[test]
    fn nothing_spins_where_it_may_not() {
        let mut pace = Pace { may_spin: false, ..after_jobs_of(100) };
        assert!((0..10).all(|i| !idle(&mut pace, i * 1000, 1)));
        assert!(!pace.jobs_are_brief());
    }

    #[test]
    fn jobs_are_classed_by_their_recent_run_times() {
        let class = |run_nanos| {
            let mut pace = Pace { run_nanos, ..Pace::new(true) };
            idle(&mut pace, 0, 1);
            pace.job_started(0, at(1));
            (pace.has_lead(at(1)), pace.jobs_are_brief(), pace.jobs_are_long())
        };
        assert_eq!(class(1_999), (true, true, false));
        assert_eq!(class(2_000), (false, true, false));
        assert_eq!(class(20_000), (false, false, false));
        assert_eq!(class(50_000), (false, false, true));
    }

    #[test]
    fn one_outlier_moves_the_average_only_so_far() {
        let mut pace = after_jobs_of(8_000);
        assert_eq!(pace.run_nanos, 8_000);
        pace.job_ended(0, u64::MAX);
        assert_eq!(pace.run_nanos, 32_000);
    }

    #[test]
    fn a_thread_leads_until_its_job_ends_or_turns_out_not_to_be_tiny() {
        let mut pace = after_jobs_of(100);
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
