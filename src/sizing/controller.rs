//! Puts the parts together: samples go in, and a limit comes out.

use std::ops::RangeInclusive;

use super::baseline::{Baseline, Load};
use super::cpus::Cpus;
use super::laps::{ENOUGH_LAPS, Laps, Noise};
use super::sample::{Sample, Totals};
use super::search::{Direction, Search};
use super::stalls::{Restart, Stalls};
use super::trial::{Trial, Verdict};

/// Decides how many jobs may run at once.
#[derive(Debug)]
pub(crate) struct Controller {
    bounds: RangeInclusive<usize>,
    /// The seconds that all samples so far have covered.
    now: f64,
    /// Also holds the limit in force.
    laps: Laps,
    noise: Noise,
    baseline: Baseline,
    search: Search,
    /// Set while the limit in force is on trial.
    trial: Option<Trial>,
    cpus: Cpus,
    stalls: Stalls,
}

impl Controller {
    /// The limit stays within `floor..=ceiling`, and is never 0.
    pub(crate) fn new(floor: usize, ceiling: usize, cores: usize) -> Self {
        let (bounds, cpus) = (bounds(floor, ceiling), Cpus::new(cores));
        Self {
            now: 0.0,
            laps: Laps::at(clamp(cpus.first_limit(), &bounds)),
            noise: Noise::UNKNOWN,
            baseline: Baseline::default(),
            search: Search::heading(Direction::Up),
            trial: None,
            cpus,
            stalls: Stalls::default(),
            bounds,
        }
    }

    pub(crate) fn limit(&self) -> usize {
        self.laps.reading().limit
    }

    /// Clamps the limit at once.
    pub(crate) fn set_bounds(&mut self, floor: usize, ceiling: usize) {
        let bounds = bounds(floor, ceiling);
        if bounds == self.bounds {
            return;
        }
        self.bounds = bounds;
        self.restart(Restart { limit: self.limit(), direction: Direction::Up });
    }

    /// Gives the limit from here on.
    pub(crate) fn tick(&mut self, sample: Sample) -> usize {
        let sample = Totals::from(sample);
        self.now += sample.elapsed;
        self.cpus.observe(sample);
        let lap = self.laps.add(sample);

        if sample.ended == 0.0 && sample.active > 0 {
            if self.stalls.is_stalled(sample, &self.cpus) {
                self.relieve_stall(sample.active);
            }
        } else if let Some(restart) = self.stalls.end(self.now, self.limit(), &self.cpus) {
            self.restart(restart);
        } else if let Some(lap) = lap {
            self.finish_lap(lap);
        }
        self.limit()
    }

    fn relieve_stall(&mut self, active: usize) {
        // The trial may be the cause, so undoing it comes first.
        if let Some(trial) = self.trial {
            self.stalls.wait_again();
            return self.undo(trial);
        }
        let loan = self.stalls.lend(self.limit(), &self.cpus);
        // Jobs from the time of a higher limit may still run, and would use up the loan.
        self.settle_at(self.limit().max(active).saturating_add(loan));
    }

    fn finish_lap(&mut self, lap: Totals) {
        self.stalls.expect_jobs_of(lap.job_time());
        if self.laps.reading().laps > 0
            && let Some(restart) = self.stalls.reconsider()
        {
            return self.restart(restart);
        }
        let Some(previous) = self.laps.previous() else { return };
        self.noise.observe(lap.slowdown_from(previous));

        if let Some(trial) = self.trial {
            match trial.judge(self.laps.reading(), self.noise, &self.cpus) {
                Verdict::TooEarly => return,
                Verdict::NoBetter => return self.undo(trial),
                Verdict::Better => self.adopt_trial(),
            }
        }
        match self.baseline.compare(lap, self.laps.reading(), self.noise) {
            Load::Same => self.consider_trial(),
            // A crowd at the cores needs no more proof, and its laps are slow.
            Load::InDoubt if self.cpus.is_crowded(lap.active, lap) => {
                self.follow_change(Direction::Down)
            }
            Load::InDoubt => {}
            Load::Slower => self.follow_change(Direction::Down),
            Load::Faster => self.follow_change(Direction::Up),
        }
        // A reading that only grew would in the end be about the past.
        if self.laps.reading().laps >= 2 * ENOUGH_LAPS {
            self.laps.forget_older();
        }
    }

    fn consider_trial(&mut self) {
        let before = self.laps.reading();
        let proposal = self.search.propose(self.now, before, self.noise, &self.cpus, &self.bounds);
        if let Some(limit) = proposal {
            self.baseline = Baseline::of(before);
            self.trial = Some(Trial { before, began_at: self.now, leaning: self.search.leaning() });
            self.move_to(limit);
        }
    }

    fn adopt_trial(&mut self) {
        self.trial = None;
        self.baseline = Baseline::of(self.laps.reading());
        self.search.won();
    }

    fn undo(&mut self, trial: Trial) {
        self.trial = None;
        self.search.missed(self.now, self.now - trial.began_at);
        self.move_to(trial.before.limit);
    }

    /// Forgets the old load, and searches in long steps again.
    fn follow_change(&mut self, direction: Direction) {
        self.laps.forget_older();
        self.baseline = Baseline::of(self.laps.reading());
        self.search_afresh(direction);
        self.consider_trial();
    }

    fn restart(&mut self, Restart { limit, direction }: Restart) {
        self.settle_at(limit);
        self.search_afresh(direction);
    }

    fn search_afresh(&mut self, direction: Direction) {
        // A pool this small can hardly be what slows its jobs, and has little to gain by shrinking.
        let is_small = self.limit() <= self.cpus.first_limit();
        self.search = Search::heading(if is_small { Direction::Up } else { direction });
    }

    /// Moves to a limit of which nothing is known, with no way back.
    fn settle_at(&mut self, limit: usize) {
        self.trial = None;
        self.baseline = Baseline::default();
        self.move_to(limit);
    }

    fn move_to(&mut self, limit: usize) {
        self.laps = Laps::at(clamp(limit, &self.bounds));
    }
}

fn bounds(floor: usize, ceiling: usize) -> RangeInclusive<usize> {
    let ceiling = ceiling.max(1);
    floor.clamp(1, ceiling)..=ceiling
}

fn clamp(limit: usize, bounds: &RangeInclusive<usize>) -> usize {
    limit.clamp(*bounds.start(), *bounds.end())
}
