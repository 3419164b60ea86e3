//! Changing a live pool's settings.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use millpond::{Builder, ErrorKind, Growth, RejectionPolicy, ThreadPool};

use crate::fixtures::{MOMENT, drain, hold, now, pending, value, woken_ending};
use crate::support::{
    Gate, HOUR, Journal, assert_counts, busy, busy_pool, fixed, terminate, wait_for_eq,
};

fn resize(pool: &ThreadPool, core: usize, max: usize) {
    pool.reconfigure(|config| (config.core_threads, config.max_threads) = (core, max)).unwrap();
}

/// Queues `count` jobs that wait at `gate`.
fn backlog(pool: &ThreadPool, gate: &Gate, count: usize) {
    (0..count).for_each(|_| pool.execute(gate.job()).unwrap());
}

#[test]
fn every_field_can_change() {
    let pool = fixed(1);
    let mut wanted = pool.config();
    (wanted.core_threads, wanted.max_threads) = (2, 3);
    (wanted.keep_alive, wanted.allow_core_timeout) = (HOUR, true);
    (wanted.queue_capacity, wanted.growth) = (None, Growth::ThreadsFirst);
    wanted.rejection = RejectionPolicy::CallerRuns;
    pool.reconfigure(|config| *config = wanted.clone()).unwrap();
    assert_eq!(pool.config(), wanted);
}

#[test]
fn a_bad_change_applies_nothing() {
    let pool = fixed(2);
    let before = pool.config();
    let refusal = pool.reconfigure(|config| {
        config.queue_capacity = Some(1);
        config.rejection = RejectionPolicy::Discard;
        config.core_threads = 3;
    });
    assert_eq!(refusal.unwrap_err().to_string(), "core_threads (3) is above max_threads (2)");
    assert_eq!(pool.config(), before);
}

#[test]
fn a_closure_that_panics_applies_nothing() {
    let pool = fixed(2);
    let attempt = AssertUnwindSafe(|| {
        pool.reconfigure(|config| {
            config.max_threads = 9;
            panic!("boom");
        })
    });
    assert!(catch_unwind(attempt).is_err());
    assert_eq!(pool.config().max_threads, 2);
    assert_eq!(value(pool.submit(|| 7)), 7);
}

#[test]
fn the_closure_runs_unlocked_and_undoes_no_change_made_meanwhile() {
    let pool = fixed(1);
    let mut meanwhile = pool.config();
    (meanwhile.core_threads, meanwhile.max_threads) = (2, 3);
    (meanwhile.allow_core_timeout, meanwhile.queue_capacity) = (true, Some(5));
    (meanwhile.growth, meanwhile.rejection) = (Growth::ThreadsFirst, RejectionPolicy::Discard);
    pool.reconfigure(|outer| {
        pool.reconfigure(|inner| *inner = meanwhile.clone()).unwrap();
        outer.keep_alive = HOUR;
    })
    .unwrap();
    meanwhile.keep_alive = HOUR;
    assert_eq!(pool.config(), meanwhile);
}

#[test]
fn two_changes_that_are_bad_only_together_are_refused() {
    let pool = Builder::fixed(1).max_threads(4).build().unwrap();
    let refusal = pool.reconfigure(|outer| {
        resize(&pool, 1, 2);
        outer.core_threads = 3;
    });
    assert_eq!(refusal.unwrap_err().to_string(), "core_threads (3) is above max_threads (2)");
}

#[test]
fn raising_core_starts_a_thread_for_each_queued_job() {
    let (pool, gate) = busy_pool(8);
    backlog(&pool, &gate, 2);
    resize(&pool, 6, 6);
    gate.wait_for(3);
    assert_eq!(pool.stats().threads, 3);
    gate.open();
}

#[test]
fn raising_core_helps_a_pool_that_is_shutting_down() {
    let (pool, gate) = busy_pool(8);
    backlog(&pool, &gate, 4);
    pool.shutdown();
    resize(&pool, 3, 3);
    gate.wait_for(3);
    assert_counts!(pool, accepted: 5, active: 3, queued: 2);
    gate.open();
    terminate(&pool);
}

