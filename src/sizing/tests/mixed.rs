//! Several kinds of job on one pool. The first kind is the one that must not suffer.

use super::simulation::Server::{Collapses, Queues};
use super::simulation::{MAX, Work, World};
use super::{Goal, TWO_CORES, medians, settle};

#[test]
fn short_jobs_do_not_wait_behind_long_ones() {
    let load = [Work::sleeps(1.0).every(50.0), Work::sleeps(30e3).every(250.0)];
    let short = &World::new(1, &[TWO_CORES]).run(&load, 45.0).kinds[0];
    assert!(short.wait(0.5) < 0.02 && short.wait(1.0) < 0.3, "up to {} s", short.wait(1.0));
}

#[test]
fn the_queue_stays_short_while_long_jobs_come_and_go() {
    let load = [Work::sleeps(5.0).every(5.0), Work::sleeps(20e3).every(200.0)];
    let short = &World::new(1, &[TWO_CORES]).run(&load, 120.0).kinds[0];
    // The default queue holds five seconds of these jobs.
    assert!(short.wait(1.0) < 0.5, "up to {} s", short.wait(1.0));
    assert!(short.served > 23_900, "{} were served", short.served);
}

#[test]
fn jobs_that_hang_for_good_cause_no_later_freeze() {
    let load = [Work::sleeps(5.0).every(5.0), Work::sleeps(1e9).by(100)];
    let mut world = World::new(1, &[TWO_CORES]);
    world.run(&load[..1], 2.0);
    let short = &settle(&mut world, &load, 5.0, 30.0).kinds[0];
    assert!(short.wait(1.0) < 0.05, "up to {} s", short.wait(1.0));
}

#[test]
fn long_jobs_do_not_hide_a_server_that_collapses() {
    let load = [Work::calls(20.0, Collapses(12)), Work { pause: 0.3, ..Work::sleeps(1e9).by(20) }];
    let best_rate = super::fixed_rate(&[TWO_CORES], 12, &load[..1]);
    let [rate] = medians(&[TWO_CORES], |world| [settle(world, &load, 5.0, 5.0).rate()]);
    assert!(rate > 0.88 * best_rate, "{rate} of {best_rate}");
}

#[test]
fn long_computations_do_not_hold_back_jobs_that_only_wait() {
    for computations in [2, 3] {
        let load = |callers| [Work::sleeps(10.0).by(callers), Work::computes(1e9).by(computations)];
        NEARLY_ALL.assert_met(&[TWO_CORES], &load(64), |world| {
            world.run(&load(1)[..1], 1.0);
            world.run(&load(1), 5.0);
            settle(world, &load(64), 3.0, 2.0)
        });
    }
}

fn healthy_key() -> Work {
    Work::sleeps(20.0).by(32)
}

fn throttled_key(callers: usize) -> Work {
    Work::calls(10.0, Queues(1)).by(callers)
}

const NEARLY_ALL: Goal = Goal { best: MAX, share: 0.9, threads: 1.0 };

#[test]
fn a_throttled_key_does_not_hold_back_a_healthy_one() {
    for (callers, seconds) in [(32, 3.0), (50, 5.0)] {
        let load = [Work::sleeps(10.0).by(32), throttled_key(callers)];
        NEARLY_ALL.assert_met(&[TWO_CORES], &load, |world| settle(world, &load, seconds, 3.0));
    }
}

/// Whether it is found turns on where its jobs are in the queue, which a median of seeds would hide.
#[test]
fn a_throttled_key_is_found_from_most_starts() {
    let load = [Work::sleeps(15.0).by(24).with_tail(0.3), Work::calls(20.0, Queues(2)).by(45)];
    let best_rate = super::fixed_rate(&[TWO_CORES], MAX, &load);
    let rate = |seed| settle(&mut World::new(seed, &[TWO_CORES]), &load, 6.0, 1.0).rate();
    let found = (0..40).filter(|&seed| rate(seed) > 0.9 * best_rate).count();
    assert!(found >= 32, "from {found} of 40");
}

#[test]
fn a_key_that_is_throttled_in_mid_life_does_not_hold_back_a_healthy_one() {
    let load = [healthy_key(), throttled_key(32)];
    for before in [&[healthy_key(); 2][..], &[healthy_key()]] {
        NEARLY_ALL.assert_met(&[TWO_CORES], &load, |world| {
            world.run(before, 3.0);
            settle(world, &load, 6.0, 4.0)
        });
    }
}

#[test]
fn cache_hits_do_not_hide_a_server_that_collapses() {
    for (replicas, best) in [(1, 16), (4, 12)] {
        let misses = Work::calls(60.0, Collapses(replicas * best)).by(100).with_tail(0.3);
        let load = [Work { compute: 1e-4, hits: Some(0.7), ..misses }];
        let goal = Goal { best, share: 0.7, threads: 1.5 };
        goal.assert_met_after(6.0, &vec![TWO_CORES; replicas], &load);
    }
}
