//! A series of runs, as a chain of scheduled jobs: each, as it ends, schedules the next.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll, ready};
use std::time::Duration;
use std::{error, fmt, mem, panic};

use futures::FutureExt;
use tokio::time::MissedTickBehavior;

use crate::base::clock::Alarm;
use crate::base::error::{Cause, JobError};
use crate::base::state::RunState;
use crate::base::sync::Mutex;
use crate::base::time::Time;
use crate::base::unwind;
use crate::engine::Engine;
use crate::job::{Context, Header, Job, Options, Request, Work, current};
use crate::pool::{JobHandle, ThreadPool};

/// A run that starts no later than this is on time, as for tokio's `Interval`.
const TOLERANCE: Duration = Duration::from_millis(5);

/// How long the run after a panic is put off, for a handle that may be awaited to end the series.
/// Only its next poll shows that it still is: a `select!` may have given up on it.
const TIME_TO_POLL: Duration = Duration::from_millis(100);

impl ThreadPool {
    /// Runs `job` after `delay`, and then every `period`, counted from the previous due time.
    ///
    /// Runs never overlap, and a full or shedding pool only makes one late. A panic is logged and
    /// costs one run, unless [the handle](PeriodicHandle) is awaited. [`cancel`](PeriodicHandle::cancel)
    /// and shutdown end the series, as does a spawn that fails while the pool has no thread. The
    /// series does not hold its creator's span or propagated context.
    ///
    /// ```
    /// use std::time::Duration;
    /// use tokio::time::MissedTickBehavior;
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pool = millpond::Builder::fixed(2).build()?;
    /// let db = rusqlite::Connection::open_in_memory()?;
    /// let hour = Duration::from_secs(3600);
    ///
    /// let upkeep = pool.schedule_at_fixed_rate(hour, hour, move || {
    ///     if let Err(error) = db.execute_batch("PRAGMA optimize") {
    ///         eprintln!("cannot optimize: {error}");
    ///     }
    /// })?;
    /// upkeep.set_missed_tick_behavior(MissedTickBehavior::Skip);
    ///
    /// pool.shutdown();
    /// assert_eq!(upkeep.await.kind(), millpond::ErrorKind::ShutDown);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// If `period` is zero, or the pool is shut down.
    #[track_caller]
    #[doc(alias = "scheduleAtFixedRate", alias = "interval")]
    pub fn schedule_at_fixed_rate(
        &self,
        delay: Duration,
        period: Duration,
        job: impl FnMut() + Send + 'static,
    ) -> Result<PeriodicHandle, ScheduleError> {
        Series::begin(self.engine(), delay, period, Rhythm::FixedRate, job)
    }

    /// As [`schedule_at_fixed_rate`](Self::schedule_at_fixed_rate), but `period` is counted from
    /// the end of the previous run.
    ///
    /// # Errors
    ///
    /// If `period` is zero, or the pool is shut down.
    #[track_caller]
    #[doc(alias = "scheduleWithFixedDelay")]
    pub fn schedule_with_fixed_delay(
        &self,
        delay: Duration,
        period: Duration,
        job: impl FnMut() + Send + 'static,
    ) -> Result<PeriodicHandle, ScheduleError> {
        Series::begin(self.engine(), delay, period, Rhythm::FixedDelay, job)
    }
}

#[derive(Clone, Copy, Debug)]
enum Rhythm {
    FixedRate,
    FixedDelay,
}

struct Series {
    engine: Arc<Engine>,
    period: Duration,
    rhythm: Rhythm,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    latest: Option<Job>,
    /// The latest job's handle, until the `PeriodicHandle` comes for it.
    unwatched: Option<JobHandle<()>>,
    /// The handle of the first run to panic, likewise.
    panicked: Option<JobHandle<()>>,
    if_missed: MissedTickBehavior,
    /// Whether the `PeriodicHandle` has been polled since the latest panic.
    is_polled: bool,
    is_cancelled: bool,
}

