//! Notices that jobs have become clearly slower, without waiting for a dip.
//!
//! Every replica sees a slowdown at the same time, so their cuts are joint too. No cut is taken
//! back, since a newcomer may hide its effect. If it was needless, the dips will find out.

use std::mem;

use crate::sizing::gauge::Gauge;
use crate::sizing::reading::Reading;

/// Jobs are clearly slower if they are so by this, and by so many standard errors more.
pub(super) const TOLERANCE: f64 = 0.3;
const ERRORS: f64 = 2.2;
/// A cut has helped if it made jobs this much quicker.
const HELPED: f64 = 0.1;

pub(super) enum Verdict {
    /// Jobs are as quick as they were before the last cut was needed.
    Recovered,
    /// These laps were slow.
    Slow(Reading),
    /// They were slow after a cut, but less so than before it.
    StillSlow(Reading),
    /// They were no better for a cut, so the work itself has changed.
    NewWork(Reading),
}

#[derive(Debug, Default)]
pub(super) struct Slowdown {
    /// The latest laps, while together they are slower than the base allows.
    slow: Reading,
    /// The laps that led to the last cut, until its effect is known.
    before_cut: Option<Reading>,
    /// Whether the lap in progress has jobs that began among more threads, and so tells nothing.
    is_settling: bool,
}

impl Slowdown {
    pub(super) fn size_moved(&mut self) {
        self.slow = Reading::default();
    }

    pub(super) fn note_cut(&mut self, before: Reading) {
        (self.before_cut, self.is_settling) = (Some(before), true);
    }

    pub(super) fn note_stall(&mut self) {
        self.is_settling = true;
    }

    pub(super) fn watch(&mut self, lap: Reading, base: Reading, gauge: &Gauge) -> Option<Verdict> {
        if mem::take(&mut self.is_settling) {
            return None;
        }
        self.slow.add(lap);
        let slowdown = self.slow.slowdown(base);
        if slowdown < TOLERANCE {
            return mem::take(self).before_cut.map(|_| Verdict::Recovered);
        }
        // One lap may be a hiccup, however steady jobs are otherwise.
        let hiccup = 0.5 / f64::from(self.slow.laps);
        if slowdown <= TOLERANCE + hiccup + ERRORS * gauge.error(self.slow.served, base.served) {
            return None;
        }
        let Self { slow, before_cut, .. } = mem::take(self);
        Some(match before_cut {
            None => Verdict::Slow(slow),
            Some(before) if before.slowdown(slow) >= HELPED => Verdict::StillSlow(slow),
            Some(_) => Verdict::NewWork(slow),
        })
    }
}
