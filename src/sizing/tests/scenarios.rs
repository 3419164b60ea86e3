//! Kinds of load, on machines from small to large.

use super::load::{Load, Server};
use super::simulation::{Os, Outcome, Simulation};

const MS: f64 = 1e-3;

const COMPUTE: Load = Load { compute: 8.0 * MS, ..Load::NONE };
const SLEEP: Load = Load { call: 20.0 * MS, ..Load::NONE };
const BLEND: Load = Load { compute: 2.0 * MS, call: 18.0 * MS, spread: 0.5, ..Load::NONE };

const fn slots(count: usize) -> Load {
    Load { call: 10.0 * MS, server: Server::Slots(count), ..Load::NONE }
}

const fn collapsing(knee: usize) -> Load {
    Load { call: 10.0 * MS, server: Server::CollapsesPast(knee), ..Load::NONE }
}

/// Runs each load for its seconds. In the last, the median of three seeds must have at least
/// `share` of the best throughput, with a limit of at most `size` times the best.
#[track_caller]
fn check_on(cores: usize, os: Os, phases: &[(Load, f64)], share: f64, size: f64) {
    let outcomes = [1, 2, 3].map(|seed| {
        let mut pool = Simulation::new(cores, os, seed);
        let outcomes: Vec<_> = phases.iter().map(|&(load, secs)| pool.run(load, secs)).collect();
        outcomes[outcomes.len() - 1]
    });
    let mostly =
        |is_good: &dyn Fn(&Outcome) -> bool| outcomes.iter().filter(|it| is_good(it)).count() >= 2;
    assert!(mostly(&|it| it.share >= share), "too slow on {cores} cores: {outcomes:.2?}");
    assert!(mostly(&|it| it.size <= size), "too large on {cores} cores: {outcomes:.2?}");
}

#[track_caller]
fn check(phases: &[(Load, f64)], share: f64, size: f64) {
    for cores in [2, 16, 64] {
        check_on(cores, Os::PerThread, phases, share, size);
    }
}

#[test]
fn jobs_that_compute_get_a_thread_for_each_core() {
    check(&[(COMPUTE, 2.0)], 0.97, 1.1);
    check(&[(Load { compute: 100.0 * MS, ..COMPUTE }, 9.0)], 0.95, 1.1);
    check(&[(Load { compute: 10.0, ..COMPUTE }, 300.0)], 0.9, 1.5);
}

#[test]
fn jobs_that_sleep_get_a_thread_each() {
    check(&[(SLEEP, 2.0)], 0.97, 1.3);
    check(&[(Load { call: 1.0, ..SLEEP }, 15.0)], 0.85, 1.3);
}

#[test]
fn jobs_that_do_both_get_enough_threads_to_fill_the_cores() {
    check(&[(BLEND, 3.0)], 0.93, 1.6);
}

#[test]
fn a_server_gets_as_many_threads_as_it_has_slots() {
    check(&[(slots(8), 4.0)], 0.95, 1.2);
}

#[test]
fn a_server_that_collapses_is_kept_from_it() {
    check(&[(collapsing(12), 4.0)], 0.93, 1.2);
    check(&[(Load { spread: 1.0, ..collapsing(12) }, 6.0)], 0.85, 1.3);
}

#[test]
fn threads_do_not_pile_up_behind_a_lock() {
    check(&[(Load { lock: 2.0 * MS, call: 6.0 * MS, ..Load::NONE }, 4.0)], 0.93, 1.2);
}

#[test]
fn a_light_load_is_served_in_full() {
    let light = Load { clients: 20, pause: 100.0 * MS, call: 10.0 * MS, ..Load::NONE };
    // Its best size is under two, and this limit is about one thread for each client.
    check(&[(light, 10.0)], 0.9, 12.0);
}

#[test]
fn the_limit_follows_a_change_of_load() {
    check(&[(COMPUTE, 1.0), (SLEEP, 3.0)], 0.95, 1.3);
    check(&[(slots(8), 3.0), (slots(24), 9.0)], 0.95, 1.3);
    check_on(
        2,
        Os::PerThread,
        &[(SLEEP, 1.0), (Load { compute: 2.0 * MS, ..COMPUTE }, 3.0)],
        0.95,
        1.5,
    );
}

#[test]
fn threads_lent_to_a_server_that_pauses_are_taken_back() {
    let paused = Load { barrier: usize::MAX, ..collapsing(12) };
    check(&[(collapsing(12), 2.0), (paused, 0.3), (collapsing(12), 3.0)], 0.93, 1.2);
}

#[test]
fn threads_lent_to_jobs_that_have_become_slow_are_given_back() {
    check(&[(COMPUTE, 2.0), (Load { call: 1.0, ..SLEEP }, 24.0)], 0.8, 1.3);
}

#[test]
fn a_large_pool_starts_over_when_its_server_collapses() {
    let flood = |load| Load { clients: 400, ..load };
    check(&[(flood(SLEEP), 2.0), (flood(collapsing(16)), 15.0)], 0.9, 1.2);
}

#[test]
fn a_barrier_fills_while_endless_jobs_hold_the_cores() {
    let mut pool = Simulation::new(2, Os::PerThread, 1);
    pool.run(Load { clients: 2, compute: 1e6, ..Load::NONE }, 3.0);
    let outcome = pool.run(Load { clients: 202, barrier: 200, ..SLEEP }, 15.0);
    assert!(outcome.share > 0.5, "{outcome:?}");
}

#[test]
fn a_barrier_fills_in_the_end_while_the_rest_of_the_process_holds_the_cores() {
    let mut pool = Simulation::new(2, Os::PerProcess { others: 1.0 }, 1);
    pool.run(Load { barrier: usize::MAX, ..SLEEP }, 520.0);
    assert!(pool.controller.limit() >= 30, "{:?}", pool.controller);
}

#[test]
fn the_limit_does_not_drift_in_ten_minutes_of_noise() {
    let noisy = Load { call: 40.0 * MS, spread: 1.0, ..slots(8) };
    check_on(16, Os::PerThread, &[(noisy, 600.0)], 0.95, 2.5);
}

#[test]
fn the_time_of_the_whole_process_is_enough() {
    // Other threads may use nothing, or all that the pool leaves.
    for others in [0.0, 1.0] {
        let os = Os::PerProcess { others };
        check_on(2, os, &[(COMPUTE, 4.0)], 0.97, 1.3);
        check_on(2, os, &[(Load { compute: 100.0 * MS, ..COMPUTE }, 9.0)], 0.95, 1.6);
        check_on(2, os, &[(SLEEP, 3.0)], 0.9, 1.3);
        check_on(16, os, &[(collapsing(12), 4.0)], 0.93, 1.2);
    }
}
