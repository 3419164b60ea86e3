//! Worked examples of the two rules for a pool that stays full: shedding, and no starvation.

use std::time::Duration;

use super::script::Script;
use super::terms::Mode::{Force, Reserve, Run, Schedule, TrySubmit};
use super::terms::{Call, Job, at, micros};
use crate::base::limits::Limits;
use crate::machine::alarm::SLICE;

/// One thread, with a target of 10 and an interval of 100.
fn shedding() -> Script {
    Script::busy(Limits {
        shed_target: micros(10),
        shed_interval: micros(100),
        ..Limits::new(1, 1)
    })
}

fn with_capacity(capacity: usize) -> Script {
    Script::busy(Limits { capacity: Some(capacity), ..Limits::new(1, 1) })
}

/// Whether each job is shed, given when it comes and when it leaves. A forced job behind each gets
/// the thread in its place, and one of a lower priority keeps the queue from emptying.
fn verdicts<const N: usize>(jobs: [(u64, u64); N]) -> [bool; N] {
    let mut pool = shedding();
    pool.offer(Force, -1);
    let (mut comers, mut forced) = (jobs.iter().peekable(), Vec::new());
    jobs.map(|(_, leaves)| {
        while let Some(&(comes, _)) = comers.next_if(|(comes, _)| *comes <= leaves) {
            pool.now = comes;
            pool.offer(TrySubmit, 0);
            forced.push(pool.offer(Force, 0));
        }
        pool.now = leaves;
        let behind = Some(forced.remove(0));
        assert!(pool.next_job(0) == behind || pool.next_job(0) == behind);
        !pool.take_ended().is_empty()
    })
}

#[test]
fn shedding_begins_after_a_whole_interval_of_late_jobs() {
    assert_eq!(verdicts([(489, 500), (490, 599), (490, 600)]), [false, false, true]);
}

#[test]
fn only_jobs_that_waited_over_twice_the_target_are_shed() {
    assert_eq!(verdicts([(489, 500), (580, 600), (580, 601)]), [false, false, true]);
}

#[test]
fn one_job_on_time_starts_the_interval_again() {
    let jobs = [(450, 500), (550, 600), (591, 601), (591, 602), (651, 701), (652, 702)];
    assert_eq!(verdicts(jobs), [false, true, false, false, false, true]);
}

#[test]
fn the_longest_target_sheds_nothing() {
    let shed_target = Duration::MAX - Duration::from_nanos(1);
    let mut pool =
        Script::busy(Limits { shed_target, shed_interval: Duration::ZERO, ..Limits::new(1, 1) });
    let job = pool.offer(TrySubmit, 0);
    pool.now = 1 << 50;
    assert_eq!(pool.next_job(0), Some(job));
}

#[test]
fn urgent_jobs_neither_hide_a_backlog_nor_are_shed_with_it() {
    let mut pool = shedding();
    let backlog = [(); 3].map(|()| pool.offer(TrySubmit, 0));
    let forced = pool.offer(Force, 0);
    pool.now = 50;
    assert_eq!(pool.next_job(0), Some(backlog[0]));
    let urgent = pool.offer(TrySubmit, 1);
    pool.now = 150;
    assert_eq!((pool.next_job(0), pool.take_ended()), (Some(urgent), vec![]));
    assert_eq!((pool.next_job(0), pool.take_ended()), (Some(forced), backlog[1..].to_vec()));
}

#[test]
fn a_starved_background_job_does_not_switch_shedding_off() {
    let mut pool = shedding();
    let background = pool.offer(TrySubmit, -1);
    let backlog = [(); 6].map(|()| pool.offer(TrySubmit, 0));
    // One interval shows that it is starved, and a fresh one that the backlog stands.
    for (now, job) in [50, 150, 160, 259].into_iter().zip(backlog) {
        pool.now = now;
        assert_eq!(pool.next_job(0), Some(job));
    }
    pool.now = 260;
    assert_eq!((pool.next_job(0), pool.take_ended()), (Some(background), backlog[4..].to_vec()));
}

