//! A pool's `tracing` events. Those that a caller can cause at will come at a bounded rate.

use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::error::{Cause, ErrorKind, JobError};
use super::time::Time;
use super::unwind::{self, Payload};

/// Emits an event with the pool's name. A subscriber is user code, and may panic.
macro_rules! event {
    ($log:expr, $level:ident, $($fields:tt)+) => {
        $crate::base::unwind::contain(|| {
            tracing::event!(target: "millpond", tracing::Level::$level, pool = $log.pool(), $($fields)+)
        })
    };
}
pub(crate) use event;

type Site = &'static Location<'static>;

/// Each kind of event has a throttle of its own, so that a flood of one cannot hide another.
#[derive(Debug, Default)]
pub(crate) struct Log {
    pool: Arc<str>,
    refusals: Throttle,
    panics: Throttle,
    unread_refusals: Throttle,
    unread_panics: Throttle,
    ended_series: Throttle,
    hook_panics: Throttle,
    failed_spawns: Throttle,
}

impl Log {
    pub(crate) fn new(pool: &str) -> Self {
        Self { pool: pool.into(), ..Self::default() }
    }

    pub(crate) fn pool(&self) -> &str {
        &self.pool
    }

    pub(crate) fn error(&self, cause: Cause) -> JobError {
        JobError::new(&self.pool, cause)
    }

    pub(crate) fn refused(&self, cause: &Cause, location: Site) {
        if cause.kind() != ErrorKind::Cancelled
            && let Some(suppressed) = self.refusals.pass()
        {
            event!(self, DEBUG, kind = ?cause.kind(), %location, suppressed, "{cause}");
        }
    }

    pub(crate) fn panicked(&self, cause: &Cause, location: Site) {
        if let Some(suppressed) = self.panics.pass() {
            event!(self, DEBUG, %location, suppressed, "{cause}");
        }
    }

    /// Reports an error that no caller will see.
    pub(crate) fn unread(&self, error: &JobError, location: Site) {
        match error.kind() {
            ErrorKind::Cancelled => {}
            ErrorKind::Panicked => {
                if let Some(suppressed) = self.unread_panics.pass() {
                    event!(self, ERROR, %error, %location, suppressed, "a job panicked unobserved");
                }
            }
            kind => {
                if let Some(suppressed) = self.unread_refusals.pass() {
                    event!(self, WARN, ?kind, %error, %location, suppressed, "a job was lost unobserved");
                }
            }
        }
    }

    /// Reports a fault that has ended a periodic job, whose handle is seldom awaited.
    pub(crate) fn series_ended(&self, error: &JobError, location: Site) {
        if matches!(error.kind(), ErrorKind::Panicked | ErrorKind::SpawnFailed)
            && let Some(suppressed) = self.ended_series.pass()
        {
            event!(self, ERROR, %error, %location, suppressed, "a periodic job has ended");
        }
    }

    /// Runs user code that has no caller to report to, and logs its panic. False if it panicked.
    pub(crate) fn guard(&self, hook: &'static str, user_code: impl FnOnce()) -> bool {
        let Err(payload) = unwind::catch(user_code) else { return true };
        self.hook_panicked(hook, &payload);
        unwind::discard(payload);
        false
    }

    pub(crate) fn hook_panicked(&self, hook: &'static str, payload: &Payload) {
        if let Some(suppressed) = self.hook_panics.pass() {
            let panic = unwind::message(payload);
            event!(self, ERROR, hook, panic, suppressed, "a hook panicked");
        }
    }

    pub(crate) fn spawn_failed(&self, error: &std::io::Error) {
        if let Some(suppressed) = self.failed_spawns.pass() {
            event!(self, WARN, %error, suppressed, "cannot start a thread");
        }
    }
}

/// Lets a few events through in each second.
#[derive(Debug, Default)]
struct Throttle {
    second: AtomicU64,
    seen: AtomicU64,
}

impl Throttle {
    const PER_SECOND: u64 = 5;

    /// If this event may be logged, how many were held back before it.
    fn pass(&self) -> Option<u64> {
        self.pass_in(Time::now().since(Time::default()).as_secs())
    }

    fn pass_in(&self, second: u64) -> Option<u64> {
        if self.second.fetch_max(second, Relaxed) < second {
            return Some(self.seen.swap(1, Relaxed).saturating_sub(Self::PER_SECOND));
        }
        (self.seen.fetch_add(1, Relaxed) < Self::PER_SECOND).then_some(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_throttle_passes_a_few_a_second_and_then_reports_the_rest() {
        let throttle = Throttle::default();
        assert_eq!((0..100).filter_map(|_| throttle.pass_in(1)).collect::<Vec<_>>(), [0; 5]);
        assert_eq!(throttle.pass_in(2), Some(95));
        assert_eq!(throttle.pass_in(3), Some(0));
    }
}
