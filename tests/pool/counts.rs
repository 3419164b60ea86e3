//! The counts that stand outside the sum, and what listings and the shutdown report say of a job.

use std::thread;
use std::time::Duration;

use millpond::{Builder, ErrorKind, JobInfo, current};

use crate::fixtures::{MOMENT, drain, ending, hold, ids, now, pending, value, woken_ending};
use crate::support::{
    HOUR, Journal, assert_counts, block_on, busy, busy_pool, fixed, gated, terminate, wait_for_eq,
};

#[test]
fn scheduled_counts_one_shot_jobs_until_they_are_due_cancelled_or_shut_down() {
    let (pool, gate) = busy_pool(0);
    let _series = pool.schedule_at_fixed_rate(HOUR, HOUR, || ()).unwrap();
    let far_off = [HOUR, HOUR, Duration::MAX].map(|delay| pool.schedule(delay, || ()));
    assert_eq!(pool.stats().scheduled, 3);
    let _due = pool.schedule(MOMENT, || ());
    wait_for_eq(|| pool.stats().waiting, 1);
    assert_eq!(pool.stats().scheduled, 3);
    assert!(far_off[0].cancel());
    assert_eq!((pool.stats().scheduled, pool.stats().abandoned), (2, 0));
    pool.shutdown();
    assert_eq!(ending(pool.schedule(HOUR, || ())), Err(ErrorKind::ShutDown));
    assert_eq!(pool.stats().scheduled, 0);
    gate.open();
}

#[test]
fn abandoned_counts_those_who_walk_away_from_a_wait_for_room_or_a_line() {
    let (pool, gate) = busy_pool(0);
    let (lane, serial) = (pool.lane(1, 8), pool.serial((), 8));
    let _first = (lane.submit(|| ()), serial.submit(|()| ()));
    let ways: [&dyn Fn(); 7] = [
        &|| drop(pending(pool.run(|| ()))),
        &|| drop(pending(pool.reserve())),
        &|| drop(pending(pool.invoke_all([|| ()]))),
        &|| drop(pending(lane.run(|| ()))),
        &|| assert!(lane.submit(|| ()).cancel()),
        &|| drop(serial.submit(|()| ()).cancel_on_drop()),
        &|| {
            let due = pool.schedule(Duration::ZERO, || ());
            wait_for_eq(|| pool.stats().waiting, 1);
            assert!(due.cancel());
        },
    ];
    for (count, way) in (1..).zip(ways) {
        way();
        assert_eq!((pool.stats().abandoned, pool.stats().in_lanes), (count, 0));
        assert_counts!(pool, accepted: 3, active: 1, queued: 2);
    }
    gate.open();
}

#[test]
fn abandoned_leaves_out_every_other_end() {
    let (pool, gate) = busy_pool(1);
    drop(pool.run(|| ()));
    drop(pending(pool.run(|| ())));
    drop(pool.try_reserve().unwrap());
    let _queued = pool.submit(|| ());
    assert_eq!(ending(pool.job().start_within(MOMENT).run(|| ())), Err(ErrorKind::Expired));
    let lane = pool.lane(1, 1);
    let _in_lane = [(); 3].map(|()| lane.submit(|| ()));
    let (read, unread) = (pending(pool.run(|| ())), pending(pool.reserve()));
    pool.shutdown_now();
    drop(unread);
    assert_eq!(woken_ending(read), Err(ErrorKind::ShutDown));
    assert_eq!(pool.stats().abandoned, 0);
    gate.open();
}

#[test]
fn shed_is_the_part_of_expired_that_was_shed() {
    let (pool, gate) = busy(Builder::fixed(1).shed_load(MOMENT / 4, MOMENT));
    while pool.stats().expired == 0 {
        ending(pool.job().start_within(MOMENT).submit(|| ())).unwrap_err();
    }
    let _backlog = [(); 3].map(|()| pool.submit(|| thread::sleep(MOMENT)));
    thread::sleep(MOMENT);
    drain(&pool, &gate);
    assert_eq!((pool.stats().expired, pool.stats().shed), (3, 2));
}

