//! The pool as a tower service.

use std::thread;
use std::time::{Duration, Instant};

use futures::future::join_all;
use millpond::{Builder, ErrorKind, JobError, RejectionPolicy, ThreadPool, current};
use tokio_test::{assert_pending, assert_ready, task};
use tower::buffer::Buffer;
use tower::load_shed::error::Overloaded;
use tower::timeout::error::Elapsed;
use tower::{Service, ServiceBuilder, ServiceExt};

use crate::support::{
    Drops, Gate, HOUR, Journal, WATCHDOG, assert_counts, block_on, busy_pool, error_kind, gated,
    terminate, wait_for_counts, wait_for_eq, wait_until,
};

/// Half as long as room is kept for a service that is not polled.
const WAIT: Duration = Duration::from_millis(50);

/// A pool with room for one job.
fn one_slot() -> ThreadPool {
    Builder::fixed(1).queue_capacity(0).build().unwrap()
}

fn double(n: u32) -> u32 {
    2 * n
}

#[test]
fn a_request_is_handled_on_the_pool() {
    let pool = Builder::fixed(1).name("api").build().unwrap();
    let service =
        pool.service(|who| format!("{who} on {}", std::thread::current().name().unwrap()));
    assert_eq!(block_on(service.oneshot("ada")).unwrap(), "ada on api-1");
    assert_counts!(pool, accepted: 1, completed: 1);
}

#[test]
fn a_service_can_cross_threads_even_if_its_handler_cannot_be_cloned() {
    fn check<S>(service: S) -> S
    where
        S: Service<u32, Error = JobError, Future: Send + 'static>,
        S: Clone + Send + Sync + std::fmt::Debug + 'static,
    {
        service.clone()
    }
    let drops = Drops::new();
    let not_clone = drops.track();
    let service = check(one_slot().service(move |n: u32| (format!("{not_clone:?}").is_empty(), n)));
    assert_eq!(block_on(service.oneshot(7)).unwrap(), (false, 7));
    assert_eq!(drops.count(), 1);
}

#[test]
fn being_ready_holds_one_permit_until_the_call() {
    let pool = one_slot();
    let mut service = pool.service(double);
    assert_counts!(pool);
    for _ in 0..3 {
        block_on(service.ready()).unwrap();
    }
    assert_counts!(pool, permits: 1);
    assert_eq!(error_kind(pool.submit(|| ())), ErrorKind::Full);

    assert_eq!(block_on(service.call(21)).unwrap(), 42);
    assert_counts!(pool, accepted: 1, completed: 1, rejected: 1);
}

#[test]
fn a_clone_waits_for_room_of_its_own() {
    let pool = one_slot();
    let mut first = pool.service(double);
    block_on(first.ready()).unwrap();
    let mut second = first.clone();
    let mut ready = task::spawn(second.ready());
    assert_pending!(ready.poll());
    assert_counts!(pool, permits: 1, waiting: 1);

    drop(first);
    assert!(ready.is_woken());
    assert_eq!(block_on(assert_ready!(ready.poll()).unwrap().call(4)).unwrap(), 8);
}

#[test]
fn dropping_a_waiting_service_gives_up_its_place() {
    let pool = one_slot();
    let (gate, job) = gated(&pool);
    let mut service = pool.service(double);
    assert_pending!(task::spawn(service.ready()).poll());
    drop(service);
    gate.open();
    block_on(job).unwrap();
    assert_counts!(pool, accepted: 1, completed: 1);
}

#[test]
fn many_callers_share_one_slot_without_meeting_the_policy() {
    let pool = Builder::fixed(1).queue_capacity(0).rejection(RejectionPolicy::Discard);
    let pool = pool.build().unwrap();
    let service = pool.service(double);
    let answers = block_on(join_all((0..100).map(|n| service.clone().oneshot(n))));
    assert!(answers.into_iter().map(Result::unwrap).eq((0..100).map(double)));
    assert_counts!(pool, accepted: 100, completed: 100);
}

#[test]
fn dropping_the_future_cancels_a_queued_request() {
    let (pool, gate) = busy_pool(8);
    let drops = Drops::new();
    let mut service = pool.service(|request| request);
    drop(block_on(service.ready()).unwrap().call(drops.track()));
    wait_for_eq(|| drops.count(), 1);
    assert_counts!(pool, accepted: 2, active: 1, cancelled: 1);
    gate.open();
}

