//! A blocking function as a tower service.

use std::fmt;
use std::panic::Location;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tower_service::Service;

use crate::base::error::JobError;
use crate::job::{self, Closure};
use crate::pool::{Permit, Run, ThreadPool};

impl ThreadPool {
    /// A tower service that calls `handler` on this pool, and is ready when the pool has room.
    ///
    /// ```
    /// use std::time::Duration;
    /// use tower::{ServiceBuilder, ServiceExt};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), tower::BoxError> {
    /// let pool = millpond::Builder::fixed(4).queue_capacity(16).build()?;
    /// let service = ServiceBuilder::new()
    ///     .load_shed()
    ///     .timeout(Duration::from_secs(30))
    ///     .service(pool.service(|text: String| text.to_uppercase()));
    /// assert_eq!(service.oneshot("pike".to_owned()).await?, "PIKE");
    /// # Ok(()) }
    /// ```
    #[cfg_attr(docsrs, doc(cfg(feature = "tower")))]
    #[track_caller]
    pub fn service<F, Request, T>(&self, handler: F) -> PoolService<F>
    where
        F: Fn(Request) -> T + Send + Sync + 'static,
        Request: Send + 'static,
        T: Send + 'static,
    {
        let (handler, location) = (Arc::new(handler), Location::caller());
        PoolService { pool: self.clone(), handler, location, room: Room::Unasked }
    }
}

/// The service of [`ThreadPool::service`].
///
/// `poll_ready` [reserves](ThreadPool::reserve) room, and `call` uses it. A service that has been
/// polled keeps its place or its room until it is called or dropped, and a clone starts with
/// neither. So behind tower's `Buffer`, which polls ahead, an idle service holds a permit. Dropping
/// a call's future cancels the job.
#[cfg_attr(docsrs, doc(cfg(feature = "tower")))]
#[must_use = "a service does nothing until it is called"]
pub struct PoolService<F> {
    room: Room,
    pool: ThreadPool,
    handler: Arc<F>,
    /// The call site of every job, since that of `call` would be somewhere inside tower.
    location: &'static Location<'static>,
}

#[derive(Debug)]
enum Room {
    Unasked,
    Asked(Run<Permit>),
    Granted(Permit),
}

impl<F, Request, T> Service<Request> for PoolService<F>
where
    F: Fn(Request) -> T + Send + Sync + 'static,
    Request: Send + 'static,
    T: Send + 'static,
{
    type Response = T;
    type Error = JobError;
    type Future = Run<T>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), JobError>> {
        loop {
            match &mut self.room {
                Room::Unasked => self.room = Room::Asked(self.pool.reservation_at(self.location)),
                // Without tokio's budget, since `LoadShed` would take a yield for overload.
                Room::Asked(reservation) => {
                    let permit = ready!(reservation.start().poll_result(cx));
                    self.room = Room::Unasked;
                    self.room = Room::Granted(permit?);
                }
                Room::Granted(_) => return Poll::Ready(Ok(())),
            }
        }
    }

    /// If `poll_ready` has not said yes, the job waits for room as `run` does.
    fn call(&mut self, request: Request) -> Run<T> {
        let handler = Arc::clone(&self.handler);
        let engine = self.pool.engine();
        let context = engine.capture().at(self.location);
        let job = engine.new_job(Closure(move || handler(request)), context, None);
        match std::mem::replace(&mut self.room, Room::Unasked) {
            Room::Granted(permit) => Run::started(permit.submit_job(job)),
            _ => Run::on_pool(job, &self.pool, job::Request::WAIT),
        }
    }
}

impl<F> Clone for PoolService<F> {
    fn clone(&self) -> Self {
        let (pool, handler) = (self.pool.clone(), Arc::clone(&self.handler));
        Self { room: Room::Unasked, pool, handler, location: self.location }
    }
}

impl<F> fmt::Debug for PoolService<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PoolService")
            .field("pool", &self.pool.name())
            .field("room", &self.room)
            .finish_non_exhaustive()
    }
}
