//! `Lane`.

mod counts;
mod groups;
mod keyed;
mod keys;
mod mixed;
mod options;
mod weights;

use std::sync::atomic::Ordering::SeqCst;
use std::{io, thread};

use futures::future::join_all;
use millpond::ErrorKind::{Cancelled, Full, Panicked, ShutDown, SpawnFailed};
use millpond::{Builder, JobHandle, Lane, PendingJob, RejectionPolicy};
use tokio_test::{assert_pending, task};

use crate::common::{
    Overlap, kinds, one_slot_under_each_policy, outcome, until_cancelled, without_threads,
};
use crate::support::{
    Drops, Gate, Journal, OnDrop, assert_counts, block_on, busy_pool, fixed, gated, terminate,
    wait_for_counts, wait_for_eq,
};

/// Takes one of the lane's turns with a job that has started.
fn occupy(lane: &Lane) -> (Gate, JobHandle<()>) {
    let gate = Gate::new();
    let handle = lane.submit(gate.job());
    gate.wait_for(1);
    (gate, handle)
}

/// Polls a future that must not be ready yet.
#[track_caller]
fn pending<F: Future>(future: F) -> task::Spawn<F> {
    let mut task = task::spawn(future);
    assert!(task.poll().is_pending());
    task
}

#[test]
fn a_flooded_lane_leaves_the_other_threads_to_other_callers() {
    let (pool, slow, others, overlap) = (fixed(4), Gate::new(), Gate::new(), Overlap::default());
    let lane = pool.lane(2, 100);
    let flood: Vec<_> = (0..100)
        .map(|_| (overlap.clone(), slow.job()))
        .map(|(overlap, job)| lane.submit(move || overlap.during(job)))
        .collect();
    slow.wait_for(2);
    assert_eq!(lane.waiting(), 98);
    assert_counts!(pool, accepted: 2, active: 2);

    let _others = [pool.submit(others.job()), pool.lane(1, 0).submit(others.job())];
    others.wait_for(2);
    others.open();
    slow.open();
    assert_eq!(kinds(block_on(join_all(flood))), [Ok(()); 100]);
    assert_eq!((overlap.most(), lane.waiting()), (2, 0));
}

#[test]
fn every_kind_of_call_on_every_clone_joins_one_line() {
    let (lane, order) = (fixed(4).lane(1, 8), Journal::new());
    let (gate, _job) = occupy(&lane);
    drop(lane.submit(order.job(0)));
    drop(lane.clone().try_submit(order.job(1)).unwrap());
    let mut run = task::spawn(lane.clone().run(order.job(2)));
    assert_pending!(run.poll());
    let last = lane.force_submit(order.job(3));
    assert_eq!(lane.waiting(), 4);

    gate.open();
    block_on(last).unwrap();
    assert_eq!(order.entries(), [0, 1, 2, 3]);
}

#[test]
fn a_limit_of_zero_means_one() {
    let lane = fixed(2).lane(0, 1);
    let (gate, _job) = occupy(&lane);
    let next = lane.submit(|| 7);
    assert_eq!(lane.waiting(), 1);
    gate.open();
    assert_eq!(outcome(next), Ok(7));
}

#[test]
fn the_largest_limits_hold_nothing_back() {
    let (lane, gate) = (fixed(3).lane(usize::MAX, usize::MAX), Gate::new());
    let _jobs = [(); 3].map(|()| lane.submit(gate.job()));
    gate.wait_for(3);
    assert_eq!(lane.waiting(), 0);
    gate.open();
}

#[test]
fn a_full_lane_refuses_submit_whatever_the_policy() {
    for pool in one_slot_under_each_policy() {
        let (lane, ran) = (pool.lane(1, 2), Journal::new());
        let (gate, _job) = occupy(&lane);
        let _line = [lane.submit(ran.job("first")), lane.submit(ran.job("second"))];

        let error = block_on(lane.submit(ran.job("refused"))).unwrap_err();
        assert_eq!(
            error.to_string(),
            r#"pool "millpond": job refused: its lane is full (limit 1, capacity 2)"#
        );
        let error = lane.try_submit(|| 7).unwrap_err();
        assert_eq!((error.kind(), error.into_inner()()), (Full, 7));
        assert_eq!(lane.waiting(), 2);

        gate.open();
        terminate(&pool);
        assert_eq!(ran.entries(), ["first", "second"]);
    }
}

