//! `JobHandle` as a future, and what becomes of a result that nobody reads.

use std::collections::HashSet;
use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use futures::future::{FusedFuture, join_all};
use millpond::{ErrorKind, ThreadPool};
use tokio_test::{assert_pending, assert_ready_ok, task};

use crate::fixtures::{drain, now, pending, thread_name, value, woken};
use crate::support::{
    Drops, Gate, Journal, OnDrop, assert_counts, block_on, busy_pool, fixed, gated, wait_until,
};

#[test]
fn a_handle_is_pending_until_its_job_ends_and_is_then_woken() {
    let (pool, gate) = (fixed(1), Gate::new());
    let mut handle = task::spawn(pool.submit(gate.then(|| 7)));
    assert_pending!(handle.poll());
    assert!(!handle.is_woken() && !handle.is_finished());
    gate.open();
    wait_until("the handle is woken", || handle.is_woken());
    assert!(handle.is_finished());
    assert_eq!(assert_ready_ok!(handle.poll()), 7);
}

#[test]
fn only_the_latest_waker_is_woken() {
    let pool = fixed(1);
    let (gate, mut handle) = gated(&pool);
    let mut earlier = task::spawn(());
    assert_pending!(earlier.enter(|cx, _| Pin::new(&mut handle).poll(cx)));
    let later = pending(handle);
    gate.open();
    woken(later).unwrap();
    assert!(!earlier.is_woken());
}

#[test]
fn a_handle_is_terminated_only_once_it_has_yielded() {
    let (pool, gate) = busy_pool(1);
    let [accepted, refused] = [(); 2].map(|()| pool.submit(|| ()));
    drain(&pool, &gate);
    for (mut handle, expected) in [(accepted, Ok(())), (refused, Err(ErrorKind::Full))] {
        assert!(handle.is_finished() && !handle.is_terminated());
        assert_eq!(now(&mut handle), expected);
        assert!(handle.is_finished() && handle.is_terminated());
    }
}

#[test]
fn ids_are_unique_across_pools_threads_and_refusals() {
    let submit_many = || {
        let (pool, gate) = busy_pool(10);
        let ids = Vec::from_iter((0..3000).map(|_| pool.submit(|| ()).id()));
        gate.open();
        ids
    };
    let submitters = [(); 3].map(|()| thread::spawn(submit_many));
    let ids: HashSet<_> = submitters.into_iter().flat_map(|it| it.join().unwrap()).collect();
    assert_eq!(ids.len(), 9000);
}

#[test]
fn a_dropped_handle_leaves_its_job_to_run() {
    let (pool, gate) = busy_pool(2);
    let journal = Journal::new();
    drop(pool.submit(journal.job("never polled")));
    drop(pending(pool.submit(journal.job("polled"))));
    drain(&pool, &gate);
    assert_eq!(journal.entries(), ["never polled", "polled"]);
}

#[test]
fn the_worker_drops_an_unwanted_result_before_it_is_free() {
    let (pool, gate) = busy_pool(1);
    let (destructor, dropped_on) = (Gate::new(), Journal::new());
    let journal = dropped_on.clone();
    let result = OnDrop::new(destructor.then(move || journal.push(thread_name())));
    drop(pool.submit(|| result));
    gate.open();
    destructor.wait_for(1);
    assert_counts!(pool, accepted: 2, completed: 1, active: 1);
    drain(&pool, &destructor);
    assert_eq!(dropped_on.entries(), ["millpond-1"]);
}

#[test]
fn a_finished_result_goes_with_its_handle_though_a_token_lives() {
    let (pool, drops) = (fixed(1), Drops::new());
    let result = drops.track();
    let handle = pool.submit(|| result);
    let _token = handle.token();
    wait_until("the job ends", || handle.is_finished());
    assert_eq!(drops.count(), 0);
    drop(handle);
    assert_eq!(drops.count(), 1);
}

fn sum_under_a_foreign_executor(pool: &ThreadPool) -> u32 {
    let submit_all = || Vec::from_iter((0..1000).map(|n| pool.submit(move || n)));
    futures::executor::block_on(async {
        let mut sum = 0;
        for handle in submit_all() {
            sum += handle.await.unwrap();
        }
        sum + join_all(submit_all()).await.into_iter().map(Result::unwrap).sum::<u32>()
    })
}

#[test]
fn handles_finish_under_a_foreign_executor() {
    assert_eq!(sum_under_a_foreign_executor(&fixed(2)), 999_000);
}

#[test]
fn handles_finish_under_a_foreign_executor_inside_a_tokio_task() {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).build().unwrap();
    let task = runtime.spawn(async { sum_under_a_foreign_executor(&fixed(2)) });
    // If the task hangs, dropping the runtime would hang too and hide the failure.
    let runtime = ManuallyDrop::new(runtime);
    assert_eq!(block_on(task).unwrap(), 999_000);
    drop(ManuallyDrop::into_inner(runtime));
}

/// Whether another task on this current-thread runtime gets a turn while `attempt` is retried.
async fn lets_others_run(attempt: impl AsyncFn()) -> bool {
    let other_ran = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&other_ran);
    tokio::spawn(async move { flag.store(true, SeqCst) });
    for _ in 0..1000 {
        attempt().await;
    }
    other_ran.load(SeqCst)
}

#[tokio::test]
async fn retrying_a_refusal_lets_other_tasks_run() {
    let (pool, gate) = busy_pool(0);
    assert!(lets_others_run(async || assert!(pool.submit(|| ()).await.is_err())).await);
    pool.shutdown();
    assert!(lets_others_run(async || assert!(pool.run(|| ()).await.is_err())).await);
    gate.open();
}

#[tokio::test]
async fn awaiting_finished_jobs_lets_other_tasks_run() {
    let pool = fixed(1);
    let finished = || {
        let handle = pool.submit(|| ());
        while !handle.is_finished() {
            thread::yield_now();
        }
        handle
    };
    assert!(lets_others_run(async || finished().await.unwrap()).await);
}

#[test]
fn a_handle_outlives_its_pool() {
    let handle = fixed(1).submit(|| 7);
    assert_eq!(value(handle), 7);
}
