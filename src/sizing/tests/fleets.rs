//! Replicas that share a server. Sizes are for each of them.

use super::simulation::Server::{Collapses, Queues};
use super::simulation::{Host, Work, World};
use super::{Goal, TWO_CORES, fixed_rate, settle};

const SIX_EACH: Goal = Goal { best: 6, share: 0.82, threads: 1.3 };

fn calls(replicas: usize) -> [Work; 1] {
    [Work::calls(25.0, Collapses(6 * replicas)).by(50).with_tail(0.3)]
}

#[test]
fn replicas_whose_clocks_differ_a_little_share_their_server() {
    for (replicas, cores) in [(2, 64), (8, 16)] {
        let host = Host { skew: 0.025, ..Host::with_cores(cores) };
        SIX_EACH.assert_met_after(5.0, &vec![host; replicas], &calls(replicas));
    }
}

#[test]
fn thirty_two_replicas_share_their_server() {
    let hosts = [Host { skew: 0.025, ..TWO_CORES }; 32];
    let load = [Work::calls(40.0, Collapses(128)).by(20).with_tail(0.3)];
    let best_rate = fixed_rate(&hosts, 4, &load);
    // With these seeds, a third of them first double until they have a thread for every caller.
    for seed in [1, 3] {
        let outcome = settle(&mut World::new(seed, &hosts), &load, 24.0, 8.0);
        let (share, fairness) = (outcome.rate() / best_rate, outcome.fairness());
        assert!(share > 0.75 && fairness > 0.8, "{share} of the best, and fairness {fairness}");
    }
}

#[test]
fn replicas_do_not_crowd_a_server_that_only_queues() {
    let goal = Goal { best: 6, share: 0.93, threads: 1.7 };
    goal.assert_met_after(5.0, &[TWO_CORES; 4], &[Work::calls(25.0, Queues(24)).by(50)]);
}

#[test]
fn latecomers_get_their_share() {
    let (hosts, load) = ([TWO_CORES; 4], calls(4));
    let best_rate = fixed_rate(&hosts, 6, &load);
    let [rate, fairness] = super::medians(&[], |world| {
        for host in hosts {
            world.add_replica(host);
            world.run(&load, 2.0);
        }
        let outcome = settle(world, &load, 12.0, 8.0);
        [outcome.rate(), outcome.fairness()]
    });
    assert!(rate > 0.82 * best_rate && fairness > 0.8, "{rate} of {best_rate}, and {fairness}");
}

#[test]
fn replicas_with_unlike_jobs_share_their_server() {
    let hosts = [0.7, 0.9, 1.1, 1.4].map(|slowness| Host { slowness, ..TWO_CORES });
    SIX_EACH.assert_met_after(6.0, &hosts, &calls(4));
}

#[test]
fn replicas_stay_fair_for_ten_minutes() {
    let (hosts, load) = ([TWO_CORES; 3], [Work::calls(80.0, Collapses(18)).by(30).with_tail(0.3)]);
    let outcome = settle(&mut World::new(1, &hosts), &load, 480.0, 120.0);
    let (share, fairness) = (outcome.rate() / fixed_rate(&hosts, 6, &load), outcome.fairness());
    assert!(share > 0.8 && fairness > 0.9, "{share} of the best, with a fairness of {fairness}");
}

/// One stands still, one is before 1970, one crawls, and one jumps by an hour and a bit every 3 s.
const BAD_CLOCKS: [fn(f64) -> f64; 4] = [
    |_| 1.7e9 + 0.2,
    |now| -now,
    |now| now / 1e3,
    |now| now + 3600.1 * ((now / 3.0).floor() % 2.0),
];

#[test]
fn a_bad_clock_costs_a_lone_pool_nothing() {
    let load = [Work::calls(20.0, Collapses(16))];
    for host in BAD_CLOCKS.map(|clock| Host { clock, ..TWO_CORES }) {
        // Only dips can find that a server has widened.
        Goal { best: 16, share: 0.88, threads: 1.3 }.assert_met(&[host], &load, |world| {
            world.run(&[Work::calls(20.0, Collapses(6))], 3.0);
            settle(world, &load, 4.0, 3.0)
        });
    }
}

#[test]
fn replicas_are_in_step_again_once_their_clocks_have_jumped_together() {
    let clock = |now: f64| now - 86_400.3 * (now / 7.0).floor().rem_euclid(2.0);
    SIX_EACH.assert_met_after(5.0, &[Host { clock, ..TWO_CORES }; 4], &calls(4));
}

#[test]
fn a_replica_whose_clock_has_stopped_is_only_out_of_step() {
    let (mut hosts, load) = ([TWO_CORES; 4], calls(4));
    hosts[0].clock = BAD_CLOCKS[0];
    let [rate] = super::medians(&hosts, |world| [settle(world, &load, 10.0, 20.0).rate()]);
    // With a thread for each caller, they would get an eighth.
    let share = rate / fixed_rate(&hosts, 6, &load);
    assert!(share > 0.5, "{share} of the best");
}
