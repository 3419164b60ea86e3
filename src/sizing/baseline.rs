//! Notices when jobs get slower or faster though the limit is the same: the load has changed.

use super::laps::{Noise, Reading};
use super::sample::Totals;

/// A lap is a surprise if its slowdown passes this, either way, by more than noise explains.
const TOLERANCE: f64 = 0.2;
/// So many surprises in a row are a change.
const SURPRISES: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Load {
    Same,
    /// The last lap was a surprise, but it is too early to say why.
    InDoubt,
    Slower,
    Faster,
}

/// What jobs are known to take at the best limit so far.
#[derive(Debug, Default)]
pub(super) struct Baseline {
    known: Option<Reading>,
    surprises: u32,
}

impl Baseline {
    pub(super) fn of(reading: Reading) -> Self {
        Self { known: Some(reading), surprises: 0 }
    }

    /// Judges `lap`, the last of `reading`. With no baseline yet, `reading` becomes it.
    pub(super) fn compare(&mut self, lap: Totals, reading: Reading, noise: Noise) -> Load {
        let known = *self.known.get_or_insert(reading);
        let slowdown = lap.slowdown_from(known.totals);
        if slowdown.abs() <= TOLERANCE + 2.0 * noise.error_between(1, known.laps) {
            self.surprises = 0;
            return Load::Same;
        }
        self.surprises += 1;
        match self.surprises {
            ..SURPRISES => Load::InDoubt,
            _ if slowdown > 0.0 => Load::Slower,
            _ => Load::Faster,
        }
    }
}
