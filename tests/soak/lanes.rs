//! The lanes that all clients of a pool share, and that its jobs join.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use fastrand::Rng;
use millpond::{ErrorKind, JobHandle, KeyedLanes, Lane, Serial, ThreadPool};

use crate::job::Job;
use crate::ledger::Receipt;

/// The names of serials' jobs. One of an outer serial may join one of the inner, and not the reverse.
pub const INNER_SERIAL: &str = "inner serial";
pub const OUTER_SERIAL: &str = "outer serial";

const BUDGET: usize = 8;
const KEYS: usize = 5;

/// A lane of each kind.
pub struct Lanes {
    pair: Lane,
    budget: Lane,
    pub keyed: KeyedLanes<usize>,
    /// Its state says whether a job is, or died, in the middle of its work.
    serial: Serial<bool>,
    serial_name: &'static str,
    /// The weight that is running: for each key, then for `pair` and `budget`.
    running: [Arc<AtomicUsize>; KEYS + 2],
}

/// Counts a job's weight as running until the job returns or unwinds.
struct Running<'a>(&'a AtomicUsize, usize);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, SeqCst);
    }
}

impl Lanes {
    pub fn new(pool: &ThreadPool, serial_name: &'static str) -> Self {
        Self {
            pair: pool.lane(2, 32),
            budget: pool.lane(BUDGET, 16 * BUDGET),
            keyed: pool.keyed_lanes(1, 64),
            serial: pool.serial_with_recovery(false, 32, |is_midway| *is_midway = false),
            serial_name,
            running: Default::default(),
        }
    }

    /// Picks a lane and a weight for `job`, and has the job check the lane's limit.
    pub fn pick(
        &self,
        job: Job,
        rng: &mut Rng,
    ) -> (Lane, usize, impl FnOnce() -> u64 + Send + use<>) {
        let index = rng.usize(..KEYS + 4).min(KEYS + rng.usize(..2));
        let (lane, limit, weight) = match index {
            ..KEYS => (self.keyed.lane(index), 1, 1),
            KEYS => (self.pair.clone(), 2, 1),
            _ => (self.budget.clone(), BUDGET, rng.usize(1..=BUDGET + 2)),
        };
        let running = self.running[index].clone();
        let job = move || {
            let (others, _running) = (running.fetch_add(weight, SeqCst), Running(&running, weight));
            // Jobs that `shutdown_now` hands back have left the lane.
            let fits = others == 0 || others + weight <= limit || job.ledger().is_stopping();
            assert!(fits, "a lane is over its limit");
            job.run()
        };
        (lane, weight, job)
    }

    /// Submits `job` to any of them, at any priority.
    pub fn submit(&self, job: Job, receipt: &Receipt, rng: &mut Rng) -> JobHandle<u64> {
        receipt.protect();
        let (priority, is_forced) = (rng.i32(-1..=1), rng.bool());
        if !is_forced {
            receipt.excuse(ErrorKind::Full);
        }
        if rng.u8(..4) > 0 {
            let (lane, weight, job) = self.pick(job, rng);
            let options = lane.job().priority(priority).weight(weight);
            return if is_forced { options.force_submit(job) } else { options.submit(job) };
        }
        let job = move |is_midway: &mut bool| {
            assert!(!*is_midway, "a serial went on without its recovery");
            *is_midway = true;
            let value = job.run();
            *is_midway = false;
            value
        };
        let options = self.serial.job().name(self.serial_name).priority(priority);
        if is_forced { options.force_submit(job) } else { options.submit(job) }
    }
}
