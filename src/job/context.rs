//! What a job inherits from its submitter: call site, runtime, span, subscriber and anything that
//! `Builder::propagate` adds.

use std::fmt::{self, Write};
use std::panic::{self, Location};
use std::sync::Arc;

use tokio::runtime::Handle;
use tracing::subscriber::NoSubscriber;
use tracing::{Dispatch, Span, dispatcher};

use crate::base::unwind;

pub(crate) struct Context {
    pub(super) location: &'static Location<'static>,
    pub(super) runtime: Option<Handle>,
    pub(super) ambient: Option<Box<Ambient>>,
}

impl Context {
    #[inline]
    #[track_caller]
    pub(crate) fn capture(propagators: &[Propagator]) -> Self {
        Self {
            location: Location::caller(),
            runtime: Handle::try_current().ok(),
            ambient: Ambient::new(Trace::current(), propagators),
        }
    }

    /// For a job that is the pool's own and runs no user code.
    #[track_caller]
    pub(crate) fn none() -> Self {
        Self { location: Location::caller(), runtime: None, ambient: None }
    }

    pub(crate) fn without_span(mut self) -> Self {
        if let Some(Trace(Some((_, span)))) = self.ambient.as_mut().map(|it| &mut it.trace) {
            *span = Span::none();
        }
        self
    }

    /// A copy for one job of a series. Propagated values cannot be copied, so they are captured anew.
    pub(crate) fn renew(&self, propagators: &[Propagator]) -> Self {
        let trace = self.ambient.as_ref().map_or(Trace(None), |ambient| ambient.trace.clone());
        let ambient = Ambient::new(trace, propagators);
        Self { location: self.location, runtime: self.runtime.clone(), ambient }
    }
}

/// The context that a job without a subscriber or propagators does not pay for.
pub(super) struct Ambient {
    trace: Trace,
    carried: Carried,
}

impl Ambient {
    #[inline]
    fn new(trace: Trace, propagators: &[Propagator]) -> Option<Box<Self>> {
        if trace.0.is_none() && propagators.is_empty() {
            return None;
        }
        let mut carried: Vec<Around> = propagators.iter().map(|each| each.0()).collect();
        carried.reverse();
        Some(Box::new(Self { trace, carried: Carried(carried) }))
    }

    pub(super) fn split(self) -> (Trace, Carried) {
        (self.trace, self.carried)
    }
}

/// The submitter's subscriber and span, if it had a subscriber.
#[derive(Clone)]
pub(super) struct Trace(Option<(Dispatch, Span)>);

impl Trace {
    #[inline]
    fn current() -> Self {
        let dispatch = dispatcher::get_default(|it| (!it.is::<NoSubscriber>()).then(|| it.clone()));
        Self(dispatch.map(|dispatch| (dispatch, Span::current())))
    }

    pub(super) fn in_scope(self, inner: &mut dyn FnMut()) {
        let Some((dispatch, span)) = self.0 else { return inner() };
        // A scoped default slows all of the process's tracing while it lasts, so it is set only
        // where it changes something.
        let in_place = is_global(&dispatch) && dispatcher::get_default(is_global);
        let _default = (!in_place).then(|| dispatcher::set_default(&dispatch));
        // Dropped before `_default`: closing a span closes its parents through the default.
        let _entered = span.entered();
        inner();
    }
}

/// Whether `dispatch` is the process-wide default. Only its `Debug` form tells, and should that
/// change, the answer is a harmless "no".
fn is_global(dispatch: &Dispatch) -> bool {
    struct FirstWordIsGlobal(bool);

    impl Write for FirstWordIsGlobal {
        fn write_str(&mut self, word: &str) -> fmt::Result {
            self.0 = word == "Dispatch::Global";
            Err(fmt::Error)
        }
    }

    let mut verdict = FirstWordIsGlobal(false);
    _ = write!(verdict, "{dispatch:?}");
    verdict.0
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

/// A job's propagated values, innermost first.
#[derive(Default)]
pub(super) struct Carried(Vec<Around>);

impl Carried {
    #[inline]
    pub(super) fn outermost(&mut self) -> Option<Around> {
        self.0.pop()
    }
}

impl Drop for Carried {
    #[inline]
    fn drop(&mut self) {
        while let Some(around) = self.outermost() {
            unwind::discard(around);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_global_dispatch_is_told_from_a_scoped_one() {
        assert!(dispatcher::get_default(is_global));
        assert!(!is_global(&Dispatch::new(NoSubscriber::new())));
    }
}
