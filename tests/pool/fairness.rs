//! No one job defeats a protection for the others. Sleeps here age the queue.

use std::thread;
use std::time::Duration;

use millpond::{Builder, ErrorKind, JobHandle, RejectionPolicy, ThreadPool};

use crate::fixtures::{MOMENT, drain, ending, pending, value};
use crate::support::{Gate, Journal, busy, busy_pool, gated, wait_for_eq};

const TARGET: Duration = Duration::from_millis(2);
const INTERVAL: Duration = MOMENT;

fn shedding() -> (ThreadPool, Gate) {
    busy(Builder::fixed(1).shed_load(TARGET, INTERVAL))
}

/// Queues jobs that each last an interval, lets them grow stale, and gives how many then ran.
fn survivors(pool: &ThreadPool, gate: &Gate, count: usize) -> usize {
    let jobs = Vec::from_iter((0..count).map(|_| pool.submit(|| thread::sleep(INTERVAL))));
    thread::sleep(3 * TARGET);
    drain(pool, gate);
    let endings = Vec::from_iter(jobs.into_iter().map(ending));
    assert!(endings.iter().all(|it| matches!(it, Ok(()) | Err(ErrorKind::Overloaded))));
    endings.iter().flatten().count()
}

#[test]
fn starved_background_jobs_do_not_switch_shedding_off() {
    let backgrounds: [fn(&ThreadPool) -> JobHandle<()>; 4] = [
        |pool| pool.job().priority(-1).submit(|| ()),
        |pool| pool.job().priority(-1).force_submit(|| ()),
        |pool| pool.lane(1, 1).job().priority(-1).submit(|| ()),
        |pool| {
            (1..20).map(|rank| pool.job().priority(-rank).submit(|| ())).reduce(|_, it| it).unwrap()
        },
    ];
    for background in backgrounds {
        let (pool, gate) = shedding();
        let _starved = (background(&pool), background(&pool));
        // One interval to see that they starve, and a fresh one to see that the rest are late.
        assert!((1..=3).contains(&survivors(&pool, &gate, 20)));
    }
}

#[test]
fn a_fresh_interval_begins_when_the_starved_are_left_out() {
    let (pool, gate) = shedding();
    let _starved = pool.job().priority(-1).submit(|| ());
    assert_eq!(survivors(&pool, &gate, 2), 2);
}

#[test]
fn priorities_count_again_once_the_queue_has_been_empty() {
    let (pool, gate) = shedding();
    let _starved = pool.job().priority(-1).submit(|| ());
    assert!(survivors(&pool, &gate, 20) < 20);

    let (gate, _running) = gated(&pool);
    let background = [(); 3].map(|()| pool.job().priority(-1).submit(|| thread::sleep(INTERVAL)));
    survivors(&pool, &gate, 0);
    let shed = Err(ErrorKind::Overloaded);
    assert_eq!(background.map(ending), [Ok(()), shed, shed]);
}

#[test]
fn shedding_skips_a_due_schedule() {
    let (pool, gate) = shedding();
    pool.execute(|| thread::sleep(INTERVAL)).unwrap();
    let due = pool.schedule(Duration::ZERO, || 7);
    wait_for_eq(|| pool.stats().queued, 2);
    assert_eq!(survivors(&pool, &gate, 3), 0);
    assert_eq!(value(due), 7);
}

#[test]
fn eviction_skips_a_due_schedule_whether_it_had_room_at_once_or_later() {
    let policy = RejectionPolicy::DiscardOldest;
    let (pool, gate) = busy(Builder::fixed(1).queue_capacity(2).rejection(policy));
    let permit = pool.try_reserve().unwrap();
    let due = [1, 2].map(|n| pool.schedule(Duration::ZERO, move || n));
    wait_for_eq(|| pool.stats().waiting, 1);
    drop(permit);
    assert_eq!(ending(pool.job().priority(9).submit(|| ())), Err(ErrorKind::Discarded));
    gate.open();
    assert_eq!(due.map(value), [1, 2]);
}

#[test]
fn forced_jobs_do_not_keep_an_urgent_waiter_waiting() {
    let ((pool, gate), order) = (busy_pool(2), Journal::new());
    (0..100).for_each(|_| drop(pool.force_submit(order.job("forced"))));
    let _plain = pending(pool.run(order.job("plain")));
    let _urgent = pending(pool.job().priority(100).run(order.job("urgent")));
    drain(&pool, &gate);
    let place = order.entries().iter().position(|&name| name == "urgent");
    assert!(matches!(place, Some(0..=1)), "{place:?}");
}