#[test]
fn run_and_force_submit_join_a_full_line() {
    let lane = fixed(2).lane(1, 0);
    let (gate, _job) = occupy(&lane);
    assert_eq!(outcome(lane.submit(|| 0)), Err(Full));
    let mut run = task::spawn(lane.run(|| 1));
    assert_eq!(lane.waiting(), 0);
    assert_pending!(run.poll());
    let forced = lane.force_submit(|| 2);
    assert_eq!(lane.waiting(), 2);
    gate.open();
    assert_eq!((outcome(forced), outcome(run)), (Ok(2), Ok(1)));
}

#[test]
fn a_turn_is_free_by_the_time_that_its_handle_resolves() {
    let lane = fixed(2).lane(1, 0);
    for n in 0..2000 {
        assert_eq!(outcome(lane.submit(move || n)), Ok(n));
    }
}

#[test]
fn a_job_whose_turn_has_come_enters_a_full_pool() {
    let (pool, gate) = busy_pool(0);
    let lane = pool.lane(2, 8);
    let jobs = [0, 1, 2].map(|n| lane.submit(move || n));
    assert_counts!(pool, accepted: 3, active: 1, queued: 2);
    assert_eq!(lane.waiting(), 1);
    gate.open();
    assert_eq!(jobs.map(outcome), [Ok(0), Ok(1), Ok(2)]);
}

#[test]
fn discard_oldest_passes_over_a_lane_s_job() {
    let builder = Builder::fixed(1).queue_capacity(2).rejection(RejectionPolicy::DiscardOldest);
    let pool = builder.build().unwrap();
    let (gate, _job) = gated(&pool);
    let oldest = pool.lane(1, 0).submit(|| 7);
    (0..5).for_each(|_| pool.execute(|| ()).unwrap());
    gate.open();
    assert_eq!(outcome(oldest), Ok(7));
}

#[test]
fn a_busy_lane_goes_to_the_back_of_the_pool_s_queue_for_each_job() {
    let (pool, order) = (fixed(1), Journal::new());
    let lane = pool.lane(1, 8);
    let (gate, _job) = occupy(&lane);
    let _jobs = [lane.submit(order.job("lane")), pool.submit(order.job("pool"))];
    gate.open();
    terminate(&pool);
    assert_eq!(order.entries(), ["pool", "lane"]);
}

#[test]
fn cancelling_a_job_in_line_frees_its_place_and_captures_at_once() {
    let (pool, drops) = (fixed(2), Drops::new());
    let lane = pool.lane(1, 3);
    let (gate, _job) = occupy(&lane);
    let (first, middle) = (lane.submit(|| 1), lane.submit(drops.job()));
    let mut run = task::spawn(lane.run(drops.job()));
    assert_pending!(run.poll());

    assert!(middle.cancel());
    drop(run);
    assert_eq!((lane.waiting(), outcome(middle)), (1, Err(Cancelled)));
    wait_for_eq(|| drops.count(), 2);
    assert_counts!(pool, accepted: 1, active: 1);
    let last = lane.try_submit(|| 2).unwrap();
    gate.open();
    assert_eq!((outcome(first), outcome(last)), (Ok(1), Ok(2)));
}

#[test]
fn cancelling_a_job_in_the_pool_s_queue_passes_its_turn_on() {
    let (pool, gate) = busy_pool(8);
    let lane = pool.lane(1, 8);
    let (queued, next) = (lane.submit(|| 1), lane.submit(|| 2));
    assert!(queued.cancel());
    assert_eq!(lane.waiting(), 0);
    assert_counts!(pool, accepted: 3, active: 1, queued: 1, cancelled: 1);
    gate.open();
    assert_eq!(outcome(next), Ok(2));
}

#[test]
fn a_cancelled_job_keeps_its_turn_until_it_really_ends() {
    let lane = fixed(2).lane(1, 8);
    let (gate, running) = occupy(&lane);
    let next = lane.submit(|| 2);
    assert!(!running.cancel());
    assert_eq!(lane.waiting(), 1);
    gate.open();
    assert_eq!((outcome(running), outcome(next)), (Ok(()), Ok(2)));
}

