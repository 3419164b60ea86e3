//! `schedule` and `schedule_at`.

use std::time::{Duration, Instant};

use futures::future::join_all;
use millpond::Builder;
use millpond::ErrorKind::{Cancelled, Panicked, ShutDown, SpawnFailed};

use crate::common::{
    MS, one_slot, one_slot_under_each_policy, outcome, until_cancelled, without_threads,
};
use crate::support::{
    Drops, Gate, HOUR, Journal, OnDrop, assert_counts, block_on, busy_pool, fixed, gated,
    terminate, wait_for_counts, wait_for_eq,
};

#[test]
fn a_job_never_runs_early() {
    let (pool, start) = (fixed(2), Instant::now());
    let delays = [30, 0, 10, 1, 20].map(|millis| millis * MS);
    let after = delays.map(|delay| pool.schedule(delay, Instant::now));
    let at = delays.map(|delay| pool.schedule_at(start + delay, Instant::now));
    for (job, delay) in after.into_iter().chain(at).zip(delays.iter().cycle()) {
        assert!(outcome(job).unwrap() >= start + *delay, "{delay:?}");
    }
    assert_counts!(pool, accepted: 10, completed: 10);
}

#[test]
fn ties_run_in_order() {
    for due in [Instant::now(), Instant::now() + 5 * MS] {
        let (pool, order) = (one_slot(), Journal::new());
        block_on(join_all((0..200).map(|n| pool.schedule_at(due, order.job(n)))));
        assert_eq!(order.entries(), Vec::from_iter(0..200));
    }
}

#[test]
fn a_time_in_the_past_is_due_at_once_and_may_be_tokio_s() {
    let past = tokio::time::Instant::now() - 50 * MS;
    assert_eq!(outcome(fixed(1).schedule_at(past, || 7)), Ok(7));
}

#[test]
fn a_due_job_runs_beside_the_longest_delays() {
    let pool = fixed(1);
    let far = [Duration::MAX, HOUR].map(|delay| pool.schedule(delay, || 0));
    assert_eq!(outcome(pool.schedule(Duration::ZERO, || 1)), Ok(1));
    assert_eq!(outcome(pool.schedule(MS, || 2)), Ok(2));
    assert!(!far.iter().any(|job| job.is_finished()));
    terminate(&pool);
    assert_eq!(far.map(outcome), [Err(ShutDown); 2]);
}

#[test]
fn until_it_is_due_a_job_is_outside_the_pool() {
    let pool = one_slot();
    let job = pool.schedule(HOUR, || ());
    assert_counts!(pool);
    assert_eq!((pool.stats().threads, pool.queued_jobs().len()), (0, 0));
    assert!(pool.remove(job.id()).is_none());
    block_on(pool.wait_idle());
    assert_eq!(outcome(pool.submit(|| 7)), Ok(7));
}

#[test]
fn a_due_job_waits_for_room_under_each_policy() {
    for pool in one_slot_under_each_policy() {
        let (gate, _job) = gated(&pool);
        let job = pool.schedule(MS, || 7);
        wait_for_counts!(pool, accepted: 1, active: 1, waiting: 1);
        gate.open();
        assert_eq!(outcome(job), Ok(7));
    }
}

#[test]
fn the_delay_is_not_counted_as_waiting() {
    let waits = Journal::new();
    let journal = waits.clone();
    let builder = Builder::fixed(1).before_job(move |job| journal.push(job.queue_wait()));
    let (pool, start) = (builder.build().unwrap(), Instant::now());
    outcome(pool.schedule(50 * MS, || ())).unwrap();
    assert!(waits.entries()[0] + 50 * MS <= start.elapsed());
}

#[test]
fn a_full_pool_does_not_hold_up_another_pool_s_schedule() {
    let full = one_slot();
    let (gate, _job) = gated(&full);
    let _late = full.schedule(MS, || ());
    assert_eq!(outcome(fixed(1).schedule(2 * MS, || 7)), Ok(7));
    gate.open();
}

#[test]
fn a_job_runs_though_its_handle_is_dropped() {
    let pool = fixed(1);
    drop(pool.schedule(MS, || ()));
    wait_for_counts!(pool, accepted: 1, completed: 1);
}

