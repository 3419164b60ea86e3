//! Callers that wait for room, beside forced jobs and when they give up.

use std::time::Duration;

use millpond::ErrorKind::{Expired, ShutDown};

use crate::fixtures::{MOMENT, drain, ending, pending, woken_ending};
use crate::support::{HOUR, Journal, assert_counts, busy_pool, wait_for_eq};

#[test]
fn forced_jobs_do_not_keep_waiters_of_a_higher_priority_waiting() {
    for capacity in [0, 2] {
        let ((pool, gate), order) = (busy_pool(capacity), Journal::new());
        (0..20).for_each(|_| drop(pool.force_submit(order.job(0))));
        drop(pool.job().priority(7).force_submit(order.job(7)));
        let wait = |rank| pending(pool.job().priority(rank).run(order.job(rank)));
        let _waiters = [-1, 5, 9, 6].map(wait);
        drain(&pool, &gate);
        let ran = order.entries();
        assert_eq!((&ran[..4], ran[24]), (&[9, 7, 6, 5][..], -1), "capacity {capacity}");
    }
}

#[test]
fn a_waiter_that_gives_up_is_abandoned_and_counts_as_nothing_else() {
    let (pool, gate) = busy_pool(0);
    let (dropped, cancelled) = (pending(pool.run(|| ())), pool.run(|| ()));
    let (token, _cancelled) = (cancelled.token(), pending(cancelled));
    let (reservation, due) = (pending(pool.reserve()), pool.schedule(Duration::ZERO, || ()));
    wait_for_eq(|| pool.stats().waiting, 4);
    drop((dropped, reservation));
    token.cancel();
    assert!(due.cancel());
    assert_eq!(pool.stats().abandoned, 4);
    assert_counts!(pool, accepted: 1, active: 1);
    gate.open();
}

#[test]
fn nothing_is_abandoned_before_it_waits_or_after_its_wait_has_ended() {
    let (pool, gate) = busy_pool(1);
    drop((pool.run(|| ()), pool.reserve(), pool.schedule(HOUR, || ()).cancel_on_drop()));
    let (queued, granted) = (pending(pool.run(|| ())), pending(pool.reserve()));
    assert_eq!(ending(pool.job().start_within(MOMENT).run(|| ())), Err(Expired));
    drop(queued);
    drop(granted);

    pool.execute(|| ()).unwrap();
    let (read, unread) = (pending(pool.run(|| ())), pending(pool.reserve()));
    pool.shutdown();
    assert_eq!(woken_ending(read), Err(ShutDown));
    drop(unread);
    assert_eq!(pool.stats().abandoned, 0);
    assert_counts!(pool, accepted: 3, active: 1, queued: 1, cancelled: 1, rejected: 3);
    gate.open();
}
