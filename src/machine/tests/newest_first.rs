//! Worked examples of the order of service once callers give up.

use std::iter;
use std::time::Duration;

use super::script::Script;
use super::terms::Mode::{Reserve, Run};
use super::terms::{Answer, Call, Event, Job, JobNo, LaneNo, at, micros};
use crate::base::limits::{Growth, Limits};

const LANE_OF_ONE: LaneNo = 0;
const LANE_OF_TWO: LaneNo = 3;
const PLAIN: Job = Job {
    no: 0,
    mode: Run,
    priority: 0,
    deadline: None,
    due: None,
    waited_for_permit: Duration::ZERO,
    lane: None,
    weight: 1,
};
const IN_LANE: Job = Job { lane: Some(LANE_OF_TWO), ..PLAIN };

fn adaptive() -> Limits {
    Limits { growth: Growth::Adaptive, ..Limits::new(2, 2) }
}

/// Both threads run a job like `job`, and the second never ends. So thread 0 shows the order.
fn busy_with(limits: Limits, job: Job) -> Script {
    let mut pool = Script::with_lanes(limits, micros(1000), [1, 1, 1, 2]);
    for thread in 0..limits.max {
        pool.admit(job);
        pool.call(Call::ThreadStarted(thread));
        assert_eq!(pool.next_job(thread), Some(thread));
    }
    pool
}

/// Offers `jobs` at the time 50, behind one like the first that waits from 0 and is cancelled at 100.
fn behind_a_quitter<const N: usize>(pool: &mut Script, jobs: [Job; N]) -> [JobNo; N] {
    let quitter = pool.admit(jobs[0]);
    pool.now += 50;
    let jobs = jobs.map(|job| pool.admit(job));
    pool.now += 50;
    pool.call(Call::Cancel(quitter));
    jobs
}

fn served(pool: &mut Script) -> Vec<JobNo> {
    iter::from_fn(|| pool.next_job(0)).collect()
}

/// A queue, a queue with waiters, waiters alone and a line, each with the kind of job that goes there.
fn places() -> [(Script, Job); 4] {
    [(None, PLAIN), (Some(2), PLAIN), (Some(0), PLAIN), (None, IN_LANE)]
        .map(|(capacity, job)| (busy_with(Limits { capacity, ..adaptive() }, job), job))
}

#[test]
fn the_newest_goes_first_once_the_oldest_is_cancelled() {
    for (mut pool, job) in places() {
        let [a, b, c, d] = behind_a_quitter(&mut pool, [job; 4]);
        assert_eq!(pool.next_job(0), Some(d));
        let e = pool.admit(job);
        assert_eq!(served(&mut pool), [e, c, b, a]);
    }
}

#[test]
fn the_cancel_of_any_other_job_changes_nothing() {
    for (mut pool, job) in places() {
        let [a, b, c, d] = [job; 4].map(|job| pool.admit(job));
        pool.now = 100;
        pool.call(Call::Cancel(b));
        assert_eq!(served(&mut pool), [a, c, d]);
    }
}

#[test]
fn four_jobs_that_are_cancelled_as_they_run_give_a_patience_if_they_had_waited_for_longer() {
    for (count, last_ends, is_reordered) in [(4, 199, true), (4, 200, false), (3, 199, false)] {
        for (mut pool, job) in places() {
            let late = Vec::from_iter((0..count).map(|_| pool.admit(job)));
            pool.now = 100;
            let [a, b] = [job; 2].map(|job| pool.admit(job));
            for late in late {
                assert_eq!(pool.next_job(0), Some(late));
                pool.call(Call::Cancel(late));
            }
            // A plain one is still in the inbox when the last of those ends.
            let c = pool.admit(job);
            pool.now = last_ends;
            assert_eq!(served(&mut pool), if is_reordered { [c, b, a] } else { [a, b, c] });
        }
    }
}

