//! `shed_load`. Sleeps here age the queue, and no test needs one to end on time.

use std::time::{Duration, Instant};
use std::{io, iter, thread};

use millpond::{Builder, ConfigPatch, ErrorKind, JobHandle, ThreadPool};

use crate::fixtures::{MOMENT, drain, ending, now, value};
use crate::support::{Gate, HOUR, assert_counts, block_on, busy, gated};

const TARGET: Duration = Duration::from_millis(2);
const INTERVAL: Duration = MOMENT;

fn shedding(target: Duration, interval: Duration) -> (ThreadPool, Gate) {
    busy(Builder::fixed(1).shed_load(target, interval))
}

/// A job that leaves the queue late and then lasts a whole interval, so that shedding begins.
fn slow_job(pool: &ThreadPool) -> JobHandle<()> {
    pool.submit(|| thread::sleep(INTERVAL))
}

/// Lets the queue grow stale, and then lets the pool work through it.
fn drain_late(pool: &ThreadPool, gate: &Gate) {
    thread::sleep(3 * TARGET);
    drain(pool, gate);
}

#[test]
fn a_backlog_that_stands_for_an_interval_is_shed() {
    let (pool, gate) = shedding(TARGET, INTERVAL);
    let first = slow_job(&pool);
    let backlog = [(); 3].map(|()| pool.submit(|| ()));
    drain_late(&pool, &gate);
    value(first);
    assert_eq!(backlog.map(ending), [Err(ErrorKind::Overloaded); 3]);
    assert_counts!(pool, accepted: 5, completed: 2, expired: 3);
}

#[test]
fn a_patch_switches_shedding_on_and_off_for_jobs_that_are_queued() {
    let pool = Builder::fixed(1).build().unwrap();
    let shed = Err(ErrorKind::Overloaded);
    let steps = [
        (None, Some(INTERVAL), Ok(())),
        (Some(TARGET), None, shed),
        (None, Some(HOUR), Ok(())),
        (None, Some(INTERVAL), shed),
        (Some(Duration::MAX), None, Ok(())),
    ];
    for (target, interval, expected) in steps {
        let (gate, _running) = gated(&pool);
        let (_first, judged) = (slow_job(&pool), pool.submit(|| ()));
        let mut patch = ConfigPatch::default();
        (patch.shed_target, patch.shed_interval) = (target, interval);
        pool.patch(&patch).unwrap();
        drain_late(&pool, &gate);
        assert_eq!(ending(judged), expected, "after {patch:?}");
    }
}

#[test]
fn a_change_of_other_settings_does_not_interrupt_the_shedding() {
    let (pool, gate) = shedding(TARGET, INTERVAL);
    let own = pool.clone();
    let first = pool.submit(move || {
        thread::sleep(INTERVAL);
        own.reconfigure(|config| config.keep_alive = HOUR)
    });
    let judged = pool.submit(|| ());
    drain_late(&pool, &gate);
    assert_eq!((value(first), ending(judged)), (Ok(()), Err(ErrorKind::Overloaded)));
}

#[test]
fn the_error_gives_the_wait_and_the_target() {
    let (pool, gate) = shedding(TARGET, INTERVAL);
    let (_first, shed) = (slow_job(&pool), pool.submit(|| ()));
    drain_late(&pool, &gate);
    let error = block_on(shed).unwrap_err();
    let message = error.to_string();
    assert!(message.starts_with("pool \"millpond\": job shed: the pool is overloaded (waited "));
    assert!(message.ends_with("s, target 2ms)"), "{message}");
    assert!(error.is_retryable());
    assert_eq!(io::Error::from(error).kind(), io::ErrorKind::ResourceBusy);
}

#[test]
fn a_backlog_that_clears_within_the_interval_loses_nothing() {
    let (pool, gate) = shedding(TARGET, HOUR);
    let backlog = [(); 3].map(|()| slow_job(&pool));
    drain_late(&pool, &gate);
    assert_eq!(backlog.map(now), [Ok(()); 3]);
}

#[test]
fn a_backlog_within_the_target_loses_nothing() {
    let (pool, gate) = shedding(HOUR, TARGET);
    let backlog = [(); 3].map(|()| slow_job(&pool));
    drain_late(&pool, &gate);
    assert_eq!(backlog.map(now), [Ok(()); 3]);
}

#[test]
fn only_jobs_that_waited_twice_the_target_are_shed() {
    let attempt = |target: Duration| {
        let (pool, gate) = shedding(target, INTERVAL);
        let (_first, start) = (slow_job(&pool), Instant::now());
        let judged = pool.submit(|| ());
        thread::sleep(target);
        gate.open();
        let ending = ending(judged);
        // On a slow machine it may have waited longer, and then the next attempt allows more.
        (start.elapsed() <= 2 * target).then_some(ending)
    };
    assert_eq!((0..8).find_map(|doublings| attempt((6 << doublings) * MOMENT)), Some(Ok(())));
}

#[test]
fn an_empty_queue_ends_the_shedding() {
    let (pool, gate) = shedding(TARGET, INTERVAL);
    let (_first, shed) = (slow_job(&pool), pool.submit(|| ()));
    drain_late(&pool, &gate);
    assert_eq!(ending(shed), Err(ErrorKind::Overloaded));

    let (gate, _running) = gated(&pool);
    let stale = pool.submit(|| ());
    drain_late(&pool, &gate);
    assert_eq!(ending(stale), Ok(()));
}

#[test]
fn one_short_wait_ends_the_shedding() {
    let target = 3 * MOMENT;
    let attempt = || {
        let (pool, gate) = shedding(target, INTERVAL);
        let second_gate = Gate::new();
        pool.execute(second_gate.job()).unwrap();
        let shed = pool.submit(|| ());
        thread::sleep(2 * target);
        gate.open();
        second_gate.wait_for(1);
        thread::sleep(INTERVAL);

        let submitted = Instant::now();
        let prompt = pool.submit(move || {
            let waited = submitted.elapsed();
            thread::sleep(2 * target);
            waited
        });
        let stale = pool.submit(|| ());
        second_gate.open();
        assert_eq!(ending(shed), Err(ErrorKind::Overloaded));
        // On a slow machine the wait may not have been short, and then this shows nothing.
        ending(prompt).is_ok_and(|waited| waited < target).then(|| ending(stale))
    };
    assert_eq!(iter::repeat_with(attempt).take(100).flatten().next(), Some(Ok(())));
}

#[test]
fn forced_jobs_are_never_shed() {
    let (pool, gate) = shedding(TARGET, INTERVAL);
    let _first = slow_job(&pool);
    let jobs = [pool.submit(|| ()), pool.force_submit(|| ()), pool.submit(|| ())];
    drain_late(&pool, &gate);
    let shed = Err(ErrorKind::Overloaded);
    assert_eq!(jobs.map(ending), [shed, Ok(()), shed]);
}

#[test]
fn urgent_jobs_run_and_do_not_hide_the_backlog_behind_them() {
    let (pool, gate) = shedding(TARGET, INTERVAL);
    let same = pool.clone();
    let first = pool.submit(move || {
        let urgent = || same.job().priority(1).submit(|| ());
        let stale = urgent();
        thread::sleep(INTERVAL);
        [stale, urgent()]
    });
    let backlog = [(); 3].map(|()| pool.submit(|| ()));
    drain_late(&pool, &gate);
    assert_eq!(value(first).map(ending), [Ok(()); 2]);
    assert_eq!(backlog.map(ending), [Err(ErrorKind::Overloaded); 3]);
}
