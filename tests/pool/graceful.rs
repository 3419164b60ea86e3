//! `shutdown_gracefully` always returns, and says what was left.

use std::time::{Duration, Instant};

use millpond::{Builder, Cancelled, ErrorKind, RunState, ShutdownReport, ThreadPool, current};

use crate::fixtures::{MOMENT, at_thread_exit, ids, now, pending, value, woken, woken_ending};
use crate::support::{Gate, HOUR, OnDrop, block_on, busy, busy_pool, fixed, terminate};

/// `(terminated, stuck, unstarted)`
fn summary(report: &ShutdownReport) -> (bool, usize, usize) {
    (report.terminated, report.stuck.len(), report.unstarted.len())
}

#[test]
fn a_pool_that_drains_in_time_loses_nothing() {
    let (pool, gate) = busy_pool(1);
    let queued = pool.submit(current::is_cancelled);
    let shutdown = pending(pool.shutdown_gracefully(HOUR, HOUR));
    assert_eq!(pool.state(), RunState::Shutdown);
    gate.open();
    assert_eq!(summary(&woken(shutdown)), (true, 0, 0));
    assert_eq!(now(queued), Ok(false));
}

#[test]
fn it_does_nothing_until_polled() {
    let pool = fixed(1);
    drop(pool.shutdown_gracefully(HOUR, HOUR));
    assert_eq!(pool.state(), RunState::Running);
}

#[test]
fn after_the_drain_running_jobs_are_flagged_and_queued_ones_dropped() {
    let (pool, started) = (fixed(1), Gate::new());
    started.open();
    let sleeper = pool.submit(started.then(|| current::sleep(HOUR)));
    started.wait_for(1);
    let queued = [(); 2].map(|()| pool.submit(|| ()));

    let start = Instant::now();
    let report = block_on(pool.shutdown_gracefully(MOMENT, HOUR));
    assert!(start.elapsed() >= MOMENT);
    assert_eq!(summary(&report), (true, 0, 2));
    assert_eq!(ids(&report.unstarted), [queued[0].id(), queued[1].id()]);
    assert_eq!(now(sleeper), Ok(Err(Cancelled)));
    assert_eq!(queued.map(now), [Err(ErrorKind::ShutDown); 2]);
}

#[test]
fn unstarted_jobs_resolve_before_the_grace_so_a_job_that_waits_for_one_ends() {
    let (pool, submitted) = (fixed(1), Gate::new());
    submitted.open();
    let (same, arrive) = (pool.clone(), submitted.job());
    let parent = pool.submit(move || {
        let child = same.submit(|| ());
        arrive();
        block_on(child).unwrap_err().kind()
    });
    submitted.wait_for(1);
    assert_eq!(summary(&block_on(pool.shutdown_gracefully(Duration::ZERO, HOUR))), (true, 0, 1));
    assert_eq!(now(parent), Ok(ErrorKind::ShutDown));
}

#[test]
fn a_stuck_job_is_named_with_its_call_site() {
    let (pool, gate) = (fixed(1), Gate::new());
    let (handle, line) = (pool.job().name("stuck").submit(gate.job()), line!());
    gate.wait_for(1);
    let report = block_on(pool.shutdown_gracefully(MOMENT, 2 * MOMENT));
    assert_eq!((summary(&report), pool.state()), ((false, 1, 0), RunState::Stop));
    let stuck = &report.stuck[0];
    assert_eq!((stuck.id(), stuck.name()), (handle.id(), Some("stuck")));
    assert_eq!((stuck.location().file(), stuck.location().line()), (file!(), line));
    assert!(stuck.run_time() >= 3 * MOMENT);
    gate.open();
    terminate(&pool);
}

#[test]
fn waiters_are_refused_as_the_drain_begins() {
    let (pool, gate) = busy_pool(0);
    let waiter = pending(pool.run(|| ()));
    let _shutdown = pending(pool.shutdown_gracefully(HOUR, HOUR));
    assert_eq!(woken_ending(waiter), Err(ErrorKind::ShutDown));
    gate.open();
}

#[test]
fn on_a_terminated_pool_it_reports_nothing() {
    let pool = fixed(1);
    terminate(&pool);
    assert_eq!(summary(&block_on(pool.shutdown_gracefully(HOUR, HOUR))), (true, 0, 0));
}

/// Checks that the timed waits return although one of the pool's threads is held at `gate`.
fn assert_returns_despite(gate: &Gate, pool: &ThreadPool) {
    pool.shutdown();
    gate.wait_for(1);
    assert!(!block_on(pool.await_termination_timeout(MOMENT)));
    assert!(!block_on(pool.shutdown_gracefully(MOMENT, MOMENT)).terminated);
    gate.open();
    terminate(pool);
}

#[test]
fn it_returns_while_a_thread_local_destructor_hangs() {
    let (pool, destructor) = (fixed(1), Gate::new());
    let pass = destructor.job();
    value(pool.submit(|| at_thread_exit(pass)));
    assert_returns_despite(&destructor, &pool);
}

#[test]
fn it_returns_while_a_stop_hook_hangs() {
    let hook = Gate::new();
    let pool = Builder::fixed(1).on_thread_stop(hook.job()).build().unwrap();
    value(pool.submit(|| ()));
    assert_returns_despite(&hook, &pool);
}

#[test]
fn it_returns_while_on_terminated_hangs_on_another_thread() {
    let hook = Gate::new();
    let (pool, gate) = busy(Builder::fixed(1).on_terminated(hook.job()));
    pool.shutdown();
    gate.open();
    assert_returns_despite(&hook, &pool);
}

#[test]
fn it_returns_while_the_destructor_of_an_expired_job_hangs() {
    let (pool, gate) = busy_pool(1);
    let destructor = Gate::new();
    let job = OnDrop::new(destructor.job()).job();
    // From a thread of its own, where the destructor runs if the job comes too late to be queued.
    let same = pool.clone();
    std::thread::spawn(move || same.job().start_within(MOMENT).execute(job));
    destructor.wait_for(1);
    assert_eq!(summary(&block_on(pool.shutdown_gracefully(MOMENT, MOMENT))), (false, 1, 0));
    destructor.open();
    gate.open();
}

#[test]
fn a_schedule_that_has_come_due_and_whose_thread_is_being_started_is_listed() {
    let starting = Gate::new();
    let pass = starting.job();
    let builder =
        Builder::fixed(1).thread_factory(move |thread, main| (pass(), thread.spawn(main)).1);
    let pool = builder.build().unwrap();
    let due = pool.schedule(Duration::ZERO, || ());
    starting.wait_for(1);
    let shutdown = pending(pool.shutdown_gracefully(HOUR, HOUR));
    starting.open();
    assert_eq!(ids(&woken(shutdown).scheduled), [due.id()]);
    assert_eq!(now(due), Err(ErrorKind::ShutDown));
}
