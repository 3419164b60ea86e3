//! What a stretch of a simulation has shown.

#[derive(Clone, Debug, Default)]
pub(crate) struct Outcome {
    pub(super) seconds: f64,
    /// For each kind of work.
    pub(crate) kinds: Vec<Tally>,
    /// The jobs of the first kind that each replica has served, a slow replica's counting for more.
    pub(super) served: Vec<f64>,
    /// The limit of every adaptive replica, at each of its ticks.
    pub(super) limits: Vec<usize>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Tally {
    pub(crate) served: usize,
    pub(crate) failed: usize,
    /// How long each job that started had been queued.
    pub(super) waits: Vec<f64>,
}

impl Outcome {
    /// Jobs of the first kind that were served in a second.
    pub(crate) fn rate(&self) -> f64 {
        self.served.iter().sum::<f64>() / self.seconds
    }

    /// Jain's index: 1 if all replicas did the same, and 1/n if one of n did everything.
    pub(crate) fn fairness(&self) -> f64 {
        let squares: f64 = self.served.iter().map(|it| it * it).sum();
        self.served.iter().sum::<f64>().powi(2) / (self.served.len() as f64 * squares)
    }

    pub(crate) fn mean_limit(&self) -> f64 {
        self.limits.iter().sum::<usize>() as f64 / self.limits.len() as f64
    }

    pub(crate) fn highest_limit(&self) -> usize {
        *self.limits.iter().max().unwrap()
    }
}

impl Tally {
    /// The wait that this share of jobs did not exceed.
    pub(crate) fn wait(&self, share: f64) -> f64 {
        let mut waits = self.waits.clone();
        let rank = (share * (waits.len() - 1) as f64) as usize;
        *waits.select_nth_unstable_by(rank, f64::total_cmp).1
    }

    pub(crate) fn failed_share(&self) -> f64 {
        self.failed as f64 / (self.failed + self.served) as f64
    }
}
