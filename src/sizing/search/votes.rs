//! Turns what each dip showed into a step up or down.

use std::f64::consts::LN_2;

use super::dips::Period;
use crate::sizing::gauge::Gauge;

/// The pool is too large if jobs speed up by more than this share of the dip. Below a server's
/// capacity the share is 0, at one that only queues it is 1, and at one that collapses it is more.
const CONGESTED: f64 = 0.47;
/// That share is higher by this ÷ √size. So where a large replica shrinks, a small one still grows.
const FAIRNESS: f64 = 0.4;
/// Doubt favours more threads by this many standard errors.
const LEANING: f64 = 0.2;
/// The shortest stride, over the depth of the dip, and the first stride after a cut.
const SHORTEST_STRIDE: f64 = 0.5;
const STRIDE_AFTER_CUT: f64 = 0.3;
/// A longer step would often overshoot. Cuts and halvings see to a pool that is far too large.
const LONGEST_STEP_DOWN: f64 = 0.3;
/// The stride doubles while the votes, summed with this decay, pass `AGREEMENT`. Else it halves.
const DECAY: f64 = 0.6;
const AGREEMENT: f64 = 1.3;

pub(super) struct Vote {
    /// The change of size.
    pub(super) step: f64,
    /// Whether the server clearly fell behind.
    pub(super) is_congested: bool,
}

/// Only the stride follows the votes, never the depth. A replica that dipped deeper for having won
/// would see less of a joint effect for its dip, win again, and run away.
#[derive(Debug, Default)]
pub(super) struct Votes {
    recent: f64,
    stride: f64,
}

impl Votes {
    pub(super) fn after_cut() -> Self {
        Self { recent: 0.0, stride: STRIDE_AFTER_CUT }
    }

    pub(super) fn cast(&mut self, Period { full, dip, depth, top }: Period, gauge: &Gauge) -> Vote {
        let error = gauge.error(full.served, dip.served);
        let bar = (CONGESTED + FAIRNESS / top.sqrt()) * depth + LEANING * error;
        let scale = bar.max(error);
        let vote = ((bar - full.harm(dip)) / scale).clamp(-2.0, 2.0);

        self.recent = DECAY * self.recent + vote.clamp(-1.0, 1.0) * bar / scale;
        self.stride *= if self.recent * vote.signum() > AGREEMENT { 2.0 } else { 0.5 };
        self.stride = self.stride.clamp(SHORTEST_STRIDE * depth, LN_2);
        Vote {
            step: (vote * self.stride).clamp(-LONGEST_STEP_DOWN, LN_2),
            is_congested: vote <= -0.5,
        }
    }
}