impl Series {
    #[track_caller]
    fn begin(
        engine: &Arc<Engine>,
        delay: Duration,
        period: Duration,
        rhythm: Rhythm,
        task: impl FnMut() + Send + 'static,
    ) -> Result<PeriodicHandle, ScheduleError> {
        if period.is_zero() {
            return Err(ScheduleError::ZeroPeriod);
        }
        if engine.state() != RunState::Running {
            return Err(ScheduleError::ShutDown);
        }
        let series =
            Arc::new(Self { engine: Arc::clone(engine), period, rhythm, state: Mutex::default() });
        let context = Context::capture_without_span();
        let (due, _clock) = (Time::now() + delay, engine.clock().reserve().ok());
        Tick { task, context, due, series: Arc::clone(&series), _clock }.schedule(false);
        Ok(PeriodicHandle { series, watched: None, panic: None })
    }

    /// Lets no further run be scheduled. The first call returns the run that is left to stop.
    fn end(&self) -> Option<Job> {
        let mut state = self.state.lock();
        let was_cancelled = mem::replace(&mut state.is_cancelled, true);
        state.latest.clone().filter(|job| !was_cancelled && !job.is_resolved())
    }

    fn next_due(&self, due: Time, started: Time) -> Time {
        match self.rhythm {
            Rhythm::FixedRate => {
                next_at_rate(due, started, self.period, self.state.lock().if_missed)
            }
            Rhythm::FixedDelay => Time::now() + self.period,
        }
    }
}

/// When the run after one that was `due`, and `started`, is due.
fn next_at_rate(due: Time, started: Time, period: Duration, if_missed: MissedTickBehavior) -> Time {
    let lateness = started.since(due);
    let counted_from = match if_missed {
        MissedTickBehavior::Delay if lateness > TOLERANCE.min(period) => started,
        MissedTickBehavior::Skip => {
            let into_period = lateness.as_nanos() % period.as_nanos();
            due + (lateness - Duration::from_nanos(into_period as u64))
        }
        _ => due,
    };
    counted_from + period
}

/// One run. It owns the closure, and passes it on to the next.
struct Tick<F> {
    task: F,
    context: Context,
    due: Time,
    series: Arc<Series>,
    /// Or the clock's thread would go during a long run, and the OS might refuse the next one.
    _clock: Option<Alarm>,
}

impl<F: FnMut() + Send + 'static> Tick<F> {
    /// Passes the closure on to the run after this one, which has `started`.
    fn go_on(mut self, started: Time, has_panicked: bool) -> Result<(), Cause> {
        // Flagged through its own token, as opposed to by `shutdown_now`.
        if current::is_cancelled() && self.series.engine.state() == RunState::Running {
            unwind::drop_safely(self);
            return Err(Cause::Cancelled);
        }
        self.due = self.series.next_due(self.due, started);
        self.schedule(has_panicked);
        Ok(())
    }

    fn schedule(self, is_after_panic: bool) {
        let (series, context) = (Arc::clone(&self.series), self.context.renew(&[]));
        let is_put_off = is_after_panic && mem::take(&mut series.state.lock().is_polled);
        let due = if is_put_off { self.due.max(Time::now() + TIME_TO_POLL) } else { self.due };
        let (handle, job) =
            JobHandle::pair(series.engine.new_job(self, context, Options::due_at(due)));

        let mut state = series.state.lock();
        if is_after_panic && state.panicked.is_none() {
            state.panicked = state.unwatched.take();
        }
        let former = (state.latest.replace(Job::clone(&job)), state.unwatched.replace(handle));
        let is_cancelled = state.is_cancelled;
        drop(state);
        drop(former);

        if is_cancelled {
            job.refuse(Cause::Cancelled);
        } else {
            series.engine.admit_or_end(job, Request::SERIES);
        }
    }
}

