//! Where each submitting call puts a job: on a thread, in the queue, or nowhere.

use millpond::{Builder, ErrorKind, Growth, RejectionPolicy, ThreadPool};

use crate::fixtures::{drain, hold, now, thread_name, value};
use crate::support::{
    Drops, Gate, Journal, OnDrop, assert_counts, busy, busy_pool, fixed, gated, terminate,
};

/// `(threads, queued)` after each job that a pool with core 1, max 3 and 2 slots accepts.
fn shapes_until_full(growth: Growth) -> Vec<(usize, usize)> {
    let builder = ThreadPool::builder().core_threads(1).max_threads(3).queue_capacity(2);
    let pool = builder.growth(growth).build().unwrap();
    let gate = Gate::new();
    let shapes = (0..10)
        .map_while(|_| pool.execute(gate.job()).ok())
        .map(|()| (pool.stats().threads, pool.stats().queued))
        .collect();
    drain(&pool, &gate);
    assert_counts!(pool, accepted: 5, completed: 5, rejected: 1);
    shapes
}

#[test]
fn queue_first_fills_core_then_the_queue_then_max() {
    assert_eq!(shapes_until_full(Growth::QueueFirst), [(1, 0), (1, 1), (1, 2), (2, 2), (3, 2)]);
}

#[test]
fn threads_first_fills_core_then_max_then_the_queue() {
    assert_eq!(shapes_until_full(Growth::ThreadsFirst), [(1, 0), (2, 0), (3, 0), (3, 1), (3, 2)]);
}

#[test]
fn below_core_a_job_starts_a_thread_though_another_is_free() {
    for growth in [Growth::QueueFirst, Growth::ThreadsFirst] {
        let pool = Builder::fixed(3).name("p").growth(growth).build().unwrap();
        let names = [(); 3].map(|()| value(pool.submit(thread_name)));
        assert_eq!(names, ["p-1", "p-2", "p-3"]);
    }
}

#[test]
fn above_core_a_free_thread_is_used_before_a_new_one() {
    let pool = Builder::elastic(8).name("p").build().unwrap();
    for _ in 0..100 {
        assert_eq!(value(pool.submit(thread_name)), "p-1");
    }
    assert_eq!(pool.stats().largest_threads, 1);
}

#[test]
fn a_job_that_starts_a_thread_runs_ahead_of_the_queue() {
    let (pool, gate) = busy(Builder::fixed(1).max_threads(2).queue_capacity(1));
    let journal = Journal::new();
    let queued = pool.submit(journal.job("queued"));
    pool.execute(journal.job("starter")).unwrap();
    value(queued);
    assert_eq!(journal.entries(), ["starter", "queued"]);
    gate.open();
}

#[test]
fn a_pool_with_no_core_starts_one_thread_for_its_queue() {
    let (pool, gate) = busy(ThreadPool::builder().core_threads(0).max_threads(4));
    let queued = pool.submit(|| 7);
    assert_eq!((pool.stats().threads, pool.stats().queued), (1, 1));
    gate.open();
    assert_eq!(value(queued), 7);
}

#[test]
fn queued_jobs_run_in_order_without_being_polled() {
    let (pool, gate) = busy_pool(100);
    let journal = Journal::new();
    let _handles: Vec<_> = (0..100).map(|n| pool.submit(journal.job(n))).collect();
    assert_counts!(pool, accepted: 101, active: 1, queued: 100);
    drain(&pool, &gate);
    assert_eq!(journal.entries(), Vec::from_iter(0..100));
}

#[test]
fn a_full_pool_refuses_at_once_and_keeps_nothing_of_the_refused() {
    let (pool, gate) = busy_pool(2);
    let drops = Drops::new();
    let mut accepted: Vec<_> = (0..1000).map(|_| pool.submit(drops.job())).collect();
    assert_eq!(drops.count(), 998);
    for refused in accepted.split_off(2) {
        assert_eq!(now(refused), Err(ErrorKind::Full));
    }
    assert_counts!(pool, accepted: 3, active: 1, queued: 2, rejected: 998);
    gate.open();
    accepted.into_iter().for_each(value);
}

