//! The largest and smallest value of every argument.

use std::time::{Duration, Instant};

use millpond::{Builder, Cancelled, ErrorKind, Growth, ThreadPool, current};

use crate::fixtures::{drain, ending, hold, now, pending, thread_name, value, woken};
use crate::support::{
    HOUR, assert_counts, block_on, busy, busy_pool, fixed, terminate, wait_for_eq,
};

#[test]
fn the_largest_sizes_cost_nothing_until_they_are_used() {
    for (core, growth) in [(usize::MAX, Growth::QueueFirst), (0, Growth::ThreadsFirst)] {
        let builder = Builder::fixed(usize::MAX).core_threads(core).queue_capacity(usize::MAX);
        let pool = builder.growth(growth).build().unwrap();
        let permits = [(); 3].map(|()| pool.try_reserve().unwrap());
        drain(&pool, &hold(&pool, 2).0);
        assert_eq!(pool.stats().threads, 2);
        assert_eq!(permits.map(|permit| value(permit.submit(|| 7))), [7; 3]);
        terminate(&pool);
    }
}

#[test]
fn growing_to_the_largest_sizes_starts_only_the_threads_that_have_work() {
    let (pool, gate) = busy_pool(1);
    pool.execute(gate.job()).unwrap();
    let waiter = pending(pool.run(gate.job()));
    pool.reconfigure(|config| {
        (config.core_threads, config.max_threads) = (usize::MAX, usize::MAX);
        (config.queue_capacity, config.keep_alive) = (Some(usize::MAX), Duration::MAX);
    })
    .unwrap();
    gate.wait_for(3);
    assert_eq!(pool.stats().threads, 3);
    gate.open();
    woken(waiter).unwrap();
}

#[test]
fn an_impossible_stack_is_a_failed_spawn() {
    for size in [usize::MAX, usize::MAX / 2] {
        let pool = Builder::fixed(1).stack_size(size).build().unwrap();
        let ending = ending(pool.submit(|| ()));
        // With 32 bits the largest stack is 1 GiB, which the OS may well grant.
        let is_granted = usize::BITS < 64 && ending.is_ok();
        assert!(is_granted || ending == Err(ErrorKind::SpawnFailed), "{ending:?}");
        terminate(&pool);
    }
}

#[test]
fn a_name_may_be_empty_long_or_not_ascii() {
    for name in [String::new(), "x".repeat(10_000), "ééééééééééé".to_owned()] {
        let pool = Builder::fixed(1).name(&name).build().unwrap();
        assert_eq!(value(pool.submit(thread_name)), format!("{name}-1"));
    }
}

#[test]
fn the_longest_keep_alive_keeps_a_thread_and_the_shortest_does_not() {
    let [longest, shortest] = [Duration::MAX, Duration::ZERO]
        .map(|keep_alive| Builder::elastic(1).keep_alive(keep_alive).build().unwrap());
    for _ in 0..100 {
        value(longest.submit(|| ()));
        value(shortest.submit(|| ()));
    }
    wait_for_eq(|| shortest.stats().threads, 0);
    assert_eq!(longest.stats().threads, 1);
    terminate(&longest);
}

#[test]
fn the_longest_waits_end_when_the_pool_does_and_do_not_spin() {
    let (pool, gate) = busy_pool(1);
    let queued = pool.submit(|| 7);
    let timed = pending(pool.await_termination_timeout(Duration::MAX));
    let graceful = pending(pool.shutdown_gracefully(Duration::MAX, Duration::MAX));
    assert!(!timed.is_woken() && !graceful.is_woken());
    gate.open();
    assert_eq!(queued.blocking_join_timeout(Duration::MAX).unwrap().unwrap(), 7);
    assert!(pool.blocking_await_termination(Some(Duration::MAX)));
    assert!(woken(timed) && woken(graceful).terminated);
}

#[test]
fn the_shortest_waits_give_the_state_of_the_moment() {
    let pool = fixed(1);
    let has_terminated = |pool: &ThreadPool| {
        let awaited = block_on(pool.await_termination_timeout(Duration::ZERO));
        [awaited, pool.blocking_await_termination(Some(Duration::ZERO))]
    };
    assert_eq!(has_terminated(&pool), [false; 2]);
    let handle = pool.submit(|| 7);
    terminate(&pool);
    assert_eq!(has_terminated(&pool), [true; 2]);
    assert_eq!(handle.blocking_join_timeout(Duration::ZERO).unwrap().unwrap(), 7);
    assert!(block_on(pool.shutdown_gracefully(Duration::ZERO, Duration::ZERO)).terminated);
}

#[test]
fn the_farthest_deadlines_never_come() {
    let (pool, gate) = busy_pool(2);
    let within = pool.job().start_within(Duration::MAX).submit(|| 1);
    let by = pool.job().start_by(Instant::now() + 10_000_000 * HOUR).submit(|| 2);
    assert_counts!(pool, accepted: 3, active: 1, queued: 2);
    gate.open();
    assert_eq!([within, by].map(value), [1, 2]);
    terminate(&pool);
}

#[test]
fn a_sleep_of_any_length_sees_the_flag() {
    let sleeps = fixed(1).submit(|| {
        let unflagged = current::sleep(Duration::ZERO);
        current::token().cancel();
        [unflagged, current::sleep(Duration::ZERO), current::sleep(Duration::MAX)]
    });
    assert_eq!(value(sleeps), [Ok(()), Err(Cancelled), Err(Cancelled)]);
}

#[test]
fn the_longest_shedding_times_shed_nothing() {
    let (max, zero) = (Duration::MAX, Duration::ZERO);
    for (target, interval) in [(max, max), (max, zero), (zero, max)] {
        let (pool, gate) = busy(Builder::fixed(1).shed_load(target, interval));
        let backlog = [(); 3].map(|()| pool.submit(|| ()));
        drain(&pool, &gate);
        assert_eq!(backlog.map(now), [Ok(()); 3]);
    }
}

#[test]
fn the_shortest_shedding_times_spare_a_job_that_does_not_queue() {
    let pool = Builder::fixed(1).shed_load(Duration::ZERO, Duration::ZERO).build().unwrap();
    (0..100).for_each(|n| assert_eq!(value(pool.submit(move || n)), n));
}
