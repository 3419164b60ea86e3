//! Worked examples of the two rules for a pool that stays full: shedding, and no starvation.

use std::time::Duration;

use super::driver::Driver;
use super::terms::{Answer, Call, Event, Job, JobNo, Setup, Why, at, micros};
use crate::base::limits::{Growth, Limits};
use crate::engine::machine::{Mode, Shedder};

/// Whether each job is shed, given when it leaves and how long it has waited. The target is 10 and
/// the interval 100.
fn verdicts<const N: usize>(departures: [(u64, u64); N]) -> [bool; N] {
    let mut shedder = Shedder::new(micros(10), micros(100));
    departures.map(|(now, waited)| shedder.judge(micros(waited), at(now)).is_some())
}

#[test]
fn shedding_begins_after_a_whole_interval_of_late_jobs() {
    assert_eq!(verdicts([(500, 11), (599, 400), (600, 400)]), [false, false, true]);
}

#[test]
fn only_jobs_that_waited_over_twice_the_target_are_shed() {
    assert_eq!(verdicts([(500, 11), (600, 20), (600, 21)]), [false, false, true]);
}

#[test]
fn one_job_on_time_starts_the_interval_again() {
    let departures = [(500, 50), (600, 50), (601, 10), (602, 50), (701, 50), (702, 50)];
    assert_eq!(verdicts(departures), [false, true, false, false, false, true]);
}

#[test]
fn the_longest_target_sheds_nothing() {
    let mut shedder = Shedder::new(Duration::MAX, Duration::ZERO);
    assert!(shedder.judge(Duration::MAX, at(0)).is_none());
}

/// A pool of one thread, which is running job 0.
struct Busy {
    driver: Driver,
    jobs: usize,
    now: u64,
}

impl Busy {
    fn new(capacity: usize, shedding: Option<(Duration, Duration)>) -> Self {
        let limits = Limits {
            core: 1,
            max: 1,
            keep_alive: Duration::MAX,
            allow_core_timeout: false,
            capacity: Some(capacity),
            growth: Growth::QueueFirst,
            ..Limits::new(1, 1)
        };
        let driver = Driver::new(Setup { limits, shedding, may_spin: false });
        let mut pool = Self { driver, jobs: 0, now: 0 };
        pool.offer(Mode::Try, 0);
        pool.driver.call(Call::ThreadStarted(0), at(0));
        assert_eq!(pool.next(), (Some(0), vec![]));
        pool
    }

    fn offer(&mut self, mode: Mode, priority: i32) -> JobNo {
        let job = Job { no: self.jobs, priority, deadline: None };
        self.jobs += 1;
        self.driver.call(Call::Admit(job, mode), at(self.now));
        job.no
    }

    /// Ends the running job. Returns the next, and those that were shed on the way to it.
    fn next(&mut self) -> (Option<JobNo>, Vec<JobNo>) {
        let mut shed = Vec::new();
        loop {
            let ask = Call::Ask { thread: 0, panicked: false };
            let (answer, events) = self.driver.call(ask, at(self.now));
            shed.extend(events.iter().filter_map(|event| match event {
                Event::End(job, Why::Overloaded { .. }) => Some(job),
                _ => None,
            }));
            match answer {
                Answer::Run(seen) => return (Some(seen.job), shed),
                Answer::Again if !events.is_empty() => {}
                _ => return (None, shed),
            }
        }
    }
}

#[test]
fn urgent_jobs_neither_hide_a_backlog_nor_are_shed_with_it() {
    let mut pool = Busy::new(8, Some((micros(10), micros(100))));
    let backlog = [(); 3].map(|()| pool.offer(Mode::Try, 0));
    let forced = pool.offer(Mode::Force, 0);
    pool.now = 50;
    assert_eq!(pool.next(), (Some(backlog[0]), vec![]));
    pool.now = 150;
    let urgent = pool.offer(Mode::Try, 1);
    assert_eq!(pool.next(), (Some(urgent), vec![]));
    assert_eq!(pool.next(), (Some(forced), backlog[1..].to_vec()));
}

#[test]
fn an_empty_queue_ends_the_shedding() {
    let mut pool = Busy::new(8, Some((micros(10), micros(100))));
    for now in [50, 150, 250] {
        let late = pool.offer(Mode::Try, 0);
        pool.now = now;
        assert_eq!(pool.next(), (Some(late), vec![]));
    }
}

#[test]
fn a_stream_of_forced_jobs_does_not_starve_waiters() {
    for capacity in [0, 1, 3] {
        let mut pool = Busy::new(capacity, None);
        (0..5).for_each(|_| _ = pool.offer(Mode::Force, 0));
        let waiters = [(); 6].map(|()| pool.offer(Mode::Wait, 0));
        let mut served = Vec::new();
        for _ in 0..200 {
            pool.offer(Mode::Force, 0);
            served.extend(pool.next().0.filter(|job| waiters.contains(job)));
            let queued = pool.driver.view().queued;
            let let_in = queued.iter().filter(|it| waiters.contains(&it.job)).count();
            assert!(let_in <= capacity.max(1), "{let_in} waiters in a queue of {capacity}");
        }
        assert_eq!(served, waiters);
    }
}

#[test]
fn forced_jobs_that_came_first_let_no_waiter_in() {
    let mut pool = Busy::new(1, None);
    let forced = [(); 3].map(|()| pool.offer(Mode::Force, 0));
    pool.offer(Mode::Wait, 0);
    for (job, waiting) in forced.into_iter().zip([1, 1, 0]) {
        assert_eq!((pool.next().0, pool.driver.view().stats.waiting), (Some(job), waiting));
    }
}

#[test]
fn forced_jobs_let_in_no_more_reservations_than_the_pool_could_hold() {
    let mut pool = Busy::new(2, None);
    (0..5).for_each(|_| _ = pool.offer(Mode::Force, 0));
    (0..9).for_each(|_| _ = pool.offer(Mode::Reserve, 0));
    for _ in 0..50 {
        pool.offer(Mode::Force, 0);
        pool.next();
    }
    let stats = pool.driver.view().stats;
    assert_eq!((stats.permits, stats.waiting), (3, 6));
}
