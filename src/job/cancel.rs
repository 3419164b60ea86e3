//! Stops a job wherever it is.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::task::Waker;
use std::{fmt, io};

use super::interrupt::Interrupt;
use super::{AnyArc, AnyBody, Custody, Flags, Header, Job, RawJob};
use crate::base::clock::{Clock, Runner};
use crate::base::error::{Cancelled, Cause};
use crate::base::time::Time;
use crate::base::unwind;

impl RawJob<dyn AnyBody> {
    /// True if this call kept the job from starting, and has dropped its closure. Either way the job
    /// is flagged.
    pub(crate) fn cancel(self: &Arc<Self>) -> bool {
        self.stop(|| Cause::Cancelled)
    }

    /// As [`cancel`](Self::cancel), for a future that is dropped, most likely on an async thread. A
    /// helper drops the closure, unless the job was never submitted or that runs no user code.
    pub(crate) fn abandon(self: &Arc<Self>) {
        self.stop(|| self.cause_if_abandoned());
    }

    /// What `abandon` does but to end the job, for a pool that does so itself, with the cause that
    /// this returns. It runs no user code.
    pub(crate) fn flag_abandoned(&self, listeners: &mut Listeners) -> Cause {
        self.flags.set(Flags::GIVEN_UP);
        self.flag_cancelled(listeners);
        self.cause_if_abandoned()
    }

    fn cause_if_abandoned(&self) -> Cause {
        let may_block =
            self.body.has_destructor() && !self.progress.request.load().is_reservation();
        if may_block { Cause::Abandoned } else { Cause::Cancelled }
    }

    fn stop(self: &Arc<Self>, cause: impl Fn() -> Cause) -> bool {
        self.flags.set(Flags::GIVEN_UP);
        // A miss means that the job has just changed hands, so each turn follows it one step.
        let prevented = loop {
            match self.custody.get() {
                Custody::Claimed => break false,
                Custody::InPool | Custody::Pending if self.pool().cancel(self, cause()) => {
                    break true;
                }
                Custody::InPool | Custody::Pending => {}
                Custody::Outside if self.custody.try_change(Custody::Outside, Custody::Claimed) => {
                    self.fail(Cause::Cancelled);
                    break true;
                }
                Custody::Outside => {}
            }
        };
        let mut listeners = Listeners::default();
        self.flag_cancelled(&mut listeners);
        listeners.notify(None);
        prevented
    }

    /// Begins to count down the job's run limit, if it has one.
    #[inline]
    pub(super) fn start_run_alarm(self: &Arc<Self>) {
        let Some(limit) = self.options().run_limit else { return };
        let Some(reserved) = self.with_extras(|extras| extras.run_alarm.take()) else { return };
        let job = Job::clone(self);
        let alarm = reserved.clock().set(Time::now() + limit, Runner::Clock, move || {
            let mut listeners = Listeners::default();
            job.flag_cancelled(&mut listeners);
            listeners.notify(None);
        });
        self.with_extras(|extras| extras.run_alarm = alarm.ok());
    }
}

impl Header {
    #[inline]
    pub(crate) fn is_cancelled(&self) -> bool {
        self.flags.has(Flags::CANCELLED)
    }

    /// Whether its caller has cancelled it, as opposed to a shutdown or its run limit.
    pub(crate) fn is_given_up(&self) -> bool {
        self.flags.has(Flags::GIVEN_UP)
    }

    /// Sets the cancel flag, and adds to `listeners` those who are to hear of it. It runs no user code.
    pub(crate) fn flag_cancelled(&self, listeners: &mut Listeners) {
        if self.flags.set(Flags::CANCELLED).has(Flags::CANCELLED) {
            return;
        }
        let locked = self.locked.lock();
        for listener in locked.extras.iter().flat_map(|extras| &extras.cancel_listeners) {
            match listener {
                Listener::Waker(waker) => listeners.wakers.push(waker.clone()),
                Listener::Interrupt(interrupt) => {
                    listeners
                        .interrupts
                        .push((Arc::clone(interrupt), Arc::clone(locked.pool.clock())));
                }
            }
        }
    }

    /// Notifies `listener` if the job is flagged while the guard lives. Fails if it already is.
    pub(super) fn on_cancel(&self, listener: Listener) -> Result<Listening<'_>, Cancelled> {
        let mut locked = self.locked.lock();
        if self.is_cancelled() {
            return Err(Cancelled);
        }
        locked.extras.get_or_insert_default().cancel_listeners.push(listener);
        Ok(Listening(self))
    }

    /// Makes sure of a clock thread for the job's run limit, while the job can still be refused.
    pub(crate) fn reserve_run_alarm(&self, clock: &Arc<Clock>) -> io::Result<()> {
        let alarm = clock.reserve()?;
        drop(self.with_extras(|extras| extras.run_alarm.replace(alarm)));
        Ok(())
    }

    #[inline]
    pub(super) fn drop_run_alarm(&self) {
        if self.options().run_limit.is_some() {
            drop(self.with_extras(|extras| extras.run_alarm.take()));
        }
    }
}

pub(super) enum Listener {
    /// One of the crate's own waits. Its waker neither blocks nor runs user code.
    Waker(Waker),
    Interrupt(Arc<Interrupt>),
}

/// Those who have yet to hear that their jobs are flagged.
#[derive(Default)]
pub(crate) struct Listeners {
    wakers: Vec<Waker>,
    interrupts: Vec<(Arc<Interrupt>, Arc<Clock>)>,
}

impl Listeners {
    /// Interrupts may block, so helpers call them. Each keeps a clone of `guard` until it has returned.
    pub(crate) fn notify(self, guard: Option<&AnyArc>) {
        self.wakers.into_iter().for_each(|waker| unwind::contain(|| waker.wake()));
        for (interrupt, clock) in self.interrupts {
            let guard = guard.cloned();
            Arc::clone(&clock).post_or_run(move || {
                interrupt.call_and_repeat(&clock);
                drop(guard);
            });
        }
    }
}

/// Only a job's own thread listens, in nested scopes, so the newest listener is this guard's.
pub(super) struct Listening<'a>(&'a Header);

impl Drop for Listening<'_> {
    fn drop(&mut self) {
        drop(self.0.with_extras(|extras| extras.cancel_listeners.pop()));
    }
}

/// Cancels one job, or sees that it is cancelled, from any thread.
///
/// Get one from [`JobHandle::token`](crate::JobHandle::token), [`Run::token`](crate::Run::token) or
/// [`current::token`](super::current::token).
#[derive(Clone)]
#[doc(alias = "AbortHandle", alias = "CancellationToken")]
pub struct CancelToken(pub(crate) Option<Job>);

impl UnwindSafe for CancelToken {}
impl RefUnwindSafe for CancelToken {}

impl CancelToken {
    /// Does what [`JobHandle::cancel`](crate::JobHandle::cancel) does, and gives the same answer.
    #[doc(alias = "abort")]
    pub fn cancel(&self) -> bool {
        self.0.as_ref().is_some_and(RawJob::cancel)
    }

    /// True once the job has been cancelled, or flagged by `shutdown_now` or its run limit.
    #[must_use]
    pub fn is_cancelled(&self) -> bool {
        self.0.as_ref().is_some_and(|job| job.is_cancelled())
    }
}

impl fmt::Debug for CancelToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CancelToken")
            .field("job", &self.0.as_ref().map(|job| job.id()))
            .field("is_cancelled", &self.is_cancelled())
            .finish()
    }
}