#[test]
fn flagged_counts_jobs_whose_flag_was_set_when_they_ended() {
    let pool = fixed(1);
    let flagged = || pool.stats().flagged;
    let (gate, running) = gated(&pool);
    assert!(pool.submit(|| ()).cancel() && !running.cancel() && !running.cancel());
    assert_eq!(flagged(), 0);
    gate.open();
    value(running);
    assert_eq!(flagged(), 1);

    let flag_and_panic = || {
        current::token().cancel();
        panic!("boom")
    };
    ending::<()>(pool.submit(flag_and_panic)).unwrap_err();
    assert_eq!(flagged(), 2);

    let same = pool.clone();
    let join = move || same.submit(|| current::token().cancel()).blocking_join().unwrap();
    let joiner = pool.submit(join);
    let too_late = joiner.token();
    value(joiner);
    too_late.cancel();
    assert_eq!(flagged(), 3);

    let (gate, _running) = gated(&pool);
    pool.shutdown_now();
    gate.open();
    terminate(&pool);
    assert_eq!(flagged(), 4);
}

fn thread_and_flag(job: &JobInfo) -> (Option<String>, bool) {
    (job.thread_name().map(str::to_owned), job.is_cancelled())
}

#[test]
fn a_listing_gives_the_thread_and_the_flag_of_each_job() {
    let pool = Builder::fixed(2).name("db").build().unwrap();
    let [(first, _), (second, cancelled)] = [(); 2].map(|()| gated(&pool));
    let queued = pool.submit(|| ());
    cancelled.cancel();
    let mut running = Vec::from_iter(pool.running_jobs().iter().map(thread_and_flag));
    running.sort();
    assert_eq!(running, [(Some("db-1".into()), false), (Some("db-2".into()), true)]);
    assert_eq!(thread_and_flag(&pool.queued_jobs()[0]), (None, false));
    assert_eq!(thread_and_flag(&pool.remove(queued.id()).unwrap().info()), (None, false));
    first.open();
    second.open();
}

#[test]
fn hooks_see_the_thread_and_the_flag_of_joined_jobs_too() {
    let seen = Journal::new();
    let (before, after) = (seen.clone(), seen.clone());
    let builder = Builder::fixed(1)
        .name("db")
        .before_job(move |job| before.push(thread_and_flag(job)))
        .after_job(move |job, _| after.push(thread_and_flag(job)));
    let pool = builder.build().unwrap();
    let same = pool.clone();
    value(pool.submit(move || same.submit(|| current::token().cancel()).blocking_join().unwrap()));
    assert_eq!(seen.entries(), [false, false, true, false].map(|it| (Some("db-1".into()), it)));
}

#[test]
fn the_report_gives_the_thread_of_a_stuck_job_and_shows_that_it_was_flagged() {
    let pool = fixed(1);
    let (gate, _job) = hold(&pool, 1);
    let report = block_on(pool.shutdown_gracefully(Duration::ZERO, Duration::ZERO));
    assert_eq!(thread_and_flag(&report.stuck[0]), (Some("millpond-1".into()), true));
    gate.open();
}

#[test]
fn the_report_lists_the_one_shot_schedules_that_had_no_room() {
    let (pool, gate) = busy_pool(1);
    let [with_room, waiting] = [(); 2].map(|()| pool.schedule(Duration::ZERO, || ()));
    wait_for_eq(|| pool.stats().waiting, 1);
    let (far_off, line) = (pool.schedule(HOUR, || ()), line!());
    assert!(pool.schedule(HOUR, || ()).cancel());
    let _series = [Duration::ZERO, HOUR].map(|it| pool.schedule_at_fixed_rate(it, HOUR, || ()));
    let _others = (pending(pool.run(|| ())), pending(pool.reserve()));
    wait_for_eq(|| pool.stats().waiting, 4);

    let mut report = block_on(pool.shutdown_gracefully(Duration::ZERO, Duration::ZERO));
    report.scheduled.sort_by_key(|job| job.location().line());
    assert_eq!(ids(&report.scheduled), [waiting.id(), far_off.id()]);
    assert_eq!(report.scheduled[1].location().line(), line);
    assert_eq!(ids(&report.unstarted), [with_room.id()]);
    assert_eq!([with_room, waiting, far_off].map(now), [Err(ErrorKind::ShutDown); 3]);
    gate.open();
}

#[test]
fn the_report_lists_schedules_after_a_clean_drain_but_only_those_that_this_call_ended() {
    let pool = fixed(1);
    let far_off = pool.schedule(HOUR, || ());
    let report = block_on(pool.shutdown_gracefully(HOUR, HOUR));
    assert_eq!((report.terminated, ids(&report.scheduled)), (true, vec![far_off.id()]));
    assert!(block_on(pool.shutdown_gracefully(HOUR, HOUR)).scheduled.is_empty());
}
