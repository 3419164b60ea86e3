//! Learns whether it pays for an idle thread to stay awake.

use std::time::Duration;

use super::WATCH;
use crate::base::time::{BACK_OFF, Time};
use crate::machine::WorkerId;

/// The longest that an idle thread looks for work before it sleeps.
pub(super) const SPIN: Duration = Duration::from_micros(50);

/// While cores are short, spinning stops for this many times what it last cost, which keeps the loss
/// to a few percent.
const BAN_FACTOR: u32 = 16;

pub(super) struct Spinning {
    /// When a thread last ran out of work, if no job has come since.
    out_of_work_since: Option<Time>,
    /// For the last two such times, whether a job came within a spin, whether or not anyone spun.
    came_soon: [bool; 2],
    /// The one worker that is spinning, and until when.
    spinner: Option<(WorkerId, Time)>,
    /// Until when a spinner that loses its core is not the first to.
    suspect_until: Time,
    /// `NEVER` if it is not allowed at all.
    banned_until: Time,
}

impl Spinning {
    pub(super) fn new(is_allowed: bool) -> Self {
        Self {
            out_of_work_since: None,
            came_soon: [false; 2],
            spinner: None,
            suspect_until: Time::default(),
            banned_until: if is_allowed { Time::default() } else { Time::NEVER },
        }
    }

    #[inline]
    pub(super) fn pays(&self) -> bool {
        self.came_soon != [false; 2]
    }

    #[inline]
    pub(super) fn job_arrived(&mut self, at: Time) {
        if let Some(out_of_work_since) = self.out_of_work_since.take() {
            self.came_soon =
                [self.came_soon[1], self.banned_until <= at && at < out_of_work_since + SPIN];
        }
    }

    /// Until when a worker that has found no work should spin, if at all.
    #[inline]
    pub(super) fn begin(&mut self, worker: WorkerId, idle_since: Time, now: Time) -> Option<Time> {
        self.out_of_work_since = self.out_of_work_since.max(Some(idle_since));
        let until = idle_since + SPIN;
        let spins = self.pays() && self.spinner.is_none() && now < until;
        spins.then(|| self.spinner.insert((worker, until)).1)
    }

    /// Notes that `worker` is back, whether or not it was spinning.
    ///
    /// A spinner that is back late has lost its core. Jobs have then waited for it, where a sleeper
    /// would have been given a core as it woke. Once is chance, and twice means that cores are short.
    #[inline]
    pub(super) fn end(&mut self, worker: WorkerId, now: Time) {
        let Some((_, until)) = self.spinner.take_if(|(it, _)| *it == worker) else { return };
        if now < until + WATCH {
            return;
        }
        let ban = BACK_OFF.min(now.since(until) * BAN_FACTOR);
        if now < self.suspect_until {
            self.banned_until = now + ban;
            self.came_soon = [false; 2];
        }
        self.suspect_until = now.max(self.banned_until) + ban;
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
    fn it_starts_once_it_would_have_paid_and_stops_after_two_misses() {
        let mut spinning = Spinning::new(true);
        let gaps = [50, 49, 1, 50, 1, 50, 50, 50, 1, 1];
        let spun = (0..).zip(gaps).map(|(i, gap)| idle(&mut spinning, i * 1000, gap, gap));
        assert_eq!(spun.collect::<Vec<_>>(), [0, 0, 1, 1, 1, 1, 1, 0, 0, 1]);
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
        assert_eq!([1000, 1400].map(|start| idle(&mut spinning, start, 1, 300)), [1, 1]);
        assert_eq!(spinning.banned_until, at(1700 + 16 * 250));
        let starts = [3000, 5698, 5699, 5800];
        assert_eq!(starts.map(|start| idle(&mut spinning, start, 1, 1)), [0, 0, 0, 1]);

        idle(&mut spinning, 5850, 1, 300);
        assert_eq!(spinning.banned_until, at(6150 + 16 * 250), "once is enough just after a ban");
    }

    #[test]
    fn losing_the_core_now_and_then_changes_nothing() {
        let mut spinning = paying();
        // Each time just as the last is forgotten.
        assert!((1..20).all(|i| idle(&mut spinning, i * 4000, 1, 300) == 1));
    }
}
