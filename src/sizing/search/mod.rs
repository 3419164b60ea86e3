//! Looks for the best size. Each part judges readings, and only this file moves the size.

mod climb;
mod dips;
mod doubling;
mod halving;
mod slowdown;
mod throttling;
mod votes;

use std::f64::consts::LN_2;

use self::climb::{Climb, Turn};
use self::dips::{Dip, Period, Progress};
use self::doubling::{QUICK_JOB, Step};
use self::halving::Halving;
use self::slowdown::{Slowdown, Verdict};
use self::throttling::Throttling;
use self::votes::Votes;
use super::bounds::Bounds;
use super::gauge::Gauge;
use super::long_jobs::TIMES_TYPICAL;
use super::reading::Reading;
use super::sample::Sample;

/// A cut takes this share of the slowdown off the size, and at most half of the size.
const CUT: f64 = 0.7;
/// Threads given up for each job that reports overload, and the most of the size in one sample.
const PER_REPORT: f64 = 0.1;
const MOST_PER_SAMPLE: f64 = 0.15;
/// A stall that fewer threads than this have ended may well have ended by chance.
const REAL_LOAN: f64 = 4.0;

#[derive(Debug)]
enum Mode {
    Doubling,
    Climbing(Climb),
    /// The server sets the size.
    Tracking,
    /// Demand, the cores or the ceiling set it.
    Resting,
}

#[derive(Debug)]
pub(super) struct Search {
    size: f64,
    bounds: Bounds,
    mode: Mode,
    /// How jobs did when the server last seemed to keep up.
    base: Option<Reading>,
    /// Set after a stall, until the threads that were lent have left their jobs.
    is_repaying: bool,
    gauge: Gauge,
    dip: Option<Dip>,
    votes: Votes,
    slowdown: Slowdown,
    halving: Halving,
    throttling: Throttling,
}

impl Search {
    pub(super) fn new(size: f64) -> Self {
        Self {
            size,
            bounds: Bounds { floor: size, ceiling: size, cores: size },
            mode: Mode::Doubling,
            base: None,
            is_repaying: false,
            gauge: Gauge::new(),
            dip: None,
            votes: Votes::default(),
            slowdown: Slowdown::default(),
            halving: Halving::default(),
            throttling: Throttling::default(),
        }
    }

    pub(super) fn size(&self) -> f64 {
        self.size
    }

    pub(super) fn job_time(&self) -> Option<f64> {
        self.gauge.job_time()
    }

    pub(super) fn set_bounds(&mut self, bounds: Bounds) {
        (self.bounds, self.size) = (bounds, bounds.clamp(self.size));
    }

    /// Goes on after a stall. Nothing that was measured across it is of use.
    pub(super) fn resume(&mut self, size: f64, job_time: Option<f64>) {
        // To take back a step down shows nothing of sizes above it, so only more than that doubles on.
        if size >= self.size + REAL_LOAN && size > 2.0 * self.size {
            (self.mode, self.base, self.slowdown) = (Mode::Doubling, None, Slowdown::default());
        }
        self.move_to(size);
        self.gauge.drop_lap();
        self.slowdown.note_stall();
        if let Some(job_time) = job_time {
            self.gauge.expect(job_time);
        }
        self.is_repaying = true;
    }

    /// Gives the number of jobs to run, on average, until the next sample.
    pub(super) fn tick(&mut self, sample: &Sample, now: Reading, wall: f64) -> f64 {
        self.throttling.advance(now.elapsed);
        // Jobs on lent threads may swamp the server as it returns, which says nothing of the size.
        self.is_repaying &= now.peak > self.size + REAL_LOAN;
        if !self.is_repaying
            && let Some(lap) = self.gauge.add(now, sample.ended.unreachable())
        {
            self.finish_lap(lap, sample.queued as f64);
        }
        if now.overloaded > 0.0 {
            self.back_off(now);
        }
        self.follow_clock(wall);

        let dip = self.dip.as_ref().and_then(Dip::size).unwrap_or(self.size);
        self.bounds.clamp(if self.halving.is_on() { self.size / 2.0 } else { dip.min(self.size) })
    }

