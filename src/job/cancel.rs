//! Stops a job wherever it is.

use std::fmt;
use std::sync::Arc;
use std::task::Waker;

use super::{Body, CANCELLED, Custody, Header, Job, RawJob};
use crate::base::error::{Cancelled, Cause};
use crate::base::sync::atomic::Ordering::AcqRel;
use crate::base::unwind;

/// Why a job is taken out of a pool before it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Withdrawal {
    Cancelled,
    Expired,
}

impl RawJob<dyn Body> {
    /// True if this call kept the job from starting. Either way the job is flagged.
    pub(crate) fn cancel(self: &Arc<Self>) -> bool {
        // A miss means that the job has just changed hands, so each turn follows it one step.
        let prevented = loop {
            match self.custody.get() {
                Custody::Claimed => break false,
                Custody::Held if self.home().withdraw(self, Withdrawal::Cancelled) => break true,
                Custody::Held => {}
                free if self.custody.shift(free, Custody::Claimed) => {
                    self.fail(Cause::Cancelled);
                    break true;
                }
                Custody::Loose | Custody::Pending => {}
            }
        };
        self.flag_cancelled().notify();
        prevented
    }
}

impl Header {
    #[inline]
    pub(crate) fn is_cancelled(&self) -> bool {
        self.has(CANCELLED)
    }

    /// Sets the cancel flag, and runs no user code.
    pub(crate) fn flag_cancelled(&self) -> Listeners {
        if self.flags.fetch_or(CANCELLED, AcqRel) & CANCELLED != 0 {
            return Listeners(Vec::new());
        }
        let links = self.links.lock();
        Listeners(links.extras.as_ref().map_or(Vec::new(), |it| it.cancel_listeners.clone()))
    }

    /// Wakes `listener` if the job is flagged while the guard lives. Fails if it already is.
    pub(crate) fn on_cancel(&self, listener: Waker) -> Result<Listening<'_>, Cancelled> {
        let mut links = self.links.lock();
        if self.is_cancelled() {
            return Err(Cancelled);
        }
        links.extras.get_or_insert_default().cancel_listeners.push(listener);
        Ok(Listening(self))
    }
}

/// Those who have yet to hear that a job is flagged.
#[must_use]
pub(crate) struct Listeners(Vec<Waker>);

impl Listeners {
    pub(crate) fn notify(self) {
        for listener in self.0 {
            unwind::contain(|| listener.wake());
        }
    }
}

/// Only a job's own thread listens, in nested scopes, so the newest listener is this guard's.
pub(crate) struct Listening<'a>(&'a Header);

impl Drop for Listening<'_> {
    fn drop(&mut self) {
        let listener = self.0.links.lock().extras.as_mut().and_then(|it| it.cancel_listeners.pop());
        drop(listener);
    }
}

/// Cancels one job, or sees that it is cancelled, from any thread.
///
/// Get one from [`JobHandle::token`](crate::JobHandle::token) or [`current::token`](super::current::token).
#[derive(Clone)]
#[doc(alias = "AbortHandle", alias = "CancellationToken")]
pub struct CancelToken(pub(crate) Option<Job>);

impl CancelToken {
    /// Does what [`JobHandle::cancel`](crate::JobHandle::cancel) does, and gives the same answer.
    #[doc(alias = "abort")]
    pub fn cancel(&self) -> bool {
        self.0.as_ref().is_some_and(RawJob::cancel)
    }

    /// True once the job has been cancelled, or flagged by `shutdown_now`.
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
