//! Runs a claimed job inside its layers: span, hooks, propagated context, closure.

use std::sync::Arc;

use tokio::runtime::Handle;

use super::context::{Propagated, TracingContext};
use super::{AnyBody, Custody, Header, Job, Outcome, RawJob, running};
use crate::base::error::Cause;
use crate::base::time::Time;
use crate::base::unwind::{self, Payload};

/// A pool's `before_job` and `after_job`.
pub(crate) trait JobHooks {
    fn before(&self, job: &Header) -> Result<(), Payload>;
    fn after(&self, job: &Header, outcome: &Outcome);
}

impl RawJob<dyn AnyBody> {
    /// Does all but enter the job's runtime and resolve its handle. It never unwinds.
    #[inline]
    pub(crate) fn run(self: &Arc<Self>, hooks: Option<&dyn JobHooks>) -> Outcome {
        debug_assert_eq!(self.custody.get(), Custody::Claimed);
        let outer_job = running::replace(Some(Job::clone(self)));
        self.start_run_alarm();
        let outcome = match self.take_inherited() {
            None => self.run_between(hooks, || self.body.call(self)),
            Some((tracing_context, propagated)) => {
                self.run_in_span(hooks, tracing_context, propagated)
            }
        };
        self.drop_run_alarm();
        running::replace(outer_job);
        outcome
    }

    /// Like [`run`](Self::run), on a thread that may be outside the job's runtime.
    pub(crate) fn run_in_runtime(self: &Arc<Self>, hooks: Option<&dyn JobHooks>) -> Outcome {
        let entered = self.runtime().map(Handle::enter);
        let outcome = self.run(hooks);
        // tokio panics here if the job has leaked a guard of its own.
        unwind::drop_safely(entered);
        outcome
    }

    /// Runs a claimed job that no pool counts, and resolves it.
    pub(crate) fn run_here(self: &Arc<Self>) {
        self.run_in_runtime(None);
        self.resolve().wake();
        self.drop_held_values();
    }

    /// Runs a job that is in no pool, unless it is claimed first or is past its deadline.
    pub(crate) fn run_from(self: &Arc<Self>, custody: Custody) {
        if !self.custody.try_change(custody, Custody::Claimed) {
            return;
        }
        if self.options().deadline.is_some_and(|deadline| deadline <= Time::now()) {
            return self.fail(Cause::Expired);
        }
        self.run_here();
    }

    /// Forgets the submitter's context, for a job that will run on the submitter itself.
    pub(crate) fn drop_context(&self) {
        unwind::drop_safely(self.take_inherited());
    }

    fn run_in_span(
        &self,
        hooks: Option<&dyn JobHooks>,
        tracing_context: TracingContext,
        mut propagated: Propagated,
    ) -> Outcome {
        let is_scheduled = self.options().due.is_some();
        if is_scheduled {
            let given = Some(Arc::new(tracing_context.clone()));
            self.with_extras(|extras| extras.given_context = given);
        }
        let outcome = self.run_wrapped(
            |inner| tracing_context.in_scope(inner),
            || self.run_between(hooks, || self.run_inside(&mut propagated)),
        );
        if is_scheduled {
            drop(self.with_extras(|extras| extras.given_context.take()));
        }
        outcome
    }

    #[inline]
    fn run_between(
        &self,
        hooks: Option<&dyn JobHooks>,
        inner: impl FnOnce() -> Outcome,
    ) -> Outcome {
        let Some(hooks) = hooks else { return inner() };
        let outcome = match hooks.before(self) {
            Ok(()) => inner(),
            Err(payload) => self.skip(payload),
        };
        hooks.after(self, &outcome);
        outcome
    }

    #[inline]
    fn run_inside(&self, propagated: &mut Propagated) -> Outcome {
        match propagated.outermost() {
            None => self.body.call(self),
            Some(around) => self.run_wrapped(around, || self.run_inside(propagated)),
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
                self.pool().log().hook_panicked("propagate", Some(self.subject()), payload);
                outcome
            }
            (None, Err(payload)) => self.skip(payload),
            (None, Ok(())) => self.skip(Box::new("`propagate`'s `around` never called the job")),
        }
    }

    /// Blames a panic ahead of the closure on the job, which will now never be called.
    #[cold]
    fn skip(&self, payload: Payload) -> Outcome {
        self.body.skip_work();
        self.store_panic(&self.body, payload)
    }
}

impl Header {
    #[cold]
    pub(super) fn store_panic(&self, body: &dyn AnyBody, payload: Payload) -> Outcome {
        let outcome = Outcome::panicked(&payload);
        let (cause, pool) = (Cause::panicked(payload), self.pool());
        pool.log().panicked(&cause, self.subject());
        body.store_error(self, pool.log().error(cause));
        outcome
    }
}
