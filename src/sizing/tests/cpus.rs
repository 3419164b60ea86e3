//! Jobs that compute, on machines that are not always what they seem.

use super::simulation::{Host, Work};
use super::{Goal, TWO_CORES, settle};

fn one_for_each(cores: usize) -> Goal {
    Goal { best: cores, share: 0.95, threads: 1.2 }
}

#[test]
fn jobs_that_compute_get_a_thread_for_each_core() {
    for cores in [2, 16, 64] {
        let load = [Work::computes(cores as f64 * 2.0)];
        one_for_each(cores).assert_met_after(2.0, &[Host::with_cores(cores)], &load);
    }
}

#[test]
fn jobs_that_also_wait_get_enough_threads_to_fill_the_cores() {
    for cores in [2, 16] {
        let load = [Work { compute: 0.01, ..Work::sleeps(40.0) }];
        let goal = Goal { best: 6 * cores, share: 0.9, threads: 1.5 };
        goal.assert_met_after(1.5, &[Host::with_cores(cores)], &load);
    }
}

#[test]
fn the_crowd_goes_when_jobs_turn_to_computing() {
    let load = [Work::computes(4.0)];
    one_for_each(2).assert_met(&[TWO_CORES], &load, |world| {
        world.run(&[Work::sleeps(50.0)], 2.0);
        settle(world, &load, 1.5, 2.0)
    });
}

#[test]
fn a_fractional_quota_is_used_in_full() {
    let host = Host { cpus: 1.5, ..Host::with_cores(1) };
    one_for_each(2).assert_met_after(1.0, &[host], &[Work::computes(4.0)]);
}

#[test]
fn a_pool_that_was_built_on_a_pinned_thread_finds_the_other_cpus() {
    for cpus in [2, 16] {
        let host = Host { cores: 1, ..Host::with_cores(cpus) };
        one_for_each(cpus).assert_met_after(2.0, &[host], &[Work::computes(10.0)]);
    }
}

#[test]
fn workers_that_are_starved_of_cpu_are_not_taken_for_blocked() {
    let host = Host { cpus: 0.03, ..TWO_CORES };
    Goal { best: 2, share: 0.9, threads: 2.0 }.assert_met_after(
        5.0,
        &[host],
        &[Work::computes(2.0)],
    );
}

#[test]
fn a_few_gates_do_not_take_the_threads_of_jobs_that_compute() {
    for (cores, gates) in [(2, 1), (2, 3), (16, 1)] {
        let load = [Work::computes(8.0), Work::sleeps(1e9).by(gates)];
        one_for_each(cores + gates).assert_met_after(2.0, &[Host::with_cores(cores)], &load);
    }
}

#[test]
fn long_computations_draw_in_few_threads() {
    for is_linux in [true, false] {
        let mut world = super::World::new(1, &[Host { is_linux, ..TWO_CORES }]);
        let most = world.run(&[Work::computes(1e9)], 50.0).highest_limit();
        assert!(most <= 10, "{most} threads");
    }
}

#[test]
fn with_only_the_time_of_the_process_the_cores_are_still_filled() {
    let hosts = [Host { is_linux: false, ..TWO_CORES }];
    Goal { best: 2, share: 0.95, threads: 5.0 }.assert_met_after(
        8.0,
        &hosts,
        &[Work::computes(4.0)],
    );
    let load = [Work { compute: 0.004, ..Work::sleeps(16.0) }];
    Goal { best: 12, share: 0.9, threads: 2.0 }.assert_met_after(4.0, &hosts, &load);
}
