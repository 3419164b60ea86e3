//! Reserving room ahead of a job.

use std::{iter, thread};

use millpond::{Builder, ErrorKind, Growth, RejectionPolicy};

use crate::fixtures::{drain, ids, now, pending, value, woken, woken_ending};
use crate::support::{
    Gate, Journal, assert_counts, busy, busy_pool, fixed, terminate, wait_for_counts,
};

#[test]
fn room_is_threads_to_come_plus_queue_slots() {
    for growth in [Growth::QueueFirst, Growth::ThreadsFirst] {
        let builder = Builder::fixed(1).max_threads(3).queue_capacity(2).growth(growth);
        let (pool, gate) = (builder.build().unwrap(), Gate::new());
        let permits = Vec::from_iter(iter::from_fn(|| pool.try_reserve().ok()).take(10));
        assert_counts!(pool, permits: 5, rejected: 1);
        assert_eq!(pool.stats().threads, 0);
        assert_eq!(now(pool.submit(|| ())), Err(ErrorKind::Full));

        permits.into_iter().for_each(|permit| drop(permit.submit(gate.job())));
        assert_counts!(pool, accepted: 5, active: 3, queued: 2, rejected: 2);
        drain(&pool, &gate);
    }
}

#[test]
fn reserve_is_lazy_and_ready_at_once_when_there_is_room() {
    let pool = fixed(1);
    let reservation = pool.reserve();
    assert_counts!(pool);
    let permit = now(reservation).unwrap();
    assert_counts!(pool, permits: 1);
    assert_eq!(value(permit.submit(|| 7)), 7);
    assert_counts!(pool, accepted: 1, completed: 1);
}

#[test]
fn with_no_queue_reserve_waits_for_a_thread() {
    let (pool, gate) = busy_pool(0);
    let reservation = pending(pool.reserve());
    assert_counts!(pool, accepted: 1, active: 1, waiting: 1);
    gate.open();
    let _permit = woken(reservation).unwrap();
    assert_counts!(pool, accepted: 1, completed: 1, permits: 1);
}

#[test]
fn blocking_reserve_waits_for_room_or_for_shutdown() {
    let (pool, gate) = busy_pool(1);
    let held = pool.blocking_reserve().unwrap();
    thread::scope(|scope| {
        let first = scope.spawn(|| pool.blocking_reserve());
        wait_for_counts!(pool, accepted: 1, active: 1, permits: 1, waiting: 1);
        let second = scope.spawn(|| pool.blocking_reserve());
        wait_for_counts!(pool, accepted: 1, active: 1, permits: 1, waiting: 2);
        drop(held);
        let _permit = first.join().unwrap().unwrap();
        pool.shutdown();
        assert_eq!(second.join().unwrap().unwrap_err().kind(), ErrorKind::ShutDown);
    });
    gate.open();
}

#[test]
fn a_dropped_permit_goes_to_the_next_waiter() {
    let pool = Builder::fixed(1).queue_capacity(0).build().unwrap();
    let permit = pool.try_reserve().unwrap();
    let waiter = pending(pool.run(|| 7));
    drop(permit);
    assert_eq!(woken_ending(waiter), Ok(7));
    assert_counts!(pool, accepted: 1, completed: 1);
}

#[test]
fn a_dropped_reservation_leaks_no_room_whether_or_not_it_was_granted() {
    let (pool, gate) = busy_pool(1);
    let permit = pool.try_reserve().unwrap();
    let [granted, waiting, last] = [(); 3].map(|()| pending(pool.reserve()));
    drop(waiting);
    drop(permit);
    assert!(granted.is_woken() && !last.is_woken());
    drop(granted);
    drop(woken(last).unwrap());
    assert_counts!(pool, accepted: 1, active: 1);
    gate.open();
}

#[test]
fn runs_and_reservations_wait_in_one_line() {
    let (pool, gate) = busy_pool(0);
    let journal = Journal::new();
    let _first = pending(pool.run(journal.job(1)));
    let second = pending(pool.reserve());
    let third = pending(pool.run(journal.job(3)));
    gate.open();
    let permit = woken(second).unwrap();
    assert_counts!(pool, accepted: 2, completed: 2, permits: 1, waiting: 1);
    drop(permit.submit(journal.job(2)));
    woken(third).unwrap();
    assert_eq!(journal.entries(), [1, 2, 3]);
}

#[test]
fn a_permit_is_good_after_the_pool_has_shrunk() {
    let (pool, gate) = busy(Builder::fixed(2).queue_capacity(1));
    let permits = [(); 2].map(|()| pool.try_reserve().unwrap());
    pool.reconfigure(|config| {
        (config.core_threads, config.max_threads, config.queue_capacity) = (1, 1, Some(0));
    })
    .unwrap();
    let handles = permits.map(|permit| permit.submit(|| 7));
    assert_counts!(pool, accepted: 3, active: 1, queued: 2);
    gate.open();
    assert_eq!(handles.map(value), [7, 7]);
}

#[test]
fn a_permit_takes_job_options() {
    let (pool, gate) = busy_pool(2);
    let plain = pool.submit(|| ());
    let urgent = pool.try_reserve().unwrap().job().name("urgent").priority(1).submit(|| ());
    let queue = pool.queued_jobs();
    assert_eq!((ids(&queue), queue[0].name()), (vec![urgent.id(), plain.id()], Some("urgent")));
    assert_counts!(pool, accepted: 3, active: 1, queued: 2);
    gate.open();
}

#[test]
fn a_permit_is_freed_with_a_job_that_is_never_submitted() {
    let pool = fixed(1);
    drop(pool.try_reserve().unwrap().job().name("abandoned"));
    assert_counts!(pool);
}

#[test]
fn reserving_never_evicts() {
    let (pool, gate) =
        busy(Builder::fixed(1).queue_capacity(1).rejection(RejectionPolicy::DiscardOldest));
    pool.execute(|| ()).unwrap();
    assert_eq!(pool.try_reserve().unwrap_err().kind(), ErrorKind::Full);
    assert_counts!(pool, accepted: 2, active: 1, queued: 1, rejected: 1);
    gate.open();
}

#[test]
fn an_unused_permit_does_not_delay_termination() {
    let pool = fixed(1);
    let [used, dropped] = [(); 2].map(|()| pool.try_reserve().unwrap());
    terminate(&pool);
    assert_eq!(now(used.submit(|| ())), Err(ErrorKind::ShutDown));
    drop(dropped);
    assert_counts!(pool, rejected: 1);
}

#[test]
fn nothing_can_be_reserved_after_shutdown() {
    let pool = fixed(1);
    pool.shutdown();
    assert_eq!(pool.try_reserve().unwrap_err().kind(), ErrorKind::ShutDown);
    assert_eq!(pool.blocking_reserve().unwrap_err().kind(), ErrorKind::ShutDown);
    assert_eq!(now(pool.reserve()).unwrap_err(), ErrorKind::ShutDown);
}
