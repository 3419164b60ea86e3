//! While one thread lives, a failed spawn costs those who wait for room almost nothing.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use millpond::{Builder, ErrorKind, Growth, ThreadPool};

use crate::fixtures::{Factory, MOMENT, ending, now, pending, value, woken_ending};
use crate::support::{
    Gate, HOUR, Journal, WATCHDOG, block_on, busy, checked_stats, terminate, wait_until,
};

/// A pool with no queue, whose only thread is held, and which can start no other.
fn starved(growth: Growth) -> (ThreadPool, Gate, Factory) {
    let factory = Factory::default();
    let (pool, gate) = busy(factory.install(Builder::fixed(1).queue_capacity(0).growth(growth)));
    factory.set_broken(true);
    (pool, gate, factory)
}

fn raise_max(pool: &ThreadPool) {
    pool.reconfigure(|config| (config.core_threads, config.max_threads) = (4, 4)).unwrap();
}

/// How many waiters may have failed since `start`.
fn allowance(start: Instant) -> usize {
    1 + start.elapsed().div_duration_f64(Duration::from_millis(100)) as usize
}

#[test]
fn the_live_thread_serves_the_waiters_in_order() {
    for (growth, count) in
        [(Growth::QueueFirst, 10_000), (Growth::ThreadsFirst, 500), (Growth::Adaptive, 500)]
    {
        let ((pool, gate, _factory), order) = (starved(growth), Journal::new());
        let waiters = Vec::from_iter((0..count).map(|n| pending(pool.run(order.job(n)))));
        let start = Instant::now();
        raise_max(&pool);
        gate.open();
        let failures = Vec::from_iter(waiters.into_iter().filter_map(|it| woken_ending(it).err()));
        assert!(failures.len() <= allowance(start), "{} failed under {growth:?}", failures.len());
        assert!(failures.iter().all(|&kind| kind == ErrorKind::SpawnFailed));
        assert_eq!(order.entries().len() + failures.len(), count);
        assert!(order.entries().is_sorted(), "{growth:?}");
        terminate(&pool);
    }
}

#[test]
fn spawns_that_succeed_in_between_do_not_cost_more_waiters() {
    let calls = AtomicUsize::new(0);
    let builder = Builder::elastic(1).queue_capacity(0).thread_factory(move |thread, main| {
        if calls.fetch_add(1, SeqCst).is_multiple_of(2) {
            thread.spawn(main)
        } else {
            Err(Factory::error())
        }
    });
    let (pool, gate) = busy(builder);
    let _waiters = Vec::from_iter((0..100).map(|_| pending(pool.run(gate.job()))));
    let start = Instant::now();
    pool.reconfigure(|config| config.max_threads = 40).unwrap();
    let failures = checked_stats(&pool).rejected as usize;
    assert!(failures <= allowance(start), "{failures} failed");
    gate.open();
}

#[test]
fn waiters_that_come_after_the_failure_are_spared_too() {
    let (pool, gate, _factory) = starved(Growth::ThreadsFirst);
    let first = [(); 2].map(|()| pending(pool.run(|| ())));
    let start = Instant::now();
    raise_max(&pool);
    let mut later = Vec::from_iter((0..200).map(|_| tokio_test::task::spawn(pool.run(|| ()))));
    later.retain_mut(|run| run.poll().is_pending());
    assert!(checked_stats(&pool).rejected as usize <= allowance(start));
    drop((first, later));
    gate.open();
    terminate(&pool);
}

#[test]
fn the_pool_tries_again_by_itself() {
    let (pool, gate, factory) = starved(Growth::ThreadsFirst);
    let mut waiters = Vec::from_iter((0..400).map(|_| pending(pool.run(|| ()))));
    raise_max(&pool);
    factory.set_broken(false);
    assert_eq!(woken_ending(waiters.pop().unwrap()), Ok(()));
    gate.open();
}

#[test]
fn meanwhile_a_call_that_does_not_wait_is_told_why_and_overtakes_nobody() {
    let (pool, gate, _factory) = starved(Growth::ThreadsFirst);
    let _waiters = Vec::from_iter((0..400).map(|_| pending(pool.run(|| ()))));
    raise_max(&pool);
    wait_until("a spawn has failed", || pool.stats().rejected > 0);
    // A call that meets one of the pool's own attempts finds its threads all spoken for.
    wait_until("submit says why", || now(pool.submit(|| ())) == Err(ErrorKind::SpawnFailed));
    wait_until("try_reserve says why", || {
        pool.try_reserve().unwrap_err().kind() == ErrorKind::SpawnFailed
    });
    gate.open();
}

#[test]
fn a_periodic_series_outlasts_failed_spawns() {
    let (pool, gate, _factory) = starved(Growth::ThreadsFirst);
    raise_max(&pool);
    let (tick, ticks) = mpsc::channel();
    let series = pool.schedule_at_fixed_rate(Duration::ZERO, MOMENT, move || _ = tick.send(()));
    let mut series = pending(series.unwrap());
    // Long enough for the pool to try again, twice.
    assert!(ticks.recv_timeout(25 * MOMENT).is_err() && series.poll().is_pending());
    gate.open();
    (0..3).for_each(|_| ticks.recv_timeout(WATCHDOG).unwrap());
    terminate(&pool);
    assert_eq!(block_on(series).kind(), ErrorKind::ShutDown);
}

#[test]
fn the_live_thread_serves_a_whole_lane() {
    let (pool, gate, _factory) = starved(Growth::ThreadsFirst);
    raise_max(&pool);
    let lane = pool.lane(3, 100);
    let jobs = Vec::from_iter((0..100).map(|n| lane.submit(move || n)));
    gate.open();
    assert!(jobs.into_iter().map(value).eq(0..100));
}

#[test]
fn spared_waiters_still_expire_cancel_and_meet_shutdown() {
    let (pool, gate, _factory) = starved(Growth::ThreadsFirst);
    let mut waiters = Vec::from_iter((0..400).map(|_| pending(pool.run(|| ()))));
    let distant = pending(pool.job().start_within(HOUR).run(|| ()));
    raise_max(&pool);
    assert_eq!(ending(pool.job().start_within(MOMENT).run(|| ())), Err(ErrorKind::Expired));
    drop(waiters.pop());
    assert_eq!(pool.stats().abandoned, 1);
    pool.shutdown();
    assert_eq!(woken_ending(distant), Err(ErrorKind::ShutDown));
    gate.open();
    terminate(&pool);
}