#[test]
fn late_starts_in_separate_backlogs_do_not_add_up() {
    for (mut pool, job) in places() {
        for _ in 0..5 {
            let [late, a, b] = [job; 3].map(|job| pool.admit(job));
            pool.now += 100;
            assert_eq!(pool.next_job(0), Some(late));
            pool.call(Call::Cancel(late));
            assert_eq!([(); 2].map(|()| pool.next_job(0)), [Some(a), Some(b)]);
            pool.now += 1;
        }
    }
}

#[test]
fn a_job_that_expires_gives_no_patience() {
    for (mut pool, job) in places() {
        pool.admit(Job { deadline: Some(at(100)), ..job });
        let jobs = [job; 3].map(|job| pool.admit(job));
        pool.now = 100;
        pool.call(Call::Alarm);
        assert_eq!(served(&mut pool), jobs);
    }
}

#[test]
fn the_oldest_goes_first_once_it_has_waited_twice_the_patience() {
    for (mut pool, job) in places() {
        let [patient] = behind_a_quitter(&mut pool, [job]);
        let [a, b, c] = [job; 3].map(|job| pool.admit(job));
        pool.now = 249;
        assert_eq!(pool.next_job(0), Some(c));
        pool.now = 250;
        assert_eq!(served(&mut pool), [patient, b, a]);
    }
}

#[test]
fn the_patience_follows_the_latest_caller_to_give_up() {
    for (mut pool, job) in places() {
        let [quitter, a, b] = behind_a_quitter(&mut pool, [job; 3]);
        pool.now = 1000;
        pool.call(Call::Cancel(quitter));
        assert_eq!(served(&mut pool), [b, a]);
    }
}

#[test]
fn a_place_that_has_been_empty_goes_in_order_again() {
    for (mut pool, job) in places() {
        let [last] = behind_a_quitter(&mut pool, [job]);
        assert_eq!(pool.next_job(0), Some(last));
        let jobs = [job; 3].map(|job| pool.admit(job));
        assert_eq!(served(&mut pool), jobs);
    }
}

#[test]
fn priorities_come_first_and_only_the_highest_gives_a_patience() {
    for (mut pool, job) in places() {
        let jobs = [1, 0, 1, 0, -1, -1].map(|priority| Job { priority, ..job });
        let [a, b, c, d, e, f] = behind_a_quitter(&mut pool, jobs);
        assert_eq!(served(&mut pool), [c, a, d, b, f, e]);
    }
    for (mut pool, job) in places() {
        let jobs = [0, 1, 1].map(|priority| Job { priority, ..job });
        let [a, b, c] = behind_a_quitter(&mut pool, jobs);
        assert_eq!(served(&mut pool), [b, c, a]);
    }
}

#[test]
fn the_newest_in_line_does_not_pass_a_job_of_another_weight() {
    let mut pool = busy_with(adaptive(), IN_LANE);
    let [heavy, a, b] =
        behind_a_quitter(&mut pool, [2, 1, 1].map(|weight| Job { weight, ..IN_LANE }));
    assert_eq!(pool.next_job(0), None, "the turn is kept for the heavy job");
    assert_eq!(iter::from_fn(|| pool.next_job(1)).take(2).collect::<Vec<_>>(), [heavy, b]);
    assert_eq!(pool.next_job(0), Some(a));
}

#[test]
fn a_lane_of_one_keeps_strict_order() {
    let (mut pool, job) = (Script::busy(adaptive()), Job { lane: Some(LANE_OF_ONE), ..IN_LANE });
    pool.admit(job);
    pool.call(Call::ThreadStarted(1));
    pool.next_job(1);
    let jobs = behind_a_quitter(&mut pool, [job; 3]);
    assert_eq!(iter::from_fn(|| pool.next_job(1)).collect::<Vec<_>>(), jobs);
}

