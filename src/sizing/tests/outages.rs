//! Servers that stop or refuse, and jobs that wait for each other.

use super::simulation::Server::{Collapses, Down, Queues, Refuses, TimesOut};
use super::simulation::{Work, World};
use super::{Goal, TWO_CORES, fixed_rate, medians, settle};

#[test]
fn an_outage_leaves_no_crowd() {
    let (load, goal) =
        ([Work::calls(10.0, Collapses(12))], Goal { best: 12, share: 0.85, threads: 1.3 });
    // After a long one, the server needs three seconds for the calls that it already has.
    for (outage, recovery) in [(0.3, 0.3), (2.0, 0.7), (10.0, 4.0)] {
        goal.assert_met(&[TWO_CORES], &load, |world| {
            world.run(&load, 2.0);
            world.run(&[Work::calls(10.0, Down)], outage);
            settle(world, &load, recovery, 1.5)
        });
    }
}

#[test]
fn nor_does_one_in_which_calls_take_seconds_to_time_out() {
    let load = [Work::calls(10.0, Collapses(12))];
    Goal { best: 12, share: 0.85, threads: 1.3 }.assert_met(&[TWO_CORES], &load, |world| {
        world.run(&load, 2.0);
        world.run(&[Work::calls(5000.0, TimesOut)], 30.0);
        settle(world, &load, 10.0, 3.0)
    });
}

#[test]
fn replicas_recover_from_an_outage_together() {
    let load = [Work::calls(20.0, Collapses(24)).by(50)];
    Goal { best: 6, share: 0.85, threads: 1.3 }.assert_met(&[TWO_CORES; 4], &load, |world| {
        world.run(&load, 4.0);
        world.run(&[Work::calls(20.0, Down).by(50)], 2.0);
        settle(world, &load, 4.0, 3.0)
    });
}

fn barrier(size: usize) -> Work {
    Work { barrier: size, ..Work::sleeps(5.0).by(size) }
}

/// How many seconds it takes until a job of the last kind is served.
fn time_to_open(world: &mut World, load: &[Work]) -> f64 {
    let tenths = (1..1000).find(|_| world.run(load, 0.1).kinds[load.len() - 1].served > 0);
    f64::from(tenths.expect("it never opened")) / 10.0
}

#[test]
fn a_barrier_of_two_hundred_opens_soon_however_slow_jobs_were() {
    for (millis, bound) in [(10.0, 5.0), (1000.0, 7.0), (60e3, 7.0)] {
        let (mut world, calls) = (World::new(1, &[TWO_CORES]), Work::calls(millis, Queues(1)));
        world.run(&[calls.by(2)], 0.3 * millis.min(1e3));
        world.run(&[], 2e-3 * millis);
        let seconds = time_to_open(&mut world, &[calls.by(0), barrier(200)]);
        assert!(seconds <= bound, "{seconds} s after jobs of {millis} ms");
    }
}

#[test]
fn a_barrier_opens_beside_long_computations() {
    let (mut world, endless) = (World::new(1, &[TWO_CORES]), Work::computes(1e9).by(2));
    world.run(&[endless], 1.0);
    let seconds = time_to_open(&mut world, &[endless, barrier(200)]);
    assert!(seconds < 15.0, "{seconds} s");
}

#[test]
fn the_threads_for_a_barrier_that_recurs_are_kept() {
    let load = [Work { call: 0.02, ..barrier(40).by(60) }];
    Goal { best: 60, share: 0.9, threads: 2.0 }.assert_met_after(1.5, &[TWO_CORES], &load);
}

#[test]
fn the_limit_falls_while_every_call_times_out_and_then_returns() {
    let load = [Work::sleeps(20.0).by(64)];
    let [fallen, rate] = medians(&[TWO_CORES], |world| {
        world.run(&load, 2.0);
        let fallen = settle(world, &[Work::calls(100.0, TimesOut).by(64)], 6.0, 2.0).mean_limit();
        [fallen, settle(world, &load, 5.0, 1.0).rate()]
    });
    assert!(fallen < 3.0, "{fallen} threads");
    assert!(rate > 0.9 * fixed_rate(&[TWO_CORES], 64, &load), "{rate} jobs a second");
}

#[test]
fn few_calls_fail_at_a_server_that_refuses_the_excess() {
    for replicas in [1, 4] {
        let hosts = vec![TWO_CORES; replicas];
        let load = [Work::calls(10.0, Refuses(24)).by(50).with_tail(0.3)];
        let [failed, rate] = medians(&hosts, |world| {
            let outcome = settle(world, &load, 2.0, 3.0);
            [outcome.kinds[0].failed_share(), outcome.rate()]
        });
        let share = rate / fixed_rate(&hosts, 24 / replicas, &load);
        assert!(failed < 0.1 && share > 0.85, "{failed} failed, at {share} of the best");
    }
}
