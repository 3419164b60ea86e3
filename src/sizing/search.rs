//! Chooses the next limit to try, and when to try it.
//!
//! A win lengthens the step. A miss halves it and turns round, and misses in a row earn longer
//! and longer rests. So a pool far from its best size gets there in strides, and one that is there
//! already spends little time anywhere else.

use std::f64::consts::LN_2;
use std::ops::RangeInclusive;

use super::cpus::Cpus;
use super::laps::{ENOUGH_LAPS, Noise, Reading};

/// Steps are logarithms. These change the limit by a tenth, and by a factor of two.
const SHORTEST_STEP: f64 = 0.1;
const LONGEST_STEP: f64 = LN_2;
/// In lengths of the trial that missed.
const LONGEST_REST: f64 = 8.0;
/// After this many misses in a row, a pool that keeps up with its load is left alone.
const SETTLED: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Direction {
    Up,
    Down,
}

#[derive(Debug)]
pub(super) struct Search {
    direction: Direction,
    step: f64,
    /// Trials in a row that were no better.
    misses: u32,
    has_won: bool,
    rests_until: f64,
}

impl Search {
    pub(super) fn heading(direction: Direction) -> Self {
        Self { direction, step: LONGEST_STEP, misses: 0, has_won: false, rests_until: 0.0 }
    }

    pub(super) fn won(&mut self) {
        self.misses = 0;
        self.has_won = true;
        self.step *= 1.5;
    }

    pub(super) fn missed(&mut self, now: f64, trial_length: f64) {
        self.misses = self.misses.saturating_add(1);
        self.step /= 2.0;
        self.direction = match self.direction {
            Direction::Up => Direction::Down,
            Direction::Down => Direction::Up,
        };
        // No rest until both directions have missed. Then 1, 3 and 7 lengths.
        let lengths = (f64::from(self.misses) - 2.0).exp2() - 1.0;
        self.rests_until = now + lengths.clamp(0.0, LONGEST_REST) * trial_length;
    }

    /// How far doubt should favour more threads, from 0 to 1.
    ///
    /// Too few threads cost more than too many, so a long step gets the benefit of the doubt. Short
    /// steps are tried for ever, and if they got it too, the limit would drift upwards.
    pub(super) fn leaning(&self) -> f64 {
        self.step / LONGEST_STEP
    }

    /// The limit to try in place of `current`'s, if it is time for a trial.
    pub(super) fn propose(
        &mut self,
        now: f64,
        current: Reading,
        noise: Noise,
        cpus: &Cpus,
        bounds: &RangeInclusive<usize>,
    ) -> Option<usize> {
        if now < self.rests_until {
            return None;
        }
        // A step that is short beside the noise would show nothing.
        self.step = self.step.max(2.5 * noise.variance()).clamp(SHORTEST_STEP, LONGEST_STEP);

        let (threads, cap) = (current.threads(), cpus.cap(current.totals));
        // Far more threads than the cores can serve: skip the steps in between.
        let is_crowded = self.misses == 0 && cpus.is_crowded(threads, current.totals);
        let up = self.step_up(threads).min(cap).min(*bounds.end());
        let down = if is_crowded { cap } else { self.step_down(threads) };
        let down = down.max(cpus.in_use(current)).max(*bounds.start());

        let has_backlog = current.totals.has_backlog;
        let can_rise = up > current.limit && has_backlog;
        let can_fall = down < threads && (has_backlog || self.misses < SETTLED);
        let (direction, limit) = match (can_rise, can_fall, self.direction) {
            (true, false, _) | (true, true, Direction::Up) => (Direction::Up, up),
            (_, true, _) => (Direction::Down, down),
            (false, false, _) => return None,
        };

        // A trial needs a good reading to be compared with, unless its effect should be plain.
        let is_precise = current.laps >= ENOUGH_LAPS || noise.error(current.laps) < self.step / 6.0;
        let is_doubling =
            direction == Direction::Up && self.misses == 0 && self.step == LONGEST_STEP;
        if !(is_precise || is_doubling || is_crowded) {
            return None;
        }
        self.direction = direction;
        Some(limit)
    }

    fn step_up(&self, threads: usize) -> usize {
        ((threads as f64 * self.step.exp()).round() as usize).max(threads.saturating_add(1))
    }

    fn step_down(&self, threads: usize) -> usize {
        // A whole step would lead back to the limit that has just lost.
        let has_just_risen = self.has_won && self.misses == 0 && self.direction == Direction::Up;
        let step = if has_just_risen { self.step / 4.0 } else { self.step };
        ((threads as f64 / step.exp()).round() as usize).min(threads - 1)
    }
}
