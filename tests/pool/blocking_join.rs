//! Waiting for a job from synchronous code, and from another job.

mod late_jobs;
mod stand_ins;

use std::thread;
use std::time::{Duration, Instant};

use millpond::{Builder, ErrorKind, ThreadPool, current};

use crate::fixtures::{MOMENT, ids, pending, thread_name, value};
use crate::support::{
    Gate, Journal, WATCHDOG, assert_counts, busy, busy_pool, fixed, gated, wait_for_counts,
};

/// Runs `job` on `pool`, with a clone of the pool to submit more jobs to.
#[track_caller]
fn inside<T: Send + 'static>(
    pool: &ThreadPool,
    job: impl FnOnce(ThreadPool) -> T + Send + 'static,
) -> T {
    let same = pool.clone();
    value(pool.submit(move || job(same)))
}

#[test]
fn it_gives_the_value_or_the_error() {
    let pool = fixed(1);
    assert_eq!(pool.submit(|| 7).blocking_join().unwrap(), 7);
    assert!(pool.submit(|| panic!("boom")).blocking_join().unwrap_err().is_panic());
    pool.shutdown();
    assert_eq!(pool.submit(|| 7).blocking_join().unwrap_err().kind(), ErrorKind::ShutDown);
}

#[test]
fn a_timeout_gives_the_handle_back_and_is_never_early() {
    let (pool, gate) = (fixed(1), Gate::new());
    let start = Instant::now();
    let handle = pool.submit(gate.then(|| 7)).blocking_join_timeout(MOMENT).unwrap_err();
    assert!(start.elapsed() >= MOMENT);
    gate.open();
    assert_eq!(handle.blocking_join_timeout(WATCHDOG).unwrap().unwrap(), 7);
}

#[test]
fn a_handle_that_timed_out_can_be_awaited() {
    let pool = fixed(1);
    let (gate, handle) = gated(&pool);
    let handle = handle.cancel_on_drop().blocking_join_timeout(Duration::ZERO).unwrap_err();
    assert!(!handle.token().is_cancelled());
    gate.open();
    value(handle);
}

#[tokio::test]
async fn no_blocking_call_panics_or_runs_out_of_budget_inside_a_runtime() {
    let pool = fixed(1);
    for n in 0..300 {
        assert_eq!(pool.submit(move || n).blocking_join().unwrap(), n);
        assert_eq!(pool.submit(move || n).blocking_join_timeout(WATCHDOG).unwrap().unwrap(), n);
        drop(pool.blocking_reserve().unwrap());
    }
    pool.shutdown();
    assert!(pool.blocking_await_termination(Some(WATCHDOG)));
}

#[test]
fn jobs_that_join_their_sub_jobs_never_deadlock() {
    fn leaves(pool: ThreadPool, depth: u32) -> u32 {
        if depth == 0 {
            return 1;
        }
        let halves =
            [pool.clone(), pool.clone()].map(|same| pool.submit(move || leaves(same, depth - 1)));
        halves.map(|half| half.blocking_join().unwrap()).iter().sum()
    }

    let pool = fixed(2);
    assert_eq!(inside(&pool, |pool| leaves(pool, 8)), 256);
    assert_counts!(pool, accepted: 511, completed: 511);
}

#[test]
fn a_joined_job_is_active_beside_its_joiner_and_frees_no_thread() {
    let pool = fixed(1);
    inside(&pool, |pool| {
        let bystander = pool.submit(|| ());
        let same = pool.clone();
        let sub_job = pool.submit(move || {
            assert_counts!(same, accepted: 3, active: 2, queued: 1);
            (thread_name(), ids(&same.running_jobs()))
        });
        let id = sub_job.id();
        let (thread, running) = sub_job.blocking_join().unwrap();
        assert_eq!((thread, running.len(), running.contains(&id)), (thread_name(), 2, true));
        assert_counts!(pool, accepted: 3, active: 1, queued: 1, completed: 1);
        assert_eq!(ids(&pool.queued_jobs()), [bystander.id()]);
        assert_eq!(pool.running_jobs().len(), 1);
    });
}

