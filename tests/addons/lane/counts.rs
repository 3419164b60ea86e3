//! What a lane takes from its pool, and how its jobs are counted.

use std::thread;

use millpond::ErrorKind::{Full, Panicked, Poisoned, ShutDown};
use millpond::{Builder, ThreadPool};

use super::{occupy, pending};
use crate::common::{MS, outcome};
use crate::support::{Gate, Journal, assert_counts, block_on, busy, busy_pool, fixed, terminate};

/// `in_lanes` and `abandoned`.
fn line_counts(pool: &ThreadPool) -> (usize, u64) {
    let stats = pool.stats();
    (stats.in_lanes, stats.abandoned)
}

#[test]
fn a_lane_of_one_uses_one_thread_of_an_elastic_pool() {
    let pool = Builder::elastic(8).build().unwrap();
    let lane = pool.lane(1, 100);
    let (gate, _job) = occupy(&lane);
    let jobs = [(); 100].map(|()| pool.clone()).map(|pool| lane.submit(move || pool.stats()));
    gate.open();
    for stats in jobs.map(|job| outcome(job).unwrap()) {
        assert_eq!((stats.largest_threads, stats.active, stats.queued), (1, 1, 0));
    }
}

/// Four stuck threads and a queue of 16, with 50 lanes that have 2 jobs in the pool and 2 in line.
fn crowded(order: &Journal<&'static str>) -> (ThreadPool, [Gate; 4]) {
    let pool = Builder::fixed(4).queue_capacity(16).build().unwrap();
    let gates = [(); 4].map(|()| occupy(&pool.lane(1, 0)).0);
    for lane in [(); 50].map(|()| pool.lane(2, 100)) {
        (0..4).for_each(|_| drop(lane.submit(order.job("lane"))));
    }
    assert_eq!((pool.stats().queued, pool.stats().in_lanes), (100, 100));
    (pool, gates)
}

#[test]
fn busy_lanes_leave_the_queue_s_slots_to_other_callers() {
    let (pool, gates) = crowded(&Journal::new());
    let permit = pool.try_reserve().unwrap();
    assert_eq!((0..20).filter(|_| pool.execute(|| ()).is_ok()).count(), 15);
    drop(permit);
    assert_eq!((0..20).filter(|_| pool.execute(|| ()).is_ok()).count(), 1);
    gates.iter().for_each(Gate::open);
    terminate(&pool);
}

#[test]
fn an_urgent_run_goes_ahead_of_busy_lanes() {
    for plain_jobs in [0, 16] {
        let order = Journal::new();
        let (pool, gates) = crowded(&order);
        (0..plain_jobs).for_each(|_| pool.execute(order.job("plain")).unwrap());
        let urgent = pending(pool.job().priority(100).run(order.job("urgent")));
        gates[0].open();
        outcome(urgent).unwrap();
        let ahead = order.entries().iter().position(|&job| job == "urgent").unwrap();
        assert!(ahead <= 1, "{ahead} jobs went first, with {plain_jobs} plain ones queued");
        gates.iter().for_each(Gate::open);
    }
}

#[test]
fn a_lane_that_is_never_empty_does_not_starve_a_waiter() {
    fn refill(lane: millpond::Lane) {
        drop(lane.clone().submit(move || refill(lane)));
    }
    let (pool, gate) = busy_pool(0);
    let lane = pool.lane(2, 8);
    (0..4).for_each(|_| refill(lane.clone()));
    let (run, reservation) = (pending(pool.run(|| 7)), pending(pool.reserve()));
    gate.open();
    assert_eq!(outcome(run), Ok(7));
    assert_eq!(outcome(block_on(reservation).unwrap().submit(|| 8)), Ok(8));
    terminate(&pool);
}

#[test]
fn a_lane_s_queued_jobs_count_towards_growing_the_pool() {
    for through_the_lane in [true, false] {
        let builder = ThreadPool::builder().core_threads(1).max_threads(2).queue_capacity(2);
        let (pool, gate) = busy(builder);
        let lane = pool.lane(8, 0);
        let _queued = [(); 2].map(|()| lane.submit(gate.job()));
        assert_eq!(pool.stats().threads, 1);
        drop(if through_the_lane { lane.submit(gate.job()) } else { pool.submit(gate.job()) });
        gate.wait_for(2);
        assert_eq!((0..4).filter(|_| pool.execute(|| ()).is_ok()).count(), 2);
        gate.open();
    }
}

