//! `Lane::cancel_all` and `Lane::wait_idle`.

use std::thread;
use std::time::Duration;

use futures::FutureExt;
use millpond::ErrorKind::{Cancelled, Expired};
use millpond::{Builder, current};
use tokio::task::JoinSet;
use tokio_test::{assert_pending, task};

use super::occupy;
use crate::common::{outcome, until_cancelled};
use crate::support::{
    Drops, Gate, OnDrop, WATCHDOG, assert_counts, block_on, busy_pool, fixed, gated, terminate,
    wait_until,
};

#[test]
fn cancel_all_ends_the_jobs_in_line_and_in_the_queue_and_flags_the_running() {
    let (pool, drops, gate) = (fixed(1), Drops::new(), Gate::new());
    let lane = pool.lane(3, 10);
    let running = lane.submit(gate.then(current::is_cancelled));
    gate.wait_for(1);
    let unstarted = [0, 1, 0, -1, 1].map(|it| lane.job().priority(it).submit(drops.job()));

    lane.cancel_all();
    assert_counts!(pool, accepted: 3, active: 1, cancelled: 2);
    assert_eq!((lane.waiting(), pool.stats().abandoned), (0, 3));
    assert!(unstarted.iter().all(|job| job.token().is_cancelled()));
    assert_eq!(unstarted.map(outcome), [Err(Cancelled); 5]);
    assert_eq!(drops.count(), 5);
    gate.open();
    assert_eq!(outcome(running), Ok(true));
    terminate(&pool);
}

#[test]
fn cancel_all_touches_no_later_job_and_no_other_lane_or_key() {
    let (pool, gate) = busy_pool(10);
    let (keys, other) = (pool.keyed_lanes(1, 100), pool.lane(1, 10));
    let job = current::is_cancelled;
    let doomed = [(); 2].map(|()| keys.lane("a").submit(job));
    let mut spared = vec![pool.submit(job)];
    for lane in [&other, &keys.lane("b")] {
        spared.extend([lane.submit(job), lane.submit(job)]);
    }
    let not_yet_polled = keys.lane("a").run(job);

    keys.lane("a").cancel_all();
    keys.lane("unused").cancel_all();
    spared.push(keys.lane("a").submit(job));
    gate.open();
    assert_eq!(doomed.map(outcome), [Err(Cancelled); 2]);
    assert!(spared.into_iter().all(|job| outcome(job) == Ok(false)));
    assert_eq!(outcome(not_yet_polled), Ok(false));
}

#[test]
fn cancel_all_spares_a_job_that_has_left_the_lane_and_been_resubmitted() {
    let (pool, gate) = busy_pool(10);
    let lane = pool.lane(2, 0);
    let (left, stayed) = (lane.submit(|| 1), lane.submit(|| 2));
    pool.resubmit(pool.remove(left.id()).unwrap()).unwrap();
    lane.cancel_all();
    block_on(lane.wait_idle());
    gate.open();
    assert_eq!((outcome(left), outcome(stayed)), (Ok(1), Err(Cancelled)));
}

#[test]
fn cancel_all_ends_a_job_whose_thread_is_starting() {
    let (in_factory, in_hook) = (Gate::new(), Gate::new());
    let pass = in_factory.job();
    let builder = Builder::fixed(1).on_thread_start(in_hook.job());
    let builder = builder.thread_factory(move |thread, work| {
        pass();
        thread.spawn(work)
    });
    let lane = builder.build().unwrap().lane(1, 0);
    let job = thread::scope(|scope| {
        let submitter = scope.spawn(|| lane.submit(|| ()));
        in_factory.wait_for(1);
        lane.cancel_all();
        in_factory.open();
        submitter.join().unwrap()
    });
    assert_eq!(outcome(job), Err(Cancelled));

    in_hook.wait_for(1);
    let ready = lane.submit(|| ());
    lane.cancel_all();
    assert_eq!(outcome(ready), Err(Cancelled));
    in_hook.open();
}

#[test]
fn cancel_all_flags_a_job_that_its_joiner_is_running_but_not_the_joiner() {
    let (pool, gate) = (fixed(1), Gate::new());
    let lane = pool.lane(1, 0);
    let (inner, job) = (lane.clone(), gate.then(current::is_cancelled));
    let joiner =
        pool.submit(move || (inner.submit(job).blocking_join().unwrap(), current::is_cancelled()));
    gate.wait_for(1);
    lane.cancel_all();
    gate.open();
    assert_eq!(outcome(joiner), Ok((true, false)));
}

#[test]
fn a_job_can_cancel_its_own_lane_even_after_shutdown() {
    let (pool, gate) = (fixed(1), Gate::new());
    let lane = pool.lane(1, 10);
    let own = lane.clone();
    let first = lane.submit(gate.then(move || {
        own.cancel_all();
        current::is_cancelled()
    }));
    let second = lane.submit(|| ());
    pool.shutdown();
    gate.open();
    assert_eq!((outcome(first), outcome(second)), (Ok(true), Err(Cancelled)));
    terminate(&pool);
}

#[test]
fn cancel_all_waits_for_no_destructor_or_interrupt_but_wait_idle_does() {
    let (pool, started, in_interrupt, in_drop) = (fixed(1), Gate::new(), Gate::new(), Gate::new());
    let (lane, interrupt) = (pool.lane(1, 10), in_interrupt.job());
    let body = started.job();
    let running = lane.submit(move || current::interruptible(interrupt, body));
    started.wait_for(1);
    let in_line = lane.submit(OnDrop::new(in_drop.job()).job());

    lane.cancel_all();
    for gate in [&in_interrupt, &in_drop] {
        gate.wait_for(1);
    }
    let mut idle = task::spawn(lane.wait_idle());
    assert_pending!(idle.poll());
    started.open();
    in_interrupt.open();
    assert_eq!(outcome(running), Ok(Ok(())));
    assert_pending!(idle.poll());

    in_drop.open();
    wait_until("it is woken", || idle.is_woken() && idle.poll().is_ready());
    assert!(in_line.is_finished());
}

