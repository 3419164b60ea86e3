//! One pool, with one kind of work at a time.

use super::simulation::Server::{Collapses, Queues};
use super::simulation::{Host, Work, World};
use super::{Goal, TWO_CORES, fixed_rate, medians, settle};

#[test]
fn jobs_that_only_wait_all_get_a_thread() {
    for tail in [0.0, 1.5] {
        let load = [Work::sleeps(40.0).by(100).with_tail(tail)];
        Goal { best: 100, share: 0.93, threads: 2.6 }.assert_met_after(1.5, &[TWO_CORES], &load);
    }
}

#[test]
fn a_server_gets_the_calls_that_it_can_take_however_many_cores_there_are() {
    for host in [2, 16, 64].map(Host::with_cores) {
        for server in [Queues(12), Collapses(12)] {
            let goal = Goal { best: 12, share: 0.9, threads: 1.3 };
            goal.assert_met_after(2.5, &[host], &[Work::calls(20.0, server)]);
        }
    }
}

#[test]
fn the_size_follows_a_server_that_widens_or_sickens() {
    for (before, best) in [(8, 32), (64, 12)] {
        let load = [Work::calls(20.0, Collapses(best))];
        Goal { best, share: 0.88, threads: 1.3 }.assert_met(&[TWO_CORES], &load, |world| {
            world.run(&[Work::calls(20.0, Collapses(before))], 3.0);
            settle(world, &load, 4.0, 3.0)
        });
    }
}

#[test]
fn a_surge_of_callers_is_met_within_a_second() {
    let callers = |count| [Work { pause: 0.4, ..Work::sleeps(20.0).by(count) }];
    Goal { best: 100, share: 0.93, threads: 2.6 }.assert_met(
        &[TWO_CORES],
        &callers(1000),
        |world| {
            world.run(&callers(40), 3.0);
            settle(world, &callers(1000), 1.0, 1.0)
        },
    );
}

#[test]
fn a_quiet_pool_grows_for_a_surge_of_slow_jobs() {
    for millis in [200.0, 2500.0, 10e3] {
        let (work, job_time) = (Work::sleeps(millis).by(60).with_tail(0.1), millis / 1e3);
        let [threads_at_work] = medians(&[TWO_CORES], |world| {
            world.run(&[work.by(1)], 4.0 * job_time);
            [settle(world, &[work], 16.0 * job_time, 4.0 * job_time).rate() * job_time]
        });
        assert!(threads_at_work > 50.0, "{threads_at_work} for jobs of {millis} ms");
    }
}

#[test]
fn a_pool_does_not_take_its_own_dips_for_a_surge() {
    let load = [Work::sleeps(100.0).by(10).with_tail(0.1)];
    let [limit] = medians(&[TWO_CORES], |world| [settle(world, &load, 120.0, 20.0).mean_limit()]);
    assert!(limit < 40.0, "{limit} threads for 10 callers");
}

#[test]
fn quick_jobs_are_not_held_to_a_plan_made_for_slow_ones() {
    let load = [Work::sleeps(20.0).by(60)];
    Goal { best: 60, share: 0.9, threads: 4.3 }.assert_met(&[TWO_CORES], &load, |world| {
        world.run(&[Work::calls(1000.0, Queues(8)).by(24)], 60.0);
        settle(world, &load, 6.0, 2.0)
    });
}

#[test]
fn a_noisy_load_does_not_make_the_size_drift_in_ten_minutes() {
    for (server, least_share) in [(Queues(8), 0.85), (Collapses(8), 0.75)] {
        let load = [Work::calls(40.0, server).by(60).with_tail(0.7)];
        let outcome = settle(&mut World::new(1, &[TWO_CORES]), &load, 300.0, 300.0);
        let share = outcome.rate() / fixed_rate(&[TWO_CORES], 8, &load);
        assert!(share > least_share, "{share} at {server:?}");
        assert!(outcome.mean_limit() < 14.0, "{} threads at {server:?}", outcome.mean_limit());
    }
}
