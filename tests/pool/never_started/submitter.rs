//! A submitter with a runtime, subscriber and span of its own, in a process that has others.

use std::fmt::Debug;

use millpond::ErrorKind;
use tokio::runtime::{self, Handle, Runtime};
use tracing::field::Field;
use tracing::span::Id;
use tracing::{Dispatch, Span, Subscriber, dispatcher, info_span};
use tracing_subscriber::Registry;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::support::{Journal, OnDrop, wait_for_eq};

pub type Job = Box<dyn FnOnce() + Send>;

/// The current runtime, and the name of the current span.
pub type Surroundings = (Option<runtime::Id>, Option<&'static str>);

pub fn surroundings() -> Surroundings {
    let runtime = Handle::try_current().ok().map(|handle| handle.id());
    (runtime, Span::current().metadata().map(|span| span.name()))
}

pub fn runtime() -> Runtime {
    runtime::Builder::new_current_thread().build().unwrap()
}

pub struct Submitter {
    runtime: Runtime,
    subscriber: Dispatch,
    dropped_in: Journal<Surroundings>,
}

impl Submitter {
    /// Has `way` submit one job and keep it from starting, and checks where that left traces.
    pub fn check(way: fn(&Self), logged: Option<ErrorKind>) {
        let ((global, of_global), (scoped, of_scoped)) = (spy(), spy());
        tracing::subscriber::set_global_default(global).unwrap();
        // Both subscribers number their spans alike, so a close sent to the wrong one hits these.
        let _bystanders = info_span!("server").in_scope(|| [info_span!("a"), info_span!("b")]);
        let (other_runtime, dropped_in) = (runtime(), Journal::new());
        let _entered = (other_runtime.enter(), info_span!("other").entered());
        let before = surroundings();

        let submitter = Self { runtime: runtime(), subscriber: scoped.into(), dropped_in };
        way(&submitter);

        wait_for_eq(|| of_scoped.closed.entries(), vec!["request", "connection"]);
        let expected = (Some(submitter.runtime.handle().id()), Some("request"));
        assert_eq!(submitter.dropped_in.entries(), [expected]);
        let mut errors = of_scoped.errors.entries();
        errors.dedup();
        let expected = logged.map(|kind| (format!("{kind:?}"), Some("request")));
        assert_eq!(errors, expected.as_slice());
        assert_eq!((of_global.closed.entries(), of_global.errors.entries()), (vec![], vec![]));
        assert_eq!(surroundings(), before);
    }

    /// Calls `submit` in this context, with a job that notes where it is dropped.
    pub fn submit<T>(&self, submit: impl FnOnce(Job) -> T) -> T {
        let dropped_in = self.dropped_in.clone();
        let capture = OnDrop::new(move || dropped_in.push(surroundings()));
        let job = Box::new(move || std::mem::forget(capture));
        let _runtime = self.runtime.enter();
        dispatcher::with_default(&self.subscriber, || {
            info_span!("connection").in_scope(|| info_span!("request").in_scope(|| submit(job)))
        })
    }
}

#[derive(Clone)]
pub struct Spy {
    closed: Journal<&'static str>,
    /// The `kind` of each event that has one, and the span that it was in.
    errors: Journal<(String, Option<&'static str>)>,
}

pub fn spy() -> (impl Subscriber + Send + Sync, Spy) {
    let spy = Spy { closed: Journal::new(), errors: Journal::new() };
    (Registry::default().with(spy.clone()), spy)
}

impl Layer<Registry> for Spy {
    fn on_event(&self, event: &tracing::Event<'_>, context: Context<'_, Registry>) {
        event.record(&mut |field: &Field, value: &dyn Debug| {
            if field.name() == "kind" {
                let span = context.event_span(event).map(|span| span.name());
                self.errors.push((format!("{value:?}"), span));
            }
        });
    }

    fn on_close(&self, id: Id, context: Context<'_, Registry>) {
        self.closed.push(context.span(&id).unwrap().name());
    }
}
