//! The runtime, span and subscriber that a job inherits from its submitter.

use std::mem;
use std::sync::mpsc;

use millpond::{Builder, JobHandle, RejectionPolicy};
use tokio::runtime::{self, Handle, Runtime};
use tracing::span::Id;
use tracing::subscriber::{NoSubscriber, set_default, set_global_default};
use tracing::{Span, Subscriber, dispatcher, info_span};
use tracing_subscriber::Registry;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::fixtures::{pending, thread_name, value, woken};
use crate::support::{Gate, Journal, busy_pool, fixed, isolated, terminate, wait_for_counts};

fn runtime() -> Runtime {
    runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap()
}

fn within<T>(runtime: &Runtime, call: impl FnOnce() -> T) -> T {
    let _entered = runtime.enter();
    call()
}

fn runtime_id() -> Option<runtime::Id> {
    Handle::try_current().ok().map(|handle| handle.id())
}

fn span_name() -> Option<&'static str> {
    Span::current().metadata().map(|span| span.name())
}

fn has_subscriber() -> bool {
    dispatcher::get_default(|dispatch| !dispatch.is::<NoSubscriber>())
}

#[test]
fn one_thread_serves_several_runtimes_and_none() {
    let (pool, gate) = busy_pool(8);
    let (a, b) = (runtime(), runtime());
    let submitters = [Some(&a), Some(&a), Some(&b), None, Some(&a), None];
    let jobs = submitters.map(|submitter| {
        let _entered = submitter.map(Runtime::enter);
        pool.submit(runtime_id)
    });
    gate.open();
    assert_eq!(jobs.map(value), submitters.map(|submitter| submitter.map(|it| it.handle().id())));
}

#[test]
fn a_job_can_spawn_tasks_and_block_on_tokio_io() {
    let pool = fixed(1);
    for runtime in [runtime(), runtime::Builder::new_current_thread().build().unwrap()] {
        let job = || {
            let is_dir = Handle::current().block_on(tokio::fs::metadata(".")).unwrap().is_dir();
            (is_dir, Handle::current().block_on(tokio::spawn(async { 7 })).unwrap())
        };
        assert_eq!(runtime.block_on(async { pool.submit(job).await }).unwrap(), (true, 7));
    }
}

#[test]
fn a_job_can_start_a_runtime_of_its_own() {
    let job = within(&runtime(), || fixed(1).submit(|| runtime().block_on(async { 7 })));
    assert_eq!(value(job), 7);
}

#[test]
fn a_runtime_that_is_shut_down_in_the_background_harms_no_job() {
    let (pool, gate, runtime) = (fixed(1), Gate::new(), runtime());
    let spawn_a_task = || Handle::current().block_on(tokio::spawn(async {})).unwrap_err();
    let jobs = within(&runtime, || [(); 2].map(|()| pool.submit(gate.then(spawn_a_task))));
    gate.wait_for(1);
    runtime.shutdown_background();
    gate.open();
    assert_eq!(jobs.map(|job| value(job).is_cancelled()), [true; 2]);
    terminate(&pool);
}

#[test]
fn a_dropped_runtime_cancels_the_runs_that_its_tasks_awaited() {
    let (pool, gate) = busy_pool(1);
    let runtime = runtime();
    (0..3).for_each(|_| drop(runtime.spawn(pool.run(|| ()))));
    wait_for_counts!(pool, accepted: 2, active: 1, queued: 1, waiting: 2);
    drop(runtime);
    let stats = pool.stats();
    assert_eq!((stats.queued, stats.waiting, stats.cancelled), (0, 0, stats.accepted - 1));
    gate.open();
    terminate(&pool);
}

#[test]
fn a_job_that_leaks_a_runtime_guard_costs_no_thread() {
    let (pool, own, other) = (fixed(1), runtime(), runtime());
    let leaked = other.handle().clone();
    value(within(&own, || pool.submit(move || mem::forget(leaked.enter()))));
    assert_eq!(value(pool.submit(thread_name)), "millpond-1");
    assert_eq!(value(within(&own, || pool.submit(runtime_id))), Some(own.handle().id()));
    terminate(&pool);
}

#[test]
fn run_takes_the_runtime_of_the_call_and_not_of_the_poll() {
    let (pool, caller, poller) = (fixed(1), runtime(), runtime());
    let run = within(&caller, || pool.run(runtime_id));
    assert_eq!(poller.block_on(run).unwrap(), Some(caller.handle().id()));
}

#[test]
fn a_pending_job_runs_in_its_submitters_runtime_and_restores_its_holders() {
    let (pool, gate) = busy_pool(1);
    let (submitter, holder) = (runtime(), runtime());
    let job = within(&submitter, || pool.submit(runtime_id));
    let _entered = holder.enter();
    pool.remove(job.id()).unwrap().run();
    assert_eq!(value(job), Some(submitter.handle().id()));
    assert_eq!(runtime_id(), Some(holder.handle().id()));
    gate.open();
}

/// A job that joins the handle sent to it, and gives its result and what `look` sees afterwards.
fn joiner<T: Send>(look: fn() -> T) -> (mpsc::Sender<JobHandle<T>>, impl FnOnce() -> [T; 2]) {
    let (sender, sub_job) = mpsc::channel::<JobHandle<T>>();
    (sender, move || [sub_job.recv().unwrap().blocking_join().unwrap(), look()])
}

