//! Judges each step of a new or newly busy pool, which doubles while its job time stays flat.
//!
//! *Any* change ends that, however much this pool gains: slower jobs are other replicas' loss, and
//! quicker ones their retreat.

use super::slowdown::TOLERANCE;
use crate::sizing::gauge::Gauge;
use crate::sizing::reading::Reading;

/// Job time is flat if it moves by less than `FLAT + FEW ÷ size`. A few threads give noisy readings.
pub(super) const FLAT: f64 = 0.1;
const FEW: f64 = 7.0;
/// Where job times are very uneven, a change must pass that by up to so many standard errors.
const MOST_ERRORS: f64 = 2.0;
/// A step is watched until its error is this small, or for so many laps, unless it is far from flat.
const SMALL_ERROR: f64 = 0.07;
const MOST_LAPS: u32 = 6;
const FAR: f64 = 0.5;
/// A lap of jobs that are quicker than this has too few samples to stand alone.
pub(super) const QUICK_JOB: f64 = 0.05;

pub(super) enum Step {
    Unclear,
    Flat,
    Changed,
}

/// Compares the gauge's reading at `size` with `base`, which holds the steps before.
pub(super) fn judge(gauge: &Gauge, base: Option<Reading>, size: f64) -> Step {
    let now = gauge.reading();
    if now.laps < if gauge.job_time() < Some(QUICK_JOB) { 2 } else { 1 } {
        return Step::Unclear;
    }
    let Some(base) = base else { return Step::Flat };
    let (change, error) = (now.slowdown(base).abs(), gauge.error(now.served, base.served));
    let is_clear = now.laps >= MOST_LAPS || error < SMALL_ERROR;
    let errors = (0.5 * now.lag() / now.job_time()).min(MOST_ERRORS);
    let doubt = errors * error + if is_clear { 0.0 } else { FAR };
    if change > FLAT + FEW / size + doubt {
        Step::Changed
    } else if change > FLAT && !is_clear {
        Step::Unclear
    } else {
        Step::Flat
    }
}

/// Whether a pool that had threads to spare at `base` now keeps jobs waiting, though they are no
/// slower. With slow jobs, the end of a period would show that only after ten or more of them.
pub(super) fn is_surge(lap: Reading, base: Reading, size: f64) -> bool {
    // A dip keeps jobs waiting too, but with fewer threads.
    let is_newly_limited = lap.is_limited && lap.peak >= size.floor() && !base.is_limited;
    is_newly_limited && lap.job_time() >= QUICK_JOB && lap.slowdown(base) < TOLERANCE
}