#[test]
fn a_pool_of_one_or_that_sheds_or_is_not_adaptive_keeps_strict_order_from_when_it_is_so() {
    let strict = [
        Limits { core: 1, max: 1, ..adaptive() },
        Limits { shed_target: micros(1_000_000), ..adaptive() },
        Limits { growth: Growth::ThreadsFirst, ..adaptive() },
        Limits { growth: Growth::QueueFirst, ..adaptive() },
    ];
    for (limits, job) in strict.into_iter().flat_map(|it| [(it, PLAIN), (it, IN_LANE)]) {
        let mut pool = busy_with(limits, job);
        let jobs = behind_a_quitter(&mut pool, [job; 4]);
        assert_eq!(served(&mut pool), jobs, "{limits:?}");

        let mut pool = busy_with(adaptive(), job);
        let jobs = behind_a_quitter(&mut pool, [job; 4]);
        pool.call(Call::Reconfigure(limits));
        if limits.max == 1 {
            pool.next_job(1);
        }
        assert_eq!(served(&mut pool), jobs, "changed to {limits:?}");
    }
}

#[test]
fn the_newest_reservation_has_room_first() {
    let mut pool = busy_with(Limits { capacity: Some(0), ..adaptive() }, PLAIN);
    let [a, b, c] = behind_a_quitter(&mut pool, [Job { mode: Reserve, ..PLAIN }; 3]);
    pool.events.clear();
    pool.next_job(0);
    pool.call(Call::ReturnPermit);
    pool.call(Call::ReturnPermit);
    assert_eq!(pool.events, [c, b, a].map(Event::Grant));
}

#[test]
fn a_line_has_the_patience_of_a_caller_who_gives_up_just_after_its_turn_has_come() {
    let mut pool = busy_with(adaptive(), PLAIN);
    let [queued, a, b, c] = behind_a_quitter(&mut pool, [IN_LANE; 4]);
    assert_eq!(served(&mut pool), [c, queued, b, a]);
}

#[test]
fn a_busy_lane_does_not_take_back_each_thread_that_it_frees() {
    let mut pool = busy_with(adaptive(), IN_LANE);
    let [a, b] = behind_a_quitter(&mut pool, [PLAIN; 2]);
    let [first, second] = [IN_LANE; 2].map(|job| pool.admit(job));
    assert_eq!(served(&mut pool), [b, first, a, second]);
}

#[test]
fn the_queue_is_listed_as_it_would_be_served_and_handed_back_oldest_first() {
    let mut pool = busy_with(adaptive(), PLAIN);
    let [patient] = behind_a_quitter(&mut pool, [PLAIN]);
    let [a, b, urgent] = [0, 0, 1].map(|priority| pool.admit(Job { priority, ..PLAIN }));
    pool.now = 250;
    pool.call(Call::Alarm);
    let listed: Vec<_> = pool.driver.view().queued.iter().map(|it| it.job).collect();
    assert_eq!(listed, [urgent, patient, b, a]);
    let Answer::HandedBack(jobs) = pool.call(Call::Stop) else { panic!("nothing came back") };
    assert_eq!(jobs.iter().map(|it| it.job).collect::<Vec<_>>(), [urgent, patient, a, b]);
}

#[test]
fn a_lane_whose_job_was_passed_over_has_a_fresh_chance_with_its_next() {
    for capacity in [None, Some(0)] {
        let mut pool = busy_with(Limits { capacity, ..adaptive() }, PLAIN);
        let in_lane = Job { lane: Some(LANE_OF_ONE), ..PLAIN };
        let [passed_over] = behind_a_quitter(&mut pool, [in_lane]);
        let next = pool.admit(in_lane);
        pool.now = 120;
        let [a, b] = [PLAIN; 2].map(|job| pool.admit(job));
        pool.now = 150;
        pool.call(Call::Cancel(passed_over));
        assert_eq!(served(&mut pool), [next, b, a], "{capacity:?}");
    }
}

#[test]
fn a_patient_job_from_a_line_is_served_at_twice_the_patience_whenever_its_turn_comes() {
    let mut pool = busy_with(adaptive(), PLAIN);
    let in_lane = Job { lane: Some(LANE_OF_ONE), ..PLAIN };
    let [holder, patient] = behind_a_quitter(&mut pool, [in_lane; 2]);
    let a = pool.admit(PLAIN);
    pool.now = 150;
    pool.call(Call::Cancel(holder));
    let b = pool.admit(PLAIN);
    pool.now = 250;
    assert_eq!(served(&mut pool), [patient, b, a]);
}