#[test]
fn a_joined_job_keeps_its_own_runtime_and_inherits_one_that_it_lacks() {
    let (pool, outer, inner) = (fixed(1), runtime(), runtime());
    for (own, expected) in [(Some(&inner), &inner), (None, &outer)] {
        let (sub_jobs, join) = joiner(runtime_id);
        let seen = within(&outer, || pool.submit(join));
        let _entered = own.map(Runtime::enter);
        sub_jobs.send(pool.submit(runtime_id)).unwrap();
        assert_eq!(value(seen), [expected, &outer].map(|it| Some(it.handle().id())));
    }
}

/// Records each event with the name of the span that it is in, and each span that closes.
struct Spy(Journal<String>);

impl Layer<Registry> for Spy {
    fn on_event(&self, event: &tracing::Event<'_>, context: Context<'_, Registry>) {
        if event.metadata().target() == module_path!() {
            let span = context.event_span(event).map_or("no span", |span| span.name());
            self.0.push(format!("event in {span}"));
        }
    }

    fn on_close(&self, id: Id, context: Context<'_, Registry>) {
        self.0.push(format!("closed {}", context.span(&id).unwrap().name()));
    }
}

fn spy() -> (impl Subscriber + Send + Sync, Journal<String>) {
    let journal = Journal::new();
    (Registry::default().with(Spy(journal.clone())), journal)
}

// The tests below are isolated because any subscriber, scoped or not, changes process-wide caches.

#[test]
fn a_job_is_in_its_submitters_span_which_closes_with_the_job() {
    isolated(|| {
        let (subscriber, journal) = spy();
        set_global_default(subscriber).unwrap();
        let (pool, gate) = busy_pool(2);
        let _handle = info_span!("request").in_scope(|| pool.submit(|| tracing::info!("")));
        let next = pool.submit(|| tracing::info!(""));
        gate.open();
        value(next);
        assert_eq!(journal.entries(), ["event in request", "closed request", "event in no span"]);
    });
}

#[test]
fn a_scoped_subscriber_follows_its_job_and_no_other() {
    isolated(|| {
        let (pool, gate) = busy_pool(2);
        let (subscriber, journal) = spy();
        let scope = set_default(subscriber);
        let nested = info_span!("outer").in_scope(|| info_span!("inner"));
        nested.in_scope(|| pool.execute(|| tracing::info!(""))).unwrap();
        drop((nested, scope));
        let next = pool.submit(has_subscriber);
        gate.open();
        assert!(!value(next));
        assert_eq!(journal.entries(), ["event in inner", "closed inner", "closed outer"]);
    });
}

#[test]
fn a_scoped_subscriber_outranks_the_global_one() {
    isolated(|| {
        let ((global, of_global), (scoped, of_scoped)) = (spy(), spy());
        set_global_default(global).unwrap();
        let _scope = set_default(scoped);
        value(fixed(1).submit(|| tracing::info!("")));
        assert_eq!((of_global.entries().len(), of_scoped.entries().len()), (0, 1));
    });
}

#[test]
fn a_job_that_never_starts_lets_go_of_its_span() {
    isolated(|| {
        let (subscriber, journal) = spy();
        set_global_default(subscriber).unwrap();
        let (pool, gate) = busy_pool(1);
        let queued = info_span!("cancelled").in_scope(|| pool.submit(|| ()));
        let _refused = info_span!("refused").in_scope(|| pool.submit(|| ()));
        queued.cancel();
        assert_eq!(journal.entries(), ["closed refused", "closed cancelled"]);
        gate.open();
    });
}

#[test]
fn run_takes_the_span_of_the_call_and_not_of_the_poll() {
    isolated(|| {
        set_global_default(Registry::default()).unwrap();
        let (pool, gate) = busy_pool(0);
        let run = info_span!("call").in_scope(|| pool.run(span_name));
        let run = info_span!("poll").in_scope(|| pending(run));
        gate.open();
        assert_eq!(woken(run).unwrap(), Some("call"));
    });
}

#[test]
fn caller_runs_leaves_the_caller_in_its_span_and_runtime() {
    isolated(|| {
        set_global_default(Registry::default()).unwrap();
        let builder = Builder::fixed(1).queue_capacity(0).rejection(RejectionPolicy::CallerRuns);
        let (pool, runtime) = (builder.build().unwrap(), runtime());
        let _all_the_room = pool.try_reserve().unwrap();
        let _entered = (runtime.enter(), info_span!("caller").entered());
        let look = || (span_name(), runtime_id());
        let expected = (Some("caller"), Some(runtime.handle().id()));
        assert_eq!([value(pool.submit(look)), look()], [expected; 2]);
    });
}

#[test]
fn a_joined_job_inherits_a_subscriber_that_it_lacks() {
    isolated(|| {
        let pool = fixed(1);
        let (sub_jobs, join) = joiner(has_subscriber);
        let seen = tracing::subscriber::with_default(Registry::default(), || pool.submit(join));
        sub_jobs.send(pool.submit(has_subscriber)).unwrap();
        assert_eq!(value(seen), [true, true]);
    });
}
