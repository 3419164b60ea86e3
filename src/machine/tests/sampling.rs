//! Worked examples of what an adaptive pool tells its controller, and of when it needs the clock.

use super::script::Script;
use super::terms::{Call, Mode, at, micros};
use crate::base::limits::{Growth, Limits};
use crate::base::time::Time;

fn adaptive() -> Limits {
    Limits { growth: Growth::Adaptive, ..Limits::new(0, 1) }
}

#[test]
fn a_sample_has_what_has_happened_since_the_one_before() {
    let mut pool = Script::busy(adaptive());
    (0..3).for_each(|_| _ = pool.offer(Mode::TrySubmit, 0));
    let mut sample_after = |jobs_ended, now| {
        (0..jobs_ended).for_each(|_| _ = pool.next_job(0));
        let it = pool.driver.machine.on_alarm(at(now)).unwrap();
        (it.elapsed, it.ended.served, it.busy, it.running.len(), it.queued > 0)
    };
    assert_eq!(sample_after(2, 10_000), (micros(10_000), 2, micros(10_000), 1, true));
    assert_eq!(sample_after(1, 22_000), (micros(12_000), 1, micros(12_000), 1, false));
    assert_eq!(sample_after(1, 32_000), (micros(10_000), 1, micros(0), 0, false));
}

#[test]
fn jobs_are_not_served_once_a_hundred_in_a_row_have_been_given_up_after_the_same_time() {
    let served = |wait: u64, jobs: &[(u64, bool)]| {
        let mut pool = Script::busy(adaptive());
        pool.next_job(0);
        for &(micros, is_given_up) in jobs {
            let job = pool.offer(Mode::TrySubmit, 0);
            pool.now += wait;
            assert_eq!(pool.next_job(0), Some(job));
            pool.now += micros;
            if is_given_up {
                pool.call(Call::Cancel(job));
            }
            pool.next_job(0);
        }
        let ended = pool.driver.machine.on_alarm(at(10_000)).unwrap().ended;
        assert_eq!(ended.overloaded, 0);
        ended.served - 1
    };
    let timeouts = [(20, true), (24, true)].repeat(55);
    assert_eq!(served(0, &timeouts), 100);
    assert_eq!(served(25, &timeouts), 110, "more threads might have saved these");
    assert_eq!(served(0, &[&timeouts[..], &[(20, false), (20, true)]].concat()), 102);
    assert_eq!(served(0, &[(20, true), (30, true)].repeat(55)), 110);
}

#[test]
fn an_idle_adaptive_pool_sets_no_alarm_but_keeps_the_clock_until_its_last_worker_retires() {
    let mut pool = Script::busy(adaptive());
    assert_eq!(pool.next_job(0), None);
    let machine = &mut pool.driver.machine;
    assert_eq!([10_000, 20_000].map(|now| machine.on_alarm(at(now)).is_some()), [true, false]);
    assert_eq!(machine.alarm(), Some(Time::NEVER));

    pool.now = 61_000_000;
    pool.call(Call::Ask { thread: 0, panicked: false });
    assert_eq!(pool.driver.machine.alarm(), None);
}
