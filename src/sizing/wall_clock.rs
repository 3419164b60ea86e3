//! The time that replicas share, made safe to rely on.

use super::sample::Sample;

/// Follows the system's clock while that runs at its proper speed, and otherwise runs on by itself.
/// So a clock that jumps, stands still or is before 1970 only puts its pool out of step.
#[derive(Debug, Default)]
pub(super) struct WallClock {
    now: f64,
    last_read: f64,
}

impl WallClock {
    /// Gives the seconds since 1970.
    pub(super) fn advance(&mut self, sample: &Sample) -> f64 {
        let (read, elapsed) = (sample.wall.unwrap_or_default(), sample.elapsed.as_secs_f64());
        let read = read.as_secs_f64();
        let keeps_time = (read - self.last_read - elapsed).abs() < elapsed / 2.0;
        (self.now, self.last_read) = (if keeps_time { read } else { self.now + elapsed }, read);
        self.now
    }
}
