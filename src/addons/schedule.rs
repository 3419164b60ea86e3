//! Jobs that are offered to the pool at a later time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::base::error::Cause;
use crate::base::time::Time;
use crate::engine::{Engine, Mode};
use crate::job::{Job, Plain};
use crate::pool::{JobHandle, ThreadPool};

/// Schedules. They use real time, and need no runtime.
///
/// Until it is due, a job is outside the pool and its counts. Then it waits for room as
/// [`run`](Self::run) does. Until it has room, either kind of shutdown resolves it `ShutDown` at
/// once, so a far-off job never delays termination.
impl ThreadPool {
    /// Runs a job after `delay`, and never earlier. Jobs due at the same time go in order.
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
        let (handle, job) = JobHandle::pair(engine.new_job(Plain(job), engine.capture(), None));
        offer_at(engine, due, &job, Mode::Due);
        handle
    }
}

/// Sets an alarm for a loose job. The alarm goes with the job, so cancelling leaves nothing behind.
pub(super) fn offer_at(engine: &Arc<Engine>, due: Time, job: &Job, mode: Mode) {
    let (home, due_job) = (Arc::clone(engine), Job::clone(job));
    // Shutdown rings every alarm early, and a job that was never due is not counted as rejected.
    let ring = move || match home.is_open_to(mode) {
        true => home.admit_or_end(due_job, mode, None),
        false => due_job.refuse(Cause::ShutDown),
    };
    match engine.schedules().set(due, ring) {
        Ok(alarm) => job.attach(alarm),
        Err(cause) => job.refuse(cause),
    }
}
