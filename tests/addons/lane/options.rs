//! `Lane::job` and `Serial::job`.

use std::time::Instant;

use millpond::ErrorKind::{Expired, Full, ShutDown};
use millpond::{Builder, JobHandle, RejectionPolicy, current};

use super::{occupy, pending};
use crate::common::{MS, outcome};
use crate::support::{
    Drops, Gate, HOUR, Journal, OnDrop, WATCHDOG, assert_counts, block_on, busy, busy_pool, fixed,
    terminate,
};

#[test]
fn a_line_is_served_by_priority_then_in_order_whatever_the_call() {
    let (pool, order) = (fixed(2), Journal::new());
    let lane = pool.lane(1, 8);
    let (gate, _job) = occupy(&lane);
    drop(lane.job().priority(i32::MIN).force_submit(order.job(6)));
    drop(lane.submit(order.job(4)));
    drop(lane.job().priority(5).try_submit(order.job(2)).unwrap());
    let _run = pending(lane.job().priority(i32::MAX).run(order.job(1)));
    drop(lane.job().priority(5).submit(order.job(3)));
    drop(lane.job().name("unranked").submit(order.job(5)));
    gate.open();
    terminate(&pool);
    assert_eq!(order.entries(), [1, 2, 3, 4, 5, 6]);
}

#[test]
fn a_job_keeps_its_priority_in_the_pool_s_queue_but_takes_no_other_s_turn() {
    let ((pool, gate), order) = (busy_pool(8), Journal::new());
    let lane = pool.lane(1, 8);
    pool.job().priority(1).execute(order.job(1)).unwrap();
    drop(lane.submit(order.job(2)));
    pool.execute(order.job(4)).unwrap();
    drop(lane.job().priority(9).submit(order.job(3)));
    drop(pool.lane(1, 0).job().priority(2).submit(order.job(0)));
    assert_eq!(lane.waiting(), 1);
    gate.open();
    terminate(&pool);
    assert_eq!(order.entries(), [0, 1, 2, 3, 4]);
}

#[test]
fn a_high_priority_does_not_open_a_full_line() {
    let lane = fixed(2).lane(1, 1);
    let (gate, _job) = occupy(&lane);
    let lowly = lane.job().priority(-1).submit(|| 1);
    let error = lane.job().priority(9).start_within(HOUR).try_submit(|| 2).unwrap_err();
    assert_eq!((error.kind(), error.into_inner()()), (Full, 2));
    gate.open();
    assert_eq!(outcome(lowly), Ok(1));
}

#[test]
fn shutdown_now_returns_a_line_in_the_order_that_it_would_have_run() {
    let pool = fixed(1);
    let lane = pool.lane(1, 8);
    let (gate, _job) = occupy(&lane);
    let [low, high, middle] = [-1, 1, 0].map(|rank| lane.job().priority(rank).submit(|| ()));
    let returned = Vec::from_iter(pool.shutdown_now().iter().map(|job| job.info().id()));
    assert_eq!(returned, [&high, &middle, &low].map(JobHandle::id));
    gate.open();
}

#[test]
fn a_job_expires_in_line_while_every_thread_is_stuck() {
    let (pool, drops) = (fixed(1), Drops::new());
    let lane = pool.lane(1, 1);
    let (gate, _job) = occupy(&lane);
    let (start, job) = (Instant::now(), || lane.job().start_within(5 * MS));
    assert_eq!(outcome(job().submit(drops.job())), Err(Expired));
    assert_eq!(outcome(job().run(drops.job())), Err(Expired));
    assert!(start.elapsed() >= 10 * MS);
    assert_eq!(outcome(lane.job().start_by(start).force_submit(drops.job())), Err(Expired));
    assert_eq!((drops.count(), lane.waiting(), pool.stats().abandoned), (3, 0, 0));
    assert_counts!(pool, accepted: 1, active: 1, rejected: 3);

    let in_time = lane.job().start_within(HOUR).submit(|| 7);
    gate.open();
    assert_eq!(outcome(in_time), Ok(7));
}

#[test]
fn a_deadline_follows_its_job_into_the_queue_and_passes_the_turn_on() {
    let (pool, gate) = busy_pool(8);
    let lane = pool.lane(1, 8);
    let first = lane.submit(|| 1);
    let (late, last) = (lane.job().start_within(20 * MS).submit(|| 2), lane.submit(|| 3));
    assert!(first.cancel());
    assert_eq!(outcome(late), Err(Expired));
    assert_eq!((lane.waiting(), pool.stats().queued), (0, 1));
    gate.open();
    assert_eq!(outcome(last), Ok(3));
}

