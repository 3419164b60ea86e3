//! `KeyedLanes`.

use std::thread;

use millpond::ErrorKind::{Expired, Full, ShutDown, SpawnFailed};
use millpond::{Builder, JobHandle, Lane, PendingJob};

use super::{occupy, pending};
use crate::common::{MS, Overlap, outcome, without_threads};
use crate::support::{
    Drops, Gate, Journal, assert_counts, block_on, busy_pool, fixed, wait_for_eq,
};

/// Submits jobs until one is refused, and gives the handles of the others.
fn flood(lane: &Lane) -> Vec<JobHandle<()>> {
    (0..10_000).map_while(|_| lane.try_submit(|| ()).ok()).collect()
}

/// How many more jobs the lane would take. The pool must be stuck.
fn room(lane: &Lane) -> usize {
    flood(lane).iter().filter(|job| job.cancel()).count()
}

#[test]
fn each_key_has_one_lane_with_a_limit_of_its_own() {
    let (pool, gate) = (fixed(8), Gate::new());
    let (keyed, unrelated) = (pool.keyed_lanes(2, 100), pool.keyed_lanes(0, 100));
    for key in ["a", "b", "a", "a", "b", "a"] {
        drop(keyed.clone().lane(key).submit(gate.job()));
    }
    (0..2).for_each(|_| drop(unrelated.lane("a").submit(gate.job())));
    gate.wait_for(5);
    assert_eq!((keyed.len(), unrelated.len(), pool.stats().in_lanes), (2, 1, 3));
    assert_eq!(["a", "b", "c"].map(|key| keyed.lane(key).waiting()), [2, 0, 0]);
    gate.open();
}

#[test]
fn a_thousand_tenants_are_bounded_and_in_order_and_leave_nothing() {
    let ((pool, gate), order) = (busy_pool(16), Journal::new());
    let keyed = pool.keyed_lanes::<u64>(2, 1500);
    let jobs = (0..4).flat_map(|n| (0..1000).map(move |tenant| (tenant, n)));
    let mut accepted =
        Vec::from_iter(jobs.filter(|&it| keyed.lane(it.0).try_submit(order.job(it)).is_ok()));
    let stats = pool.stats();
    assert_eq!((accepted.len(), stats.queued + stats.in_lanes), (1499, 1499));
    gate.open();
    block_on(pool.wait_idle());

    let mut ran = order.entries();
    ran.sort_by_key(|&(tenant, _)| tenant);
    accepted.sort();
    assert_eq!(ran, accepted);
    wait_for_eq(|| (keyed.len(), keyed.is_empty()), (0, true));
}

#[test]
fn a_key_s_jobs_stay_in_order_while_its_lane_comes_and_goes() {
    let pool = fixed(4);
    let (keyed, overlaps) = (pool.keyed_lanes(1, 0), [(); 2].map(|()| Overlap::default()));
    let submit = |key: usize| {
        let order = Journal::new();
        for n in 0..500 {
            let (overlap, job) = (overlaps[key].clone(), order.job(n));
            let handle = keyed.lane(key).force_submit(move || overlap.during(job));
            if n % 2 == 1 {
                outcome(handle).unwrap();
            }
        }
        assert_eq!(order.entries(), Vec::from_iter(0..500));
    };
    thread::scope(|scope| (0..4).for_each(|n| drop(scope.spawn(move || submit(n % 2)))));
    assert_eq!(overlaps.map(|overlap| overlap.most()), [1, 1]);
    wait_for_eq(|| keyed.len(), 0);
}

#[test]
fn a_lane_lives_while_a_clone_or_an_unfinished_job_does() {
    let keyed = fixed(2).keyed_lanes(1, 10);
    assert!(keyed.is_empty());
    let clone = keyed.lane(1).clone();
    let (gate, mut handle) = occupy(&keyed.lane(2));
    assert_eq!((keyed.len(), keyed.is_empty()), (2, false));
    drop(clone);
    wait_for_eq(|| keyed.len(), 1);

    let _token = handle.token();
    gate.open();
    outcome(&mut handle).unwrap();
    wait_for_eq(|| keyed.len(), 0);
}

#[test]
fn a_run_that_is_first_polled_after_its_lane_was_dropped_joins_its_key_s_line() {
    let keyed = fixed(2).keyed_lanes(1, 10);
    let run = keyed.lane("key").run(|| 7);
    let (gate, _job) = occupy(&keyed.lane("key"));
    let mut run = pending(run);
    assert_eq!(keyed.lane("key").waiting(), 1);
    gate.open();
    assert_eq!(outcome(&mut run), Ok(7));
    wait_for_eq(|| keyed.len(), 0);
}

#[test]
fn each_key_that_floods_takes_half_of_what_is_left() {
    let (pool, gate) = busy_pool(0);
    let keyed = pool.keyed_lanes(2, 10);
    assert_eq!([1, 2, 3, 4, 5].map(|key| flood(&keyed.lane(key)).len()), [5, 3, 1, 1, 0]);
    let error = block_on(keyed.lane(6).submit(|| ())).unwrap_err();
    assert!(error.kind() == Full && error.to_string().contains("capacity 10"), "{error}");
    assert_counts!(pool, accepted: 7, active: 1, queued: 6, rejected: 6);
    gate.open();
}

#[test]
fn keys_that_flood_together_get_equal_shares_and_leave_one_over() {
    let (pool, gate) = busy_pool(0);
    let (keyed, mut shares) = (pool.keyed_lanes(1, 100), [0; 4]);
    for key in (0..400).map(|n| n % 4) {
        shares[key] += usize::from(keyed.lane(key).try_submit(|| ()).is_ok());
    }
    assert_eq!((shares, room(&keyed.lane(4))), ([20; 4], 10));
    gate.open();
}

