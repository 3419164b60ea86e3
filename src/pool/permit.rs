//! Room that is set aside before its job exists.

use std::fmt;
use std::panic::Location;
use std::sync::Arc;

use super::{JobBuilder, JobHandle, Run, ThreadPool};
use crate::base::error::JobError;
use crate::engine::Engine;
use crate::job::{Closure, Context, Request, TypedJob, Work};

/// Room for one job, from [`ThreadPool::reserve`]. Dropping it frees the room.
///
/// Take one before work that cannot be put back, such as pulling a message from a broker. While it
/// is held, nobody else can use its room, but it does not delay termination. To wait for more room
/// while holding one can deadlock.
///
/// ```
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let (sender, mut inbox) = tokio::sync::mpsc::channel(1);
/// # sender.send("hello").await?;
/// // With no queue, room means a thread.
/// let pool = millpond::Builder::fixed(4).queue_capacity(0).build()?;
/// let permit = pool.reserve().await?;
/// if let Some(message) = inbox.recv().await {
///     assert_eq!(permit.submit(move || message.len()).await?, 5);
/// }
/// # Ok(()) }
/// ```
#[must_use = "dropping a permit frees its room"]
#[doc(alias = "OwnedPermit")]
pub struct Permit {
    engine: Arc<Engine>,
    is_used: bool,
}

impl Permit {
    fn new(engine: Arc<Engine>) -> Self {
        Self { engine, is_used: false }
    }

    /// Submits a job into this room. It is never refused as `Full`, even if the pool has shrunk.
    #[track_caller]
    pub fn submit<F, T>(self, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        self.job().submit(job)
    }

    /// Begins a job for this room that has options, such as a name or a start deadline.
    pub fn job(self) -> JobBuilder<Self> {
        JobBuilder::new(self)
    }

    pub(crate) fn submit_job<W: Work>(mut self, job: Arc<TypedJob<W>>) -> JobHandle<W::Output> {
        self.is_used = true;
        JobHandle::admit(job, &self.engine, Request::PERMIT)
    }
}

impl JobBuilder<Permit> {
    /// As [`Permit::submit`].
    #[track_caller]
    pub fn submit<F, T>(self, job: F) -> JobHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let Self { target: permit, options } = self;
        let job = permit.engine.new_job(Closure(job), permit.engine.capture(), options);
        permit.submit_job(job)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        if !self.is_used {
            self.engine.return_permit();
        }
    }
}

impl fmt::Debug for Permit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Permit").field("pool", &self.engine.log().pool()).finish()
    }
}

impl ThreadPool {
    /// Waits for room, in turn with [`run`](Self::run), and sets it aside.
    ///
    /// Queue slots are room too, so only with `queue_capacity(0)` does this wait for a thread.
    ///
    /// # Errors
    ///
    /// `ShutDown`, if the pool is or becomes so.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses its place in line, and frees any room that it had been given.
    #[track_caller]
    pub fn reserve(&self) -> impl Future<Output = Result<Permit, JobError>> + Send + use<> {
        self.reservation()
    }

    /// Sets room aside, if there is some now.
    ///
    /// # Errors
    ///
    /// `Full` or `ShutDown`.
    pub fn try_reserve(&self) -> Result<Permit, JobError> {
        let engine = self.engine();
        engine.try_reserve().map_err(|cause| engine.log().error(cause))?;
        Ok(Permit::new(Arc::clone(engine)))
    }

    /// Blocks until there is room, and sets it aside. In async code this stalls the executor, but
    /// does not panic.
    ///
    /// # Errors
    ///
    /// `ShutDown`, if the pool is or becomes so.
    #[track_caller]
    pub fn blocking_reserve(&self) -> Result<Permit, JobError> {
        self.reservation().into_handle().blocking_join()
    }

    /// A reservation is a job whose result is a permit. So it waits, is cancelled and meets
    /// shutdown as any other, and a permit that comes too late for its caller is dropped.
    #[track_caller]
    fn reservation(&self) -> Run<Permit> {
        self.reserve_as(|permit| permit, Location::caller())
    }

    /// `wrap` runs as the room is granted, on whatever thread does that.
    pub(crate) fn reserve_as<T: Send + 'static>(
        &self,
        wrap: impl FnOnce(Permit) -> T + Send + 'static,
        location: &'static Location<'static>,
    ) -> Run<T> {
        let engine = Arc::clone(self.engine());
        let work = Closure(move || wrap(Permit::new(engine)));
        let job = self.engine().new_job(work, Context::none().at(location), None);
        Run::on_pool(job, self, Request::RESERVE)
    }
}
