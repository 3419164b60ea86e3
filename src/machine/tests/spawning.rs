//! Worked examples of when a thread is started, and of who pays if it fails.

use super::script::Script;
use super::terms::{Answer, Call, Event, Job, Mode, Why, at};
use crate::base::limits::{Growth, Limits};

fn no_queue(max: usize) -> Limits {
    Limits { capacity: Some(0), ..Limits::new(1, max) }
}

#[test]
fn after_a_failed_spawn_the_waiters_keep_their_places_and_one_thread_is_tried_each_100_ms() {
    let mut pool = Script::busy(no_queue(1));
    let waiters = [(); 4].map(|()| pool.offer(Mode::Run, 0));
    pool.call(Call::Reconfigure(no_queue(8)));
    [1, 4, 2, 3].into_iter().for_each(|thread| _ = pool.call(Call::ThreadFailed(thread)));
    assert_eq!((pool.take_ended(), pool.driver.alarm()), (vec![waiters[0]], at(100_000)));

    pool.now = 100_000;
    pool.call(Call::Alarm);
    assert_eq!(pool.events, [Event::Spawn(5)]);
    pool.call(Call::ThreadFailed(5));
    assert_eq!((pool.take_ended(), pool.driver.alarm()), (vec![waiters[1]], at(200_000)));
    assert_eq!([pool.next_job(0), pool.next_job(0)], [Some(waiters[2]), Some(waiters[3])]);
}

#[test]
fn a_thread_that_starts_between_two_that_fail_costs_no_second_waiter() {
    let mut pool = Script::busy(no_queue(1));
    let waiters = [(); 3].map(|()| pool.offer(Mode::Run, 0));
    pool.call(Call::Reconfigure(no_queue(4)));
    pool.call(Call::ThreadFailed(1));
    pool.call(Call::ThreadStarted(2));
    pool.call(Call::ThreadFailed(3));
    assert_eq!(pool.take_ended(), [waiters[0]]);
    assert_eq!(pool.next_job(0), Some(waiters[2]));
}

#[test]
fn scheduled_jobs_whose_threads_fail_wait_in_the_order_in_which_they_were_due() {
    let mut pool = Script::busy(no_queue(3));
    let series = |due| Job { mode: Mode::Series, due: Some(at(due)), ..Job::default() };
    let [later, earlier] = [20, 10].map(|due| pool.admit(series(due)));
    pool.now = 20;
    pool.call(Call::Alarm);
    pool.call(Call::ThreadFailed(1));
    pool.call(Call::ThreadFailed(2));
    assert_eq!([pool.next_job(0), pool.next_job(0)], [Some(earlier), Some(later)]);
}

#[test]
fn an_adaptive_pool_starts_no_thread_past_its_limit_while_one_is_on_its_way() {
    let mut pool = Script::busy(Limits { growth: Growth::Adaptive, ..Limits::new(0, 8) });
    let cancelled = pool.offer(Mode::Force, 0);
    pool.call(Call::SetThreadLimit(2));
    pool.call(Call::Cancel(cancelled));
    let job = pool.offer(Mode::Force, 0);
    pool.call(Call::ThreadStarted(1));
    assert_eq!(pool.next_job(1), Some(job));
}

#[test]
fn while_threads_are_lost_one_is_tried_each_100_ms_and_one_that_works_brings_the_rest() {
    let mut pool = Script::busy(Limits::new(4, 4));
    pool.offer(Mode::TrySubmit, 0);
    pool.call(Call::ThreadStarted(1));
    pool.call(Call::ThreadLost(1));
    for _ in 0..5 {
        assert_eq!(pool.offer_and_answer(Mode::TrySubmit), Answer::Yes);
    }
    assert_eq!((pool.events.len(), pool.driver.alarm()), (0, at(100_000)));

    pool.now = 100_000;
    pool.call(Call::Alarm);
    pool.call(Call::ThreadStarted(2));
    assert_eq!(pool.events, [Event::Spawn(2)]);
    assert!(pool.next_job(2).is_some());
    assert_eq!(pool.events, [2, 3, 4].map(Event::Spawn));
}

#[test]
fn lost_threads_overfill_the_queue_only_once() {
    let mut pool = Script::busy(no_queue(4));
    pool.offer(Mode::TrySubmit, 0);
    for thread in 1..4 {
        pool.call(Call::ThreadStarted(thread));
        pool.call(Call::ThreadLost(thread));
        pool.now += 100_000;
        let answer = pool.offer_and_answer(Mode::TrySubmit);
        assert!(matches!(answer, Answer::Refused(_, Why::SpawnFailed)), "{answer:?}");
    }
    assert_eq!(pool.driver.view().stats.queued, 1);
}