#[test]
fn a_panic_fails_its_own_request_only() {
    let mut service = one_slot().service(|n: u32| 12 / n);
    let mut call = |n| block_on(block_on(service.ready()).unwrap().call(n)).map_err(|e| e.kind());
    assert_eq!([call(0), call(4)], [Err(ErrorKind::Panicked), Ok(3)]);
}

#[test]
fn shutdown_fails_readiness_for_good() {
    let (pool, gate) = busy_pool(0);
    let mut service = pool.service(double);
    let mut ready = task::spawn(service.ready());
    assert_pending!(ready.poll());
    pool.shutdown();
    assert!(ready.is_woken());
    assert_eq!(error_kind(ready), ErrorKind::ShutDown);
    assert_eq!(error_kind(service.ready()), ErrorKind::ShutDown);
    gate.open();
}

#[test]
fn a_service_left_ready_does_not_delay_termination() {
    let pool = one_slot();
    let mut service = pool.service(double);
    block_on(service.ready()).unwrap();
    terminate(&pool);
    assert_eq!(error_kind(service.call(1)), ErrorKind::ShutDown);
}

#[test]
fn a_service_keeps_its_pool_running() {
    let pool = one_slot();
    let (service, terminated) = (pool.service(double), pool.await_termination());
    drop(pool);
    assert_eq!(block_on(service.oneshot(2)).unwrap(), 4);
    block_on(terminated);
}

#[test]
fn load_shed_refuses_only_while_the_pool_is_full() {
    let pool = one_slot();
    let service = ServiceBuilder::new().load_shed().service(pool.service(double));
    let (gate, job) = gated(&pool);
    assert!(block_on(service.clone().oneshot(1)).unwrap_err().is::<Overloaded>());
    assert_counts!(pool, accepted: 1, active: 1);
    assert_eq!(pool.stats().abandoned, 1);

    gate.open();
    block_on(job).unwrap();
    assert_eq!(block_on(service.oneshot(2)).unwrap(), 4);
}

#[tokio::test]
async fn load_shed_does_not_mistake_a_spent_budget_for_a_full_pool() {
    let pool = Builder::fixed(1).unbounded_queue().build().unwrap();
    let mut service = ServiceBuilder::new().load_shed().service(pool.service(double));
    let mut calls = Vec::new();
    for n in 0..1000 {
        calls.push(service.ready().await.unwrap().call(n));
    }
    assert!(join_all(calls).await.into_iter().map(Result::unwrap).eq((0..1000).map(double)));
}

#[tokio::test]
async fn timeout_cancels_the_running_job() {
    let pool = one_slot();
    let (started, stopped) = (Gate::new(), Gate::new());
    let (start, stop) = (started.job(), stopped.job());
    started.open();
    let mut service =
        ServiceBuilder::new().timeout(Duration::from_millis(1)).service(pool.service(move |()| {
            start();
            current::sleep(HOUR).unwrap_err();
            stop();
        }));
    let call = service.ready().await.unwrap().call(());
    started.wait_for(1);
    assert!(call.await.unwrap_err().is::<Elapsed>());

    wait_until("the job sees the cancel", || stopped.arrivals() == 1);
    assert_counts!(pool, accepted: 1, active: 1);
    stopped.open();
    wait_for_counts!(pool, accepted: 1, completed: 1);
    assert_eq!(pool.stats().flagged, 1);
}

#[test]
fn a_call_that_skipped_poll_ready_waits_for_room() {
    let (pool, gate) = busy_pool(0);
    let mut call = task::spawn(pool.service(double).call(3));
    assert_pending!(call.poll());
    gate.open();
    assert_eq!(block_on(call).unwrap(), 6);
}

#[test]
fn jobs_have_the_call_site_of_the_service_whether_or_not_it_was_ready() {
    let (pool, gate) = busy_pool(2);
    let (mut service, line) = (pool.service(double), line!());
    let _ready = block_on(service.ready()).unwrap().call(1);
    let mut unready = task::spawn(service.clone().call(2));
    assert_pending!(unready.poll());
    let sites = pool.queued_jobs().into_iter().map(|job| job.location());
    assert_eq!(Vec::from_iter(sites.map(|it| (it.file(), it.line()))), [(file!(), line); 2]);
    gate.open();
}

