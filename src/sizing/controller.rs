//! Adds up what the parts want, and makes it a whole number of threads.

use super::bounds::Bounds;
use super::cores::Cores;
use super::long_jobs::{self, LongJobs};
use super::reading::Reading;
use super::sample::Sample;
use super::search::Search;
use super::stalls::{Stall, Stalls};
use super::wall_clock::WallClock;

/// Decides how many jobs may run at once.
#[derive(Debug)]
pub(crate) struct Controller {
    limit: usize,
    /// Thread time that is owed to the fraction of the search's target.
    credit: f64,
    clock: WallClock,
    cores: Cores,
    long_jobs: LongJobs,
    search: Search,
    stalls: Stalls,
}

impl Controller {
    /// Small, however many cores there are. Too few threads are soon put right, but too many can
    /// swamp a server, which then makes every lap slow.
    pub(crate) fn first_limit(cores: usize) -> usize {
        cores.clamp(1, 4)
    }

    pub(crate) fn new(cores: usize) -> Self {
        let limit = Self::first_limit(cores);
        Self {
            limit,
            credit: 0.0,
            clock: WallClock::default(),
            cores: Cores::new(cores),
            long_jobs: LongJobs::default(),
            search: Search::new(limit as f64),
            stalls: Stalls::default(),
        }
    }

    pub(crate) fn limit(&self) -> usize {
        self.limit
    }

    /// Gives the limit from here on. It needs 1 ≤ `floor` ≤ `ceiling`, and stays between them.
    pub(crate) fn tick(&mut self, sample: &Sample, floor: usize, ceiling: usize) -> usize {
        let (wall, cores) = (self.clock.advance(sample), self.cores.count());
        self.search.set_bounds(Bounds { floor: floor as f64, ceiling: ceiling as f64, cores });
        let long = self.long_jobs.count(sample, cores);
        let now = Reading::of(sample, long, self.limit.clamp(floor, ceiling));

        let (size, job_time) = (self.search.size(), self.search.job_time());
        let threads = match self.stalls.watch(sample, now, size, job_time, cores) {
            Stall::Lend(threads) => threads,
            stall => {
                if let Stall::Over { size, job_time } = stall {
                    self.search.resume(size, job_time);
                }
                let short = now.with_share_of_cores(long_jobs::share_of_others(sample, long));
                let target = self.search.tick(sample, short, wall);
                self.round(target, now)
            }
        };
        let limit = self.cores.raise(threads + long, now);
        self.limit = (limit as usize).clamp(floor, ceiling);
        self.limit
    }

    /// Rounds up or down, so that the mean number of running jobs comes to `target`. In a small
    /// pool, a dip is less than a thread.
    fn round(&mut self, target: f64, now: Reading) -> f64 {
        let most = self.search.job_time().unwrap_or(0.0).max(now.elapsed);
        self.credit = (self.credit + target * now.elapsed - now.busy).clamp(-most, most);
        if self.credit > 0.0 { target.ceil() } else { target.floor() }
    }
}
