//! Lends threads to a pool in which jobs wait and none ends.
//!
//! No lap ends in such a *stall*, so trials are no help. The running jobs may be hung, or waiting
//! for one that is queued, or only slow, or held up by a server that has paused or collapsed. While
//! it lasts these all look the same, so threads are lent for each. What follows tells them apart.

use std::mem;

use super::TICK;
use super::cpus::Cpus;
use super::sample::{INSTANT, Totals};
use super::search::Direction;

/// While a core is idle, the wait before lending stays within these bounds, in seconds.
const SHORTEST_WAIT: f64 = 0.025;
const LONGEST_WAIT: f64 = 2.0;
/// Threads lent in each tick after that. More would swamp a server that has only paused.
const QUICK_LOAN: usize = 2;
/// While the cores are busy, the least wait before lending.
const BUSY_WAIT: f64 = 1.0;
/// Where it cannot be seen whether jobs compute, they are thought to for this long at most.
const LONGEST_JOB: f64 = 60.0;
/// The number of runnable threads is averaged over about this long.
const SMOOTHING: f64 = 0.1;
/// A stall that begins this soon after another, or after the pool's start, is how this load works.
const RECURRENCE: f64 = 1.0;
/// About how many laps it takes to climb from the first limit to a few hundred.
const LAPS_TO_CLIMB: f64 = 20.0;

/// Where the search goes on from, after a stall.
#[derive(Clone, Copy, Debug)]
pub(super) struct Restart {
    pub(super) limit: usize,
    pub(super) direction: Direction,
}

#[derive(Debug, Default)]
pub(super) struct Stalls {
    silence: Silence,
    /// In the last lap, or 0 before the first.
    job_time: f64,
    /// How long jobs may wait in a silence before threads are lent.
    patience: f64,
    /// Set while threads are on loan.
    limit_before: Option<usize>,
    last_ended_at: f64,
    /// The last stall, if its threads were not kept and that may yet prove wrong.
    not_kept: Option<PastStall>,
}

/// The time since a job last ended.
#[derive(Debug, Default)]
struct Silence {
    length: f64,
    /// The part of that in which jobs were waiting.
    stalled: f64,
    /// Threads that have lately been on a core, or waiting for one.
    runnable: f64,
    last_slow_loan: Option<SlowLoan>,
}

/// Threads that were lent while the cores were busy.
#[derive(Clone, Copy, Debug)]
struct SlowLoan {
    threads: usize,
    runnable_before: f64,
}

#[derive(Clone, Copy, Debug)]
struct PastStall {
    length: f64,
    keep: Restart,
}

impl Stalls {
    pub(super) fn expect_jobs_of(&mut self, job_time: f64) {
        self.job_time = job_time;
        self.patience = 3.0 * job_time;
    }

    /// Takes a sample in which no job ended, and says whether the pool needs more threads.
    pub(super) fn is_stalled(&mut self, sample: Totals, cpus: &Cpus) -> bool {
        self.silence.add(sample);
        let wait = if self.silence.has_idle_core(cpus) {
            self.patience.clamp(SHORTEST_WAIT, LONGEST_WAIT)
        } else {
            self.patience.max(BUSY_WAIT)
        };
        sample.has_backlog && self.silence.stalled >= wait
    }

    /// Starts the wait again, since the stall may have been cured some other way.
    pub(super) fn wait_again(&mut self) {
        self.silence = Silence::default();
    }

    /// How many threads to add to `limit`.
    pub(super) fn lend(&mut self, limit: usize, cpus: &Cpus) -> usize {
        self.limit_before.get_or_insert(limit);
        if self.silence.has_idle_core(cpus) {
            self.patience = 0.0;
            QUICK_LOAN
        } else {
            self.lend_slowly(cpus)
        }
    }

    /// Jobs that compute may never end, so those behind them need threads too. But if they only
    /// take long, each added thread slows them all. So each loan waits twice as long as the last.
    fn lend_slowly(&mut self, cpus: &Cpus) -> usize {
        let Silence { stalled, runnable, last_slow_loan, .. } = self.silence;
        self.patience = 2.0 * stalled;
        let threads = match last_slow_loan {
            // Other threads may be what keeps the cores busy, and a barrier must still fill.
            Some(last) if !cpus.knows_delay() && stalled > LONGEST_JOB => {
                last.threads.saturating_mul(2)
            }
            // The last threads went on to block, which costs the cores nothing.
            Some(last)
                if cpus.knows_delay()
                    && runnable < last.runnable_before + last.threads as f64 / 2.0 =>
            {
                self.patience = stalled + 3.0 * SMOOTHING;
                last.threads.saturating_mul(2)
            }
            _ => 1,
        };
        self.silence.last_slow_loan = Some(SlowLoan { threads, runnable_before: runnable });
        threads
    }

    /// Ends the silence. If threads were lent in it, up to `limit`, says what becomes of them.
    pub(super) fn end(&mut self, now: f64, limit: usize, cpus: &Cpus) -> Option<Restart> {
        let Silence { length, stalled, .. } = mem::take(&mut self.silence);
        let limit_before = self.limit_before.take()?;
        let has_recurred = now - length <= self.last_ended_at + RECURRENCE;
        self.last_ended_at = now;
        // Until a lap says better, jobs may well take this long.
        self.patience = 1.5 * stalled;

        // If jobs slowed down while many threads already ran, those may be the cause.
        let was_large = self.job_time > 0.0 && limit_before > limit / 2;
        let direction = if was_large { Direction::Down } else { Direction::Up };
        let keep = Restart { limit, direction };
        self.not_kept = (!has_recurred).then_some(PastStall { length, keep });

        Some(if has_recurred {
            keep
        } else if stalled < LAPS_TO_CLIMB * self.job_time.max(TICK.as_secs_f64()) {
            Restart { limit: limit_before, direction: Direction::Down }
        } else {
            // A server that has collapsed makes laps so slow that stepping down would take far
            // longer than climbing again, which costs less than this stall did.
            Restart { limit: cpus.first_limit(), direction: Direction::Up }
        })
    }

    /// Gives back the threads of the last stall, if they should have been kept.
    ///
    /// That is so if jobs take about as long as the stall did even without those threads: they
    /// have simply become slow. Call it after a lap whose jobs all began after the stall.
    pub(super) fn reconsider(&mut self) -> Option<Restart> {
        let stall = self.not_kept.take()?;
        (self.job_time >= stall.length / 2.0).then_some(stall.keep)
    }
}

impl Silence {
    fn add(&mut self, sample: Totals) {
        self.length += sample.elapsed;
        if sample.has_backlog {
            self.stalled += sample.elapsed;
        }
        // A plain mean at first, and then a moving one.
        let window = self.length.min(SMOOTHING).max(sample.elapsed).max(INSTANT);
        self.runnable += (sample.cpu + sample.delay - self.runnable * sample.elapsed) / window;
    }

    fn has_idle_core(&self, cpus: &Cpus) -> bool {
        self.runnable < 0.75 * cpus.cores() as f64
    }
}