#[test]
fn a_joined_job_has_hooks_of_its_own() {
    let journal = Journal::new();
    let (before, after) = (journal.clone(), journal.clone());
    let pool = Builder::fixed(1)
        .before_job(move |job| before.push(("before", job.name().is_some())))
        .after_job(move |job, _| after.push(("after", job.name().is_some())))
        .build()
        .unwrap();
    inside(&pool, |pool| pool.job().name("sub").submit(|| ()).blocking_join().unwrap());
    let expected = [("before", false), ("before", true), ("after", true), ("after", false)];
    assert_eq!(journal.entries(), expected);
}

#[test]
fn a_joined_job_has_a_cancel_flag_of_its_own() {
    inside(&fixed(1), |pool| {
        pool.submit(|| current::token().cancel()).blocking_join().unwrap();
        assert!(!current::is_cancelled());
        current::token().cancel();
        assert!(!pool.submit(current::is_cancelled).blocking_join().unwrap());
        assert!(current::is_cancelled());
    });
}

#[test]
fn shutdown_now_flags_a_joined_job_and_its_joiner() {
    let flags = inside(&fixed(1), |pool| {
        let same = pool.clone();
        let sub_job =
            pool.submit(move || same.shutdown_now().is_empty() && current::is_cancelled());
        (sub_job.blocking_join().unwrap(), current::is_cancelled())
    });
    assert_eq!(flags, (true, true));
}

#[test]
fn a_joined_job_panics_alone() {
    let pool = fixed(1);
    let error = inside(&pool, |pool| pool.submit(|| panic!("boom")).blocking_join().unwrap_err());
    assert!(error.is_panic());
    assert_counts!(pool, accepted: 2, completed: 1, panicked: 1);
}

#[test]
fn a_joined_job_adds_no_busy_time() {
    let pool = fixed(1);
    let start = Instant::now();
    inside(&pool, |pool| pool.submit(|| thread::sleep(3 * MOMENT)).blocking_join().unwrap());
    let busy_time = pool.stats().busy_time;
    assert!((3 * MOMENT..=start.elapsed()).contains(&busy_time), "{busy_time:?}");
}

#[test]
fn the_slot_of_a_joined_job_goes_to_a_waiter() {
    inside(&Builder::fixed(1).queue_capacity(1).build().unwrap(), |pool| {
        let sub_job = pool.submit(|| ());
        let _waiter = pending(pool.run(|| ()));
        sub_job.blocking_join().unwrap();
        assert_counts!(pool, accepted: 3, active: 1, queued: 1, completed: 1);
    });
}

#[test]
fn a_joined_job_past_its_deadline_does_not_start() {
    let error = inside(&fixed(1), |pool| {
        let sub_job = pool.job().start_within(MOMENT).submit(|| ());
        thread::sleep(MOMENT);
        sub_job.blocking_join().unwrap_err()
    });
    assert_eq!(error.kind(), ErrorKind::Expired);
}

#[test]
fn a_timed_join_never_runs_the_job() {
    let pool = fixed(1);
    let sub_job = inside(&pool, |pool| pool.submit(|| 7).blocking_join_timeout(MOMENT));
    assert_eq!(value(sub_job.unwrap_err()), 7);
}

#[test]
fn a_job_of_another_pool_waits_instead_of_running_it() {
    let (pool, gate) = busy(Builder::fixed(1).name("home"));
    let (other, same) = (fixed(1), pool.clone());
    let joiner = other.submit(move || same.submit(thread_name).blocking_join().unwrap());
    wait_for_counts!(pool, accepted: 2, active: 1, queued: 1);
    let joiner = joiner.blocking_join_timeout(MOMENT).unwrap_err();
    gate.open();
    assert_eq!(value(joiner), "home-1");
}

#[test]
fn a_plain_thread_waits_instead_of_running_it() {
    let (pool, gate) = busy_pool(1);
    let queued = pool.submit(thread_name);
    let other = fixed(1);
    let opener = other.schedule(MOMENT, move || gate.open());
    assert_eq!(queued.blocking_join().unwrap(), "millpond-1");
    value(opener);
}