#[test]
fn a_hand_off_pool_takes_a_job_only_when_a_thread_can() {
    let pool = Builder::fixed(2).queue_capacity(0).build().unwrap();
    let (gate, _held) = hold(&pool, 2);
    assert_eq!(now(pool.submit(|| 1)), Err(ErrorKind::Full));
    drain(&pool, &gate);
    assert_eq!(value(pool.submit(|| 2)), 2);
}

#[test]
fn an_unbounded_queue_never_refuses_and_never_outgrows_core() {
    let (pool, gate) = busy(Builder::fixed(1).max_threads(4).unbounded_queue());
    (0..5000).for_each(|_| pool.execute(|| ()).unwrap());
    assert_counts!(pool, accepted: 5001, active: 1, queued: 5000);
    drain(&pool, &gate);
    assert_eq!(pool.stats().largest_threads, 1);
}

#[test]
fn try_submit_skips_the_policy_and_gives_the_closure_back() {
    let policies = [
        RejectionPolicy::Abort,
        RejectionPolicy::CallerRuns,
        RejectionPolicy::Discard,
        RejectionPolicy::DiscardOldest,
        RejectionPolicy::custom(|_, _| Ok(())),
    ];
    for policy in policies {
        let (pool, gate) = busy(Builder::fixed(1).queue_capacity(1).rejection(policy));
        let queued = pool.try_submit(|| 1).unwrap();
        let word = String::from("mine");
        let refusal = pool.try_submit(move || word).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::Full);
        assert_eq!(refusal.into_inner()(), "mine");
        assert_counts!(pool, accepted: 2, active: 1, queued: 1, rejected: 1);
        gate.open();
        assert_eq!(value(queued), 1);
    }
}

#[test]
fn try_submit_gives_the_closure_back_after_shutdown() {
    let pool = fixed(1);
    pool.shutdown();
    let refusal = pool.try_submit(|| 7).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::ShutDown);
    assert_eq!(refusal.into_inner()(), 7);
}

#[test]
fn force_submit_queues_past_the_capacity() {
    let (pool, gate) = busy_pool(0);
    let forced = [1, 2, 3].map(|n| pool.force_submit(move || n));
    assert_eq!(now(pool.submit(|| 4)), Err(ErrorKind::Full));
    assert_counts!(pool, accepted: 4, active: 1, queued: 3, rejected: 1);
    gate.open();
    assert_eq!(forced.map(value), [1, 2, 3]);
}

#[test]
fn force_submit_is_accepted_in_shutdown_only_while_there_is_work() {
    let pool = fixed(1);
    let (gate, _running) = gated(&pool);
    pool.shutdown();
    let forced = pool.force_submit(|| 1);
    gate.open();
    assert_eq!(value(forced), 1);
    assert_eq!(now(pool.force_submit(|| 2)), Err(ErrorKind::ShutDown));
    terminate(&pool);
    assert_counts!(pool, accepted: 2, completed: 2, rejected: 1);
}

#[test]
fn force_submit_is_refused_after_shutdown_now() {
    let (pool, gate) = busy_pool(1);
    pool.shutdown_now();
    assert_eq!(now(pool.force_submit(|| ())), Err(ErrorKind::ShutDown));
    gate.open();
}

#[test]
fn clean_up_forced_from_a_destructor_runs_before_termination() {
    let journal = Journal::new();
    let (pool, gate) = busy(Builder::fixed(1).on_terminated(journal.job("terminated")));
    let (owner, clean_up) = (pool.clone(), journal.job("clean-up"));
    pool.execute(OnDrop::new(move || drop(owner.force_submit(clean_up))).job()).unwrap();
    pool.shutdown();
    gate.open();
    terminate(&pool);
    assert_eq!(journal.entries(), ["clean-up", "terminated"]);
}
