//! What CPU time says about the limit.
//!
//! It only rules limits out. It cannot choose one, since a thread that queues at an overloaded
//! server looks just like one that is being served.

use super::laps::Reading;
use super::sample::{INSTANT, Totals};

/// CPU time that comes without run-queue wait is the whole process's, and may all be other
/// threads'. Believing only this share of it leaves room for a trial, which finds out.
const MOST_OF_PROCESS: f64 = 0.8;

#[derive(Debug)]
pub(super) struct Cpus {
    cores: usize,
    knows_delay: bool,
}

impl Cpus {
    pub(super) fn new(cores: usize) -> Self {
        Self { cores: cores.max(1), knows_delay: false }
    }

    pub(super) fn cores(&self) -> usize {
        self.cores
    }

    /// Small, however many cores there are. Too few threads are soon put right, but too many can
    /// swamp a server, which then makes every lap slow.
    pub(super) fn first_limit(&self) -> usize {
        self.cores.min(4)
    }

    pub(super) fn observe(&mut self, sample: Totals) {
        self.knows_delay |= sample.delay > 0.0;
    }

    /// Whether the OS tells a thread that waits for a core from one that is blocked.
    pub(super) fn knows_delay(&self) -> bool {
        self.knows_delay
    }

    /// The most threads that jobs like these can use, which is enough to fill the cores.
    ///
    /// This is Brian Goetz's cores × (1 + blocked time ÷ CPU time), plus two standard deviations
    /// for the moments when more threads than usual are blocked.
    pub(super) fn cap(&self, totals: Totals) -> usize {
        let cores = self.cores as f64;
        let cpu = self.time_in_jobs(totals);
        let blocked_time = (totals.busy - cpu - totals.delay).max(0.0);
        let blocked_threads = cores * blocked_time / cpu.max(INSTANT);
        (cores + blocked_threads + 2.0 * blocked_threads.sqrt()).round() as usize
    }

    /// Whether `threads` is half as many again as the cap, or more.
    pub(super) fn is_crowded(&self, threads: usize, totals: Totals) -> bool {
        threads - threads / 3 > self.cap(totals)
    }

    /// The cores that the pool kept in use. Fewer threads than that could only do less.
    pub(super) fn in_use(&self, reading: Reading) -> usize {
        let Totals { busy, delay, .. } = reading.totals;
        let runnable_share = (self.time_in_jobs(reading.totals) + delay) / busy.max(INSTANT);
        self.cores.min((reading.threads() as f64 * runnable_share).round() as usize)
    }

    fn time_in_jobs(&self, Totals { cpu, busy, .. }: Totals) -> f64 {
        if self.knows_delay { cpu } else { cpu.min(MOST_OF_PROCESS * busy) }
    }
}
