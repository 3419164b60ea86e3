//! Lends threads to a pool in which jobs wait and none ends.
//!
//! The server may be down, or the running jobs may be hung, or slow, or waiting for queued ones.
//! While a stall lasts these all look the same. So a loan starts slowly, at 45 threads in 2 s and
//! 200 in a little over 4, and is taken back at the end. If the stall then returns, and the same
//! threads end it at once, they are kept. So they are if it was hardly longer than a job.

use std::mem;

use super::reading::{INSTANT, Reading};
use super::sample::Sample;

/// Lending begins after so many job times, within these bounds. The last is not for busy cores.
const PATIENCE: f64 = 8.0;
const SHORTEST_WAIT: f64 = 0.05;
const LONGEST_WAIT: f64 = 2.0;
/// A silence of up to so many job times is no outage, so its loan is kept.
const USUAL_SILENCE: f64 = 1.5;
/// A loan grows by so many threads a second, and by this share of itself, up to `FASTEST`.
const RATE: f64 = 12.0;
const GROWTH: f64 = 0.58;
const FASTEST: f64 = 200.0;
/// A pool that has never ended a job has no size to protect. After this wait, it lends so many
/// threads at the fastest rate.
const FIRST_WAIT: f64 = 0.15;
const FIRST_LOAN: f64 = 64.0;
/// The cores are busy if this share of them is wanted. Lending then waits for at least so long.
const BUSY: f64 = 0.75;
const BUSY_WAIT: f64 = 1.0;
/// Where it cannot be seen whether lent threads compute, they are thought to for this long.
const LONGEST_COMPUTATION: f64 = 60.0;
/// The number of runnable threads is a mean over about this long.
const SMOOTHING: f64 = 0.1;

pub(super) enum Stall {
    No,
    /// Let this many jobs run.
    Lend(f64),
    /// Go on from this size. `job_time` is set if jobs have simply become slow.
    Over {
        size: f64,
        job_time: Option<f64>,
    },
}

#[derive(Debug, Default)]
pub(super) struct Stalls {
    /// How long jobs have waited since one ended.
    silence: f64,
    /// The threads that have meanwhile been on a core, or waiting for one.
    runnable: f64,
    /// The largest size of the last second or so. A step down may be what has caused a stall.
    recent_size: f64,
    loan: Option<Loan>,
    last: Option<Cure>,
}

#[derive(Clone, Copy, Debug)]
struct Loan {
    /// The limit and the runnable threads when it began.
    first_limit: f64,
    first_runnable: f64,
    threads: f64,
}

/// The limit at which the last stall ended, and for how much longer a new one starts from there.
#[derive(Clone, Copy, Debug)]
struct Cure {
    limit: f64,
    time_left: f64,
}

impl Stalls {
    pub(super) fn watch(
        &mut self,
        sample: &Sample,
        now: Reading,
        size: f64,
        job_time: Option<f64>,
        cores: f64,
    ) -> Stall {
        self.recent_size = (self.recent_size * (-now.elapsed / 2.0).exp()).clamp(size, 2.0 * size);
        let is_new = job_time.is_none() && self.last.is_none();
        let usual = PATIENCE * job_time.unwrap_or(0.0);
        let patience = if is_new { FIRST_WAIT } else { usual.clamp(SHORTEST_WAIT, LONGEST_WAIT) };

        if sample.ended.has_any() || sample.running.is_empty() {
            // Where jobs take seconds, most silences last long enough for a loan. To take each back
            // would keep the search from ever measuring.
            let is_usual = self.silence <= USUAL_SILENCE * job_time.unwrap_or(0.0);
            return self.end_silence(sample, now, patience, is_new || is_usual);
        }
        if sample.queued > 0 {
            self.silence += now.elapsed;
            // A plain mean at first, and then a moving one.
            let window = self.silence.min(SMOOTHING).max(now.elapsed).max(INSTANT);
            self.runnable += (now.cpu + now.delay - self.runnable * now.elapsed) / window;
            let is_busy = self.runnable >= BUSY * cores;
            if self.silence >= if is_busy { usual.max(BUSY_WAIT) } else { patience } {
                self.lend(sample, now, is_busy, is_new);
            }
        }
        self.loan.map_or(Stall::No, |loan| Stall::Lend(loan.limit()))
    }

    fn lend(&mut self, sample: &Sample, now: Reading, is_busy: bool, is_new: bool) {
        let first_limit = self.recent_size.max(now.peak).max(self.recent_cure().unwrap_or(0.0));
        let first = Loan { first_limit, first_runnable: self.runnable, threads: 1.0 };
        let loan = self.loan.get_or_insert(first);
        let rate = if is_busy {
            // Long computations look like a stall, and each thread that joins them slows them all.
            // So each such thread halves the rate. Those that block cost the cores nothing.
            let is_unknown = sample.usage.delay.is_none() && self.silence < LONGEST_COMPUTATION;
            let seen = (self.runnable - loan.first_runnable).clamp(0.0, loan.threads);
            let computing = if is_unknown { loan.threads } else { seen };
            (1.0 + GROWTH * (loan.threads - computing)) / computing.exp2()
        } else if is_new && loan.threads < FIRST_LOAN {
            FASTEST
        } else {
            RATE + GROWTH * loan.threads
        };
        loan.threads += rate.min(FASTEST) * now.elapsed;
    }

    fn end_silence(
        &mut self,
        sample: &Sample,
        now: Reading,
        patience: f64,
        keeps_loan: bool,
    ) -> Stall {
        let (silence, cure) = (mem::take(&mut self.silence), self.recent_cure());
        if let Some(last) = &mut self.last {
            last.time_left -= now.elapsed;
        }
        let Some(loan) = self.loan.take() else { return Stall::No };

        // The loan had hardly begun, and a job that it let in has ended.
        let has_helped = silence < 1.5 * patience && now.quickest() < patience;
        let proven = self.recent_size.max(cure.unwrap_or(0.0).min(loan.first_limit));
        let (limit, time_left) = if has_helped { (proven, 5.0) } else { (loan.limit(), 1.0) };
        self.last = Some(Cure { limit, time_left });

        let size = if keeps_loan {
            let long_jobs = sample.running.len() as f64 - now.peak;
            self.recent_size.max(loan.limit() - long_jobs)
        } else if has_helped {
            proven
        } else {
            self.recent_size
        };
        let are_jobs_slow = cure.is_some() && !has_helped && sample.ended.served > 0;
        Stall::Over { size, job_time: are_jobs_slow.then_some(silence) }
    }

    fn recent_cure(&self) -> Option<f64> {
        self.last.filter(|last| last.time_left > 0.0).map(|last| last.limit)
    }
}

impl Loan {
    fn limit(self) -> f64 {
        (self.first_limit + self.threads).floor()
    }
}
