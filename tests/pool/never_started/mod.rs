//! However a job comes never to start, it is dropped and logged in its submitter's context.

mod submitter;
mod ways;

use std::sync::mpsc;
use std::thread;

use millpond::ErrorKind::{Discarded, Expired, Overloaded, Poisoned, ShutDown, SpawnFailed};
use tracing::info_span;
use tracing::subscriber::with_default;

use self::submitter::{Submitter, runtime, spy, surroundings};
use crate::fixtures::{MOMENT, at_thread_exit, ending};
use crate::support::{Journal, OnDrop, WATCHDOG, busy_pool, isolated, wait_for_eq};

/// For each way: the kind of error that is logged, if the job's end is worth an event.
macro_rules! ways {
    ($($way:ident: $logged:expr;)*) => {$(
        #[test]
        fn $way() {
            isolated(|| Submitter::check(ways::$way, $logged));
        }
    )*};
}

ways! {
    expired_in_the_queue: Some(Expired);
    expired_while_waiting_for_room: Some(Expired);
    expired_in_line: Some(Expired);
    expired_before_its_first_poll: Some(Expired);
    expired_as_a_pending_job: Some(Expired);
    shed: Some(Overloaded);
    evicted: Some(Discarded);
    left_with_no_thread: Some(SpawnFailed);
    refused_a_thread_when_due: Some(SpawnFailed);
    cancelled_in_the_queue: None;
    cancelled_while_waiting_for_room: None;
    cancelled_in_line: None;
    cancelled_before_it_is_due: None;
    cancelled_as_a_pending_job: None;
    cancelled_before_its_first_poll: None;
    poisoned_in_line: Some(Poisoned);
    drained_from_the_queue: Some(ShutDown);
    drained_from_a_line: Some(ShutDown);
    drained_by_a_graceful_shutdown: Some(ShutDown);
    removed_and_dropped: None;
    kept_by_a_policy_and_dropped: Some(Discarded);
    refused_by_a_second_pool: Some(ShutDown);
    refused_at_its_first_poll: Some(ShutDown);
    waiting_for_room_at_shutdown: Some(ShutDown);
    not_yet_due_at_shutdown: Some(ShutDown);
    skipped_by_a_panic_in_before_job: None;
    skipped_by_around: None;
    never_polled: None;
    never_polled_on_a_lane: None;
    never_polled_on_a_serial: None;
}

#[test]
fn the_destructor_of_an_expired_job_can_spawn_its_clean_up() {
    let ((pool, gate), runtime) = (busy_pool(1), runtime());
    let (clean_up, cleaned_up) = tokio::sync::oneshot::channel();
    let connection = OnDrop::new(|| drop(tokio::spawn(async { clean_up.send(()) })));
    let entered = runtime.enter();
    let job = pool.job().start_within(MOMENT).submit(connection.job());
    drop(entered);
    assert_eq!(ending(job), Err(Expired));
    assert_eq!(runtime.block_on(cleaned_up), Ok(()));
    gate.open();
}

#[test]
fn where_the_submitter_had_no_context_the_dropping_thread_keeps_its_own() {
    isolated(|| {
        let ((pool, gate), seen) = (busy_pool(1), Journal::new());
        let note = seen.clone();
        let job = pool.submit(OnDrop::new(move || note.push(surroundings())).job());
        let runtime = runtime();
        with_default(spy().0, || {
            let _entered = (runtime.enter(), info_span!("canceller").entered());
            assert!(job.cancel());
        });
        assert_eq!(seen.entries(), [(Some(runtime.handle().id()), Some("canceller"))]);
        gate.open();
    });
}

#[test]
fn a_series_that_shutdown_ends_is_dropped_in_its_creators_runtime() {
    let ((pool, gate), runtime, seen) = (busy_pool(1), runtime(), Journal::new());
    let note = seen.clone();
    let capture = OnDrop::new(move || note.push(surroundings().0));
    let entered = runtime.enter();
    pool.schedule_at_fixed_rate(WATCHDOG, WATCHDOG, move || _ = &capture).unwrap();
    drop(entered);
    pool.shutdown();
    wait_for_eq(|| seen.entries(), vec![Some(runtime.handle().id())]);
    gate.open();
}

/// By then the thread's tokio and tracing state may be gone, and a panic would abort the process.
#[test]
fn a_job_can_be_dropped_by_the_destructor_of_a_thread_local() {
    isolated(|| {
        let ((pool, gate), runtime) = (busy_pool(1), runtime());
        let (dropped, was_dropped) = mpsc::channel();
        let capture = OnDrop::new(move || dropped.send(()).unwrap());
        let job = with_default(spy().0, || {
            let _entered = (runtime.enter(), info_span!("request").entered());
            pool.submit(capture.job())
        });
        let pending = pool.shutdown_now();
        let holder = thread::spawn(move || {
            // Thread-locals go in reverse order of first use.
            at_thread_exit(move || drop(pending));
            with_default(spy().0, || drop(runtime.enter()));
        });
        holder.join().unwrap();
        assert_eq!((was_dropped.try_recv(), ending(job)), (Ok(()), Err(ShutDown)));
        gate.open();
    });
}