#[test]
fn wait_idle_waits_for_the_captures_of_a_job_that_expired_or_that_another_thread_cancels() {
    for expires in [false, true] {
        let (pool, held) = busy_pool(10);
        let (lane, in_drop) = (pool.lane(1, 0), Gate::new());
        let limit = if expires { Duration::from_millis(1) } else { WATCHDOG };
        let job = OnDrop::new(in_drop.job()).job();
        thread::scope(|scope| {
            let caller = scope.spawn(|| {
                let job = lane.job().start_within(limit).submit(job);
                _ = expires || job.cancel();
                outcome(job)
            });
            in_drop.wait_for(1);
            let mut idle = task::spawn(lane.wait_idle());
            // A job that was late before it got in was never the lane's.
            assert!(idle.poll().is_pending() || pool.stats().rejected == 1);
            in_drop.open();
            block_on(lane.wait_idle());
            assert_eq!(caller.join().unwrap(), Err(if expires { Expired } else { Cancelled }));
        });
        held.open();
    }
}

#[test]
fn wait_idle_ignores_the_rest_of_the_pool() {
    let (pool, in_drop) = (fixed(1), Gate::new());
    let (gate, _running) = gated(&pool);
    let (lane, other) = (pool.lane(1, 0), pool.lane(1, 0));
    drop(other.submit(OnDrop::new(in_drop.job()).job()).cancel_on_drop());
    in_drop.wait_for(1);
    assert_eq!(lane.wait_idle().now_or_never(), Some(()));
    in_drop.open();
    gate.open();
}

#[test]
fn wait_idle_sees_an_idle_moment_although_the_lane_is_busy_again() {
    let lane = fixed(1).lane(1, 0);
    let (gate, first) = occupy(&lane);
    let mut idle = task::spawn(lane.wait_idle());
    assert_pending!(idle.poll());
    gate.open();
    assert_eq!(outcome(first), Ok(()));
    let (gate, _second) = occupy(&lane);
    assert!(idle.poll().is_ready());
    gate.open();
}

#[test]
fn wait_idle_follows_a_key_whose_lane_nobody_holds() {
    let keys = fixed(1).keyed_lanes(1, 0);
    let mut idle = task::spawn(keys.lane(7).wait_idle());
    let (gate, _job) = occupy(&keys.lane(7));
    assert_pending!(idle.poll());
    gate.open();
    block_on(idle);
    wait_until("the key has gone", || keys.is_empty());
}

#[test]
fn wait_idle_can_be_sent_away_and_does_not_keep_the_pool_open() {
    let pool = fixed(1);
    let (lane, weak) = (pool.lane(1, 10), pool.downgrade());
    let (gate, _job) = occupy(&lane);
    let idle = lane.wait_idle();
    drop((lane, pool));
    assert!(weak.upgrade().is_none());
    let waiter = thread::spawn(|| block_on(idle));
    gate.open();
    waiter.join().unwrap();
}

#[test]
fn wait_idle_resolves_when_shutdown_now_takes_the_jobs() {
    let (pool, gate) = busy_pool(0);
    let lane = pool.lane(1, 10);
    let _jobs = [lane.submit(|| ()), lane.submit(|| ())];
    let mut idle = task::spawn(lane.wait_idle());
    assert_pending!(idle.poll());
    let _pending = pool.shutdown_now();
    assert!(idle.is_woken() && idle.poll().is_ready());
    gate.open();
}

#[tokio::test]
async fn cancel_all_and_wait_idle_leave_nothing_running_where_a_join_set_of_runs_would() {
    let (pool, drops, gate) = (fixed(4), Drops::new(), Gate::new());
    let (lane, mut set) = (pool.lane(4, 0), JoinSet::new());
    let started = Gate::new();
    for _ in 0..10 {
        let (capture, sleep, pass) = (drops.track(), until_cancelled(&started), gate.job());
        set.spawn(lane.run(move || {
            assert!(sleep());
            pass();
            drop(capture);
        }));
    }
    while lane.waiting() < 6 {
        tokio::task::yield_now().await;
    }
    started.wait_for(4);
    lane.cancel_all();
    gate.wait_for(4);
    set.shutdown().await;
    assert_eq!(lane.wait_idle().now_or_never(), None);

    gate.open();
    lane.wait_idle().await;
    assert_eq!((pool.stats().completed, drops.count()), (4, 10));
}

#[test]
fn the_end_of_a_lane_wakes_only_its_own_waiters() {
    let pool = fixed(2);
    let [(gate, mut idle), (other_gate, mut other_idle)] = [(); 2].map(|()| {
        let lane = pool.lane(1, 1);
        let (gate, _job) = occupy(&lane);
        let mut idle = task::spawn(lane.wait_idle());
        assert_pending!(idle.poll());
        (gate, idle)
    });
    gate.open();
    wait_until("it is woken", || idle.is_woken() && idle.poll().is_ready());
    // Its thread has then woken all that it will.
    assert_eq!(outcome(pool.submit(|| ())), Ok(()));
    assert!(!other_idle.is_woken());
    other_gate.open();
    wait_until("the other is woken", || other_idle.is_woken() && other_idle.poll().is_ready());
}