    fn finish_lap(&mut self, lap: Reading, queued: f64) {
        let reading = self.gauge.reading();
        let seen = if reading.laps > 0 { reading } else { lap };
        let most = self.bounds.most(seen);
        if lap.peak.min(self.size) > 4.0 * most && seen.busy > 0.1 * seen.peak {
            // A crowd at the cores needs no more proof.
            (self.mode, self.base) = (Mode::Resting, None);
            return self.move_to(most);
        }
        if self.halving.is_on() {
            return self.judge_halving(reading);
        }
        match (&mut self.mode, self.base) {
            (Mode::Doubling, _) => self.judge_doubling(reading),
            (Mode::Climbing(climb), _) => {
                let turn = climb.judge(reading, queued, self.size, self.bounds);
                self.climb(turn, reading);
            }
            (_, None) => self.base = (reading.laps > 0).then_some(reading),
            (Mode::Resting, Some(base))
                if reading.laps > 0 && doubling::is_surge(lap, base, self.size) =>
            {
                self.base = Some(reading);
                self.double(reading);
            }
            (Mode::Tracking | Mode::Resting, Some(base)) => self.watch_for_slowdown(lap, base),
        }
    }

    fn judge_doubling(&mut self, now: Reading) {
        match doubling::judge(&self.gauge, self.base, self.size) {
            Step::Unclear => {}
            Step::Flat => {
                self.base.get_or_insert_default().add(now);
                self.double(now);
            }
            Step::Changed => {
                self.throttling.slows_again();
                // These few laps may have held only a throttled key's jobs. A whole turn can tell,
                // unless some jobs were always far quicker.
                let climb = self.base.filter(|base| !base.is_mixed()).map(Climb::new);
                self.mode = climb.map_or(Mode::Tracking, Mode::Climbing);
                self.cut(now, LN_2);
            }
        }
    }

    fn watch_for_slowdown(&mut self, lap: Reading, base: Reading) {
        match self.slowdown.watch(lap, base, &self.gauge) {
            None => {}
            Some(Verdict::Recovered) => self.mode = Mode::Tracking,
            Some(Verdict::Slow(slow)) if self.throttling.slows_again() => {
                self.mode = Mode::Climbing(Climb::new(base));
                self.cut(slow, CUT * slow.slowdown(base));
            }
            Some(Verdict::Slow(slow)) => self.cut(slow, CUT * slow.slowdown(base)),
            Some(Verdict::StillSlow(slow)) => {
                self.mode = Mode::Tracking;
                self.cut(slow, CUT * slow.slowdown(base));
            }
            Some(Verdict::NewWork(slow)) => {
                self.base = Some(slow);
                if matches!(self.mode, Mode::Resting) || slow.slowdown(base) > TIMES_TYPICAL.ln() {
                    self.double(slow);
                }
            }
        }
    }

    fn climb(&mut self, turn: Turn, now: Reading) {
        match turn {
            Turn::Unfinished => {}
            Turn::Next(size) => self.move_to(size),
            Turn::Arrived => {
                (self.mode, self.base) = (Mode::Resting, Some(now));
                self.slowdown = Slowdown::default();
                self.throttling.climb_arrived();
                self.move_to(self.size);
            }
            Turn::Back(size) => {
                self.mode = Mode::Tracking;
                self.throttling.climb_failed();
                self.cut_to(size, now);
            }
        }
    }

    fn judge_halving(&mut self, now: Reading) {
        match self.halving.judge(now) {
            halving::Verdict::Unclear => {}
            halving::Verdict::NoOverload => _ = self.gauge.restart(),
            halving::Verdict::Overload(speedup) => {
                (self.mode, self.base) = (Mode::Tracking, Some(now));
                self.slowdown = Slowdown::default();
                self.move_to(self.size / (CUT * speedup).min(LN_2).exp());
            }
        }
    }