#[test]
fn a_job_that_starts_at_once_needs_no_capacity() {
    let keyed = fixed(2).keyed_lanes(1, 0);
    for n in 0..200 {
        assert_eq!(outcome(keyed.lane(n % 3).job().weight(9).submit(move || n)), Ok(n));
    }
    let (first, _job) = occupy(&keyed.lane(1));
    assert_eq!(outcome(keyed.lane(1).submit(|| ())), Err(Full), "it would wait in line");
    let (second, _job) = occupy(&keyed.lane(2));
    assert_eq!(outcome(keyed.lane(3).submit(|| ())), Err(Full), "it would be queued");
    [first, second].iter().for_each(Gate::open);
}

#[test]
fn run_and_force_submit_count_against_their_own_key_alone() {
    let (pool, gate) = busy_pool(0);
    let keyed = pool.keyed_lanes(1, 10);
    let (mine, other) = (keyed.lane(1), keyed.lane(2));
    let _runs = [(); 2].map(|()| pending(mine.run(|| ())));
    drop(mine.job().weight(2).force_submit(|| ()));
    assert_eq!((room(&mine), room(&other)), (3, 5));
    (0..100).for_each(|_| drop(mine.force_submit(|| ())));
    assert_eq!((room(&mine), room(&other), mine.waiting()), (0, 5, 102));
    gate.open();
}

#[test]
fn the_shared_capacity_is_a_sum_of_weights_that_never_overflows() {
    const MAX: usize = usize::MAX;
    let (pool, gate) = busy_pool(0);
    let keyed = pool.keyed_lanes(MAX, MAX);
    let accepts = |(key, weight)| keyed.lane(key).job().weight(weight).try_submit(|| ()).is_ok();
    (0..3).for_each(|_| drop(keyed.lane(0).job().weight(MAX).force_submit(|| ())));
    let tries = [(0, 1), (1, MAX - 4), (1, 1), (2, MAX), (2, 5), (2, 1), (2, 3), (2, 2), (3, 1)];
    assert_eq!(tries.map(accepts), [false, true, false, false, false, true, false, true, true]);
    assert!(!accepts((4, 0)));
    gate.open();
    block_on(pool.wait_idle());
    assert!(accepts((4, MAX)));
}

#[test]
fn every_way_to_stop_waiting_gives_the_capacity_back_and_leaves_no_lane() {
    let (pool, gate) = busy_pool(0);
    let keyed = pool.keyed_lanes(1, 10);
    let job = |key| keyed.lane(key).job().weight(3).try_submit(|| ()).unwrap();
    let [queued, in_line] = [job(1), job(1)];
    assert!(in_line.cancel() && queued.cancel());
    drop(pool.remove(job(2).id()).unwrap());
    let late = [3, 3].map(|key| keyed.lane(key).job().weight(3).start_within(MS).submit(|| ()));
    assert_eq!(late.map(outcome), [Err(Expired); 2]);
    drop([4, 4].map(|key| pending(keyed.lane(key).run(|| ()))));
    drop(keyed.lane(5).run(|| ()));
    assert_eq!(outcome(keyed.lane(6).job().weight(11).submit(|| ())), Err(Full));
    wait_for_eq(|| keyed.len(), 0);
    assert_eq!(room(&keyed.lane(1)), 5);

    let started = Gate::new();
    drop(keyed.lane(1).job().weight(10).submit(started.job()));
    assert_eq!(room(&keyed.lane(2)), 0);
    gate.open();
    started.wait_for(1);
    assert_eq!((room(&keyed.lane(1)), room(&keyed.lane(2))), (5, 5));
    started.open();
}

#[test]
fn a_failed_spawn_leaves_no_lane() {
    let keyed = without_threads().0.keyed_lanes(1, 1);
    assert_eq!([1, 1, 2].map(|key| outcome(keyed.lane(key).submit(|| ()))), [Err(SpawnFailed); 3]);
    wait_for_eq(|| keyed.len(), 0);
}

#[test]
fn shutdown_now_returns_every_key_s_jobs_and_leaves_no_lane() {
    let (pool, gate) = busy_pool(0);
    let keyed = pool.keyed_lanes(1, 100);
    let jobs = [1, 1, 2, 2].map(|key| keyed.lane(key).submit(move || key));
    let returned = pool.shutdown_now();
    assert_eq!(outcome(keyed.lane(3).submit(|| ())), Err(ShutDown));
    returned.into_iter().take(3).for_each(PendingJob::run);
    assert_eq!(jobs.map(outcome), [Ok(1), Ok(1), Ok(2), Err(ShutDown)]);
    wait_for_eq(|| keyed.len(), 0);
    gate.open();
}

#[test]
fn the_lanes_keep_their_pool_running_but_their_jobs_do_not() {
    let shutdowns = Drops::new();
    let pool = Builder::fixed(1).on_shutdown(shutdowns.job()).build().unwrap();
    let (keyed, terminated) = (pool.keyed_lanes(1, 10), pool.await_termination());
    drop(pool);
    let lane = keyed.lane("key");
    drop(keyed);
    let ((gate, _job), last) = (occupy(&lane), lane.submit(|| 7));
    assert_eq!(shutdowns.count(), 0);
    drop(lane);
    assert_eq!(shutdowns.count(), 1);
    gate.open();
    block_on(terminated);
    assert_eq!(outcome(last), Ok(7));
}
