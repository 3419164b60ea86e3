//! A lane as a budget.

use millpond::ErrorKind::{Expired, Full, Panicked, SpawnFailed};
use millpond::{Builder, JobHandle, Lane};

use super::pending;
use crate::common::{MS, outcome, without_threads};
use crate::support::{Gate, Journal, assert_counts, busy_pool, fixed, terminate};

const MAX: usize = usize::MAX;

/// Submits a job of this weight that stays at a gate of its own.
fn held(lane: &Lane, weight: usize) -> (Gate, JobHandle<()>) {
    let gate = Gate::new();
    let handle = lane.job().weight(weight).submit(gate.job());
    (gate, handle)
}

fn finish((gate, handle): (Gate, JobHandle<()>)) {
    gate.open();
    outcome(handle).unwrap();
}

fn accepts(lane: &Lane, weight: usize) -> bool {
    let refusal = lane.job().weight(weight).try_submit(|| ()).err();
    refusal.inspect(|error| assert_eq!(error.kind(), Full)).is_none()
}

#[test]
fn jobs_enter_in_order_while_their_weights_fit() {
    let lane = fixed(4).lane(10, 100);
    let [four, five, six, one] = [4, 5, 6, 1].map(|weight| held(&lane, weight));
    assert_eq!(lane.waiting(), 2, "the lightest fits, but is not first");
    finish(four);
    assert_eq!(lane.waiting(), 2);
    finish(five);
    assert_eq!(lane.waiting(), 0);
    [one, six].into_iter().for_each(finish);
}

#[test]
fn a_job_that_outweighs_the_limit_runs_alone() {
    let pool = fixed(3);
    let lane = pool.lane(10, 100);
    let [before, giant, after] = [1, 50, 1].map(|weight| held(&lane, weight));
    assert_eq!(lane.waiting(), 2);
    finish(before);
    giant.0.wait_for(1);
    let urgent = lane.job().priority(9).submit(|| 7);
    assert_eq!((lane.waiting(), pool.stats().in_lanes), (2, 2));
    [giant, after].into_iter().for_each(finish);
    assert_eq!(outcome(urgent), Ok(7));
}

#[test]
fn light_jobs_that_keep_coming_do_not_starve_a_heavy_one() {
    fn refill(lane: Lane) {
        drop(lane.clone().submit(move || refill(lane)));
    }
    let pool = fixed(3);
    let lane = pool.lane(3, 100);
    (0..6).for_each(|_| refill(lane.clone()));
    let same = pool.clone();
    let stats = outcome(lane.job().weight(3).submit(move || same.stats())).unwrap();
    assert_eq!((stats.active, stats.queued), (1, 0));
    terminate(&pool);
}

#[test]
fn a_light_job_of_a_higher_priority_passes_a_heavy_one_even_if_the_line_is_full() {
    let lane = fixed(2).lane(10, 8);
    let [running, heavy] = [5, 8].map(|weight| held(&lane, weight));
    assert!(!accepts(&lane, 1));
    assert_eq!(outcome(lane.job().priority(1).weight(5).submit(|| 7)), Ok(7));
    assert_eq!(outcome(lane.job().priority(1).weight(6).submit(|| 7)), Err(Full));
    [running, heavy].into_iter().for_each(finish);
}

#[test]
fn the_end_of_a_heavy_job_starts_all_that_fit() {
    for builder in [Builder::fixed(4), Builder::elastic(8)] {
        let (pool, together) = (builder.build().unwrap(), Gate::new());
        let lane = pool.lane(4, 100);
        let heavy = held(&lane, 4);
        (0..6).for_each(|_| drop(lane.submit(together.job())));
        pool.shutdown();
        finish(heavy);
        together.wait_for(4);
        assert_eq!((lane.waiting(), pool.stats().threads), (2, 4));
        together.open();
        terminate(&pool);
    }
}