    fn back_off(&mut self, Reading { overloaded, served, .. }: Reading) {
        let share = overloaded / (overloaded + served);
        let cut = (PER_REPORT * overloaded).min(MOST_PER_SAMPLE * share * self.size);
        self.size = self.bounds.clamp(self.size - cut);
        (self.mode, self.votes) = (Mode::Tracking, Votes::default());
    }

    /// Does what all replicas do at the same time.
    fn follow_clock(&mut self, wall: f64) {
        let Some((job_time, lag)) = self.gauge.job_time().zip(self.gauge.lag()) else { return };
        // With quick jobs doubling is soon over and dips are many, and a small pool does little harm.
        let is_large_and_slow = self.size > 16.0 && job_time >= QUICK_JOB;
        let may_halve = match self.mode {
            Mode::Doubling => is_large_and_slow,
            // Replicas that start together can double into overload, until each runs all its jobs.
            Mode::Resting => is_large_and_slow && self.halving.has_crept_up(job_time),
            Mode::Tracking => true,
            Mode::Climbing(_) => false,
        };
        if self.halving.begins(wall, job_time, lag, may_halve) {
            self.dip = None;
            self.gauge.restart();
        }
        if self.halving.is_on() || !self.is_dipping() {
            return;
        }
        let mut top = self.size;
        match self.dip.as_mut().map(|dip| dip.follow(wall, &mut self.gauge)) {
            Some(Progress::Going) => return,
            Some(Progress::Over(Some(period))) => {
                self.finish_period(period);
                // A dip must start from the threads that have work, or nobody would feel it.
                let Reading { is_limited, peak, .. } = period.full;
                top = if is_limited { self.size } else { self.size.min(peak.max(1.0)) };
            }
            _ => _ = self.gauge.restart(),
        }
        let least = self.bounds.least(self.base.unwrap_or_default());
        let is_resting = matches!(self.mode, Mode::Resting);
        self.dip = self.is_dipping().then(|| Dip::plan(wall, top, least, is_resting, &self.gauge));
    }

    fn is_dipping(&self) -> bool {
        matches!(self.mode, Mode::Tracking | Mode::Resting)
    }

    fn finish_period(&mut self, period: Period) {
        let mut both = period.full;
        both.add(period.dip);
        let (least, most) = (self.bounds.least(both), self.bounds.most(both));
        let can_rise = period.full.is_limited && self.size < most;
        if period.depth == 0.0 && can_rise && matches!(self.mode, Mode::Resting) {
            // Whatever held the pool has let go.
            self.base = Some(both);
            return self.double(both);
        }
        // The base follows quicker jobs at once, and slower ones only if the server is not to blame.
        if self.base.is_none_or(|base| both.slowdown(base) < 0.0) {
            self.base = Some(both);
        }
        let has_fallen = self.throttling.has_fallen(both);
        if period.depth > 0.0 {
            let vote = self.votes.cast(period, &self.gauge);
            if vote.step < 0.0 && has_fallen {
                self.mode = Mode::Climbing(Climb::new(self.base.unwrap_or(both)));
                return self.move_to(self.size);
            }
            if !vote.is_congested {
                self.base = Some(both);
            }
            self.mode = if vote.step > 0.0 && !can_rise { Mode::Resting } else { Mode::Tracking };
            if vote.step < 0.0 {
                self.size = self.size.min(period.top) * vote.step.exp();
            } else if can_rise {
                self.size = (self.size * vote.step.exp()).min(most);
            }
        }
        if self.size > 1.4 * most {
            self.size = most;
        }
        // Leave room for a dip, without which the size could never rise again.
        self.size = self.bounds.clamp(self.size.max((1.2 * least).min(most)));
    }

