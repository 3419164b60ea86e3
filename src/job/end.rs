//! How a job ends without starting, and how any job's handle hears of its end.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::context;
use super::{AnyBody, Custody, Flags, Header, RawJob, TypedJob, Work};
use crate::base::error::Cause;
use crate::base::unwind;

/// A value that is held only to keep it alive.
pub(crate) type AnyArc = Arc<dyn Send + Sync>;

impl<W: Work> TypedJob<W> {
    /// Takes the closure back from a job that was refused before anyone else could reach it.
    pub(crate) fn reclaim(&self, cause: &Cause) -> W {
        let is_claimed = self.custody.try_change(Custody::Outside, Custody::Claimed);
        debug_assert!(is_claimed);
        self.pool().log().refused(cause, self.subject());
        unwind::drop_safely(self.take_inherited());
        self.drop_run_alarm();
        self.drop_held_values();
        self.body.take_work()
    }
}

impl RawJob<dyn AnyBody> {
    /// Ends a job that is outside any pool with `cause`. One that is not is somebody else's to end.
    pub(crate) fn refuse(&self, cause: Cause) {
        if self.custody.try_change(Custody::Outside, Custody::Claimed) {
            self.fail(cause);
        }
    }

    /// As [`refuse`](Self::refuse), for a job that has no handle and whose submitter is told why.
    pub(crate) fn refuse_directly(&self, cause: &Cause) {
        if self.custody.try_change(Custody::Outside, Custody::Claimed) {
            self.in_own_context(|| self.drop_unstarted(cause));
            self.drop_held_values();
        }
    }

    /// Ends a claimed job that will never start.
    pub(crate) fn fail(&self, cause: Cause) {
        debug_assert_eq!(self.custody.get(), Custody::Claimed);
        self.flags.set(Flags::SKIPPED);
        self.in_own_context(|| {
            self.drop_unstarted(&cause);
            self.body.store_error(self, self.error(cause));
        });
        self.resolve().wake();
        self.drop_held_values();
    }

    fn drop_unstarted(&self, cause: &Cause) {
        self.pool().log().refused(cause, self.subject());
        self.drop_run_alarm();
        self.body.drop_work();
    }

    /// A destructor may need its submitter's runtime, and an event belongs in its submitter's span.
    fn in_own_context(&self, end: impl FnOnce()) {
        let (tracing_context, propagated) = self.take_inherited().unwrap_or_default();
        context::enter(self.runtime(), tracing_context, || {
            end();
            drop(propagated);
        });
    }
}

impl Header {
    /// Readies a job that is outside any pool for user code. One that has been cancelled stays so.
    pub(crate) fn make_pending(&self) {
        self.custody.try_change(Custody::Outside, Custody::Pending);
        self.drop_held_values();
    }

    #[inline]
    pub(crate) fn is_resolved(&self) -> bool {
        self.flags.has(Flags::RESOLVED)
    }

    pub(crate) fn was_skipped(&self) -> bool {
        self.flags.has(Flags::SKIPPED)
    }

    /// A channel that is signalled when the job resolves, or `None` if it already has.
    pub(crate) fn subscribe(&self) -> Option<oneshot::Receiver<()>> {
        let (sender, receiver) = oneshot::channel();
        self.locked.lock().sender = Some(sender);
        (!self.flags.set_once(Flags::AWAITED).has(Flags::RESOLVED)).then_some(receiver)
    }

    /// Lets the handle take the result. It runs no user code, so it may be called under a lock.
    #[inline]
    pub(crate) fn resolve(&self) -> HandleWaker<'_> {
        HandleWaker(self.flags.set_once(Flags::RESOLVED).has(Flags::AWAITED).then_some(self))
    }

    /// Keeps `value` until the job's handle has been woken, or it becomes a `PendingJob`.
    pub(crate) fn hold_until_end(&self, value: AnyArc) {
        self.with_extras(|extras| {
            extras.held_until_end = Some(match extras.held_until_end.take() {
                None => value,
                Some(former) => Arc::new((former, value)),
            });
        });
        // Either the one who resolves the job sees this flag, or this sees that one.
        if self.flags.set(Flags::HOLDS_VALUES).has(Flags::RESOLVED) {
            self.drop_held_values();
        }
    }

    #[inline]
    pub(crate) fn drop_held_values(&self) {
        if self.flags.has(Flags::HOLDS_VALUES) {
            unwind::drop_safely(self.with_extras(|extras| extras.held_until_end.take()));
        }
    }
}

/// The wake-up that a resolved job owes to its handle, if that is waiting.
#[must_use]
pub(crate) struct HandleWaker<'a>(Option<&'a Header>);

impl HandleWaker<'_> {
    #[inline]
    pub(crate) fn wake(self) {
        if let Some(sender) = self.0.and_then(|job| job.locked.lock().sender.take()) {
            unwind::contain(|| _ = sender.send(()));
        }
    }
}
