//! What keeps a pool open. Dropping the last clone shuts it down.

use std::any::Any;

use millpond::{Builder, ErrorKind, ThreadPool};

use crate::fixtures::{now, pending, value, woken_ending};
use crate::support::{Drops, Gate, HOUR, Journal, block_on, busy, busy_pool, fixed, wait_for_eq};

/// Whether a busy pool with `capacity` free slots stays open for as long as what `make` gives.
fn keeps_open<T: Any>(capacity: usize, make: impl FnOnce(&ThreadPool) -> T) -> bool {
    let shutdowns = Journal::new();
    let (pool, gate) =
        busy(Builder::fixed(1).queue_capacity(capacity).on_shutdown(shutdowns.job(())));
    let held = make(&pool);
    drop(pool);
    let stayed_open = shutdowns.entries().is_empty();
    drop(held);
    gate.open();
    wait_for_eq(|| shutdowns.entries().len(), 1);
    stayed_open
}

#[test]
fn dropping_the_last_clone_lets_the_queue_finish_without_waiting_for_it() {
    let (pool, gate) = busy_pool(1);
    let (queued, terminated) = (pool.submit(|| 7), pool.await_termination());
    drop(pool);
    gate.open();
    block_on(terminated);
    assert_eq!(now(queued), Ok(7));
}

#[test]
fn a_job_may_drop_the_last_clone() {
    let (pool, gate) = busy_pool(1);
    let (same, terminated) = (pool.clone(), pool.await_termination());
    let last_owner = pool.submit(move || drop(same));
    drop(pool);
    gate.open();
    block_on(terminated);
    assert_eq!(now(last_owner), Ok(()));
}

#[test]
fn clones_keep_it_open() {
    assert!(keeps_open(0, ThreadPool::clone));
    assert!(keeps_open(0, |pool| pool.downgrade().upgrade()));
}

#[test]
fn a_run_or_reserve_keeps_it_open_until_it_has_room() {
    assert!(keeps_open(1, |pool| pool.run(|| ())));
    assert!(keeps_open(0, |pool| pending(pool.run(|| ()))));
    assert!(!keeps_open(1, |pool| pending(pool.run(|| ()))));
    assert!(keeps_open(1, |pool| pool.reserve()));
    assert!(keeps_open(0, |pool| pending(pool.reserve())));
}

#[test]
fn a_waiting_run_lets_go_when_it_gets_room_though_nobody_polls_it() {
    let (pool, gate) = busy_pool(0);
    let (run, terminated) = (pending(pool.run(|| 7)), pool.await_termination());
    drop(pool);
    gate.open();
    block_on(terminated);
    assert_eq!(woken_ending(run), Ok(7));
}

#[test]
fn batches_streams_and_lanes_keep_it_open() {
    assert!(keeps_open(0, |pool| pool.invoke_all([|| ()])));
    assert!(keeps_open(0, |pool| pool.stream(0..3, 1)));
    assert!(keeps_open(0, |pool| pool.lane(1, 1)));
    assert!(keeps_open(0, |pool| pool.serial((), 1)));
}

#[test]
fn what_only_refers_to_a_job_or_to_the_end_does_not_keep_it_open() {
    assert!(!keeps_open(1, |pool| pool.submit(|| ())));
    assert!(!keeps_open(1, |pool| pool.submit(|| ()).token()));
    assert!(!keeps_open(1, |pool| pool.remove(pool.submit(|| ()).id())));
    assert!(!keeps_open(1, |pool| pool.try_reserve().unwrap()));
    assert!(!keeps_open(1, |pool| pool.schedule(HOUR, || ())));
    assert!(!keeps_open(1, |pool| pool.schedule_at_fixed_rate(HOUR, HOUR, || ())));
    assert!(!keeps_open(1, |pool| pending(pool.await_termination())));
    assert!(!keeps_open(1, |pool| pending(pool.await_termination_timeout(HOUR))));
    assert!(!keeps_open(1, ThreadPool::downgrade));
}

#[test]
fn a_weak_pool_upgrades_only_while_a_clone_lives() {
    let (pool, gate) = busy(Builder::fixed(1).name("p"));
    let weak = pool.downgrade();
    assert_eq!(weak.clone().upgrade().unwrap().name(), "p");
    drop(pool);
    assert!(weak.upgrade().is_none());
    gate.open();
}

#[test]
fn a_permit_that_outlives_the_pool_gives_shut_down() {
    let permit = fixed(1).try_reserve().unwrap();
    assert_eq!(now(permit.submit(|| ())), Err(ErrorKind::ShutDown));
}

#[test]
fn a_dropped_pool_frees_its_hooks() {
    let drops = Drops::new();
    let capture = drops.track();
    let pool = Builder::fixed(2).before_job(move |_| _ = &capture).build().unwrap();
    value(pool.job().start_within(HOUR).submit(|| ()));
    drop(pool);
    wait_for_eq(|| drops.count(), 1);
}

#[test]
fn a_shutdown_hook_may_wait_for_the_run_that_was_the_last_clone() {
    let ran = Gate::new();
    ran.open();
    let seen = ran.clone();
    let builder = Builder::fixed(1).queue_capacity(0).on_shutdown(move || seen.wait_for(1));
    let (pool, gate) = busy(builder);
    let (_run, terminated) = (pending(pool.run(ran.job())), pool.await_termination());
    drop(pool);
    gate.open();
    ran.wait_for(1);
    block_on(terminated);
}
