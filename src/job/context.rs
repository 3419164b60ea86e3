//! What a job inherits from its submitter: call site, runtime, span, subscriber and anything that
//! `Builder::propagate` adds.

use std::panic::{self, Location};
use std::sync::Arc;

use tokio::runtime::Handle;
use tracing::dispatcher::DefaultGuard;
use tracing::level_filters::LevelFilter;
use tracing::subscriber::NoSubscriber;
use tracing::{Dispatch, Span, dispatcher};

use super::running;
use crate::base::unwind::{self, Contained};

pub(crate) struct Context {
    pub(super) location: &'static Location<'static>,
    pub(super) runtime: Option<Handle>,
    pub(super) tracing_context: TracingContext,
    pub(super) propagated: Option<Propagated>,
}

impl Context {
    #[inline]
    #[track_caller]
    pub(crate) fn capture(propagators: &[Propagator]) -> Self {
        Self::with_tracing(TracingContext::current(), propagators)
    }

    /// As `capture`, for a job that is being scheduled. If a scheduled job does that, the new one
    /// gets the span that it was given. Otherwise a job that books its own next run would nest
    /// spans without end.
    #[track_caller]
    pub(crate) fn capture_for_schedule(propagators: &[Propagator]) -> Self {
        let tracing_context = match running::job().filter(|job| job.options().due.is_some()) {
            Some(job) => (job.with_extras(|extras| extras.given_context.clone()))
                .map_or_else(TracingContext::without_span, |given| TracingContext::clone(&given)),
            None => TracingContext::current(),
        };
        Self::with_tracing(tracing_context, propagators)
    }

    /// The runtime and the subscriber alone.
    #[track_caller]
    pub(crate) fn capture_without_span() -> Self {
        Self::with_tracing(TracingContext::without_span(), &[])
    }

    #[inline]
    #[track_caller]
    fn with_tracing(tracing_context: TracingContext, propagators: &[Propagator]) -> Self {
        Self {
            location: Location::caller(),
            runtime: Handle::try_current().ok(),
            tracing_context,
            propagated: Propagated::capture(propagators),
        }
    }

    /// For a job that is the pool's own and runs no user code.
    #[track_caller]
    pub(crate) fn none() -> Self {
        let (tracing_context, propagated) = Default::default();
        Self { location: Location::caller(), runtime: None, tracing_context, propagated }
    }

    #[inline]
    pub(crate) fn at(self, location: &'static Location<'static>) -> Self {
        Self { location, ..self }
    }

    /// A copy for one job of a series. Propagated values cannot be copied, so they are captured anew.
    pub(crate) fn renew(&self, propagators: &[Propagator]) -> Self {
        let (tracing_context, propagated) =
            (self.tracing_context.clone(), Propagated::capture(propagators));
        Self { location: self.location, runtime: self.runtime.clone(), tracing_context, propagated }
    }

    /// Calls `inner` in this runtime, subscriber and span.
    pub(crate) fn enter(&self, inner: impl FnOnce()) {
        enter(self.runtime.as_ref(), self.tracing_context.clone(), inner);
    }
}

/// Calls `inner` once, in as much of this context as can be entered. It never unwinds.
pub(super) fn enter(
    runtime: Option<&Handle>,
    tracing_context: TracingContext,
    inner: impl FnOnce(),
) {
    let mut inner = Some(inner);
    let mut call = || inner.take().into_iter().for_each(unwind::contain);
    // Entering panics in a thread's last moments and inside a subscriber, and leaving does if
    // `inner` has leaked a guard of its own.
    unwind::contain(|| {
        let _runtime = runtime.map(Handle::enter);
        unwind::contain(|| tracing_context.in_scope(&mut call));
    });
    call();
}

/// The submitter's subscriber and span, if it had a subscriber. Where it had none, none is ever
/// installed: even `NoSubscriber` would turn off tracing's `log` fallback for good.
#[derive(Default)]
pub(super) struct TracingContext(Option<Scope>);

#[derive(Clone)]
enum Scope {
    Subscriber(Dispatch),
    /// It knows its subscriber.
    Span(Span),
}

impl TracingContext {
    #[inline]
    fn current() -> Self {
        // No subscriber in the process wants anything, which mostly means that there is none.
        if LevelFilter::current() == LevelFilter::OFF {
            return Self(None);
        }
        let span = Span::current();
        if span.is_disabled() { Self::without_span() } else { Self(Some(Scope::Span(span))) }
    }

    fn without_span() -> Self {
        let clone = |it: &Dispatch| (!it.is::<NoSubscriber>()).then(|| it.clone());
        Self(dispatcher::get_default(clone).map(Scope::Subscriber))
    }

    #[inline]
    pub(super) fn is_some(&self) -> bool {
        self.0.is_some()
    }

    pub(super) fn in_scope(mut self, inner: &mut dyn FnMut()) {
        match self.0.take() {
            None => inner(),
            Some(Scope::Subscriber(dispatch)) => dispatcher::with_default(&dispatch, inner),
            Some(Scope::Span(span)) => {
                let _default = make_default(&span);
                // Dropped before `_default`: closing a span closes its parents through the default.
                let _entered = span.entered();
                inner();
            }
        }
    }
}

/// Cloning a span calls its subscriber. If that panics, the clone does without either.
impl Clone for TracingContext {
    fn clone(&self) -> Self {
        Self(unwind::catch(|| self.0.clone()).map_err(unwind::drop_safely).unwrap_or_default())
    }
}

/// Closes the span under its own subscriber, whichever thread this is.
impl Drop for TracingContext {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(scope) = self.0.take() {
            scope.close();
        }
    }
}

impl Scope {
    #[cold]
    fn close(self) {
        if let Self::Span(span) = self {
            unwind::contain(|| {
                let _default = make_default(&span);
                drop(span);
            });
        }
    }
}

fn make_default(span: &Span) -> Option<DefaultGuard> {
    span.with_subscriber(|(_, dispatch)| dispatcher::set_default(dispatch))
}

/// One captured value, bound to the function that puts it in place around a job.
type Around = Box<dyn FnOnce(&mut dyn FnMut()) + Send>;

pub(crate) struct Propagator(Box<dyn Fn() -> Around + Send + Sync>);

impl Propagator {
    pub(crate) fn new<C: Send + 'static>(
        capture: impl Fn() -> C + Send + Sync + 'static,
        around: impl Fn(C, &mut dyn FnMut()) + Send + Sync + 'static,
    ) -> Self {
        let around = Arc::new(around);
        Self(Box::new(move || {
            // A panic in `capture` belongs to the job, so it is saved for when the job starts.
            let (captured, around) = (unwind::catch(&capture), Arc::clone(&around));
            Box::new(move |job| match captured {
                Ok(value) => around(value, job),
                Err(payload) => panic::resume_unwind(payload),
            })
        }))
    }
}

/// A job's propagated values, outermost last.
#[derive(Default)]
pub(super) struct Propagated(Vec<Contained<Around>>);

impl Propagated {
    /// `None` if there are no propagators.
    #[inline]
    fn capture(propagators: &[Propagator]) -> Option<Self> {
        (!propagators.is_empty()).then(|| Self::capture_all(propagators))
    }

    fn capture_all(propagators: &[Propagator]) -> Self {
        let mut values: Vec<_> = propagators.iter().map(|it| Contained::new(it.0())).collect();
        values.reverse();
        Self(values)
    }

    #[inline]
    pub(super) fn outermost(&mut self) -> Option<Around> {
        self.0.pop().map(Contained::into_inner)
    }
}
