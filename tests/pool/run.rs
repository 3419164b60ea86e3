//! `run`: waiting for room, and cancelling on drop.

use futures::future::FusedFuture;
use futures::{StreamExt, stream};
use millpond::{Builder, ErrorKind, RejectionPolicy, ThreadPool, current};

use crate::fixtures::{MOMENT, drain, ending, now, pending, value, woken, woken_ending};
use crate::support::{
    Drops, Gate, Journal, assert_counts, block_on, busy, busy_pool, fixed, terminate,
    wait_for_counts, wait_for_eq,
};

#[test]
fn it_does_nothing_until_polled() {
    let (pool, drops) = (fixed(1), Drops::new());
    let run = pool.run(drops.job());
    assert_counts!(pool);
    drop(run);
    assert_counts!(pool);
    assert_eq!((drops.count(), pool.stats().threads), (1, 0));
}

#[test]
fn it_gives_the_value_or_the_panic() {
    let pool = fixed(1);
    assert_eq!(value(pool.run(|| 7)), 7);
    assert_eq!(ending(pool.run(|| panic!("boom"))), Err::<(), _>(ErrorKind::Panicked));
    assert_counts!(pool, accepted: 2, completed: 1, panicked: 1);
}

#[test]
fn it_waits_for_room_under_every_policy() {
    use RejectionPolicy::{Abort, CallerRuns, Discard, DiscardOldest};
    let custom = RejectionPolicy::custom(|_, _| Ok(()));
    for policy in [Abort, CallerRuns, Discard, DiscardOldest, custom] {
        let (pool, gate) = busy(Builder::fixed(1).queue_capacity(1).rejection(policy));
        let runs = [1, 2].map(|n| pending(pool.run(move || n)));
        assert_counts!(pool, accepted: 2, active: 1, queued: 1, waiting: 1);
        gate.open();
        assert_eq!(runs.map(woken_ending), [Ok(1), Ok(2)]);
    }
}

#[test]
fn after_one_poll_it_runs_with_no_other_and_in_order_of_first_poll() {
    let (pool, gate) = busy_pool(0);
    let journal = Journal::new();
    let [a, b, c] = ["a", "b", "c"].map(|name| pool.run(journal.job(name)));
    let mut polled = [c, a, b].map(pending);
    assert!(polled[0].poll().is_pending(), "a second poll keeps its place");
    drain(&pool, &gate);
    assert_eq!(journal.entries(), ["c", "a", "b"]);
}

#[test]
fn dropping_a_waiter_frees_its_captures_and_counts_nowhere() {
    let (pool, gate) = busy_pool(0);
    let drops = Drops::new();
    drop(pending(pool.run(drops.job())));
    wait_for_eq(|| drops.count(), 1);
    assert_counts!(pool, accepted: 1, active: 1);
    gate.open();
}

#[test]
fn dropping_a_queued_run_cancels_it_and_passes_its_slot_on() {
    let (pool, gate) = busy_pool(1);
    let [queued, waiting] = [1, 2].map(|n| pending(pool.run(move || n)));
    drop(queued);
    assert_counts!(pool, accepted: 3, active: 1, queued: 1, cancelled: 1);
    gate.open();
    assert_eq!(woken_ending(waiting), Ok(2));
}

#[tokio::test]
async fn after_a_timeout_the_job_is_flagged_and_keeps_its_room_until_it_ends() {
    let pool = Builder::fixed(1).queue_capacity(0).build().unwrap();
    let (gate, flags) = (Gate::new(), Journal::new());
    let seen = flags.clone();
    let mut run = Box::pin(pool.run(gate.then(move || seen.push(current::is_cancelled()))));
    assert!(futures::poll!(&mut run).is_pending());
    gate.wait_for(1);
    assert!(tokio::time::timeout(MOMENT, run).await.is_err());

    assert_eq!(pool.try_reserve().unwrap_err().kind(), ErrorKind::Full);
    gate.open();
    pool.wait_idle().await;
    assert_eq!(flags.entries(), [true]);
    assert!(pool.try_reserve().is_ok());
}

#[test]
fn when_half_of_the_waiters_leave_the_rest_run_in_order_and_no_room_leaks() {
    let (pool, gate) = busy_pool(1);
    let journal = Journal::new();
    let mut runs = Vec::from_iter((0..10_000).map(|n| Some(pending(pool.run(journal.job(n))))));
    (3..10_000).step_by(4).for_each(|n| runs[n] = None);
    gate.open();
    for n in (0..10_000).step_by(2) {
        woken(runs[n].take().unwrap()).unwrap();
        // This one has just been granted room, or is about to be.
        runs[n + 1] = None;
    }
    block_on(pool.wait_idle());

    let (kept, dropped): (Vec<_>, Vec<_>) = journal.entries().into_iter().partition(|n| n % 2 == 0);
    assert_eq!(kept, Vec::from_iter((0..10_000).step_by(2)));
    assert!(dropped.iter().all(|n| n % 4 == 1));
    let room = [(); 3].map(|()| pool.try_reserve());
    assert_eq!(room.map(|permit| permit.is_ok()), [true, true, false]);
}

