//! Worked examples of the choices that only bear on speed: whom to wake, and when to give credit.

use std::time::Duration;

use super::driver::Driver;
use super::terms::{Answer, Call, Job, Setup, ThreadNo, at};
use crate::base::limits::{Growth, Limits};
use crate::base::time::Time;
use crate::engine::machine::Mode;

const TINY: u64 = 100;
const BRIEF: u64 = 10_000;
const LONG: u64 = 1_000_000;

struct Pool {
    driver: Driver,
    jobs: usize,
    now: u64,
}

impl Pool {
    /// Four threads, all asleep with thread 3 on top, that have lately seen jobs of `run_nanos`.
    fn asleep(run_nanos: u64, capacity: Option<usize>) -> Self {
        let limits = Limits {
            core: 4,
            max: 4,
            keep_alive: Duration::MAX,
            allow_core_timeout: false,
            capacity,
            growth: Growth::QueueFirst,
            ..Limits::new(1, 1)
        };
        let driver = Driver::new(Setup { limits, shedding: None, may_spin: true });
        let mut pool = Self { driver, jobs: 0, now: 0 };
        for thread in 0..4 {
            pool.call(Call::Prestart);
            pool.call(Call::ThreadStarted(thread));
            pool.ask(thread);
        }
        (0..200).for_each(|_| pool.driver.machine.pace.job_ended(0, run_nanos));
        pool
    }

    fn call(&mut self, call: Call) -> Answer {
        self.driver.call(call, at(self.now)).0
    }

    fn ask(&mut self, thread: ThreadNo) -> Answer {
        self.call(Call::Ask { thread, panicked: false })
    }

    fn submit(&mut self, count: usize) {
        for _ in 0..count {
            self.jobs += 1;
            self.call(Call::Admit(Job { no: self.jobs - 1, ..Job::default() }, Mode::Try));
        }
    }

    fn runs(&mut self, thread: ThreadNo) -> bool {
        matches!(self.ask(thread), Answer::Run(_))
    }

    fn credit(&self) -> (usize, bool) {
        let credit = self.driver.machine.credit();
        (credit.jobs, credit.is_answer_quick)
    }
}

#[test]
fn each_long_job_wakes_a_thread_of_its_own() {
    let mut pool = Pool::asleep(LONG, None);
    pool.submit(3);
    assert_eq!(pool.driver.coming, [3, 2, 1]);
    assert_eq!(pool.credit().0, 0);
}

#[test]
fn for_brief_jobs_each_woken_thread_wakes_the_next() {
    let mut pool = Pool::asleep(BRIEF, None);
    pool.submit(3);
    for thread in [3, 2, 1] {
        assert_eq!(pool.driver.coming, [thread]);
        assert!(pool.runs(thread));
    }
    assert_eq!(pool.driver.asleep, [0]);
}

#[test]
fn tiny_jobs_are_left_to_one_thread_while_another_watches() {
    let mut pool = Pool::asleep(TINY, None);
    pool.submit(10);
    assert!(pool.runs(3));
    assert_eq!(pool.ask(2), Answer::Rest(at(250)));
    assert!((0..9).all(|_| pool.runs(3)));
    assert_eq!(pool.driver.asleep, [0, 1, 2]);

    // Jobs have waited during this watch, so there is one more, and none after that.
    pool.ask(3);
    pool.now = 250;
    assert_eq!(pool.ask(2), Answer::Rest(at(500)));
    pool.now = 500;
    assert_eq!(pool.ask(2), Answer::Rest(Time::NEVER));
}

#[test]
fn the_watcher_brings_in_every_thread_when_tiny_jobs_turn_out_to_block() {
    let mut pool = Pool::asleep(TINY, None);
    pool.submit(4);
    assert!(pool.runs(3) && !pool.runs(2));
    pool.now = 250;
    assert!(pool.runs(2) && pool.runs(1) && pool.runs(0));
}

#[test]
fn credit_is_the_room_for_as_long_as_somebody_is_coming() {
    let mut pool = Pool::asleep(BRIEF, Some(10));
    assert_eq!(pool.credit(), (0, false));
    pool.submit(1);
    assert_eq!(pool.credit(), (13, false));
    assert!(pool.driver.machine.is_answer_quick(1));
    assert!(pool.runs(3));
    assert_eq!(pool.credit(), (0, false));
    assert!(!pool.driver.machine.is_answer_quick(1));
    assert!(matches!(pool.ask(3), Answer::Spin(_)));
    assert_eq!(pool.credit(), (14, true));
}

#[test]
fn credit_needs_nobody_coming_while_nobody_sleeps_and_is_bounded() {
    let mut pool = Pool::asleep(BRIEF, None);
    pool.submit(4);
    assert!((0..4).rev().all(|thread| pool.runs(thread)));
    assert_eq!(pool.credit(), (512, false));
}

#[test]
fn a_worker_has_work_to_spare_from_two_jobs_on() {
    let mut pool = Pool::asleep(BRIEF, None);
    let spare = |pool: &Pool| [0, 1, 2].map(|more| pool.driver.machine.has_work_to_spare(more));
    assert_eq!(spare(&pool), [false, false, true]);
    pool.submit(5);
    assert!((1..4).rev().all(|thread| pool.runs(thread)));
    assert_eq!(spare(&pool), [true; 3], "one job is promised and one is queued");
    assert!(pool.runs(0));
    assert_eq!(spare(&pool), [false, true, true]);
}

#[test]
fn there_is_no_credit_while_a_plain_job_could_have_to_overtake() {
    for mode in [Mode::Try, Mode::Force] {
        let mut pool = Pool::asleep(BRIEF, None);
        pool.submit(4);
        assert_eq!(pool.credit().0, 512);
        pool.call(Call::Admit(Job { no: 4, priority: -1, deadline: None }, mode));
        assert_eq!(pool.credit().0, 0);
    }
}

#[test]
fn under_threads_first_the_queue_is_credit_only_at_the_maximum() {
    let mut pool = Pool::asleep(BRIEF, Some(10));
    let credits = [4, 5].map(|max| {
        let limits = Limits { max, growth: Growth::ThreadsFirst, ..pool.driver.machine.limits() };
        pool.call(Call::Reconfigure(limits));
        pool.credit().0
    });
    assert_eq!(credits, [14, 4]);
}
