//! Busy waiting, for waits that are likely to be shorter than a wake-up.

use std::hint;

use super::time::Time;

/// A look at the clock costs about as much as this many at a flag.
const LOOKS_PER_READING: usize = 4;

/// Spins until `is_ready`, which is true, or until `deadline`, which is false.
#[inline]
pub(crate) fn spin_until(deadline: Time, is_ready: impl Fn() -> bool) -> bool {
    if cfg!(millpond_loom) {
        // Loom's clock stands still, and one look shows it both outcomes.
        return is_ready();
    }
    loop {
        for _ in 0..LOOKS_PER_READING {
            if is_ready() {
                return true;
            }
            hint::spin_loop();
        }
        if Time::now() >= deadline {
            return false;
        }
    }
}
