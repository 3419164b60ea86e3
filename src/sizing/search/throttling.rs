//! Looks for signs of a throttled key, which call for a climb.
//!
//! A climb is the one time that a replica tries more threads alone, so the signs have to be rare
//! under plain overload.

use super::climb::LONGEST_TURN;
use crate::sizing::reading::Reading;

/// It is a sign if throughput is down to one part in so many, though jobs wait.
const FALL: f64 = 4.0;
/// After a climb has failed, no sign counts for this long. That doubles with each, so many times.
const REST: f64 = 8.0;
const MOST_DOUBLINGS: u32 = 5;

#[derive(Debug, Default)]
pub(super) struct Throttling {
    /// For how much longer a slowdown would be the second in one turn of the queue.
    turn_left: f64,
    /// The period of the highest throughput in which the pool kept up, since the last climb that failed.
    top: Reading,
    rest_left: f64,
    failures: u32,
}

impl Throttling {
    pub(super) fn advance(&mut self, elapsed: f64) {
        self.turn_left -= elapsed;
        self.rest_left -= elapsed;
    }

    /// Notes a slowdown. A key's jobs often come round the queue in a bunch, and then there are two
    /// in one turn.
    pub(super) fn slows_again(&mut self) -> bool {
        let is_second = self.turn_left > 0.0;
        self.turn_left = LONGEST_TURN;
        is_second && self.rest_left <= 0.0
    }

    /// Notes the throughput of a period, and says whether most of it has been lost.
    pub(super) fn has_fallen(&mut self, now: Reading) -> bool {
        if !now.is_limited && now.rate() > self.top.rate() {
            self.top = now;
        }
        // If jobs are quicker for it, what has gone was other replicas' share of a crowded server.
        let is_lost = FALL * now.rate() < self.top.rate() && now.job_time() >= self.top.job_time();
        now.is_limited && is_lost && self.rest_left <= 0.0
    }

    pub(super) fn climb_failed(&mut self) {
        (self.rest_left, self.top) = (REST * f64::from(1 << self.failures), Reading::default());
        self.failures = (self.failures + 1).min(MOST_DOUBLINGS);
    }

    pub(super) fn climb_arrived(&mut self) {
        self.failures = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn throughput_has_fallen_once_under_a_quarter_of_that_at_which_the_pool_kept_up() {
        let at = |rate: f64| Reading::steady(1.0, rate.recip(), 0.001, 0.0);
        let (mut throttling, mut kept_up) = (Throttling::default(), at(400.0));
        kept_up.is_limited = false;
        assert_eq!(
            [kept_up, at(101.0), at(99.0)].map(|it| throttling.has_fallen(it)),
            [false, false, true]
        );
    }

    #[test]
    fn a_fall_that_has_made_jobs_quicker_is_no_sign() {
        let signs = [0.019, 0.021].map(|job_time| {
            let (mut throttling, mut top) =
                (Throttling::default(), Reading::steady(50.0, 0.02, 0.01, 0.02));
            top.is_limited = false;
            throttling.has_fallen(top);
            throttling.has_fallen(Reading::steady(4.0, job_time, 0.01, job_time))
        });
        assert_eq!(signs, [false, true]);
    }
}