#[test]
fn a_future_that_nobody_polls_holds_no_room() {
    let pool = Builder::fixed(1).queue_capacity(0).build().unwrap();
    let sum = block_on(async {
        let mut outer = stream::iter(0..50).map(|n| pool.run(move || n)).buffered(4);
        let mut sum = 0;
        while let Some(n) = outer.next().await {
            sum += pool.run(move || 2 * n.unwrap()).await.unwrap();
        }
        sum
    });
    assert_eq!(sum, 2450);
}

#[test]
fn either_shutdown_refuses_every_waiter_and_none_slips_in() {
    let shutdowns: [fn(&ThreadPool); 2] =
        [ThreadPool::shutdown, |pool| assert!(pool.shutdown_now().is_empty())];
    for shutdown in shutdowns {
        let (pool, gate) = busy_pool(0);
        let drops = Drops::new();
        let unpolled = pool.run(drops.job());
        let runs = [(); 3].map(|()| pending(pool.run(drops.job())));
        let reservation = pending(pool.reserve());
        shutdown(&pool);
        assert_eq!(drops.count(), 3);
        assert_eq!(runs.map(woken_ending), [Err(ErrorKind::ShutDown); 3]);
        assert_eq!(woken_ending(reservation).unwrap_err(), ErrorKind::ShutDown);
        assert_eq!(now(unpolled), Err(ErrorKind::ShutDown));
        gate.open();
        terminate(&pool);
        assert_counts!(pool, accepted: 1, completed: 1, rejected: 5);
    }
}

#[test]
fn submit_cannot_overtake_a_waiter() {
    let (pool, gate) = busy_pool(1);
    let queued = pool.submit(|| ());
    let _waiter = pending(pool.run(|| ()));
    queued.cancel();
    assert_eq!(now(pool.job().priority(9).submit(|| ())), Err(ErrorKind::Full));
    assert_eq!(pool.try_reserve().unwrap_err().kind(), ErrorKind::Full);
    gate.open();
}

#[test]
fn submit_overtakes_a_waiter_by_evicting() {
    let (pool, gate) =
        busy(Builder::fixed(1).queue_capacity(1).rejection(RejectionPolicy::DiscardOldest));
    let journal = Journal::new();
    pool.execute(journal.job("evicted")).unwrap();
    let _waiter = pending(pool.run(journal.job("waiter")));
    pool.execute(journal.job("evictor")).unwrap();
    drain(&pool, &gate);
    assert_eq!(journal.entries(), ["evictor", "waiter"]);
}

/// Keeps a forced job in the queue until the pool shuts down.
fn force_for_ever(pool: ThreadPool) {
    if !pool.is_shutdown() {
        drop(pool.clone().force_submit(move || force_for_ever(pool)));
    }
}

#[test]
fn a_stream_of_forced_jobs_cannot_starve_a_waiter() {
    for capacity in [0, 2] {
        let (pool, gate) = busy_pool(capacity);
        (0..4).for_each(|_| force_for_ever(pool.clone()));
        let (run, reservation) = (pending(pool.run(|| 7)), pending(pool.reserve()));
        wait_for_counts!(pool, accepted: 5, active: 1, queued: 4, waiting: 2);
        gate.open();
        assert_eq!(woken_ending(run), Ok(7));
        assert_eq!(value(woken(reservation).unwrap().submit(|| 8)), 8);
        terminate(&pool);
    }
}

#[test]
fn forced_jobs_let_waiters_in_no_further_than_the_capacity() {
    for (capacity, let_in) in [(0, 1), (1, 1), (3, 3)] {
        let (pool, gate) = busy_pool(capacity);
        let permits = Vec::from_iter((0..capacity).map(|_| pool.try_reserve().unwrap()));
        let _waiters = [(); 8].map(|()| pending(pool.run(|| ())));
        let last_forced = Gate::new();
        (0..5).for_each(|_| drop(pool.force_submit(|| ())));
        drop(pool.force_submit(last_forced.job()));
        drop(permits);
        gate.open();
        last_forced.wait_for(1);
        assert_eq!((pool.stats().queued, pool.stats().waiting), (let_in, 8 - let_in));
        drain(&pool, &last_forced);
    }
}

#[test]
fn forced_jobs_do_not_grant_more_permits_than_there_is_room() {
    let (pool, gate) = busy_pool(0);
    let _reservations = [(); 4].map(|()| pending(pool.reserve()));
    (0..8).for_each(|_| drop(pool.force_submit(|| ())));
    drain(&pool, &gate);
    assert_counts!(pool, accepted: 9, completed: 9, permits: 1, waiting: 3);
}

#[test]
fn a_waiter_does_not_overtake_forced_jobs_that_came_first() {
    let (pool, gate) = busy_pool(0);
    let forced = Gate::new();
    (0..2).for_each(|_| drop(pool.force_submit(forced.job())));
    let waiter = pending(pool.run(|| 7));
    gate.open();
    forced.wait_for(1);
    assert_counts!(pool, accepted: 3, completed: 1, active: 1, queued: 1, waiting: 1);
    forced.open();
    assert_eq!(woken_ending(waiter), Ok(7));
}

#[test]
fn it_is_terminated_only_once_it_has_yielded() {
    let pool = fixed(1);
    let mut run = pool.run(|| 7);
    assert!(!run.is_terminated());
    assert_eq!(value(&mut run), 7);
    assert!(run.is_terminated());
}