impl<F: FnMut() + Send + 'static> Work for Tick<F> {
    type Output = ();

    const LOGS_UNREAD: bool = false;

    fn run(mut self) -> Result<(), Cause> {
        let started = Time::now();
        let Err(payload) = unwind::catch(&mut self.task) else { return self.go_on(started, false) };
        _ = self.go_on(started, true);
        panic::resume_unwind(payload)
    }

    fn skip(self) {
        _ = self.go_on(Time::now(), true);
    }

    fn on_error(error: &JobError, job: &Header) {
        job.pool().log().series_failed(error, job.subject());
    }
}

/// Controls a periodic job. Dropping it lets the series go on.
///
/// Awaited, it gives the error that ended the series: `Cancelled`, `Panicked`, `ShutDown` or
/// `SpawnFailed`. By then no run is in progress, and the closure is dropped.
///
/// A series outlives a panic only while nobody awaits this. To await it, even later, ends the
/// series with the first panic.
///
/// # Cancel safety
///
/// `&mut PeriodicHandle` is cancel safe.
///
/// # Panics
///
/// If it is polled after it has resolved.
#[doc(alias = "ScheduledFuture")]
pub struct PeriodicHandle {
    series: Arc<Series>,
    watched: Option<JobHandle<()>>,
    /// What it resolves with, once the run that may have followed is over.
    panic: Option<JobError>,
}

impl PeriodicHandle {
    /// Ends the series, and flags a run in progress. False if it had ended or been cancelled.
    #[doc(alias = "abort")]
    pub fn cancel(&self) -> bool {
        self.series.end().inspect(|job| _ = job.cancel()).is_some()
    }

    /// What a fixed-rate series does after a late run, as for tokio's `Interval`. The default is
    /// [`Burst`](MissedTickBehavior::Burst), which catches up on every run that was missed.
    pub fn set_missed_tick_behavior(&self, behavior: MissedTickBehavior) {
        self.series.state.lock().if_missed = behavior;
    }
}

impl Future for PeriodicHandle {
    type Output = JobError;

    fn poll(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<JobError> {
        let this = &mut *self;
        loop {
            let mut state = this.series.state.lock();
            state.is_polled = true;
            if this.watched.is_none() {
                // A run that did not end the series has left its successor's handle behind.
                this.watched = state.panicked.take().or_else(|| state.unwatched.take());
            }
            drop(state);
            let Some(run) = &mut this.watched else {
                let panic = this.panic.take();
                return Poll::Ready(panic.expect("`PeriodicHandle` polled after it resolved"));
            };
            let result = ready!(run.poll_unpin(cx));
            this.watched = None;
            match result {
                Ok(()) => {}
                Err(error) if this.panic.is_some() => unwind::drop_safely(error),
                Err(error) if error.is_panic() => {
                    this.panic = Some(error);
                    this.series.end().inspect(|job| job.abandon());
                }
                Err(error) => return Poll::Ready(error),
            }
        }
    }
}

impl fmt::Debug for PeriodicHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PeriodicHandle")
            .field("rhythm", &self.series.rhythm)
            .field("period", &self.series.period)
            .finish_non_exhaustive()
    }
}

/// Why a periodic job was not scheduled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ScheduleError {
    /// The period was zero.
    ZeroPeriod,
    /// The pool is shut down.
    ShutDown,
}

impl fmt::Display for ScheduleError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ZeroPeriod => "job not scheduled: its period is zero",
            Self::ShutDown => "job not scheduled: the pool is shut down",
        })
    }
}

impl error::Error for ScheduleError {}

#[cfg(test)]
mod tests {
    use MissedTickBehavior::{Burst, Delay, Skip};

    use super::*;

    #[test]
    fn a_late_run_moves_the_next_as_the_missed_tick_setting_says() {
        let ms = Duration::from_millis;
        let at = |millis| Time::default() + ms(millis);
        let next =
            |started| [Burst, Delay, Skip].map(|it| next_at_rate(at(100), at(started), ms(10), it));
        assert_eq!(next(105), [110, 110, 110].map(at));
        assert_eq!(next(106), [110, 116, 110].map(at));
        assert_eq!(next(153), [110, 163, 160].map(at));
    }
}
