//! A blocking function as a tower service.

use std::panic::Location;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use std::{fmt, mem};

use tower_service::Service;

use crate::base::clock::{Alarm, Runner};
use crate::base::error::JobError;
use crate::base::sync::Mutex;
use crate::base::time::Time;
use crate::job::{self, Closure, Options, running};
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
/// `poll_ready` [reserves](ThreadPool::reserve) room, and `call` uses it. Dropping a call's future
/// cancels the job. A clone starts with no room, and no place in line.
///
/// Room that it has reported `Ready` is kept until it is called or dropped. Room that comes after
/// it gave `Pending` lapses unless it is polled within 100 ms, since its caller may have given up,
/// as `LoadShed` does. The time that it waited for room is part of its job's
/// [`queue_wait`](crate::JobInfo::queue_wait), and counts for [shedding](crate::Builder::shed_load).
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
    Asked(Run<Offer>),
    Granted { permit: Permit, waited: Duration },
}

/// How long room is kept for a service that has been woken to take it.
const TIME_TO_POLL: Duration = Duration::from_millis(100);

/// Room that the service has yet to report.
struct Offer {
    /// `None` once it has lapsed.
    permit: Arc<Mutex<Option<Permit>>>,
    waited: Duration,
    _lapse: Option<Alarm>,
}

impl Offer {
    /// Called by the reservation, as it is granted.
    fn new(permit: Permit) -> Self {
        let reservation = running::job().filter(|job| job.progress.has_waited.load());
        let permit = Arc::new(Mutex::new(Some(permit)));
        let Some(reservation) = reservation else {
            return Self { permit, waited: Duration::ZERO, _lapse: None };
        };
        let (now, unclaimed) = (Time::now(), Arc::downgrade(&permit));
        let lapse = move || drop(unclaimed.upgrade().and_then(|permit| permit.lock().take()));
        // If the OS refuses the clock's thread, the room is kept.
        let _lapse = reservation.pool().clock().set(now + TIME_TO_POLL, Runner::Helper, lapse).ok();
        Self { permit, waited: now.since(reservation.progress.offered_at.load()), _lapse }
    }

    fn accept(self) -> Room {
        let permit = self.permit.lock().take();
        permit.map_or(Room::Unasked, |permit| Room::Granted { permit, waited: self.waited })
    }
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
                Room::Unasked => {
                    self.room = Room::Asked(self.pool.reserve_as(Offer::new, self.location))
                }
                // Without tokio's budget, since `LoadShed` would take a yield for overload.
                Room::Asked(reservation) => {
                    let offer = ready!(reservation.start().poll_result(cx));
                    self.room = Room::Unasked;
                    self.room = offer?.accept();
                }
                Room::Granted { .. } => return Poll::Ready(Ok(())),
            }
        }
    }

    /// If `poll_ready` has not said yes, the job waits for room as `run` does.
    fn call(&mut self, request: Request) -> Run<T> {
        let handler = Arc::clone(&self.handler);
        let engine = self.pool.engine();
        let context = engine.capture().at(self.location);
        let job = |options| engine.new_job(Closure(move || handler(request)), context, options);
        match mem::replace(&mut self.room, Room::Unasked) {
            Room::Granted { permit, waited } => {
                Run::started(permit.submit_job(job(Options::after_waiting(waited))))
            }
            _ => Run::on_pool(job(None), &self.pool, job::Request::WAIT),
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
