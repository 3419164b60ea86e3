//! Busy waiting, for waits that are likely to be shorter than a wake-up.

use std::hint;
use std::time::Duration;

use super::sync::thread;
use super::time::Time;

/// Each look takes a cache line from the thread that is being waited for, so they are spaced out.
const PAUSES_PER_LOOK: usize = 8;

/// How long a polite spin keeps its core. Work that comes this soon would only be delayed by a yield.
const PATIENCE: Duration = Duration::from_micros(8);

/// Spins until `is_ready`, which is true, or until `deadline`, which is false.
#[inline]
pub(crate) fn spin_until(deadline: Time, is_ready: impl Fn() -> bool) -> bool {
    spin(deadline, is_ready, || (0..PAUSES_PER_LOOK).for_each(|_| hint::spin_loop()))
}

/// As [`spin_until`], but soon lets other threads have the core: it may be waiting for one of them.
#[inline]
pub(crate) fn spin_politely(now: Time, deadline: Time, is_ready: impl Fn() -> bool) -> bool {
    let patience = deadline.min(now + PATIENCE);
    spin(patience, &is_ready, hint::spin_loop) || spin(deadline, is_ready, thread::yield_now)
}

#[inline]
fn spin(deadline: Time, is_ready: impl Fn() -> bool, pause: impl Fn()) -> bool {
    while !is_ready() {
        // Loom's clock stands still, and one look shows it both outcomes.
        if cfg!(millpond_loom) || Time::now() >= deadline {
            return false;
        }
        pause();
    }
    true
}
