//! `cancel_after_running` flags a job once it has run that long, wherever it runs.

use std::thread;
use std::time::{Duration, Instant};

use millpond::{Builder, ErrorKind, RejectionPolicy, current};

use crate::fixtures::{MOMENT, ending, value};
use crate::support::{
    Drops, Gate, HOUR, WATCHDOG, assert_counts, busy, busy_pool, fixed, terminate, wait_until,
};

/// A job that gives true if it is flagged.
fn until_flagged() -> bool {
    current::sleep(WATCHDOG / 2).is_err()
}

/// A job that outlasts a limit of one moment, and gives true if it was flagged.
fn outlast() -> bool {
    current::sleep(3 * MOMENT).is_err()
}

#[test]
fn the_job_is_flagged_and_its_handle_gives_what_it_returns() {
    let (pool, start) = (fixed(1), Instant::now());
    let job = pool.job().cancel_after_running(MOMENT).submit(until_flagged);
    let token = job.token();
    assert!(value(job) && token.is_cancelled());
    assert!(start.elapsed() >= MOMENT);
    assert_counts!(pool, accepted: 1, completed: 1);
    assert_eq!(pool.stats().flagged, 1);
}

#[test]
fn time_in_the_queue_or_in_line_does_not_count() {
    let (pool, gate) = busy_pool(1);
    let lane = pool.lane(1, 1);
    let flagged_at = || until_flagged().then(Instant::now);
    let queued = pool.job().cancel_after_running(MOMENT).submit(flagged_at);
    let _first = lane.submit(|| ());
    let in_line = lane.job().cancel_after_running(MOMENT).submit(flagged_at);
    thread::sleep(2 * MOMENT);
    let start = Instant::now();
    gate.open();
    assert!(value(queued).unwrap() >= start + MOMENT);
    assert!(value(in_line).unwrap() >= start + 2 * MOMENT);
}

#[test]
fn the_limit_of_a_job_that_has_ended_flags_nothing() {
    let pool = fixed(1);
    let _quick = pool.job().cancel_after_running(MOMENT).submit(|| ());
    assert!(!value(pool.submit(outlast)));
}

#[test]
fn it_holds_for_every_way_in() {
    let pool = fixed(8);
    let (job, lane, serial) =
        (|| pool.job().cancel_after_running(MOMENT), pool.lane(1, 1), pool.serial((), 1));
    let jobs = [
        job().try_submit(until_flagged).unwrap(),
        job().force_submit(until_flagged),
        job().priority(1).start_within(HOUR).submit(until_flagged),
        pool.try_reserve().unwrap().job().cancel_after_running(MOMENT).submit(until_flagged),
        lane.job().weight(2).cancel_after_running(MOMENT).submit(until_flagged),
        serial.job().cancel_after_running(MOMENT).submit(|()| until_flagged()),
    ];
    assert!(value(job().run(until_flagged)));
    assert_eq!(jobs.map(value), [true; 6]);
}

#[test]
fn it_holds_on_the_caller_and_leaves_the_callers_flag_alone() {
    let builder = Builder::fixed(1).queue_capacity(0).rejection(RejectionPolicy::CallerRuns);
    let pool = builder.build().unwrap();
    let same = pool.clone();
    let caller = pool.submit(move || {
        let job = same.job().cancel_after_running(MOMENT).submit(until_flagged);
        (value(job), current::is_cancelled())
    });
    assert_eq!(value(caller), (true, false));
}

#[test]
fn it_holds_for_a_pending_job_even_when_its_pool_is_gone() {
    let (pool, gate) = busy_pool(2);
    let jobs = [(); 2].map(|()| pool.job().cancel_after_running(MOMENT).submit(until_flagged));
    let mut pending = pool.shutdown_now();
    gate.open();
    terminate(&pool);
    drop(pool);
    let other = fixed(1);
    other.resubmit(pending.remove(0)).unwrap();
    pending.remove(0).run();
    assert_eq!(jobs.map(value), [true; 2]);
}

#[test]
fn a_joined_job_and_its_joiner_each_have_their_own_limit() {
    let pool = fixed(1);
    let same = pool.clone();
    let joiner = pool.submit(move || {
        let inner = same.job().cancel_after_running(MOMENT).submit(until_flagged);
        (inner.blocking_join().unwrap(), current::is_cancelled())
    });
    assert_eq!(value(joiner), (true, false));

    let same = pool.clone();
    let join = move || (same.submit(outlast).blocking_join().unwrap(), until_flagged());
    assert_eq!(value(pool.job().cancel_after_running(MOMENT).submit(join)), (false, true));
}

#[test]
fn it_holds_for_jobs_that_start_after_shutdown() {
    let (pool, gate) = busy_pool(1);
    let job = pool.job().cancel_after_running(MOMENT).submit(until_flagged);
    pool.shutdown();
    gate.open();
    assert!(value(job));
}

#[test]
fn it_interrupts_and_an_interrupt_that_blocks_holds_up_no_other_limit() {
    let (pool, gate) = (fixed(2), Gate::new());
    // On a slow machine the limit can pass before `interruptible` begins.
    let stuck = loop {
        let (interrupt, body) = (gate.job(), || assert!(until_flagged()));
        let job = pool.job().cancel_after_running(MOMENT);
        let job = job.submit(move || current::interruptible(interrupt, body));
        wait_until("it is flagged", || gate.arrivals() > 0 || job.is_finished());
        if gate.arrivals() > 0 {
            break job;
        }
    };
    assert!(value(pool.job().cancel_after_running(MOMENT).submit(until_flagged)));
    gate.open();
    assert_eq!(value(stuck), Ok(()));
}

#[test]
fn a_limit_of_zero_lets_the_job_start_and_the_longest_never_comes() {
    let pool = fixed(1);
    assert!(value(pool.job().cancel_after_running(Duration::ZERO).submit(until_flagged)));
    for limit in [HOUR, Duration::MAX] {
        assert!(!value(pool.job().cancel_after_running(limit).submit(outlast)));
    }
    terminate(&pool);
}

#[test]
fn a_job_with_a_limit_can_still_expire_or_be_cancelled() {
    let ((pool, gate), drops) = (busy(Builder::fixed(1)), Drops::new());
    let job = || pool.job().cancel_after_running(HOUR);
    assert_eq!(ending(job().start_within(MOMENT).submit(drops.job())), Err(ErrorKind::Expired));
    assert!(job().submit(drops.job()).cancel());
    assert_eq!((drops.count(), pool.stats().flagged), (2, 0));
    gate.open();
    terminate(&pool);
}
