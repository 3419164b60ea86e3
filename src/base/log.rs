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

/// As `event!`, unless too many of that kind have come lately.
macro_rules! throttled {
    ($log:expr, $level:ident, $kind:expr, $message:expr, $($fields:tt)+) => {
        if let Some(suppressed) = $log.throttles[$kind as usize].pass() {
            event!($log, $level, $($fields)+, suppressed, "{}", $message)
        }
    };
}

macro_rules! kinds {
    ($($kind:ident: $level:ident, $text:literal;)+) => {
        /// Each kind of event has a throttle of its own, so that a flood of one cannot hide another.
        #[derive(Clone, Copy)]
        pub(crate) enum Kind { $($kind),+ }

        const TEXTS: &[&str] = &[$($text),+];

        impl Log {
            /// Logs the counts that no later event of their kind has carried.
            pub(crate) fn report_suppressed(&self) {
                $(if let suppressed @ 1.. = self.throttles[Kind::$kind as usize].take_suppressed() {
                    event!(self, $level, event = $text, suppressed, "events were suppressed");
                })+
            }
        }
    };
}

kinds! {
    Refusal: DEBUG, "a job did not start";
    Panic: DEBUG, "a job panicked";
    UnreadLoss: WARN, "a job was lost unobserved";
    UnreadPanic: ERROR, "a job panicked unobserved";
    SeriesPanic: ERROR, "a periodic job panicked";
    SeriesEnded: ERROR, "a periodic job has ended";
    HookPanic: ERROR, "a hook panicked";
    FailedSpawn: WARN, "cannot start a thread";
    FailedOpen: WARN, "cannot open a resource";
    Stuck: WARN, "a job is stuck";
    StuckAtShutdown: WARN, "a job is still running after a graceful shutdown";
    StuckAtExit: WARN, "a job is keeping its runtime from shutting down";
}

impl Kind {
    fn text(self) -> &'static str {
        TEXTS[self as usize]
    }
}

/// The job that an event is about.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    pub(crate) name: Option<&'a str>,
    pub(crate) location: &'static Location<'static>,
}

#[derive(Debug)]
pub(crate) struct Log {
    pool: Arc<str>,
    throttles: [Throttle; TEXTS.len()],
}

impl Log {
    pub(crate) fn new(pool: &str) -> Self {
        Self { pool: pool.into(), throttles: Default::default() }
    }

    pub(crate) fn pool(&self) -> &str {
        &self.pool
    }

    pub(crate) fn error(&self, cause: Cause) -> JobError {
        JobError::new(&self.pool, cause)
    }

    /// Reports a job that will not start.
    pub(crate) fn refused(&self, cause: &Cause, Subject { name: job, location }: Subject<'_>) {
        if cause.kind() != ErrorKind::Cancelled {
            throttled!(self, DEBUG, Kind::Refusal, cause, kind = ?cause.kind(), job, %location);
        }
    }

    pub(crate) fn panicked(&self, cause: &Cause, Subject { name: job, location }: Subject<'_>) {
        throttled!(self, DEBUG, Kind::Panic, cause, job, %location);
    }

    /// Reports an error that no caller will see.
    pub(crate) fn unread(&self, error: &JobError, Subject { name: job, location }: Subject<'_>) {
        let (panic, loss) = (Kind::UnreadPanic, Kind::UnreadLoss);
        match error.kind() {
            ErrorKind::Cancelled => {}
            ErrorKind::Panicked => {
                throttled!(self, ERROR, panic, panic.text(), %error, job, %location)
            }
            kind => throttled!(self, WARN, loss, loss.text(), ?kind, %error, job, %location),
        }
    }

    /// Reports a fault of a periodic job, whose handle is seldom awaited.
    pub(crate) fn series_failed(&self, error: &JobError, Subject { location, .. }: Subject<'_>) {
        let kind = match error.kind() {
            ErrorKind::Panicked => Kind::SeriesPanic,
            ErrorKind::SpawnFailed => Kind::SeriesEnded,
            _ => return,
        };
        throttled!(self, ERROR, kind, kind.text(), %error, %location);
    }

    /// Reports a job that has run for too long, as one of `stuck` that have.
    pub(crate) fn stuck(
        &self,
        kind: Kind,
        Subject { name: job, location }: Subject<'_>,
        thread: Option<&str>,
        run_time: Duration,
        stuck: usize,
    ) {
        throttled!(self, WARN, kind, kind.text(), job, %location, thread, ?run_time, stuck);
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

    pub(crate) fn hook_panicked(&self, hook: &str, job: Option<Subject<'_>>, payload: Payload) {
        let (panic, job) = (unwind::message(&payload), job.and_then(|job| job.name));
        throttled!(self, ERROR, Kind::HookPanic, Kind::HookPanic.text(), hook, panic, job);
        unwind::drop_safely(payload);
    }

    pub(crate) fn open_failed(
        &self,
        error: &OpenError,
        Subject { name: job, location }: Subject<'_>,
    ) {
        throttled!(self, WARN, Kind::FailedOpen, Kind::FailedOpen.text(), %error, job, %location);
    }

    pub(crate) fn spawn_failed(&self, error: &std::io::Error) {
        throttled!(self, WARN, Kind::FailedSpawn, Kind::FailedSpawn.text(), %error);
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
