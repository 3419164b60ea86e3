//! A job that has not started by its deadline never does.

use std::time::{Duration, Instant};
use std::{iter, thread};

use millpond::{Builder, ErrorKind, RejectionPolicy, current};

use crate::fixtures::{MOMENT, ending, now, pending, value, woken_ending};
use crate::support::{
    Drops, Gate, HOUR, Journal, OnDrop, assert_counts, busy, busy_pool, checked_stats, fixed,
    terminate, wait_for_eq,
};

#[test]
fn a_queued_job_expires_while_every_thread_is_stuck_and_frees_its_slot() {
    let (pool, gate) = busy_pool(1);
    let (drops, start) = (Drops::new(), Instant::now());
    let handle = pool.job().start_within(MOMENT).submit(drops.job());
    assert_eq!(ending(handle), Err(ErrorKind::Expired));
    assert!(start.elapsed() >= MOMENT);
    assert_eq!(drops.count(), 1);
    // It counts as rejected if the machine was so slow that it came too late to be queued.
    let stats = checked_stats(&pool);
    assert_eq!((stats.expired + stats.rejected, stats.queued, stats.cancelled), (1, 0, 0));
    assert!(pool.try_reserve().is_ok());
    gate.open();
}

#[test]
fn an_accepted_job_that_expires_is_counted_and_its_slot_goes_to_a_waiter() {
    let (pool, gate) = busy_pool(1);
    let admit = || pool.job().start_within(MOMENT).try_submit(|| ()).ok();
    let doomed = iter::repeat_with(admit).take(100).flatten().next().unwrap();
    let (rejected, _waiter) = (pool.stats().rejected, pending(pool.run(|| ())));
    assert_eq!(ending(doomed), Err(ErrorKind::Expired));
    assert_counts!(pool, accepted: 3, active: 1, queued: 1, expired: 1, rejected: rejected);
    gate.open();
}

#[test]
fn a_waiter_expires_and_counts_as_rejected() {
    let (pool, gate) = busy_pool(0);
    let deadline = Instant::now() + MOMENT;
    assert_eq!(ending(pool.job().start_by(deadline).run(|| ())), Err(ErrorKind::Expired));
    assert!(Instant::now() >= deadline);
    assert_counts!(pool, accepted: 1, active: 1, rejected: 1);
    gate.open();
}

#[test]
fn a_deadline_follows_a_waiter_into_the_queue() {
    let (pool, gate) = busy_pool(1);
    let permit = pool.try_reserve().unwrap();
    let mut run = Box::pin(pool.job().start_within(3 * MOMENT).run(|| ()));
    if tokio_test::task::spawn(&mut run).poll().is_pending() {
        drop(permit);
        assert_eq!(ending(run), Err(ErrorKind::Expired));
    }
    gate.open();
}

#[test]
fn a_job_left_to_a_stuck_thread_expires() {
    let starting = Gate::new();
    let pool = Builder::fixed(1).on_thread_start(starting.job()).build().unwrap();
    assert_eq!(ending(pool.job().start_within(MOMENT).submit(|| ())), Err(ErrorKind::Expired));
    starting.open();
    terminate(&pool);
}

#[test]
fn a_deadline_already_past_is_expired_by_every_way_in() {
    let pool = fixed(1);
    let late = || pool.job().start_by(Instant::now() - MOMENT);
    let expired = Err(ErrorKind::Expired);
    assert_eq!(now(late().submit(|| ())), expired);
    assert_eq!(now(late().force_submit(|| ())), expired);
    assert_eq!(now(late().run(|| ())), expired);
    assert_eq!(late().execute(|| ()).map_err(|error| error.kind()), expired);
    assert_eq!(late().try_submit(|| ()).unwrap_err().kind(), ErrorKind::Expired);
    let permitted = pool.try_reserve().unwrap().job().start_within(Duration::ZERO);
    assert_eq!(now(permitted.submit(|| ())), expired);
    assert_counts!(pool, rejected: 6);
}

#[test]
fn a_late_job_neither_runs_on_the_caller_nor_evicts() {
    for policy in [RejectionPolicy::CallerRuns, RejectionPolicy::DiscardOldest] {
        let (pool, gate) = busy(Builder::fixed(1).queue_capacity(1).rejection(policy));
        let queued = pool.submit(|| ());
        let late = pool.job().start_within(Duration::ZERO).submit(|| ());
        assert_eq!(now(late), Err(ErrorKind::Expired));
        gate.open();
        value(queued);
    }
}

#[test]
fn a_job_that_has_started_may_run_past_its_deadline() {
    let pool = fixed(1);
    let outlast = || {
        thread::sleep(2 * MOMENT);
        current::is_cancelled()
    };
    let attempt = || ending(pool.job().start_within(MOMENT).submit(outlast)).ok();
    assert_eq!(iter::repeat_with(attempt).take(100).flatten().next(), Some(false));
}

#[test]
fn a_near_deadline_is_not_held_up_by_a_far_one() {
    let (pool, gate) = busy_pool(3);
    let far = pending(pool.job().start_by(tokio::time::Instant::now() + HOUR).submit(|| 7));
    for _ in 0..2 {
        assert_eq!(ending(pool.job().start_within(MOMENT).submit(|| 0)), Err(ErrorKind::Expired));
    }
    gate.open();
    assert_eq!(woken_ending(far), Ok(7));
    terminate(&pool);
}

#[test]
fn deadlines_still_fire_after_shutdown() {
    let (pool, gate) = busy_pool(1);
    let handle = pool.job().start_within(2 * MOMENT).submit(|| ());
    pool.shutdown();
    assert_eq!(ending(handle), Err(ErrorKind::Expired));
    let forced = pool.job().start_within(MOMENT).force_submit(|| ());
    assert_eq!(ending(forced), Err(ErrorKind::Expired));
    gate.open();
    terminate(&pool);
}

#[test]
fn a_worker_starts_no_late_job_even_if_expiry_is_held_up() {
    let (pool, gate) = busy_pool(2);
    let (destructor, journal) = (Gate::new(), Journal::new());
    let caller = thread::current().id();
    let pass = destructor.job();
    let slow_to_drop = OnDrop::new(move || {
        if thread::current().id() != caller {
            pass();
        }
    });
    drop(pool.job().start_within(MOMENT).submit(slow_to_drop.job()));
    let late = pool.job().start_within(2 * MOMENT).submit(journal.job("ran"));
    thread::sleep(2 * MOMENT);
    gate.open();
    wait_for_eq(|| pool.stats().queued, 0);
    destructor.open();
    assert_eq!(ending(late), Err(ErrorKind::Expired));
    assert_eq!(journal.entries(), [""; 0]);
}
