//! A pool's `tracing` events. Those that a caller can cause at will come at a bounded rate.

use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::error::{Cause, ErrorKind, JobError, OpenError};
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

/// The job that an event is about.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    pub(crate) name: Option<&'a str>,
    pub(crate) location: &'static Location<'static>,
}

const UNREAD_PANIC: &str = "a job panicked unobserved";
const UNREAD_LOSS: &str = "a job was lost unobserved";
const SERIES_ENDED: &str = "a periodic job has ended";
const HOOK_PANIC: &str = "a hook panicked";
const FAILED_SPAWN: &str = "cannot start a thread";
const FAILED_OPEN: &str = "cannot open a resource";
const STUCK: &str = "a job is stuck";
const STUCK_AT_SHUTDOWN: &str = "a job is still running after a graceful shutdown";

/// Each kind of event has a throttle of its own, so that a flood of one cannot hide another.
#[derive(Debug, Default)]
pub(crate) struct Log {
    pool: Arc<str>,
    refusals: Throttle,
    panics: Throttle,
    unread_losses: Throttle,
    unread_panics: Throttle,
    ended_series: Throttle,
    hook_panics: Throttle,
    failed_spawns: Throttle,
    failed_opens: Throttle,
    stuck: Throttle,
    stuck_at_shutdown: Throttle,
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

    /// Reports a job that will not start.
    pub(crate) fn refused(&self, cause: &Cause, Subject { name: job, location }: Subject<'_>) {
        if cause.kind() != ErrorKind::Cancelled
            && let Some(suppressed) = self.refusals.pass()
        {
            event!(self, DEBUG, kind = ?cause.kind(), job, %location, suppressed, "{cause}");
        }
    }

    pub(crate) fn panicked(&self, cause: &Cause, Subject { name: job, location }: Subject<'_>) {
        if let Some(suppressed) = self.panics.pass() {
            event!(self, DEBUG, job, %location, suppressed, "{cause}");
        }
    }

    /// Reports an error that no caller will see.
    pub(crate) fn unread(&self, error: &JobError, Subject { name: job, location }: Subject<'_>) {
        match error.kind() {
            ErrorKind::Cancelled => {}
            ErrorKind::Panicked => {
                if let Some(suppressed) = self.unread_panics.pass() {
                    event!(self, ERROR, %error, job, %location, suppressed, "{UNREAD_PANIC}");
                }
            }
            kind => {
                if let Some(suppressed) = self.unread_losses.pass() {
                    event!(self, WARN, ?kind, %error, job, %location, suppressed, "{UNREAD_LOSS}");
                }
            }
        }
    }

    /// Reports a fault that has ended a periodic job, whose handle is seldom awaited.
    pub(crate) fn series_ended(&self, error: &JobError, Subject { location, .. }: Subject<'_>) {
        if matches!(error.kind(), ErrorKind::Panicked | ErrorKind::SpawnFailed)
            && let Some(suppressed) = self.ended_series.pass()
        {
            event!(self, ERROR, %error, %location, suppressed, "{SERIES_ENDED}");
        }
    }

    /// Reports a job that has passed `stuck_after`, as one of `stuck` that have.
    pub(crate) fn stuck(
        &self,
        Subject { name: job, location }: Subject<'_>,
        thread: Option<&str>,
        run_time: Duration,
        stuck: usize,
    ) {
        if let Some(suppressed) = self.stuck.pass() {
            event!(self, WARN, job, %location, thread, ?run_time, stuck, suppressed, "{STUCK}");
        }
    }

    /// Reports a job that `shutdown_gracefully` has given up on, as one of `stuck`.
    pub(crate) fn stuck_at_shutdown(
        &self,
        Subject { name: job, location }: Subject<'_>,
        thread: Option<&str>,
        run_time: Duration,
        stuck: usize,
    ) {
        if let Some(suppressed) = self.stuck_at_shutdown.pass() {
            event!(self, WARN, job, %location, thread, ?run_time, stuck, suppressed, "{STUCK_AT_SHUTDOWN}");
        }
    }

    /// Runs user code that has no caller to report to, and logs its panic. False if it panicked.
    pub(crate) fn run_hook(
        &self,
        hook: &'static str,
        job: Option<Subject<'_>>,
        user_code: impl FnOnce(),
    ) -> bool {
        let Err(payload) = unwind::catch(user_code) else { return true };
        self.hook_panicked(hook, job, payload);
        false
    }

    pub(crate) fn hook_panicked(
        &self,
        hook: &'static str,
        job: Option<Subject<'_>>,
        payload: Payload,
    ) {
        if let Some(suppressed) = self.hook_panics.pass() {
            let (panic, job) = (unwind::message(&payload), job.and_then(|job| job.name));
            event!(self, ERROR, hook, panic, job, suppressed, "{HOOK_PANIC}");
        }
        unwind::drop_safely(payload);
    }

    pub(crate) fn spawn_failed(&self, error: &std::io::Error) {
        if let Some(suppressed) = self.failed_spawns.pass() {
            event!(self, WARN, %error, suppressed, "{FAILED_SPAWN}");
        }
    }

    pub(crate) fn open_failed(
        &self,
        error: &OpenError,
        Subject { name: job, location }: Subject<'_>,
    ) {
        if let Some(suppressed) = self.failed_opens.pass() {
            event!(self, WARN, %error, job, %location, suppressed, "{FAILED_OPEN}");
        }
    }

    /// Logs the counts that no later event of their kind has carried.
    pub(crate) fn report_suppressed(&self) {
        macro_rules! report {
            ($($throttle:ident: $level:ident, $event:expr;)+) => {$(
                let suppressed = self.$throttle.take_suppressed();
                if suppressed > 0 {
                    event!(self, $level, event = $event, suppressed, "events were suppressed");
                }
            )+};
        }
        report! {
            refusals: DEBUG, "a job did not start";
            panics: DEBUG, "a job panicked";
            unread_losses: WARN, UNREAD_LOSS;
            unread_panics: ERROR, UNREAD_PANIC;
            ended_series: ERROR, SERIES_ENDED;
            hook_panics: ERROR, HOOK_PANIC;
            failed_spawns: WARN, FAILED_SPAWN;
            failed_opens: WARN, FAILED_OPEN;
            stuck: WARN, STUCK;
            stuck_at_shutdown: WARN, STUCK_AT_SHUTDOWN;
        }
    }
}

/// Lets a few events through in each second.
#[derive(Debug, Default)]
struct Throttle {
    second: AtomicU64,
    passed: AtomicU64,
    suppressed: AtomicU64,
}

impl Throttle {
    const PER_SECOND: u64 = 5;

    /// If this event may be logged, how many were suppressed before it.
    fn pass(&self) -> Option<u64> {
        self.pass_in(Time::now().since(Time::default()).as_secs())
    }

    fn pass_in(&self, second: u64) -> Option<u64> {
        if self.second.fetch_max(second, Relaxed) < second {
            self.passed.store(0, Relaxed);
        }
        if self.passed.fetch_add(1, Relaxed) < Self::PER_SECOND {
            return Some(self.take_suppressed());
        }
        self.suppressed.fetch_add(1, Relaxed);
        None
    }

    fn take_suppressed(&self) -> u64 {
        self.suppressed.swap(0, Relaxed)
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