#[test]
fn cancel_frees_a_job_at_once_whether_or_not_it_is_due() {
    let (pool, drops) = (one_slot(), Drops::new());
    let (gate, _job) = gated(&pool);
    let jobs = [HOUR, MS].map(|delay| pool.schedule(delay, drops.job()));
    drop(pool.schedule(HOUR, drops.job()).cancel_on_drop());
    wait_for_counts!(pool, accepted: 1, active: 1, waiting: 1);

    assert_eq!(jobs.each_ref().map(|job| [job.cancel(), job.cancel()]), [[true, false]; 2]);
    assert_eq!(jobs.map(outcome), [Err(Cancelled); 2]);
    wait_for_eq(|| drops.count(), 3);
    assert_counts!(pool, accepted: 1, active: 1);
    gate.open();
}

#[test]
fn cancelling_the_earliest_job_does_not_lose_the_next() {
    let (pool, due) = (fixed(1), Instant::now() + 10 * MS);
    let (earliest, next) = (pool.schedule_at(due, || 1), pool.schedule_at(due + 5 * MS, || 2));
    earliest.cancel();
    assert_eq!(outcome(next), Ok(2));
}

#[test]
fn cancel_flags_a_job_that_has_started() {
    let (pool, started) = (fixed(1), Gate::new());
    let job = pool.schedule(MS, until_cancelled(&started));
    started.wait_for(1);
    assert!(!job.cancel());
    assert_eq!(outcome(job), Ok(true));
}

#[test]
fn either_shutdown_at_once_resolves_every_job_that_has_no_room() {
    for now in [false, true] {
        let (pool, drops) = (one_slot(), Drops::new());
        let (gate, _job) = gated(&pool);
        let jobs = [HOUR, MS].map(|delay| pool.schedule(delay, drops.job()));
        wait_for_counts!(pool, accepted: 1, active: 1, waiting: 1);
        if now {
            assert!(pool.shutdown_now().is_empty());
        } else {
            pool.shutdown();
        }
        assert!(jobs.iter().all(|job| job.is_finished()));
        assert_eq!((drops.count(), jobs.map(outcome)), (2, [Err(ShutDown); 2]));
        assert_eq!(outcome(pool.schedule(HOUR, || ())), Err(ShutDown));
        gate.open();
        terminate(&pool);
    }
}

#[test]
fn a_job_that_has_room_runs_after_shutdown() {
    let (pool, gate) = busy_pool(8);
    let job = pool.schedule(MS, || 7);
    wait_for_counts!(pool, accepted: 2, active: 1, queued: 1);
    pool.shutdown();
    gate.open();
    assert_eq!(outcome(job), Ok(7));
}

#[test]
fn a_schedule_does_not_keep_its_pool_running() {
    let job = fixed(1).schedule(HOUR, || ());
    assert_eq!(outcome(job), Err(ShutDown));
}

#[test]
fn a_due_job_starts_a_thread_in_a_pool_that_keeps_none() {
    let pool = Builder::elastic(1).keep_alive(Duration::ZERO).build().unwrap();
    assert_eq!([1, 2].map(|n| outcome(pool.schedule(MS, move || n))), [Ok(1), Ok(2)]);
}

#[test]
fn a_panic_or_a_failed_spawn_reaches_only_its_own_handle() {
    let pool = fixed(1);
    let jobs = [0, 4].map(|n| pool.schedule(MS, move || 12 / n));
    assert_eq!(jobs.map(outcome), [Err(Panicked), Ok(3)]);
    let (pool, _) = without_threads();
    assert_eq!(outcome(pool.schedule(MS, || ())), Err(SpawnFailed));
}

#[test]
fn destructors_may_panic_or_schedule_while_shutdown_drops_their_jobs() {
    let (pool, seen) = (fixed(1), Journal::new());
    let (again, journal) = (pool.clone(), seen.clone());
    let destructors = [
        OnDrop::new(|| panic!("boom")),
        OnDrop::new(move || journal.push(outcome(again.schedule(HOUR, || ())))),
    ];
    let jobs = destructors.map(|destructor| pool.schedule(HOUR, destructor.job()));
    terminate(&pool);
    assert_eq!((jobs.map(outcome), seen.entries()), ([Err(ShutDown); 2], vec![Err(ShutDown)]));
}

#[test]
fn a_job_has_its_submitter_s_runtime_and_needs_no_time_driver() {
    let (pool, runtime) =
        (fixed(1), tokio::runtime::Builder::new_current_thread().build().unwrap());
    let spawned = async { pool.schedule(MS, || tokio::spawn(async { 7 })).await.unwrap().await };
    assert_eq!(runtime.block_on(spawned).unwrap(), 7);
}
