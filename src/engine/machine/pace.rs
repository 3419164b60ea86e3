//! Learns from recent jobs whether spinning pays, and how many threads to wake at once.
//!
//! Nothing here bears on what is promised, only on how fast it happens.

use std::time::Duration;

use crate::base::time::Time;

/// The longest that an idle thread looks for work before it sleeps.
const SPIN: Duration = Duration::from_micros(50);

/// A job longer than this is worth a wake-up of its own.
const LONG_JOB_NANOS: u64 = 50_000;

/// A job shorter than this is over before its caller could fall asleep.
const BRIEF_JOB_NANOS: u64 = 9_000;

/// How many spins in a row may find nothing before spinning stops.
const MAX_CREDIT: u8 = 4;

pub(super) struct Pace {
    may_spin: bool,
    /// A moving average of run times.
    run_nanos: u64,
    /// When a thread last ran out of work, if no job has come since.
    dry_since: Option<Time>,
    /// Rises when a job comes within a spin of that, whether or not anyone spun, and else falls.
    credit: u8,
}

impl Pace {
    pub(super) fn new(may_spin: bool) -> Self {
        Self { may_spin, run_nanos: LONG_JOB_NANOS, dry_since: None, credit: 0 }
    }

    #[inline]
    pub(super) fn job_ran(&mut self, nanos: u64) {
        // Capped, so that one preempted job does not pass for a change of load.
        self.run_nanos = (self.run_nanos * 7 + nanos.min(4 * LONG_JOB_NANOS)) / 8;
    }

    #[inline]
    pub(super) fn job_arrived(&mut self, now: Time) {
        if let Some(dry_since) = self.dry_since.take() {
            let came_soon = now < dry_since + SPIN;
            self.credit = if came_soon { MAX_CREDIT.min(self.credit + 1) } else { self.credit / 2 };
        }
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
        (self.may_spin && self.credit > 0 && seekers == 0 && now < until).then_some(until)
    }

    /// How many threads should be on their way to `promised` jobs.
    #[inline]
    pub(super) fn seekers_for(&self, promised: usize) -> usize {
        if self.run_nanos >= LONG_JOB_NANOS { promised } else { promised.min(1) }
    }

    /// Whether a job that starts now is likely to end within a handle's spin.
    #[inline]
    pub(super) fn jobs_are_brief(&self) -> bool {
        self.may_spin && self.credit > 0 && self.run_nanos < BRIEF_JOB_NANOS
    }
}
