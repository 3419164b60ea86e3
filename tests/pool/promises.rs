//! What must hold however threads interleave.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;

use millpond::{Builder, ErrorKind, Growth, RejectionPolicy, ThreadPool};

use crate::fixtures::{ending, now, value};
use crate::support::{
    Drops, Gate, Journal, OnDrop, assert_counts, busy_pool, checked_stats, fixed, terminate,
    wait_until,
};

/// Runs `caller` on `count` threads at once.
fn concurrently<T: Send>(count: usize, caller: impl Fn() -> T + Sync) -> Vec<T> {
    thread::scope(|scope| {
        let callers: Vec<_> = (0..count).map(|_| scope.spawn(&caller)).collect();
        callers.into_iter().map(|caller| caller.join().unwrap()).collect()
    })
}

#[test]
fn every_handle_resolves_when_shutdown_races_with_submitters() {
    let shutdowns: [fn(&ThreadPool); 2] = [ThreadPool::shutdown, |pool| drop(pool.shutdown_now())];
    for shutdown in shutdowns.repeat(10) {
        let pool = Builder::fixed(2).unbounded_queue().build().unwrap();
        let handles = thread::scope(|scope| {
            scope.spawn(|| {
                wait_until("jobs arrive", || pool.stats().accepted >= 20);
                shutdown(&pool);
            });
            concurrently(4, || Vec::from_iter((0..200).map(|n| (n, pool.submit(move || n)))))
        });
        let mut returned = 0;
        for (n, handle) in handles.into_iter().flatten() {
            match ending(handle) {
                Ok(result) if result == n => returned += 1,
                other => assert_eq!(other, Err(ErrorKind::ShutDown)),
            }
        }
        terminate(&pool);
        let stats = pool.stats();
        assert_eq!((stats.completed, stats.drained + stats.rejected), (returned, 800 - returned));
    }
}

#[test]
fn a_job_runs_once_or_says_why_not_while_others_cancel_and_evict() {
    let builder = Builder::elastic(2).queue_capacity(4).rejection(RejectionPolicy::DiscardOldest);
    let (pool, drops) = (builder.build().unwrap(), Drops::new());
    let submit = |n: usize| {
        let (runs, capture) = (Arc::new(AtomicUsize::new(0)), drops.track());
        let counter = Arc::clone(&runs);
        let handle = pool.submit(move || {
            counter.fetch_add(1, SeqCst);
            drop(capture);
        });
        (n.is_multiple_of(3) && handle.cancel(), runs, handle)
    };
    let jobs = concurrently(4, || Vec::from_iter((0..2000).map(submit)));

    let mut ran = 0;
    for (prevented, runs, handle) in jobs.into_iter().flatten() {
        match (prevented, ending(handle), runs.load(SeqCst)) {
            (false, Ok(()), 1) => ran += 1,
            (false, Err(ErrorKind::Discarded), 0) | (true, Err(ErrorKind::Cancelled), 0) => {}
            other => panic!("(prevented, ending, runs) is {other:?}"),
        }
    }
    let stats = checked_stats(&pool);
    assert_eq!((stats.completed, stats.accepted + stats.rejected), (ran, 8000));
    assert_eq!(drops.count(), 8000);
}

#[test]
fn racing_submitters_get_exactly_the_room_that_there_is() {
    for growth in [Growth::QueueFirst, Growth::ThreadsFirst].repeat(20) {
        let builder = Builder::fixed(2).max_threads(4).queue_capacity(5).growth(growth);
        let (pool, gate) = (builder.build().unwrap(), Gate::new());
        value(pool.submit(|| ()));
        let _permit = pool.try_reserve().unwrap();
        concurrently(4, || (0..2).for_each(|_| pool.execute(gate.job()).unwrap()));
        assert_eq!(now(pool.submit(|| ())), Err(ErrorKind::Full));
        gate.open();
    }
}

