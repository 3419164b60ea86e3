//! How a job ends without starting, and how any job's handle hears of its end.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::context;
use super::{Body, Custody, Flags, Header, RawJob, Slot, Work};
use crate::base::error::Cause;
use crate::base::unwind;

/// Something that a job keeps alive for as long as it is unfinished in a pool.
pub(crate) type Guard = Arc<dyn Send + Sync>;

impl<W: Work> RawJob<Slot<W>> {
    /// Takes the closure back from a job that was refused before anyone else could reach it.
    pub(crate) fn reclaim(&self, cause: &Cause) -> W {
        let is_claimed = self.custody.try_change(Custody::Outside, Custody::Claimed);
        debug_assert!(is_claimed);
        self.home().log().refused(cause, self.subject());
        unwind::discard(self.take_inherited());
        self.drop_run_alarm();
        self.drop_guards();
        self.body.take_work()
    }
}

impl RawJob<dyn Body> {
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
            self.drop_guards();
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
        self.resolve().send();
        self.drop_guards();
    }

    fn drop_unstarted(&self, cause: &Cause) {
        self.home().log().refused(cause, self.subject());
        self.drop_run_alarm();
        self.body.drop_work();
    }

    /// A destructor may need its submitter's runtime, and an event belongs in its submitter's span.
    fn in_own_context(&self, end: impl FnOnce()) {
        let (trace, propagated) = self.take_inherited().unwrap_or_default();
        context::enter(self.runtime(), trace, || {
            end();
            drop(propagated);
        });
    }
}

impl Header {
    /// Readies a job that is outside any pool for user code. One that has been cancelled stays so.
    pub(crate) fn make_pending(&self) {
        self.custody.try_change(Custody::Outside, Custody::Pending);
        self.drop_guards();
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
        self.links.lock().signal = Some(sender);
        (!self.flags.set_once(Flags::AWAITED).has(Flags::RESOLVED)).then_some(receiver)
    }

    /// Lets the handle take the result. It runs no user code, so it may be called under a lock.
    #[inline]
    pub(crate) fn resolve(&self) -> Signal<'_> {
        Signal(self.flags.set_once(Flags::RESOLVED).has(Flags::AWAITED).then_some(self))
    }

    /// Keeps `guard` until the job's handle has been woken, or it becomes a `PendingJob`.
    pub(crate) fn keep(&self, guard: Guard) {
        let mut links = self.links.lock();
        links.guard = Some(match links.guard.take() {
            None => guard,
            Some(former) => Arc::new((former, guard)),
        });
        drop(links);
        // Either the one who resolves the job sees this flag, or this sees that one.
        if self.flags.set(Flags::HAS_GUARDS).has(Flags::RESOLVED) {
            self.drop_guards();
        }
    }

    #[inline]
    pub(crate) fn drop_guards(&self) {
        if self.flags.has(Flags::HAS_GUARDS) {
            let guard = self.links.lock().guard.take();
            unwind::discard(guard);
        }
    }
}

/// The wake-up that a resolved job owes to its handle, if that is waiting.
#[must_use]
pub(crate) struct Signal<'a>(Option<&'a Header>);

impl Signal<'_> {
    #[inline]
    pub(crate) fn send(self) {
        if let Some(sender) = self.0.and_then(|job| job.links.lock().signal.take()) {
            unwind::contain(|| _ = sender.send(()));
        }
    }
}