#[test]
fn removing_a_job_from_the_pool_passes_its_turn_on_once() {
    let (pool, held) = (fixed(1), Gate::new());
    let (gate, _job) = gated(&pool);
    let lane = pool.lane(1, 8);
    let (removed, _next, last) = (lane.submit(|| 1), lane.submit(held.job()), lane.submit(|| 3));
    let pending = pool.remove(removed.id()).unwrap();
    assert_eq!(lane.waiting(), 1);
    pending.run();
    assert_eq!((outcome(removed), lane.waiting()), (Ok(1), 1));
    gate.open();
    held.open();
    assert_eq!(outcome(last), Ok(3));
}

#[test]
fn a_panic_reaches_its_own_caller_and_passes_the_turn_on() {
    let lane = fixed(1).lane(1, 8);
    let jobs = [3, 0, 4].map(|n| lane.submit(move || 12 / n));
    assert_eq!(jobs.map(outcome), [Ok(4), Err(Panicked), Ok(3)]);
}

#[test]
fn a_failed_spawn_gives_the_turn_back() {
    let (pool, failing) = without_threads();
    let lane = pool.lane(1, 0);
    assert_eq!(outcome(lane.submit(|| 1)), Err(SpawnFailed));
    let error = lane.try_submit(|| 2).unwrap_err();
    assert_eq!((error.kind(), error.into_inner()()), (SpawnFailed, 2));
    failing.store(false, SeqCst);
    assert_eq!(outcome(lane.submit(|| 3)), Ok(3));
}

#[test]
fn a_job_and_a_cancelled_job_s_destructor_may_submit_to_their_own_lane() {
    let (pool, order) = (fixed(2), Journal::new());
    let lane = pool.lane(1, 8);
    let (gate, _job) = occupy(&lane);
    let submit = |name| {
        let (lane, job) = (lane.clone(), order.job(name));
        move || drop(lane.submit(job))
    };
    drop(lane.submit(submit("from a job")));
    assert!(lane.submit(OnDrop::new(submit("from a destructor")).job()).cancel());
    gate.open();
    block_on(pool.wait_idle());
    assert_eq!(order.entries(), ["from a destructor", "from a job"]);
}

#[test]
fn the_line_finishes_after_shutdown_and_new_calls_fare_as_the_pool_s() {
    let (pool, order) = (fixed(2), Journal::new());
    let lane = pool.lane(1, 8);
    let (gate, _job) = occupy(&lane);
    (0..3).for_each(|n| drop(lane.submit(order.job(n))));
    pool.shutdown();

    assert_eq!(outcome(lane.submit(order.job(-1))), Err(ShutDown));
    assert_eq!(lane.try_submit(order.job(-1)).unwrap_err().kind(), ShutDown);
    assert_eq!(outcome(lane.run(order.job(-1))), Err(ShutDown));
    drop(lane.force_submit(order.job(3)));

    gate.open();
    terminate(&pool);
    assert_eq!(order.entries(), [0, 1, 2, 3]);
    assert_eq!(outcome(lane.force_submit(|| ())), Err(ShutDown));
    assert_eq!(outcome(pool.lane(1, 1).submit(|| ())), Err(ShutDown));
}

#[test]
fn shutdown_is_the_reason_given_even_by_a_full_lane() {
    let pool = fixed(1);
    let lane = pool.lane(1, 0);
    let (gate, _job) = occupy(&lane);
    pool.shutdown();
    assert_eq!(outcome(lane.submit(|| ())), Err(ShutDown));
    gate.open();
}