#[test]
fn an_empty_queue_ends_the_shedding() {
    let mut pool = shedding();
    for now in [50, 150, 250] {
        let late = pool.offer(TrySubmit, 0);
        pool.now = now;
        assert_eq!(pool.next_job(0), Some(late));
    }
}

#[test]
fn a_stream_of_forced_jobs_does_not_starve_waiters() {
    for capacity in [0, 1, 3] {
        let mut pool = with_capacity(capacity);
        (0..5).for_each(|_| _ = pool.offer(Force, 0));
        let waiters = [(); 6].map(|()| pool.offer(Run, 0));
        let mut served = Vec::new();
        for _ in 0..200 {
            pool.offer(Force, 0);
            served.extend(pool.next_job(0).filter(|job| waiters.contains(job)));
            let queued = pool.driver.view().queued;
            let let_in = queued.iter().filter(|it| waiters.contains(&it.job)).count();
            assert!(let_in <= capacity.max(1), "{let_in} waiters in a queue of {capacity}");
        }
        assert_eq!(served, waiters);
    }
}

#[test]
fn busy_lanes_do_not_starve_a_waiter_or_keep_an_urgent_one_waiting() {
    for (priority, jobs_ahead) in [(0, 8), (1, 0)] {
        let mut pool = with_capacity(0);
        for lane in [0, 1, 2, 3].repeat(20) {
            pool.admit(Job { lane: Some(lane), weight: 1, ..Job::default() });
        }
        let waiter = pool.offer(Run, priority);
        assert_eq!((0..80).position(|_| pool.next_job(0) == Some(waiter)), Some(jobs_ahead));
    }
}

#[test]
fn forced_jobs_that_came_first_let_no_waiter_in() {
    let mut pool = with_capacity(1);
    let forced = [(); 3].map(|()| pool.offer(Force, 0));
    pool.offer(Run, 0);
    for (job, waiting) in forced.into_iter().zip([1, 1, 0]) {
        assert_eq!((pool.next_job(0), pool.driver.view().stats.waiting), (Some(job), waiting));
    }
}

#[test]
fn forced_jobs_let_in_no_more_reservations_than_the_pool_could_hold() {
    let mut pool = with_capacity(2);
    (0..5).for_each(|_| _ = pool.offer(Force, 0));
    (0..9).for_each(|_| _ = pool.offer(Reserve, 0));
    for _ in 0..50 {
        pool.offer(Force, 0);
        pool.next_job(0);
    }
    let stats = pool.driver.view().stats;
    assert_eq!((stats.permits, stats.waiting), (3, 6));
}

#[test]
fn the_jobs_that_an_alarm_would_admit_are_shown_ahead_of_it() {
    let mut pool = Script::busy(Limits::new(1, 1));
    let [first, _] = [10, 11]
        .map(|due| pool.admit(Job { mode: Schedule, due: Some(at(due)), ..Job::default() }));
    let due = pool.driver.machine.due_jobs(at(10));
    assert_eq!(due.iter().map(|job| job.no()).collect::<Vec<_>>(), [first]);
}

#[test]
fn a_burst_of_deadlines_or_due_jobs_is_taken_a_slice_at_a_time() {
    let late = Job { mode: Run, deadline: Some(at(10)), ..Job::default() };
    let in_line = Job { lane: Some(0), weight: 1, ..late };
    let due = Job { mode: Schedule, due: Some(at(10)), ..Job::default() };
    for job in [late, in_line, due] {
        let mut pool = Script::busy(Limits { capacity: Some(4), ..Limits::new(1, 1) });
        (0..2 * SLICE + 1).for_each(|_| _ = pool.admit(job));
        pool.now = 10;
        let moved = [(); 3].map(|()| {
            assert_eq!(pool.driver.alarm(), at(10));
            let scheduled = pool.driver.view().stats.scheduled;
            pool.call(Call::Alarm);
            pool.take_ended().len() + scheduled - pool.driver.view().stats.scheduled
        });
        assert_eq!(moved, [SLICE, SLICE, 1]);
    }
}