#[test]
fn a_lane_s_refusals_count_as_rejected() {
    let pool = fixed(2);
    let lane = pool.lane(1, 20);
    let (gate, _job) = occupy(&lane);
    (0..98).for_each(|_| drop(lane.submit(|| ())));
    assert_eq!(lane.try_submit(|| ()).unwrap_err().kind(), Full);
    assert_counts!(pool, accepted: 1, active: 1, rejected: 79);
    assert_eq!(line_counts(&pool), (20, 0));
    pool.shutdown();
    assert_eq!(outcome(lane.run(|| ())), Err(ShutDown));
    gate.open();
    terminate(&pool);
    assert_counts!(pool, accepted: 21, completed: 21, rejected: 80);
    assert_eq!(line_counts(&pool), (0, 0));
}

#[test]
fn calls_that_are_poisoned_in_line_count_as_rejected() {
    let (pool, gate) = busy_pool(8);
    let serial = pool.serial((), 8);
    let culprit = serial.submit(|()| panic!("boom"));
    let in_line = [(); 3].map(|()| serial.submit(|()| ()));
    assert_eq!(line_counts(&pool), (3, 0));
    gate.open();
    assert_eq!((outcome(culprit), in_line.map(outcome)), (Err(Panicked), [Err(Poisoned); 3]));
    assert_counts!(pool, accepted: 2, completed: 1, panicked: 1, rejected: 3);
    assert_eq!(outcome(serial.submit(|()| ())), Err(Poisoned));
    assert_eq!((pool.stats().rejected, line_counts(&pool)), (4, (0, 0)));
}

#[test]
fn jobs_that_shutdown_now_takes_from_a_line_count_nowhere() {
    let (pool, gate) = busy_pool(8);
    let lane = pool.lane(1, 8);
    let jobs = [(); 3].map(|()| lane.submit(|| ()));
    let drained = pool.shutdown_now();
    assert!(jobs[2].cancel());
    drop(drained);
    assert_counts!(pool, accepted: 2, active: 1, drained: 1);
    assert_eq!(line_counts(&pool), (0, 0));
    gate.open();
}

#[test]
fn only_a_job_that_is_given_up_while_in_line_is_abandoned() {
    let (pool, gate) = busy_pool(8);
    let lane = pool.lane(1, 8);
    let (queued, cancelled) = (lane.submit(|| ()), lane.submit(|| ()));
    let (dropped, guarded) = (pending(lane.run(|| ())), lane.submit(|| ()).cancel_on_drop());
    let (detached, never_polled) = (lane.submit(|| ()), lane.run(|| ()));
    assert_eq!(line_counts(&pool), (4, 0));

    drop((detached, never_polled));
    assert_eq!(line_counts(&pool), (4, 0));
    assert!(cancelled.cancel() && !cancelled.cancel());
    drop((dropped, guarded));
    assert_eq!(line_counts(&pool), (1, 3));
    assert!(queued.cancel());
    assert_eq!(line_counts(&pool), (0, 3));
    assert_counts!(pool, accepted: 3, active: 1, queued: 1, cancelled: 1);
    gate.open();
}

#[test]
fn a_job_in_line_is_not_in_the_pool_s_queue() {
    let (pool, gate) = busy_pool(8);
    let lane = pool.lane(1, 8);
    let [queued, in_line] = [1, 2].map(|n| lane.submit(move || n));
    assert_eq!(Vec::from_iter(pool.queued_jobs().iter().map(|job| job.id())), [queued.id()]);
    assert!(pool.remove(in_line.id()).is_none());
    gate.open();
    assert_eq!(outcome(in_line), Ok(2));
}

#[test]
fn time_in_line_is_part_of_the_wait() {
    let waits = Journal::new();
    let journal = waits.clone();
    let builder = Builder::fixed(2).before_job(move |job| journal.push(job.queue_wait()));
    let pool = builder.build().unwrap();
    let lane = pool.lane(1, 8);
    let (gate, _job) = occupy(&lane);
    let (submitted, run) = (lane.submit(|| ()), pending(lane.run(|| ())));
    thread::sleep(40 * MS);
    gate.open();
    assert_eq!((outcome(submitted), outcome(run)), (Ok(()), Ok(())));
    assert!(waits.entries()[1..].iter().all(|&wait| wait >= 40 * MS), "{waits:?}");
    assert!(pool.stats().queue_time >= 80 * MS);
}