/// Leaves `service` waiting for room, with nobody to poll it again.
fn poll_once<S: Service<u32, Error = JobError>>(mut service: S) -> S {
    assert!(task::spawn(service.ready()).poll().is_pending());
    service
}

#[test]
fn services_that_were_polled_once_while_the_pool_was_full_do_not_keep_its_room() {
    let (pool, gate) = busy_pool(1024);
    (0..1024).for_each(|_| pool.execute(|| ()).unwrap());
    let mut services = Vec::from_iter((0..1100).map(|_| poll_once(pool.service(double))));
    gate.open();
    wait_for_counts!(pool, accepted: 1025, completed: 1025);
    assert_eq!(block_on(pool.submit(|| 7)).unwrap(), 7);
    assert_eq!(block_on(services.pop().unwrap().oneshot(4)).unwrap(), 8);
}

#[tokio::test]
async fn a_request_that_times_out_behind_buffer_leaves_no_room_taken() {
    let (pool, gate) = busy_pool(0);
    let service = Buffer::new(pool.service(double), 4);
    let request = tokio::spawn(service.clone().oneshot(1));
    while pool.stats().waiting == 0 {
        tokio::task::yield_now().await;
    }
    request.abort();
    request.await.unwrap_err();
    gate.open();
    assert_eq!(tokio::time::timeout(WATCHDOG, pool.run(|| 7)).await.unwrap().unwrap(), 7);
    assert_eq!(service.oneshot(2).await.unwrap(), 4);
}

#[test]
fn room_that_was_reported_ready_is_kept_and_only_the_wait_for_it_counts() {
    let waits = Journal::new();
    let journal = waits.clone();
    let builder = Builder::fixed(1).queue_capacity(0);
    let pool = builder.before_job(move |job| journal.push(job.queue_wait())).build().unwrap();
    let (gate, _job) = gated(&pool);
    let start = Instant::now();
    let mut service = poll_once(pool.service(double));
    thread::sleep(WAIT);
    gate.open();
    block_on(service.ready()).unwrap();
    let waited = start.elapsed();

    thread::sleep(3 * WAIT);
    assert_eq!(pool.stats().permits, 1);
    let called_at = Instant::now();
    block_on(service.call(1)).unwrap();
    let (wait, longest) = (waits.entries()[1], waited + called_at.elapsed());
    // On a machine so slow that the room lapsed, the wait has begun afresh.
    assert!(wait <= longest && (wait >= WAIT || waited > 2 * WAIT), "{wait:?} of {longest:?}");
    assert_eq!(pool.stats().queue_time, waits.entries().into_iter().sum());
}

#[test]
fn a_wait_whose_room_has_lapsed_does_not_count_against_a_later_request() {
    let (pool, gate) = busy_pool(0);
    let mut service = poll_once(pool.service(double));
    thread::sleep(WAIT);
    gate.open();
    wait_for_counts!(pool, accepted: 1, completed: 1);
    let (before, start) = (pool.stats().queue_time, Instant::now());
    block_on(block_on(service.ready()).unwrap().call(1)).unwrap();
    assert!(pool.stats().queue_time - before <= start.elapsed());
}

#[test]
fn requests_that_have_waited_for_room_are_shed_as_through_run() {
    for capacity in [1, 8] {
        let builder = Builder::fixed(1).queue_capacity(capacity).shed_load(WAIT / 50, WAIT / 5);
        let pool = builder.build().unwrap();
        let service = pool.service(|()| thread::sleep(WAIT / 10));
        let answers = block_on(join_all((0..100).map(|_| service.clone().oneshot(()))));
        let errors = Vec::from_iter(answers.into_iter().filter_map(Result::err));
        assert!(errors.iter().all(|error| error.kind() == ErrorKind::Overloaded));
        assert!(errors.len() > 80, "{} were shed from a queue of {capacity}", errors.len());
    }
}

#[test]
fn debug_names_the_pool() {
    let text = format!("{:?}", one_slot().service(double));
    assert!(text.starts_with(r#"PoolService { pool: "millpond""#), "{text}");
}
