//! Keeps a serial's state between jobs, and lends it to one at a time.
//!
//! The lane has its jobs come one at a time, but `PendingJob`s need not, so this has a lock too.

use std::sync::Arc;
use std::{mem, panic};

use tokio::sync::Notify;

use crate::base::error::Cause;
use crate::base::parker::{self, Parker};
use crate::base::sync::Mutex;
use crate::base::time::Time;
use crate::base::unwind::{self, Contained};
use crate::engine::Engine;
use crate::job::{Context, LaneId, Request, SerialStatus, Work, running};

pub(super) type Recover<S> = Box<dyn FnMut(&mut S) + Send>;

pub(super) struct StateCell<S> {
    pub(super) status: Arc<SerialStatus>,
    place: Mutex<Place<S>>,
    /// Notified when a job gives the state back.
    returned: Notify,
    engine: Arc<Engine>,
    lane: LaneId,
    /// Keeps the bounds that a job needs off the type, where `Drop` would have to have them.
    dispose: fn(&Arc<Engine>, Owned<S>),
}

struct Owned<S> {
    state: S,
    recover: Contained<Option<Recover<S>>>,
}

enum Place<S> {
    Present(Owned<S>),
    Lent,
    /// Closed or poisoned, as the status says.
    Gone,
}

impl<S: Send + 'static> StateCell<S> {
    pub(super) fn new(
        state: S,
        recover: Option<Recover<S>>,
        engine: &Arc<Engine>,
        lane: LaneId,
    ) -> Self {
        Self {
            status: Arc::default(),
            place: Mutex::new(Place::Present(Owned { state, recover: Contained::new(recover) })),
            returned: Notify::new(),
            engine: Arc::clone(engine),
            lane,
            dispose: dispose::<S>,
        }
    }

    /// Refuses new jobs, waits for the others, and takes the state.
    pub(super) async fn close(&self) -> Result<S, Cause> {
        self.status.close();
        self.engine.lane_empty(self.lane).await;
        self.take_once_returned(|| Place::Gone).await.map(|owned| owned.state)
    }

    fn borrow(&self) -> Result<Owned<S>, Cause> {
        let at_once = self.take(Place::Lent);
        at_once.unwrap_or_else(|| {
            parker::block_on(self.take_once_returned(|| Place::Lent), Time::NEVER)
                .expect("there is no deadline")
        })
    }

    async fn take_once_returned(&self, leave: fn() -> Place<S>) -> Result<Owned<S>, Cause> {
        loop {
            let returned = self.returned.notified();
            if let Some(owned) = self.take(leave()) {
                return owned;
            }
            returned.await;
        }
    }

    /// Swaps the state for `leave`. `None` while it is lent.
    fn take(&self, leave: Place<S>) -> Option<Result<Owned<S>, Cause>> {
        let place = &mut *self.place.lock();
        match mem::replace(place, leave) {
            Place::Present(owned) => Some(Ok(owned)),
            absent => {
                *place = absent;
                let reason = || self.status.reason_to_refuse().unwrap_or(Cause::Closed);
                matches!(place, Place::Gone).then(|| Err(reason()))
            }
        }
    }

    fn give_back(&self, place: Place<S>) {
        *self.place.lock() = place;
        unwind::contain(|| self.returned.notify_waiters());
    }

    /// Gives the state back if `recover` can mend it, and otherwise poisons the serial.
    fn after_panic(&self, mut owned: Owned<S>) {
        let job = running::job();
        let is_recovered = owned.recover.get_mut().as_mut().is_some_and(|recover| {
            let subject = job.as_ref().map(|job| job.subject());
            self.engine.log().run_hook("recover", subject, || recover(&mut owned.state))
        });
        if is_recovered {
            return self.give_back(Place::Present(owned));
        }
        self.status.poison();
        self.engine.poison(self.lane);
        self.give_back(Place::Gone);
        unwind::drop_safely(owned);
    }
}

impl<S> Drop for StateCell<S> {
    fn drop(&mut self) {
        let place = mem::replace(&mut *self.place.lock(), Place::Gone);
        if let Place::Present(owned) = place {
            (self.dispose)(&self.engine, owned);
        }
    }
}

/// A job that has the state while it runs.
pub(super) struct WithState<S, F> {
    pub(super) job: F,
    pub(super) cell: Arc<StateCell<S>>,
}

impl<S, F, T> Work for WithState<S, F>
where
    S: Send + 'static,
    F: FnOnce(&mut S) -> T + Send + 'static,
    T: Send + 'static,
{
    type Output = T;

    fn run(self) -> Result<T, Cause> {
        let Self { job, cell } = self;
        let mut owned = cell.borrow()?;
        match unwind::catch(|| job(&mut owned.state)) {
            Ok(value) => {
                cell.give_back(Place::Present(owned));
                Ok(value)
            }
            Err(payload) => {
                cell.after_panic(owned);
                panic::resume_unwind(payload)
            }
        }
    }
}

/// Drops the state on the pool, since closing a connection can block.
fn dispose<S: Send + 'static>(engine: &Arc<Engine>, owned: Owned<S>) {
    struct Disposal<S>(Owned<S>);

    impl<S: Send + 'static> Work for Disposal<S> {
        type Output = ();

        fn run(self) -> Result<(), Cause> {
            Ok(())
        }
    }

    let job = engine.new_job(Disposal(owned), Context::capture(&[]), None);
    job.detach();
    if let Err(refused) = engine.admit(job, Request::FORCE) {
        // This thread may be async, where a driver that has a runtime of its own would panic.
        let done = Arc::new(Parker::default());
        let waiting = Arc::clone(&done);
        engine.clock().post_or_run(move || {
            refused.job.refuse_directly(&refused.cause);
            done.unpark();
        });
        waiting.park_until(Time::NEVER);
    }
}
