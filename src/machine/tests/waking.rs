//! Worked examples of the choices that only bear on speed: whom to wake, and when to give room.

use std::time::Duration;

use super::driver::NAP;
use super::script::Script;
use super::terms::{Call, Job, Mode, at, micros};
use crate::base::limits::Limits;

const TINY: Duration = Duration::ZERO;
const LONG: Duration = Duration::from_secs(1);

/// Threads that have fallen asleep in order of number, and then `jobs` that have come at once.
fn asleep(threads: usize, capacity: Option<usize>, pace: Duration, jobs: usize) -> Script {
    let mut pool = Script::new(Limits { capacity, ..Limits::new(threads, threads) }, pace);
    for thread in 0..threads {
        pool.call(Call::Prestart);
        pool.call(Call::ThreadStarted(thread));
        assert_eq!(pool.next_job(thread), None);
    }
    (0..jobs).for_each(|_| _ = pool.offer(Mode::TrySubmit, 0));
    pool
}

/// Otherwise a trickle of jobs would keep every thread from its keep-alive.
#[test]
fn the_latest_sleepers_are_woken_first_and_no_more_than_there_are_jobs() {
    let mut pool = asleep(4, None, LONG, 3);
    for (job, thread) in [3, 2, 1].into_iter().enumerate() {
        assert_eq!(pool.driver.coming[0], thread);
        assert_eq!(pool.next_job(thread), Some(job));
    }
    assert_eq!((pool.driver.coming.len(), pool.driver.asleep.len()), (0, 1));
}

#[test]
fn tiny_jobs_are_left_to_one_thread_while_another_watches() {
    let mut pool = asleep(4, None, TINY, 10);
    assert_eq!([pool.next_job(3), pool.next_job(2)], [Some(0), None]);
    assert_eq!(pool.driver.napper(), Some(2));
    assert!((1..10).all(|job| pool.next_job(3) == Some(job)));
    assert_eq!((pool.driver.coming.len(), pool.driver.asleep.len()), (0, 3));
}

#[test]
fn a_hundred_blocking_jobs_among_tiny_ones_wait_for_one_watch_in_all() {
    let mut pool = asleep(128, None, TINY, 100 * 21);
    let (mut at_tiny_jobs, mut blocked, mut watches) = (Vec::new(), 0, 0);
    while blocked < 100 {
        // Time passes only while every thread is blocked or asleep.
        let awake = pool.driver.coming.first().copied().or_else(|| at_tiny_jobs.pop());
        let thread = awake.unwrap_or_else(|| {
            let &(watcher, until) = pool.driver.asleep.iter().min_by_key(|it| it.1).unwrap();
            assert!(until <= at(pool.now) + NAP, "nobody is watching");
            pool.now = until.since(at(0)).as_micros() as u64;
            watches += 1;
            watcher
        });
        match pool.next_job(thread) {
            Some(job) if job % 21 == 20 => blocked += 1,
            Some(_) => at_tiny_jobs.push(thread),
            None => {}
        }
    }
    assert_eq!(watches, 1, "it took {:?}", micros(pool.now));
}

#[test]
fn the_inbox_has_the_pools_room_for_as_long_as_a_job_needs_no_wake_up() {
    let room = |pool: &Script| pool.driver.machine.inbox_room().jobs;
    let mut pool = asleep(2, Some(10), LONG, 0);
    assert_eq!(room(&pool), 0);
    pool.offer(Mode::TrySubmit, 0);
    assert_eq!(room(&pool), 0, "the worker that is coming has a job already");
    pool.next_job(1);
    assert_eq!(room(&pool), 0);
    pool.offer(Mode::TrySubmit, 0);
    pool.next_job(0);
    assert_eq!(room(&pool), 10, "no worker sleeps");
}

#[test]
fn submitters_wake_workers_themselves_until_enough_are_coming() {
    let room = |pace, jobs| asleep(10, Some(10), pace, jobs).driver.machine.inbox_room().jobs;
    assert_eq!([room(LONG, 7), room(LONG, 8), room(TINY, 1)], [0, 12, 19]);
}

#[test]
fn the_inbox_has_room_for_one_job_for_each_worker_that_is_coming_for_none() {
    let mut pool = asleep(4, None, LONG, 2);
    assert_eq!([pool.next_job(3), pool.next_job(3)], [Some(0), Some(1)]);
    assert_eq!(pool.driver.machine.inbox_room().jobs, 1);
}

#[test]
fn a_worker_looks_in_the_inbox_unless_it_is_sure_of_an_older_job() {
    let may_skip = |queued: &[Job]| {
        let mut pool = Script::busy(Limits::new(1, 1));
        queued.iter().for_each(|&job| _ = pool.admit(job));
        pool.driver.view();
        pool.driver.machine.may_skip_inbox(0)
    };
    let may_expire = Job { deadline: Some(at(10)), ..Job::default() };
    assert_eq!([&[][..], &[Job::default()], &[may_expire]].map(may_skip), [false, true, false]);
}

#[test]
fn no_handle_spins_behind_another_job() {
    assert!(!Script::busy(Limits::new(1, 1)).driver.machine.handle_spins());
}