#[test]
fn a_job_expires_in_line_after_shutdown_and_termination_waits_for_its_destructor() {
    let (pool, dropping) = (fixed(1), Gate::new());
    let lane = pool.lane(1, 8);
    let (gate, running) = occupy(&lane);
    let job = OnDrop::new(dropping.job()).job();
    // Long enough that it is not the submitter who finds the job late, and drops it.
    let late = lane.job().start_within(300 * MS).submit(job);
    pool.shutdown();
    dropping.wait_for(1);
    gate.open();
    outcome(running).unwrap();
    assert!(!pool.blocking_await_termination(Some(10 * MS)));
    dropping.open();
    assert_eq!(outcome(late), Err(Expired));
    terminate(&pool);
}

#[test]
fn a_lane_s_jobs_are_neither_shed_nor_evicted_whatever_their_priority() {
    let builder = Builder::fixed(1).queue_capacity(1).rejection(RejectionPolicy::DiscardOldest);
    let (pool, gate) = busy(builder.shed_load(MS / 10, MS / 10));
    let lane = pool.lane(10, 10);
    let jobs = [(); 20].map(|()| lane.job().priority(-1).submit(|| current::sleep(MS).is_ok()));
    (0..5).for_each(|_| pool.execute(|| ()).unwrap());
    assert_eq!(pool.stats().evicted, 4);
    gate.open();
    assert_eq!(jobs.map(outcome), [Ok(true); 20]);
}

#[test]
fn a_run_limit_counts_from_the_start_and_not_from_the_line() {
    let lane = fixed(2).lane(1, 8);
    let (gate, _job) = occupy(&lane);
    let job = lane.job().cancel_after_running(MS).submit(|| current::sleep(WATCHDOG).is_err());
    let job = job.blocking_join_timeout(10 * MS).unwrap_err();
    assert!(!job.token().is_cancelled());
    gate.open();
    assert_eq!(outcome(job), Ok(true));
}

#[test]
fn a_job_has_its_name_and_call_site() {
    let (pool, gate) = busy_pool(8);
    let (lane, serial) = (pool.lane(4, 0), pool.serial((), 0));
    let first_line = line!() + 1;
    drop(lane.job().name("0").submit(|| ()));
    drop(lane.job().name("1").try_submit(|| ()));
    drop(lane.job().name("2").force_submit(|| ()));
    let _run = pending(lane.job().name("3").run(|| ()));
    drop(serial.job().name("4").submit(|()| ()));
    let jobs = pool.queued_jobs();
    assert_eq!(jobs.len(), 5);
    for (job, n) in jobs.iter().zip(0..) {
        assert_eq!(job.name(), Some(&*n.to_string()));
        assert_eq!((job.location().file(), job.location().line()), (file!(), first_line + n));
    }
    gate.open();
}

#[test]
fn a_serial_takes_the_same_options_and_closes_after_its_lowest_priority() {
    let (pool, gate) = busy_pool(8);
    let serial = pool.serial(vec![], 8);
    let push = |n| move |list: &mut Vec<u32>| list.push(n);
    drop(serial.job().priority(-5).submit(push(1)));
    drop(serial.job().priority(i32::MIN).force_submit(push(4)));
    drop(serial.job().priority(1).try_submit(push(3)).unwrap());
    let _run = pending(serial.job().priority(2).run(push(2)));
    assert_eq!(outcome(serial.job().start_within(MS).submit(push(0))), Err(Expired));

    let close = pending(serial.close());
    assert_eq!(outcome(serial.job().priority(9).submit(push(0))), Err(ShutDown));
    gate.open();
    assert_eq!(block_on(close).unwrap(), [1, 2, 3, 4]);
}

#[test]
fn a_serial_closes_once_its_last_call_has_expired_or_been_cancelled() {
    let (pool, gate) = busy_pool(8);
    let serial = pool.serial(7, 8);
    let (cancelled, _late) = (serial.submit(|_| ()), serial.job().start_within(MS).submit(|_| ()));
    let close = pending(serial.close());
    assert!(cancelled.cancel());
    assert_eq!(outcome(close), Ok(7));
    gate.open();
}
