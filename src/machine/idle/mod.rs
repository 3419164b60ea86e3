//! What workers do between jobs, and every heuristic that makes that fast.
//!
//! [`Pace`] hears of jobs and workers as they come and go, and answers the questions below. Its
//! answers bear only on how soon a ready job is taken, never on whether it is.

mod inbox_room;
mod spinning;
mod waking;

use std::time::Duration;

pub(crate) use self::inbox_room::InboxRoom;
use self::spinning::{SPIN, Spinning};
use super::WorkerId;
use crate::base::spin::HANDLE_SPIN;
use crate::base::time::{BACK_OFF, Time};

/// Below this, the lock costs more than the job, and one thread is faster than several.
const TINY_JOB: Duration = Duration::from_micros(2);

/// With a few on their way, a core whose job ends has a worker to go on with, and results reach the
/// runtime in batches. All need the one lock first, so more cores are no reason for more.
const MAX_SEARCHERS: usize = 8;

/// How long the watcher sleeps, and so how long a job that blocks can hold up tiny ones behind it.
const WATCH: Duration = Duration::from_micros(250);

pub(super) struct Pace {
    /// A moving average of run times.
    run_nanos: u64,
    /// Whether `run_nanos` stays as it is, for tests.
    is_pinned: bool,
    /// The latest worker to start a job, and when, for as long as that job runs.
    latest: Option<(WorkerId, Time)>,
    /// A worker whose job was taken for tiny and has blocked, and until when that is held against
    /// the jobs behind it.
    blocked: Option<(WorkerId, Time)>,
    /// Whether jobs have lately waited behind the thread that runs the tiny ones.
    wants_watcher: bool,
    spinning: Spinning,
}

impl Pace {
    pub(super) fn new(cores: usize, may_spin: bool) -> Self {
        let mut pace = Self {
            run_nanos: nanos(SPIN),
            is_pinned: false,
            latest: None,
            blocked: None,
            wants_watcher: false,
            spinning: Spinning::new(may_spin && cores > 1),
        };
        // A test suite is too slow to teach a pool that its jobs are tiny. See docs/testing.md.
        match option_env!("MILLPOND_TEST_PACE").filter(|_| cfg!(debug_assertions)) {
            Some("tiny") => pace.pin(Duration::ZERO),
            Some("long") => pace.pin(SPIN),
            _ => {}
        }
        pace
    }

    pub(super) fn pin(&mut self, run_time: Duration) {
        (self.run_nanos, self.is_pinned) = (nanos(run_time), true);
    }

    #[inline]
    pub(super) fn job_arrived(&mut self, at: Time) {
        self.spinning.job_arrived(at);
    }

    #[inline]
    pub(super) fn job_started(&mut self, worker: WorkerId, now: Time) {
        if let Some((other, since)) = self.latest.replace((worker, now))
            && self.run_nanos < nanos(TINY_JOB)
            && since + SPIN <= now
        {
            self.blocked = Some((other, now + BACK_OFF));
        }
    }

    #[inline]
    pub(super) fn job_ended(&mut self, worker: WorkerId, run_nanos: u64) {
        self.latest.take_if(|(latest, _)| *latest == worker);
        self.blocked.take_if(|(blocked, _)| *blocked == worker);
        if !self.is_pinned {
            // Capped, so that one preempted job does not pass for a change of load.
            let cap = 2 * nanos(SPIN).min(self.run_nanos + nanos(TINY_JOB));
            self.run_nanos = (7 * self.run_nanos + run_nanos.min(cap)) / 8;
        }
    }

    /// A worker asks for a job, and has not just run one.
    #[inline]
    pub(super) fn worker_returned(&mut self, worker: WorkerId, now: Time) {
        self.spinning.end(worker, now);
    }

    /// Whether a thread is at a stream of tiny jobs, and will be back for the next at once.
    ///
    /// While one of them has blocked, others may too. Each would cost a watch, so the answer is no.
    #[inline]
    fn is_one_thread_enough(&self, now: Time) -> bool {
        self.run_nanos < nanos(TINY_JOB)
            && self.latest.is_some_and(|(_, since)| now < since + SPIN)
            && self.blocked.is_none_or(|(_, until)| until <= now)
    }

    /// How many workers should be on their way to ready jobs. Each wakes another as it takes one.
    #[inline]
    fn searchers_wanted(&self) -> usize {
        if self.run_nanos < nanos(TINY_JOB) { 1 } else { MAX_SEARCHERS }
    }

    /// Whether the handle of a job that is alone in the pool is likely to see it end within a spin.
    #[inline]
    fn handle_spins(&self) -> bool {
        self.spinning.pays() && self.run_nanos < nanos(HANDLE_SPIN)
    }
}

const fn nanos(duration: Duration) -> u64 {
    duration.as_nanos() as u64
}

#[cfg(all(test, not(millpond_loom)))]
mod tests {
    use super::*;

    /// On two cores, where spinning has paid. No pinned pace applies to it.
    fn averaging(run_nanos: u64) -> Pace {
        let mut pace = Pace { run_nanos, is_pinned: false, ..Pace::new(2, true) };
        pace.spinning.begin(0, Time::default(), Time::default());
        pace.job_arrived(Time::default());
        pace
    }

    #[test]
    fn one_outlier_moves_the_average_only_so_far() {
        let after = |(average, run_nanos)| {
            let mut pace = averaging(average);
            pace.job_ended(0, run_nanos);
            pace.run_nanos
        };
        let cases = [(8_000, 16_000), (8_000, u64::MAX), (80_000, u64::MAX)];
        assert_eq!(cases.map(after), [9_000, 9_500, 82_500]);
    }

    #[test]
    fn tiny_jobs_wake_one_worker_at_a_time_and_others_eight_on_any_number_of_cores() {
        assert_eq!([1_999, 2_000].map(|it| averaging(it).searchers_wanted()), [1, 8]);
        let on_64_cores = Pace { run_nanos: 2_000, ..Pace::new(64, true) };
        assert_eq!(on_64_cores.searchers_wanted(), 8);
    }

    #[test]
    fn one_thread_is_enough_only_until_its_job_has_run_for_a_spin() {
        let (mut pace, start) = (averaging(0), Time::default());
        pace.job_started(0, start);
        let times = [start + (SPIN - Duration::from_nanos(1)), start + SPIN];
        assert_eq!(times.map(|now| pace.is_one_thread_enough(now)), [true, false]);
    }

    #[test]
    fn a_slow_job_counts_as_blocked_only_among_tiny_ones() {
        let is_blocked = |run_nanos| {
            let mut pace = averaging(run_nanos);
            pace.job_started(0, Time::default());
            pace.job_started(1, Time::default() + SPIN);
            pace.blocked.is_some()
        };
        assert_eq!([1_999, 2_000].map(is_blocked), [true, false]);
    }

    #[test]
    fn a_handle_spins_only_for_jobs_of_under_40_us() {
        assert_eq!([39_999, 40_000].map(|it| averaging(it).handle_spins()), [true, false]);
    }
}