#[test]
fn a_heavy_job_that_leaves_the_line_lets_in_those_behind_it() {
    let lane = fixed(2).lane(10, 100);
    let (running, heavy) = (held(&lane, 5), || lane.job().weight(6));

    let (cancelled, light) = (heavy().submit(|| ()), lane.submit(|| 1));
    assert!(cancelled.cancel());
    assert_eq!(outcome(light), Ok(1));

    let (dropped, light) = (pending(heavy().run(|| ())), lane.submit(|| 2));
    drop(dropped);
    assert_eq!(outcome(light), Ok(2));

    let (late, light) = (heavy().start_within(5 * MS).submit(|| ()), lane.submit(|| 3));
    assert_eq!((outcome(light), outcome(late)), (Ok(3), Err(Expired)));
    finish(running);
}

#[test]
fn the_capacity_is_a_sum_of_weights_that_binds_only_jobs_that_must_wait() {
    let lane = fixed(1).lane(1, 10);
    let giant = held(&lane, 1000);
    assert_eq!([11, 6, 5, 4, 0].map(|it| accepts(&lane, it)), [false, true, false, true, false]);
    let forced = lane.job().weight(99).force_submit(|| 1);
    let run = pending(lane.job().weight(99).run(|| 2));
    assert_eq!(lane.waiting(), 4);
    finish(giant);
    assert_eq!((outcome(forced), outcome(run)), (Ok(1), Ok(2)));
}

#[test]
fn a_weight_of_zero_means_one() {
    let lane = fixed(3).lane(2, 1);
    let jobs = [0; 3].map(|weight| held(&lane, weight));
    assert_eq!((lane.waiting(), accepts(&lane, 0)), (1, false));
    jobs.into_iter().for_each(finish);
}

#[test]
fn a_weight_takes_one_job_s_room_in_the_pool() {
    let pool = Builder::fixed(2).queue_capacity(1).build().unwrap();
    let (giant, gate) = (held(&pool.lane(MAX, 0), MAX), Gate::new());
    assert_eq!((0..5).filter(|_| pool.execute(gate.job()).is_ok()).count(), 2);
    gate.open();
    finish(giant);
}

#[test]
fn every_way_out_of_the_pool_gives_the_whole_weight_back() {
    let (pool, gate) = busy_pool(8);
    let lane = pool.lane(10, 0);
    let _ballast = lane.job().priority(-1).submit(|| ());
    let job = || lane.job().weight(9);
    assert!(job().try_submit(|| ()).unwrap().cancel());
    assert!(pool.remove(job().submit(|| ()).id()).is_some());
    assert_eq!(outcome(job().start_within(MS).submit(|| ())), Err(Expired));
    let held = Gate::new();
    let culprit = job().submit(|| panic!("boom"));
    pool.execute(held.job()).unwrap();
    gate.open();
    assert_eq!(outcome(culprit), Err::<(), _>(Panicked));
    assert_eq!([10, 9, 1].map(|weight| accepts(&lane, weight)), [false, true, false]);
    held.open();
}

#[test]
fn a_failed_spawn_gives_the_whole_weight_back() {
    let lane = without_threads().0.lane(10, 0);
    for _ in 0..3 {
        assert_eq!(outcome(lane.job().weight(10).submit(|| ())), Err(SpawnFailed));
    }
}

#[test]
fn the_largest_weights_add_up_exactly() {
    let ((pool, gate), order) = (busy_pool(0), Journal::new());
    let lane = pool.lane(MAX, MAX);
    assert_eq!([MAX - 1, 1, 1].map(|weight| accepts(&lane, weight)), [true; 3]);
    assert_eq!(lane.waiting(), 1);
    assert_eq!([MAX, MAX - 2, 2].map(|weight| accepts(&lane, weight)), [false, true, false]);

    let forced = [0, 1, 2].map(|n| lane.job().weight(MAX).force_submit(order.job(n)));
    assert!(!accepts(&lane, 1));
    assert!(forced.iter().all(JobHandle::cancel));
    assert_eq!([1, 1].map(|weight| accepts(&lane, weight)), [true, false]);

    (3..6).for_each(|n| drop(lane.job().weight(MAX).force_submit(order.job(n))));
    gate.open();
    terminate(&pool);
    assert_eq!(order.entries(), [3, 4, 5]);
    assert_counts!(pool, accepted: 9, completed: 9, rejected: 4);
}