#[test]
fn shutdown_now_returns_the_line_after_the_pool_s_own_jobs() {
    let (pool, started) = (fixed(1), Gate::new());
    let lane = pool.lane(2, 8);
    let running = lane.submit(until_cancelled(&started));
    started.wait_for(1);
    let [queued, first, second] = [0, 2, 3].map(|n| lane.submit(move || n));
    let own = pool.submit(|| 1);

    let pending = pool.shutdown_now();
    let ids: Vec<_> = pending.iter().map(|job| job.info().id()).collect();
    assert_eq!(ids, [queued.id(), own.id(), first.id(), second.id()]);
    assert_eq!((lane.waiting(), outcome(running)), (0, Ok(true)));
    assert_eq!(outcome(lane.force_submit(|| ())), Err(ShutDown));
    terminate(&pool);
    assert_counts!(pool, accepted: 3, completed: 1, drained: 2, rejected: 1);

    assert!(second.cancel());
    pending.into_iter().for_each(PendingJob::run);
    assert_eq!([queued, own, first, second].map(outcome), [Ok(0), Ok(1), Ok(2), Err(Cancelled)]);
}

#[test]
fn shutdown_now_finds_the_line_of_a_lane_that_was_dropped() {
    let pool = fixed(1);
    let lane = pool.lane(1, 8);
    let (gate, _job) = occupy(&lane);
    let [moved, dropped] = [1, 2].map(|n| lane.submit(move || n));
    drop(lane);

    let [first, second] = pool.shutdown_now().try_into().unwrap();
    fixed(1).resubmit(first).unwrap();
    drop(second);
    assert_eq!((outcome(moved), outcome(dropped)), (Ok(1), Err(ShutDown)));
    gate.open();
}

#[test]
fn a_lane_keeps_its_pool_running_and_its_line_outlives_it() {
    let pool = fixed(1);
    let (lane, terminated) = (pool.lane(1, 8), pool.await_termination());
    drop(pool);
    let (gate, _job) = occupy(&lane);
    let last = lane.submit(|| 7);
    drop(lane);
    gate.open();
    block_on(terminated);
    assert_eq!(outcome(last), Ok(7));
}

#[test]
fn a_job_from_the_line_has_its_own_submitter_s_runtime_and_call_site() {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let pool = fixed(1);
    let (lane, held) = (pool.lane(1, 8), Gate::new());
    let (gate, _job) = occupy(&lane);
    let entered = runtime.enter();
    let (inside, line) = (lane.submit(held.then(tokio::runtime::Handle::try_current)), line!());
    drop(entered);
    let outside = lane.submit(tokio::runtime::Handle::try_current);

    gate.open();
    held.wait_for(1);
    let site = pool.running_jobs()[0].location();
    assert_eq!((site.file(), site.line()), (file!(), line));
    held.open();
    assert_eq!([inside, outside].map(|job| outcome(job).unwrap().is_ok()), [true, false]);
}

#[test]
fn a_long_line_drains_without_deep_recursion() {
    let pool = fixed(1);
    let lane = pool.lane(1, usize::MAX);
    let (gate, _job) = occupy(&lane);
    (0..20_000).for_each(|_| drop(lane.submit(|| ())));
    gate.open();
    wait_for_counts!(pool, accepted: 20_001, completed: 20_001);
}

#[test]
fn a_long_line_that_cannot_get_a_thread_fails_without_deep_recursion() {
    let spawning = Gate::new();
    let wait = spawning.job();
    let builder = Builder::fixed(1).thread_factory(move |_, _| {
        wait();
        Err(io::Error::other("no threads left"))
    });
    let pool = builder.build().unwrap();
    let lane = pool.lane(1, usize::MAX);
    let mut jobs = Vec::new();
    thread::scope(|scope| {
        scope.spawn(|| assert_eq!(outcome(lane.submit(|| ())), Err(SpawnFailed)));
        spawning.wait_for(1);
        jobs.extend((0..10_000).map(|_| lane.submit(|| ())));
        spawning.open();
    });
    assert!(jobs.into_iter().all(|job| outcome(job) == Err(SpawnFailed)));
    terminate(&pool);
}

#[test]
fn shutdown_now_returns_the_line_of_every_lane() {
    let pool = fixed(2);
    let lanes = [(); 2].map(|()| pool.lane(1, 1));
    let occupants = lanes.each_ref().map(occupy);
    let waiting = lanes.each_ref().map(|lane| lane.submit(|| ()));
    let returned: Vec<_> = pool.shutdown_now().iter().map(|job| job.info().id()).collect();
    assert_eq!(returned, waiting.each_ref().map(JobHandle::id));
    occupants.iter().for_each(|(gate, _)| gate.open());
    terminate(&pool);
}
