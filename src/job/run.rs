//! Runs a claimed job inside its layers: span, hooks, propagated context, closure.

use std::sync::Arc;

use tokio::runtime::Handle;

use super::context::Carried;
use super::{Body, Custody, HAS_ATTACHMENTS, Header, Job, Outcome, RawJob, current};
use crate::base::error::Cause;
use crate::base::time::Time;
use crate::base::unwind::{self, Payload};

/// A pool's `before_job` and `after_job`.
pub(crate) trait Observer {
    fn before(&self, job: &Header) -> Result<(), Payload>;
    fn after(&self, job: &Header, outcome: &Outcome);
}

impl RawJob<dyn Body> {
    /// Does all but enter the job's runtime and resolve its handle. It never unwinds.
    #[inline]
    pub(crate) fn run(self: &Arc<Self>, observer: Option<&dyn Observer>) -> Outcome {
        let outer_job = current::replace(Some(Job::clone(self)));
        let outcome = match self.take_ambient() {
            None => self.run_observed(observer, &mut Carried::default()),
            Some(ambient) => {
                let (trace, mut carried) = ambient.split();
                self.run_wrapped(
                    |inner| trace.in_scope(inner),
                    || self.run_observed(observer, &mut carried),
                )
            }
        };
        current::replace(outer_job);
        if self.has(HAS_ATTACHMENTS) {
            self.drop_attachments();
        }
        outcome
    }

    /// Like [`run`](Self::run), on a thread that may be outside the job's runtime.
    pub(crate) fn run_in_runtime(self: &Arc<Self>, observer: Option<&dyn Observer>) -> Outcome {
        let entered = self.runtime().map(Handle::enter);
        let outcome = self.run(observer);
        // tokio panics here if the job has leaked a guard of its own.
        unwind::discard(entered);
        outcome
    }

    /// Runs a claimed job that is in no pool's books, and resolves it.
    pub(crate) fn run_here(self: &Arc<Self>) {
        self.run_in_runtime(None);
        self.resolve().send();
    }

    /// Runs a job that is in no pool's books, unless it is claimed first or is past its deadline.
    pub(crate) fn run_from(self: &Arc<Self>, custody: Custody) {
        if !self.custody.shift(custody, Custody::Claimed) {
            return;
        }
        if self.deadline().is_some_and(|deadline| deadline <= Time::now()) {
            return self.fail(Cause::Expired);
        }
        self.run_here();
    }

    /// Forgets the submitter's context, for a job that will run on the submitter itself.
    pub(crate) fn drop_context(&self) {
        unwind::discard(self.take_ambient());
    }

    #[inline]
    fn run_observed(&self, observer: Option<&dyn Observer>, carried: &mut Carried) -> Outcome {
        let Some(observer) = observer else { return self.run_carrying(carried) };
        let outcome = match observer.before(self) {
            Ok(()) => self.run_carrying(carried),
            Err(payload) => self.skip(payload),
        };
        observer.after(self, &outcome);
        outcome
    }

    #[inline]
    fn run_carrying(&self, carried: &mut Carried) -> Outcome {
        match carried.outermost() {
            None => self.body.call(self),
            Some(around) => self.run_wrapped(around, || self.run_carrying(carried)),
        }
    }

    /// Hands `inner` to user code that ought to call it once, but may not, and may panic.
    fn run_wrapped(
        &self,
        wrapper: impl FnOnce(&mut dyn FnMut()),
        mut inner: impl FnMut() -> Outcome,
    ) -> Outcome {
        let mut outcome = None;
        let wrapped = unwind::catch(|| wrapper(&mut || _ = outcome.get_or_insert_with(&mut inner)));
        match (outcome, wrapped) {
            (Some(outcome), Ok(())) => outcome,
            (Some(outcome), Err(payload)) => {
                self.home().log().hook_panicked("propagate", &payload);
                unwind::discard(payload);
                outcome
            }
            (None, Err(payload)) => self.skip(payload),
            (None, Ok(())) => self.skip(Box::new("`propagate`'s `around` never called the job")),
        }
    }

    /// Blames a panic ahead of the closure on the job, which will now never be called.
    #[cold]
    fn skip(&self, payload: Payload) -> Outcome {
        self.body.drop_work();
        self.store_panic(&self.body, payload)
    }
}

impl Header {
    #[cold]
    pub(super) fn store_panic(&self, body: &dyn Body, payload: Payload) -> Outcome {
        let outcome = Outcome::panicked(&payload);
        let (cause, home) = (Cause::panicked(payload), self.home());
        home.log().panicked(&cause, self.location);
        body.store_error(self, home.log().error(cause));
        outcome
    }
}
