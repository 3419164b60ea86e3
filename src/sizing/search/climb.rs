//! Doubles past a throttled key, which looks like overload but spares other jobs.
//!
//! Such a key absorbs each added thread until it has all that it wants, and only then do other jobs
//! gain. Its jobs come round the queue in a bunch, so a size is judged by a whole *turn* of the
//! queue, which holds every kind of job.

use std::f64::consts::LN_2;

use super::doubling::FLAT;
use super::slowdown::TOLERANCE;
use crate::sizing::bounds::Bounds;
use crate::sizing::reading::Reading;

/// A turn has at least so many laps, but is cut short after this long.
const FEWEST_LAPS: u32 = 4;
const LONGEST_TURN: f64 = 1.5;
/// With no gain yet, a climb goes on only while the pool uses less of a CPU than this. Otherwise it
/// is likely at an unfair lock, which also lets some jobs through at once.
const IDLE: f64 = 0.5;
/// After a climb has failed, cuts begin no other for this long.
const REST: f64 = 8.0;

pub(super) enum Turn {
    Unfinished,
    /// Go on to this size.
    Next(f64),
    /// The key has all that it wants, and the other jobs have gained.
    Arrived,
    /// It was no throttled key, so go back to this size.
    Back(f64),
}

#[derive(Debug, Default)]
pub(super) struct Climb {
    /// The last size that was a clear gain, or else the first, and its throughput.
    best: Option<(f64, f64)>,
    has_gained: bool,
}

impl Climb {
    /// Takes the `turn` so far, at `size`.
    pub(super) fn judge(
        &mut self,
        turn: Reading,
        base: Reading,
        queued: f64,
        size: f64,
        bounds: Bounds,
    ) -> Turn {
        let is_whole = turn.laps >= FEWEST_LAPS && turn.served >= turn.peak + queued;
        if !is_whole && turn.elapsed < LONGEST_TURN {
            return Turn::Unfinished;
        }
        // The quickest job must be nearer to its old time than to the mean, and within √2 of it.
        let mean = (turn.job_time() / base.quickest()).ln().clamp(FLAT, LN_2);
        let spares_some = (turn.quickest() / base.quickest()).ln() < mean / 2.0;
        let next = (2.0 * size).min(bounds.most(turn));
        let can_rise = turn.is_limited && next > size;
        let Some((best_size, best_rate)) = self.best else {
            self.best = Some((size, turn.rate()));
            return match (spares_some && mean > FLAT, can_rise) {
                (true, true) => Turn::Next(next),
                (true, false) => Turn::Arrived,
                (false, _) => Turn::Back(size / (0.7 * mean).exp()),
            };
        };
        let gain = (turn.rate() / best_rate).ln();
        if !spares_some || gain < -TOLERANCE {
            return Turn::Back(best_size);
        }
        if gain > TOLERANCE {
            (self.best, self.has_gained) = (Some((size, turn.rate())), true);
        } else if turn.cpu > IDLE * turn.elapsed && !self.has_gained {
            return Turn::Back(best_size);
        }
        match (can_rise, self.has_gained) {
            (true, _) => Turn::Next(next),
            (false, true) => Turn::Arrived,
            (false, false) => Turn::Back(best_size),
        }
    }
}

/// Calls for a climb when jobs slow down twice within a turn, as they do each time a bunch comes round.
#[derive(Debug, Default)]
pub(super) struct Trigger {
    /// For how much longer a slowdown would be the second, and for how much longer none counts.
    armed: f64,
    resting: f64,
}

impl Trigger {
    pub(super) fn advance(&mut self, elapsed: f64) {
        self.armed -= elapsed;
        self.resting -= elapsed;
    }

    /// Notes a slowdown, and says whether to climb.
    pub(super) fn fires(&mut self) -> bool {
        let fires = self.armed > 0.0 && self.resting <= 0.0;
        self.armed = LONGEST_TURN;
        fires
    }

    pub(super) fn rest(&mut self) {
        self.resting = REST;
    }
}
