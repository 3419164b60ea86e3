//! Doubles past a throttled key, which looks like overload but spares other jobs.
//!
//! Such a key absorbs each added thread until it has all that it wants, and only then do other jobs
//! gain. So a climb goes on while it does no harm, and is undone if it never brings a gain. Each
//! size is judged by a whole *turn* of the queue, which holds every kind of job.

use std::f64::consts::LN_2;

use super::doubling::FLAT;
use super::slowdown::TOLERANCE;
use crate::sizing::bounds::Bounds;
use crate::sizing::reading::Reading;

/// A turn has at least so many laps, but is cut short after this long.
const FEWEST_LAPS: u32 = 4;
pub(super) const LONGEST_TURN: f64 = 1.5;
/// With no gain yet, a climb goes on only while the pool wants less of a CPU than this. Otherwise it
/// is likely at an unfair lock, which also lets some jobs through at once.
const IDLE: f64 = 0.5;
/// A gain is honest if this share of it comes from a shift towards quicker jobs.
const HONEST: f64 = 0.4;

pub(super) enum Turn {
    Unfinished,
    /// Go on to this size.
    Next(f64),
    /// The key has all that it wants, and the other jobs have gained.
    Arrived,
    /// It was no throttled key, so go back to this size.
    Back(f64),
}

#[derive(Debug)]
pub(super) struct Climb {
    /// How jobs did when the server last seemed to keep up.
    base: Reading,
    /// The last size that brought a clear gain, or else the first, and its turn.
    best: Option<(f64, Reading)>,
    has_gained: bool,
}

impl Climb {
    pub(super) fn new(base: Reading) -> Self {
        Self { base, best: None, has_gained: false }
    }

    /// Takes the `turn` so far at `size`.
    pub(super) fn judge(&mut self, turn: Reading, queued: f64, size: f64, bounds: Bounds) -> Turn {
        let is_whole = turn.laps >= FEWEST_LAPS && turn.served >= turn.peak + queued;
        if !is_whole && turn.elapsed < LONGEST_TURN {
            return Turn::Unfinished;
        }
        let is_first = self.best.is_none();
        let (best_size, best) = *self.best.get_or_insert((size, turn));
        let gain = (turn.rate() / best.rate()).ln();
        if !self.spares_some(turn) || gain < -TOLERANCE || self.is_stolen(gain, turn, best) {
            return Turn::Back(best_size);
        }
        if gain > TOLERANCE {
            (self.best, self.has_gained) = (Some((size, turn)), true);
        }
        let next = (2.0 * size).min(bounds.most(turn));
        let may_go_on = is_first || self.has_gained || turn.cpu + turn.delay < IDLE * turn.elapsed;
        if may_go_on && turn.is_limited && next > size {
            Turn::Next(next)
        } else if self.has_gained || is_first {
            Turn::Arrived
        } else {
            Turn::Back(best_size)
        }
    }

    /// Whether the quickest job is nearer to its old time than to that of the others.
    fn spares_some(&self, turn: Reading) -> bool {
        let behind = |time: f64| (time / self.base.quickest()).ln();
        let others = behind(turn.job_time()).min(LN_2);
        others > FLAT && behind(turn.quickest()) < others / 2.0
    }

    /// Whether a gain was taken from other replicas. Where some jobs were always far quicker, as
    /// with a cache, they seem spared whatever the server does. Their share then has to rise too.
    fn is_stolen(&self, gain: f64, turn: Reading, best: Reading) -> bool {
        let shift = turn.added_lag(best) - turn.slowdown(best);
        self.base.is_mixed() && turn.is_limited && gain > TOLERANCE / 2.0 && shift < HONEST * gain
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether a climb from `base` goes on after these turns, at 4 threads and at 8.
    fn goes_on(base: Reading, turns: [Reading; 2]) -> bool {
        let (mut climb, bounds) =
            (Climb::new(base), Bounds { floor: 1.0, ceiling: 64.0, cores: 8.0 });
        let [_, last] = turns.map(|turn| climb.judge(turn, 0.0, turn.peak, bounds));
        matches!(last, Turn::Next(_))
    }

    #[test]
    fn with_no_gain_it_goes_on_only_while_the_pool_wants_little_of_a_core() {
        let turn = |threads: f64| Reading::steady(threads, 0.005 * threads, 0.01, 0.0);
        let goes_on = [0.1, 0.3].map(|delay| {
            let mut last = turn(8.0);
            (last.cpu, last.delay) = (0.3, delay);
            goes_on(turn(2.0), [turn(4.0), last])
        });
        assert_eq!(goes_on, [true, false]);
    }

    #[test]
    fn behind_a_cache_a_gain_counts_only_if_the_slow_jobs_have_not_made_it() {
        let turn = |threads, lag| Reading::steady(threads, 0.02, 0.001, lag);
        let goes_on =
            [0.06, 0.12].map(|lag| goes_on(turn(2.0, 0.06), [turn(4.0, 0.06), turn(8.0, lag)]));
        assert_eq!(goes_on, [false, true]);
    }
}