    /// Doubles the size if that could be of use, and otherwise rests. While others have the cores,
    /// job times are too uneven to judge a doubling by, so it is left to the dips to find more.
    fn double(&mut self, now: Reading) {
        let size = (2.0 * self.size).round().min(self.bounds.most(self.base.unwrap_or(now)));
        let (mode, size) = if !now.is_limited || size <= self.size {
            (Mode::Resting, self.size)
        } else if self.bounds.are_cores_taken(now) {
            (Mode::Tracking, self.size)
        } else {
            (Mode::Doubling, size)
        };
        self.mode = mode;
        self.move_to(size);
    }

    /// Cuts the size because of `slow`. More cuts follow for as long as they help.
    fn cut(&mut self, slow: Reading, cut: f64) {
        self.cut_to(self.size.min(slow.peak) / cut.min(LN_2).exp(), slow);
    }

    fn cut_to(&mut self, size: f64, slow: Reading) {
        let least = self.bounds.least(slow).max(self.bounds.least(self.base.unwrap_or(slow)));
        self.move_to(size.max(least));
        self.slowdown.note_cut(slow);
        self.votes = Votes::after_cut();
        self.halving.suspect_overload();
    }

    /// Starts all measuring afresh.
    fn move_to(&mut self, size: f64) {
        (self.size, self.dip, self.votes) = (self.bounds.clamp(size), None, Votes::default());
        self.slowdown.size_moved();
        self.halving.call_off();
        self.gauge.restart();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tracking_at_8() -> Search {
        let bounds = Bounds { floor: 1.0, ceiling: 64.0, cores: 2.0 };
        Search { mode: Mode::Tracking, bounds, ..Search::new(8.0) }
    }

    /// Otherwise each pause of a server would take the size up by a step.
    #[test]
    fn a_stall_that_only_takes_back_a_cut_starts_no_doubling() {
        let doubles = [16.0, 17.0].map(|size| {
            let mut search = tracking_at_8();
            search.resume(size, None);
            matches!(search.mode, Mode::Doubling)
        });
        assert_eq!(doubles, [false, true]);
    }

    #[test]
    fn one_slowdown_is_taken_for_overload_and_only_a_second_starts_a_climb() {
        let lap = |job_time| Reading::steady(8.0, job_time, job_time, job_time);
        let mut search = tracking_at_8();
        let climbs = [0.1, 0.01, 0.01, 0.1].map(|job_time| {
            search.watch_for_slowdown(lap(job_time), lap(0.01));
            matches!(search.mode, Mode::Climbing(_))
        });
        assert_eq!(climbs, [false, false, false, true]);
    }

    #[test]
    fn after_a_fall_in_throughput_it_climbs_where_a_dip_would_have_it_shrink() {
        let reading = |threads, job_time| Reading::steady(threads, job_time, 0.001, job_time);
        let climbs = [0.08, 0.04].map(|in_dip| {
            let (mut search, mut kept_up) = (tracking_at_8(), reading(8.0, 0.001));
            kept_up.is_limited = false;
            search.throttling.has_fallen(kept_up);
            let (full, dip) = (reading(8.0, 0.08), reading(6.0, in_dip));
            search.finish_period(Period { full, dip, depth: 0.3, top: 8.0 });
            matches!(search.mode, Mode::Climbing(_))
        });
        assert_eq!(climbs, [false, true]);
    }

    #[test]
    fn a_pool_does_not_double_while_its_threads_queue_for_cores_that_others_have() {
        let sizes = [0.5, 3.0].map(|delay| {
            let (mut search, mut now) = (tracking_at_8(), Reading::default());
            (now.elapsed, now.busy, now.cpu, now.delay, now.is_limited) =
                (1.0, 8.0, 0.2, delay, true);
            search.double(now);
            search.size
        });
        assert_eq!(sizes, [16.0, 8.0]);
    }
}
