//! Lowers the size a little in the same slots of the wall clock as all other replicas.
//!
//! A *period* is two slots, one of which is the dip. Comparing the two shows what the replicas
//! together do to the server.

use crate::sizing::gauge::Gauge;
use crate::sizing::reading::Reading;

/// Slots are powers of two, at least this long, and hold at least so many lags. Clocks should
/// agree to well within a slot. **Replicas must agree on these, whatever their version.**
const SHORTEST_SLOT: f64 = 0.125;
const SLOT_LAGS: f64 = 2.5;
/// A dip is this many standard errors deep, so that it can be seen, within the two bounds.
const DEPTH_IN_ERRORS: f64 = 1.5;
const SHALLOWEST: f64 = 0.08;
const DEEPEST: f64 = 0.3;
/// A pool that its server does not limit dips in only one of so many periods.
const RESTING_PERIODS: u64 = 8;

/// What a whole period showed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Period {
    pub(super) full: Reading,
    pub(super) dip: Reading,
    /// The dip went so far below so many threads. The depth is 0 if the pool sat it out.
    pub(super) depth: f64,
    pub(super) top: f64,
}

/// The plan for one period.
#[derive(Debug)]
pub(super) struct Dip {
    slot_length: f64,
    slot: u64,
    depth: f64,
    top: f64,
    first_slot: Option<Reading>,
}

pub(super) enum Progress {
    Going,
    /// It has no `Period` if either slot went by without a reading.
    Over(Option<Period>),
}

impl Dip {
    /// Plans to dip from `top` threads, but not below `least`.
    pub(super) fn plan(wall: f64, top: f64, least: f64, is_resting: bool, gauge: &Gauge) -> Self {
        let slot_length = slot_length(gauge);
        let slot = (wall / slot_length) as u64;
        let jobs = gauge.job_time().map_or(1.0, |job_time| top * slot_length / job_time);
        let depth = (DEPTH_IN_ERRORS * gauge.error(jobs, jobs)).clamp(SHALLOWEST, DEEPEST);
        let sits_out = is_resting && !(slot / 2).is_multiple_of(RESTING_PERIODS);
        let depth = if sits_out { 0.0 } else { depth.min((top / least).ln().max(0.0)) };
        Self { slot_length, slot, depth, top, first_slot: None }
    }

    /// The size to keep to, while this is the slot of the dip.
    pub(super) fn size(&self) -> Option<f64> {
        (self.is_low_slot() && self.depth > 0.0).then(|| self.top / self.depth.exp())
    }

    /// The Thue-Morse sequence: one slot of each pair, in an order that cancels trends and has no
    /// period for a timer to fall in with.
    fn is_low_slot(&self) -> bool {
        self.slot.count_ones() % 2 == 1
    }

    /// Restarts the gauge at the end of each slot.
    pub(super) fn follow(&mut self, wall: f64, gauge: &mut Gauge) -> Progress {
        let slot = (wall / self.slot_length) as u64;
        // A plan that was made for slow jobs must not hold up the quick ones that follow.
        let is_outdated = self.slot_length > 8.0 * slot_length(gauge);
        if slot == self.slot && !is_outdated {
            return Progress::Going;
        }
        let last = gauge.restart();
        if slot % 2 == 1 && slot - 1 == self.slot {
            (self.slot, self.first_slot) = (slot, Some(last));
            return Progress::Going;
        }
        let first = self.first_slot.filter(|first| first.laps > 0 && last.laps > 0);
        Progress::Over(first.map(|first| {
            let (full, dip) = if self.is_low_slot() { (first, last) } else { (last, first) };
            Period { full, dip, depth: self.depth, top: self.top }
        }))
    }
}

fn slot_length(gauge: &Gauge) -> f64 {
    (SLOT_LAGS * gauge.lag().unwrap_or(0.0)).max(SHORTEST_SLOT).log2().ceil().exp2()
}
