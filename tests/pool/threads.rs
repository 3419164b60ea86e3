//! When threads start and retire.

use std::thread;
use std::time::{Duration, Instant};

use millpond::{Builder, ErrorKind, Growth, ThreadPool, current};

use crate::fixtures::{MOMENT, at_thread_exit, drain, hold, thread_name, value};
use crate::support::{
    Gate, HOUR, Journal, assert_counts, fixed, terminate, wait_for_eq, wait_until,
};

/// Builds a pool, and leaves it with `threads` idle threads.
fn grown(builder: Builder, threads: usize) -> ThreadPool {
    let pool = builder.growth(Growth::ThreadsFirst).build().unwrap();
    drain(&pool, &hold(&pool, threads).0);
    pool
}

#[test]
fn idle_threads_above_core_retire_and_core_threads_stay() {
    let pool = grown(Builder::fixed(2).max_threads(6).keep_alive(MOMENT), 6);
    wait_for_eq(|| pool.stats().threads, 2);
    thread::sleep(3 * MOMENT);
    assert_eq!((pool.stats().threads, pool.stats().largest_threads), (2, 6));
}

#[test]
fn a_thread_never_retires_before_its_keep_alive() {
    let pool = Builder::elastic(1).keep_alive(3 * MOMENT).build().unwrap();
    let job_ended = value(pool.submit(|| {
        thread::sleep(3 * MOMENT);
        Instant::now()
    }));
    wait_for_eq(|| pool.stats().threads, 0);
    assert!(job_ended.elapsed() >= 3 * MOMENT);
}

#[test]
fn core_timeout_retires_every_thread_and_numbers_are_not_reused() {
    let pool = grown(Builder::fixed(2).name("p").keep_alive(MOMENT).allow_core_timeout(true), 2);
    wait_for_eq(|| pool.stats().threads, 0);
    assert_eq!(value(pool.submit(thread_name)), "p-3");
}

#[test]
fn a_trickle_of_jobs_does_not_keep_a_grown_pool_alive() {
    let pool = grown(Builder::elastic(16).keep_alive(10 * MOMENT), 16);
    wait_until("the pool shrinks", || {
        value(pool.submit(|| ()));
        thread::sleep(MOMENT / 5);
        pool.stats().threads <= 2
    });
    assert_eq!(pool.stats().largest_threads, 16);
}

#[test]
fn no_job_is_stranded_as_the_last_thread_retires() {
    for growth in [Growth::QueueFirst, Growth::ThreadsFirst] {
        let builder = Builder::elastic(1).growth(growth).keep_alive(Duration::from_millis(1));
        let pool = builder.build().unwrap();
        for n in 0..200 {
            assert_eq!(value(pool.submit(move || n)), n);
            thread::sleep(Duration::from_micros(800 + 2 * n));
        }
        assert_counts!(pool, accepted: 200, completed: 200);
    }
}

#[test]
fn a_retiring_thread_no_longer_counts_against_max() {
    let stopping = Gate::new();
    let builder = Builder::elastic(1).name("p").keep_alive(MOMENT).queue_capacity(0);
    let pool = builder.on_thread_stop(stopping.job()).build().unwrap();
    value(pool.submit(|| ()));
    stopping.wait_for(1);
    assert_eq!(pool.stats().threads, 0);
    assert_eq!(value(pool.submit(thread_name)), "p-2");
    assert_eq!(pool.stats().largest_threads, 1);
    stopping.open();
}

#[test]
fn prestart_starts_core_threads_and_no_more() {
    let started = Journal::new();
    let builder = Builder::fixed(3).max_threads(5).keep_alive(HOUR);
    let pool = builder.on_thread_start(started.job(())).build().unwrap();
    assert!(pool.prestart_core_thread());
    assert_eq!(pool.stats().threads, 1);
    assert_eq!(pool.prestart_all_core_threads(), 2);
    assert_eq!((pool.prestart_core_thread(), pool.prestart_all_core_threads()), (false, 0));
    wait_for_eq(|| started.entries().len(), 3);

    drain(&pool, &hold(&pool, 3).0);
    assert_eq!(pool.stats().largest_threads, 3);
}

#[test]
fn prestart_starts_nothing_after_shutdown() {
    let pool = fixed(2);
    pool.shutdown();
    assert_eq!((pool.prestart_core_thread(), pool.prestart_all_core_threads()), (false, 0));
    terminate(&pool);
}

#[test]
fn a_pool_owns_only_its_own_threads() {
    let pools = [fixed(1), fixed(1)];
    let clones = pools.clone();
    let owners = move || clones.each_ref().map(ThreadPool::owns_current_thread);
    assert_eq!(owners(), [false, false]);
    assert_eq!(value(pools[0].submit(owners.clone())), [true, false]);
    assert_eq!(value(pools[1].submit(owners)), [false, true]);
}

#[test]
fn a_thread_locals_destructor_may_use_a_pool() {
    let (pool, other, results) = (fixed(1), fixed(1), Journal::new());
    let (same, seen) = (pool.clone(), results.clone());
    let farewell = move || {
        let refusal = same.submit(|| ()).blocking_join().unwrap_err().kind();
        let answer = other.submit(|| 7).blocking_join().unwrap();
        seen.push((refusal, answer, current::is_cancelled(), current::sleep(Duration::ZERO)));
    };
    pool.execute(|| at_thread_exit(farewell)).unwrap();
    terminate(&pool);
    assert_eq!(results.entries(), [(ErrorKind::ShutDown, 7, false, Ok(()))]);
}
