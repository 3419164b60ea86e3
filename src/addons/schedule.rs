//! Jobs that are offered to the pool at a later time.

use std::time::{Duration, Instant};

use crate::base::time::Time;
use crate::job::{Closure, Context, Options, Request};
use crate::pool::{JobHandle, ThreadPool};

/// Schedules. They use real time, and need no runtime.
///
/// Until it is due, a job counts only as [`scheduled`](crate::Stats::scheduled). Then it waits for
/// room as [`run`](Self::run) does, and is never evicted or shed. Until it has room, either kind of
/// shutdown resolves it `ShutDown` at once, so a far-off job never delays termination.
///
/// A job keeps its creator's span open until it has run. One that is scheduled by a scheduled job
/// gets the span that that job was given, so a job can book its own next run for ever.
impl ThreadPool {
    /// Runs a job after `delay`, and never earlier. Jobs due at the same time are admitted in order.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pool = millpond::Builder::fixed(1).build()?;
    /// let expiry = pool.schedule(Duration::from_secs(3600), || std::fs::remove_file("upload.part"));
    /// // The upload has completed after all.
    /// assert!(expiry.cancel());
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn schedule<F, T>(&self, delay: Duration, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.schedule_for(Time::now() + delay, job)
    }

    /// As [`schedule`](Self::schedule), for a point in time. One in the past is due now.
    #[track_caller]
    pub fn schedule_at<F, T>(&self, due: impl Into<Instant>, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.schedule_for(Time::from(due.into()), job)
    }

    #[track_caller]
    fn schedule_for<F, T>(&self, due: Time, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let engine = self.engine();
        let context = Context::capture_for_schedule(engine.propagators());
        let job = engine.new_job(Closure(job), context, Options::due_at(due));
        JobHandle::admit(job, engine, Request::SCHEDULE)
    }
}