#[test]
fn raising_max_starts_threads_only_under_threads_first() {
    for (growth, threads) in [(Growth::QueueFirst, 1), (Growth::ThreadsFirst, 3)] {
        let (pool, gate) = busy(Builder::fixed(1).growth(growth));
        backlog(&pool, &gate, 4);
        resize(&pool, 1, 3);
        gate.wait_for(threads);
        assert_counts!(pool, accepted: 5, active: threads, queued: 5 - threads);
        gate.open();
    }
}

#[test]
fn lowering_max_retires_threads_between_jobs_despite_a_backlog() {
    let pool = fixed(8);
    let (running, _held) = hold(&pool, 8);
    let queued = Gate::new();
    backlog(&pool, &queued, 20);
    resize(&pool, 2, 2);
    assert_eq!(pool.stats().threads, 8);
    running.open();
    wait_for_eq(|| (pool.stats().completed, queued.arrivals()), (8, 2));
    assert_eq!(pool.stats().threads, 2);
    assert_counts!(pool, accepted: 28, completed: 8, active: 2, queued: 18);
    drain(&pool, &queued);
}

#[test]
fn lowering_max_retires_idle_threads() {
    let pool = Builder::fixed(4).keep_alive(HOUR).build().unwrap();
    drain(&pool, &hold(&pool, 4).0);
    resize(&pool, 1, 2);
    wait_for_eq(|| pool.stats().threads, 2);
}

#[test]
fn new_timeouts_reach_threads_that_are_already_idle() {
    let pool = Builder::fixed(3).keep_alive(HOUR).build().unwrap();
    drain(&pool, &hold(&pool, 3).0);
    resize(&pool, 2, 3);
    pool.reconfigure(|config| config.keep_alive = MOMENT).unwrap();
    wait_for_eq(|| pool.stats().threads, 2);
    resize(&pool, 1, 3);
    wait_for_eq(|| pool.stats().threads, 1);
    pool.reconfigure(|config| config.allow_core_timeout = true).unwrap();
    wait_for_eq(|| pool.stats().threads, 0);
}

#[test]
fn frequent_changes_do_not_keep_idle_threads_alive() {
    let pool = Builder::elastic(1).keep_alive(Duration::from_millis(100)).build().unwrap();
    value(pool.submit(|| ()));
    let mut capacity = 0;
    let threads_after_a_change = || {
        capacity += 1;
        pool.reconfigure(|config| config.queue_capacity = Some(capacity)).unwrap();
        pool.stats().threads
    };
    wait_for_eq(threads_after_a_change, 0);
}

#[test]
fn lowering_capacity_drops_nothing() {
    let (pool, gate) = busy_pool(3);
    let journal = Journal::new();
    (1..=3).for_each(|n| pool.execute(journal.job(n)).unwrap());
    pool.reconfigure(|config| config.queue_capacity = Some(1)).unwrap();
    assert_eq!(now(pool.submit(|| ())), Err(ErrorKind::Full));
    drain(&pool, &gate);
    assert_eq!(journal.entries(), [1, 2, 3]);
}

#[test]
fn new_room_goes_to_waiters() {
    let (pool, gate) = busy_pool(0);
    let [first, second, third] = [1, 2, 3].map(|n| pending(pool.run(move || n)));
    pool.reconfigure(|config| config.queue_capacity = Some(1)).unwrap();
    assert_counts!(pool, accepted: 2, active: 1, queued: 1, waiting: 2);
    resize(&pool, 1, 2);
    assert_eq!([first, second, third].map(woken_ending), [Ok(1), Ok(2), Ok(3)]);
    gate.open();
}

#[test]
fn a_new_policy_applies_to_the_next_refusal() {
    let (pool, gate) = busy_pool(1);
    let oldest = pool.submit(|| ());
    pool.reconfigure(|config| config.rejection = RejectionPolicy::DiscardOldest).unwrap();
    pool.execute(|| ()).unwrap();
    assert_eq!(now(oldest), Err(ErrorKind::Discarded));
    pool.reconfigure(|config| config.rejection = RejectionPolicy::Abort).unwrap();
    assert_eq!(now(pool.submit(|| ())), Err(ErrorKind::Full));
    gate.open();
}
