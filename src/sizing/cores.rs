//! Finds CPUs that were not counted.
//!
//! A quota of 1.5 CPUs is counted as 1, and so is any number of them if the pool was built on a
//! pinned thread. A pool that kept to that count would never see the rest. So while the cores are
//! full it now and then tries one more thread, and counts the CPUs that were really used.

use std::mem;

use super::reading::Reading;

/// CPU use is summed over windows this long, which span a few periods of a quota.
const WINDOW: f64 = 0.25;
/// While the cores are full, one window in so many has the extra thread.
const TRY_EVERY: u32 = 16;
/// Less of a CPU than this is noise.
const SLACK: f64 = 0.25;

#[derive(Debug)]
pub(super) struct Cores {
    counted: f64,
    count: f64,
    window: Reading,
    /// Windows in a row in which the cores were full, modulo `TRY_EVERY`.
    full_windows: u32,
    /// The threads that are on trial in this window.
    extra: f64,
}

impl Cores {
    pub(super) fn new(counted: usize) -> Self {
        let counted = counted.max(1) as f64;
        Self { counted, count: counted, window: Reading::default(), full_windows: 0, extra: 0.0 }
    }

    /// The CPUs that were counted, or those that were used in the last window if that is more.
    pub(super) fn count(&self) -> f64 {
        self.count
    }

    /// Raises `limit` to the CPUs that have been found, and while it looks for more.
    pub(super) fn raise(&mut self, limit: f64, now: Reading) -> f64 {
        self.window.add(now);
        if self.window.elapsed >= WINDOW {
            let Reading { cpu, elapsed, is_limited, .. } = mem::take(&mut self.window);
            let used = cpu / elapsed;
            let count = (used - SLACK).ceil().max(self.counted);
            let is_full = is_limited && used > count - SLACK;
            self.extra = match is_full {
                // More CPUs have been found, so look for as many again.
                true if count > self.count => count,
                true if self.full_windows == 0 => 1.0,
                _ => 0.0,
            };
            self.full_windows = if is_full { (self.full_windows + 1) % TRY_EVERY } else { 0 };
            self.count = count;
        }
        let found = if self.count > self.counted { self.count } else { 0.0 };
        limit.max(found) + self.extra
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A quota may be raised at any time.
    #[test]
    fn full_cores_get_one_more_thread_in_every_sixteenth_window() {
        let (mut cores, mut full) = (Cores::new(2), Reading::default());
        (full.elapsed, full.cpu, full.is_limited) = (WINDOW, 2.0 * WINDOW, true);
        let trials = (0..40).filter(|_| cores.raise(2.0, full) == 3.0);
        assert_eq!(Vec::from_iter(trials), [0, 16, 32]);
    }
}
