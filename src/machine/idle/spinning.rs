//! Learns whether it pays for an idle thread to stay awake.

use std::time::Duration;

use crate::base::time::Time;
use crate::machine::WorkerId;

/// The longest that an idle thread looks for work before it sleeps.
pub(super) const SPIN: Duration = Duration::from_micros(50);

/// Halves with each job that comes too late for a spin, so spinning stops after three in a row.
const MAX_SCORE: u8 = 4;

/// A spinner that is back this late has lost its core. Jobs have then waited for it, where a
/// sleeper would have been given a core as it woke.
const OVERDUE: Duration = Duration::from_micros(200);

/// If that happens twice within this many spins, the machine is short of cores.
const PROBATION: u8 = 8;

/// Spinning then stops for this many times the delay, which keeps the loss to a few percent.
const BAN_FACTOR: u32 = 16;
const MAX_BAN: Duration = Duration::from_millis(100);

pub(super) struct Spinning {
    /// `NEVER` if it is not allowed at all.
    banned_until: Time,
    /// When a thread last ran out of work, if no job has come since.
    dry_since: Option<Time>,
    /// Rises when a job comes within a spin of that, whether or not anyone spun, and else falls.
    score: u8,
    /// The one worker that is spinning, and until when.
    spinner: Option<(WorkerId, Time)>,
    probation: u8,
}

impl Spinning {
    pub(super) fn new(is_allowed: bool) -> Self {
        let banned_until = if is_allowed { Time::default() } else { Time::NEVER };
        Self { banned_until, dry_since: None, score: 0, spinner: None, probation: 0 }
    }

    #[inline]
    pub(super) fn pays(&self) -> bool {
        self.score > 0
    }

    #[inline]
    pub(super) fn job_arrived(&mut self, at: Time) {
        if let Some(dry_since) = self.dry_since.take() {
            let would_pay = self.banned_until <= at && at < dry_since + SPIN;
            self.score = if would_pay { MAX_SCORE.min(self.score + 1) } else { self.score / 2 };
        }
    }

    /// Until when a worker that has found no work should spin, if at all.
    #[inline]
    pub(super) fn begin(&mut self, worker: WorkerId, idle_since: Time, now: Time) -> Option<Time> {
        self.dry_since = self.dry_since.max(Some(idle_since));
        let until = idle_since + SPIN;
        let spins = self.pays() && self.spinner.is_none() && now < until;
        spins.then(|| self.spinner.insert((worker, until)).1)
    }

    /// Notes that `worker` is back, whether or not it was spinning.
    #[inline]
    pub(super) fn end(&mut self, worker: WorkerId, now: Time) {
        let Some((_, until)) = self.spinner.take_if(|(it, _)| *it == worker) else { return };
        let delay = now.since(until);
        if delay < OVERDUE {
            self.probation = self.probation.saturating_sub(1);
        } else if std::mem::replace(&mut self.probation, PROBATION) > 0 {
            self.banned_until = now + MAX_BAN.min(delay * BAN_FACTOR);
            self.score = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(micros: u64) -> Time {
        Time::default() + Duration::from_micros(micros)
    }

    /// Runs dry at `start`, gets a job `gap` µs later, and is back for it at `start + back`.
    /// 1 if it spun in between.
    fn idle(spinning: &mut Spinning, start: u64, gap: u64, back: u64) -> u8 {
        let spun = spinning.begin(0, at(start), at(start)).is_some();
        spinning.job_arrived(at(start + gap));
        spinning.end(0, at(start + back));
        u8::from(spun)
    }

    fn paying() -> Spinning {
        let mut spinning = Spinning::new(true);
        idle(&mut spinning, 0, 1, 1);
        spinning
    }

    #[test]
    fn it_starts_once_it_would_have_paid_and_stops_after_three_misses() {
        let mut spinning = Spinning::new(true);
        let gaps = [50, 49, 1, 1, 1, 1, 1, 1, 1, 50, 50, 50, 50, 1, 1];
        let spun = (0..).zip(gaps).map(|(i, gap)| idle(&mut spinning, i * 1000, gap, gap));
        assert_eq!(spun.collect::<Vec<_>>(), [0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 1]);
    }

    #[test]
    fn one_thread_spins_and_for_50_us_from_its_last_job() {
        let mut spinning = paying();
        assert_eq!(spinning.begin(0, at(100), at(150)), None);
        assert_eq!(spinning.begin(0, at(100), at(149)), Some(at(150)));
        spinning.end(1, at(149));
        assert_eq!(spinning.begin(1, at(149), at(149)), None);
    }

    #[test]
    fn nothing_spins_where_it_is_not_allowed() {
        let mut spinning = Spinning::new(false);
        assert!((0..10).all(|i| idle(&mut spinning, i * 1000, 1, 1) == 0));
    }

    #[test]
    fn a_spinner_that_keeps_losing_its_core_stops_for_a_while() {
        let mut spinning = paying();
        assert_eq!([1000, 2000].map(|start| idle(&mut spinning, start, 1, 250)), [1, 1]);
        assert_eq!(spinning.banned_until, at(2250 + 16 * 200));
        let starts = [3000, 5448, 5449, 6000];
        assert_eq!(starts.map(|start| idle(&mut spinning, start, 1, 1)), [0, 0, 0, 1]);

        idle(&mut spinning, 7000, 1, 1_000_000);
        assert_eq!(spinning.banned_until, at(1_107_000));
    }

    #[test]
    fn losing_the_core_now_and_then_changes_nothing() {
        let mut spinning = paying();
        let delays = [250, 1, 1, 1, 1, 1, 1, 1, 249].repeat(3);
        assert!((1..).zip(delays).all(|(i, back)| idle(&mut spinning, i * 1000, 1, back) == 1));
    }
}
