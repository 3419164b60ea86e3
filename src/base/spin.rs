//! Busy waiting, for waits that are likely to be shorter than a wake-up.

use std::hint;
use std::time::Duration;

use super::sync::thread;
use super::time::Time;

/// The longest that a handle's first poll waits for its job.
pub(crate) const HANDLE_SPIN: Duration = Duration::from_micros(40);
/// Each look takes a cache line from the thread that is being waited for, so they are spaced out.
const PAUSES_PER_LOOK: usize = 8;

/// How long a polite spin keeps its core. Work that comes this soon would only be delayed by a yield.
const PATIENCE: Duration = Duration::from_micros(8);

/// Spins until `is_ready`, or for `length`.
#[inline]
pub(crate) fn spin_for(length: Duration, is_ready: impl Fn() -> bool) {
    let now = Time::now();
    spin(now, now + length, is_ready, || (0..PAUSES_PER_LOOK).for_each(|_| hint::spin_loop()));
}

/// Spins until `is_ready` or `deadline`, and returns the time. It soon lets other threads have the
/// core, since it may be waiting for one of them.
#[inline]
pub(crate) fn spin_politely(deadline: Time, is_ready: impl Fn() -> bool) -> Time {
    let now = Time::now();
    let now = spin(now, deadline.min(now + PATIENCE), &is_ready, hint::spin_loop);
    spin(now, deadline, is_ready, thread::yield_now)
}

/// `now` is read just before the first look, and again before each other, so
/// the time is known as soon as a look succeeds.
#[inline]
fn spin(mut now: Time, deadline: Time, is_ready: impl Fn() -> bool, pause: impl Fn()) -> Time {
    while !is_ready() && now < deadline {
        // Loom's clock stands still, and one look shows it both outcomes.
        if cfg!(millpond_loom) {
            return deadline;
        }
        pause();
        now = Time::now();
    }
    now
}

#[cfg(all(test, not(millpond_loom)))]
mod tests {
    use super::*;

    /// A worker starts its next job at that time, and so checks the job's deadline against it.
    #[test]
    fn a_spin_returns_the_time_of_its_end_however_it_ends() {
        let before = Time::now();
        let end = spin_politely(Time::NEVER, || true);
        assert!(before <= end && end <= Time::now());
        let deadline = Time::now() + 2 * PATIENCE;
        assert!(spin_politely(deadline, || false) >= deadline);
    }
}