fn barrier_rounds(builder: Builder) {
    let (pool, barrier) = (builder.build().unwrap(), Arc::new(Barrier::new(8)));
    for _ in 0..1000 {
        let round = [(); 8].map(|()| {
            let barrier = Arc::clone(&barrier);
            pool.submit(move || barrier.wait().is_leader())
        });
        assert_eq!(round.map(value).iter().filter(|&&is_leader| is_leader).count(), 1);
    }
    assert_counts!(pool, accepted: 8000, completed: 8000);
}

#[test]
fn eight_jobs_meet_at_a_barrier_on_eight_threads_queue_first() {
    barrier_rounds(Builder::fixed(8));
}

#[test]
fn eight_jobs_meet_at_a_barrier_on_eight_threads_threads_first() {
    barrier_rounds(Builder::elastic(8));
}

#[test]
fn a_resolved_handle_vouches_for_captures_hooks_and_counts() {
    let (drops, hooked) = (Drops::new(), Arc::new(AtomicUsize::new(0)));
    let counter = Arc::clone(&hooked);
    let builder = Builder::fixed(2).after_job(move |_, _| _ = counter.fetch_add(1, SeqCst));
    let pool = builder.build().unwrap();
    for round in 1..=2000 {
        let capture = drops.track();
        value(pool.submit(move || _ = &capture));
        assert_eq!((drops.count(), hooked.load(SeqCst)), (round, round));
        assert_counts!(pool, accepted: round as u64, completed: round as u64);
    }
}

#[test]
fn a_handle_is_unresolved_until_after_job_returns() {
    let hook = Gate::new();
    let pass = hook.job();
    let pool = Builder::fixed(1).after_job(move |_, _| pass()).build().unwrap();
    let handle = pool.submit(|| 7);
    hook.wait_for(1);
    assert!(!handle.is_finished());
    assert_counts!(pool, accepted: 1, active: 1);
    hook.open();
    assert_eq!(value(handle), 7);
}

#[test]
fn a_cancelled_handle_is_unresolved_until_the_captures_are_dropped() {
    let (pool, gate) = busy_pool(1);
    let destructor = Gate::new();
    let handle = pool.submit(OnDrop::new(destructor.job()).job());
    let token = handle.token();
    let canceller = thread::spawn(move || token.cancel());
    destructor.wait_for(1);
    assert!(!handle.is_finished());
    destructor.open();
    assert!(canceller.join().unwrap());
    assert_eq!(now(handle), Err(ErrorKind::Cancelled));
    gate.open();
}

#[test]
fn as_many_callers_as_threads_are_never_refused() {
    for builder in [Builder::fixed(4), Builder::elastic(4)] {
        let pool = builder.queue_capacity(0).build().unwrap();
        concurrently(4, || (0..1000).for_each(|_| value(pool.submit(|| ()))));
        assert_counts!(pool, accepted: 4000, completed: 4000);
    }
}

#[test]
fn no_call_waits_for_a_stuck_hook() {
    let hook = Gate::new();
    let builder = Builder::fixed(1).on_thread_start(hook.job()).on_thread_stop(hook.job());
    let (pool, journal) = (builder.build().unwrap(), Journal::new());
    let first = pool.submit(journal.job(1));
    hook.wait_for(1);
    let second = pool.submit(journal.job(2));
    pool.reconfigure(|config| config.queue_capacity = Some(1)).unwrap();
    assert_counts!(pool, accepted: 2, active: 1, queued: 1);
    drop(pool);
    hook.open();
    assert_eq!([first, second].map(ending), [Ok(()); 2]);
    assert_eq!(journal.entries(), [1, 2]);
}

#[test]
fn a_saturated_pool_holds_up_neither_another_pool_nor_tokio() {
    let (saturated, gate) = busy_pool(100);
    while saturated.execute(|| ()).is_ok() {}
    let runtime = tokio::runtime::Builder::new_current_thread().max_blocking_threads(1).build();
    runtime.unwrap().block_on(async {
        assert_eq!(fixed(1).run(|| 7).await.unwrap(), 7);
        assert!(tokio::fs::metadata(".").await.unwrap().is_dir());
    });
    assert_counts!(saturated, accepted: 101, active: 1, queued: 100, rejected: 1);
    gate.open();
}
