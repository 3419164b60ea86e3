//! The controller in a seeded simulation. Each figure is the median of a few seeds.

mod cpus;
mod fleets;
mod mixed;
mod nonsense;
mod one_pool;
mod outages;
mod simulation;

use self::simulation::{Host, Outcome, Work, World};

const TWO_CORES: Host = Host::with_cores(2);

/// Runs `trial` on a few worlds with these replicas, and gives the median of each of its figures.
fn medians<const N: usize>(hosts: &[Host], trial: impl Fn(&mut World) -> [f64; N]) -> [f64; N] {
    let mut results = [1, 2, 3].map(|seed| trial(&mut World::new(seed, hosts)));
    std::array::from_fn(|figure| {
        results.sort_by(|a, b| a[figure].total_cmp(&b[figure]));
        results[1][figure]
    })
}

/// The throughput of pools that each have `size` threads.
fn fixed_rate(hosts: &[Host], size: usize, load: &[Work]) -> f64 {
    let mut world = World::new(0, &Vec::from_iter(hosts.iter().map(|host| host.fixed(size))));
    settle(&mut world, load, 1.0, 4.0).rate()
}

/// Gives what follows the time for learning.
fn settle(world: &mut World, load: &[Work], learning: f64, measuring: f64) -> Outcome {
    world.run(load, learning);
    world.run(load, measuring)
}

/// What is asked of pools: this share of the throughput that they would have with the `best` fixed
/// size, from at most so many times as many threads.
#[derive(Clone, Copy)]
struct Goal {
    best: usize,
    share: f64,
    threads: f64,
}

impl Goal {
    /// `trial` must end by measuring under `load`.
    #[track_caller]
    fn assert_met(self, hosts: &[Host], load: &[Work], trial: impl Fn(&mut World) -> Outcome) {
        let best_rate = fixed_rate(hosts, self.best, load);
        let [share, threads, fairness] = medians(hosts, |world| {
            let it = trial(world);
            [it.rate() / best_rate, it.mean_limit() / self.best as f64, it.fairness()]
        });
        assert!(
            share >= self.share && threads <= self.threads && fairness >= 0.8,
            "{share:.2} of the throughput, {threads:.2} of the threads, fairness {fairness:.2}: \
             {load:?} on {} of {:?}",
            hosts.len(),
            hosts[0],
        );
    }

    /// New pools must meet it after so many seconds, and for twice as long again.
    #[track_caller]
    fn assert_met_after(self, seconds: f64, hosts: &[Host], load: &[Work]) {
        self.assert_met(hosts, load, |world| settle(world, load, seconds, 2.0 * seconds));
    }
}
