//! Jobs that the pool hands back before they start.

use std::{iter, thread};

use millpond::{Builder, ErrorKind, JobHandle, PendingJob, RejectionPolicy, current};

use crate::fixtures::{MOMENT, ending, ids, now, pending, thread_name, value, woken_ending};
use crate::support::{Drops, Journal, assert_counts, busy, busy_pool, fixed, terminate};

/// A job that `shutdown_now` handed back, from a pool that has since terminated.
fn drained<T: Send + 'static>(
    job: impl FnOnce() -> T + Send + 'static,
) -> (PendingJob, JobHandle<T>) {
    let (pool, gate) = busy_pool(1);
    let handle = pool.submit(job);
    let job = pool.shutdown_now().remove(0);
    gate.open();
    terminate(&pool);
    (job, handle)
}

#[test]
fn the_handle_waits_while_the_job_is_held_and_hears_when_it_is_dropped() {
    let drops = Drops::new();
    let (job, handle) = drained(drops.job());
    let handle = pending(handle);
    assert_eq!((job.info().id(), drops.count()), (handle.id(), 0));
    drop(job);
    assert_eq!(drops.count(), 1);
    assert_eq!(woken_ending(handle), Err(ErrorKind::ShutDown));
}

#[test]
fn run_runs_it_here_without_hooks_or_counts() {
    let hooks = Journal::new();
    let (before, after) = (hooks.job("before"), hooks.job("after"));
    let (pool, gate) =
        busy(Builder::fixed(1).before_job(move |_| before()).after_job(move |_, _| after()));
    let handle = pool.submit(thread_name);
    pool.remove(handle.id()).unwrap().run();
    assert_eq!(now(handle), Ok(thread_name()));
    assert_eq!(hooks.entries(), ["before"]);
    assert_counts!(pool, accepted: 2, active: 1, drained: 1);
    gate.open();
}

#[test]
fn run_sends_a_panic_to_the_handle() {
    let (job, handle) = drained(|| panic!("boom"));
    job.run();
    assert_eq!(now(handle), Err::<(), _>(ErrorKind::Panicked));
}

#[test]
fn shutdown_now_does_not_flag_the_jobs_that_it_hands_back() {
    let (job, handle) = drained(current::is_cancelled);
    job.run();
    assert_eq!(now(handle), Ok(false));
}

#[test]
fn another_pool_runs_and_counts_it_for_the_original_handle() {
    let (job, handle) = drained(thread_name);
    let other = Builder::fixed(1).name("other").build().unwrap();
    other.resubmit(job).unwrap();
    assert_eq!(value(handle), "other-1");
    assert_counts!(other, accepted: 1, completed: 1);
}

#[test]
fn resubmit_skips_the_policy_and_gives_the_job_back() {
    let (job, handle) = drained(|| 7);
    let (full, gate) =
        busy(Builder::fixed(1).queue_capacity(0).rejection(RejectionPolicy::CallerRuns));
    let refusal = full.resubmit(job).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Full);
    full.shutdown();
    let refusal = full.resubmit(refusal.into_inner()).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::ShutDown);
    assert!(!handle.is_finished());
    refusal.into_inner().run();
    assert_eq!(now(handle), Ok(7));
    assert_counts!(full, accepted: 1, active: 1, rejected: 2);
    gate.open();
}

#[test]
fn the_handle_cancels_it_in_its_new_pool() {
    let (job, handle) = drained(|| ());
    let (other, gate) = busy_pool(1);
    other.resubmit(job).unwrap();
    assert!(handle.cancel());
    assert_eq!(now(handle), Err(ErrorKind::Cancelled));
    assert_counts!(other, accepted: 2, active: 1, cancelled: 1);
    gate.open();
}

#[test]
fn once_cancelled_it_never_runs_whatever_its_holder_does() {
    let (pool, journal) = (fixed(1), Journal::new());
    let fates: [&dyn Fn(PendingJob); 3] = [&drop, &PendingJob::run, &|job| _ = pool.resubmit(job)];
    for fate in fates {
        let (drops, note) = (Drops::new(), journal.job("ran"));
        let capture = drops.track();
        let (job, handle) = drained(move || (note(), capture));
        assert!(handle.cancel());
        assert_eq!((handle.is_finished(), drops.count()), (true, 1));
        fate(job);
        assert_eq!(now(handle).unwrap_err(), ErrorKind::Cancelled);
    }
    terminate(&pool);
    assert_eq!(journal.entries(), [""; 0]);
}

#[test]
fn remove_frees_the_slot_and_a_dropped_job_resolves_cancelled() {
    let (pool, gate) = busy_pool(3);
    let [first, middle, last] = [(); 3].map(|()| pool.submit(|| ()));
    let removed = pool.remove(middle.id()).unwrap();
    let newest = pool.try_submit(|| ()).unwrap();
    assert_eq!(ids(&pool.queued_jobs()), [first.id(), last.id(), newest.id()]);
    drop(removed);
    assert_eq!(now(middle), Err(ErrorKind::Cancelled));
    assert_counts!(pool, accepted: 5, active: 1, queued: 3, drained: 1);
    gate.open();
}

#[test]
fn remove_finds_only_jobs_in_its_own_queue() {
    let (pool, gate) = busy_pool(1);
    let [queued, refused] = [(); 2].map(|()| pool.submit(|| ()));
    assert!(pool.remove(pool.running_jobs()[0].id()).is_none());
    assert!(pool.remove(refused.id()).is_none());
    assert!(fixed(1).remove(queued.id()).is_none());
    let _removed = pool.remove(queued.id()).unwrap();
    assert!(pool.remove(queued.id()).is_none());
    gate.open();
}

#[test]
fn a_resubmitted_job_keeps_its_name_and_priority() {
    let (pool, gate) = busy_pool(2);
    let urgent = pool.job().name("urgent").priority(1).submit(|| ());
    let removed = pool.remove(urgent.id()).unwrap();
    let plain = pool.submit(|| ());
    pool.resubmit(removed).unwrap();
    let queue = pool.queued_jobs();
    assert_eq!((ids(&queue), queue[0].name()), (vec![urgent.id(), plain.id()], Some("urgent")));
    gate.open();
}

#[test]
fn a_held_job_never_starts_past_its_deadline() {
    let (pool, gate) = busy_pool(1);
    // On a slow machine the job can expire before it is removed.
    let (job, handle) = iter::repeat_with(|| pool.job().start_within(MOMENT).submit(|| ()))
        .take(100)
        .find_map(|handle| Some((pool.remove(handle.id())?, handle)))
        .unwrap();
    thread::sleep(MOMENT);
    let refusal = fixed(1).resubmit(job).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Expired);
    refusal.into_inner().run();
    assert_eq!(ending(handle), Err(ErrorKind::Expired));
    gate.open();
}
