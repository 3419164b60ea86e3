//! The workers of a pool, and whose turn it is to be read.
//!
//! Only a few are read in a tick, so that the cost does not grow with the pool. Each shows what
//! it has used since its last turn, and together they stand for all that are awake.

use std::time::{Duration, Instant};

use slab::Slab;

use super::os::ThreadId;
use crate::sizing::sample::{INSTANT, Usage};

pub(super) const READS_PER_TICK: usize = 16;
/// So many of those are kept for workers that seem to be asleep, to notice when they wake.
const READS_OF_SLEEPERS: usize = 4;
/// A worker seems to be asleep once this many readings in a row show no use.
const SLEEPY: u8 = 4;

#[derive(Debug, Default)]
pub(super) struct Roster {
    workers: Slab<Entry>,
    /// The time that samples have covered, which leaves out idle stretches.
    now: Duration,
    /// Counts the calls of `due`.
    round: u64,
}

#[derive(Debug)]
struct Entry {
    id: ThreadId,
    started: Instant,
    /// As of its last reading. `None` if the next reading is only to set it.
    total: Option<Usage>,
    read_at: Duration,
    /// The round of its last turn.
    last_turn: u64,
    unchanged_readings: u8,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Worker {
    key: usize,
    pub(super) id: ThreadId,
    /// How many workers its reading speaks for, itself included.
    weight: f64,
}

/// How many threads are on a core, and how many wait for one, on average.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Demand {
    pub(super) cpu: f64,
    pub(super) delay: f64,
}

impl Demand {
    pub(super) fn of(usage: Usage, span: Duration) -> Self {
        let span = span.as_secs_f64().max(INSTANT);
        Self { cpu: usage.cpu.as_secs_f64() / span, delay: usage.delay.as_secs_f64() / span }
    }

    pub(super) fn over(self, span: Duration) -> Usage {
        let time = |threads: f64| {
            Duration::try_from_secs_f64(threads * span.as_secs_f64()).unwrap_or(Duration::MAX)
        };
        Usage { cpu: time(self.cpu), delay: time(self.delay) }
    }
}

impl Roster {
    pub(super) fn add(&mut self, id: ThreadId, started: Instant) -> usize {
        let (total, read_at) = (Some(Usage::default()), self.now);
        self.workers.insert(Entry {
            id,
            started,
            total,
            read_at,
            last_turn: 0,
            unchanged_readings: 0,
        })
    }

    pub(super) fn remove(&mut self, key: usize) {
        self.workers.remove(key);
    }

    pub(super) fn advance(&mut self, elapsed: Duration) {
        self.now = self.now.saturating_add(elapsed);
    }

    /// Leaves out the use so far of the workers whose start time `is_old`.
    pub(super) fn forget_totals(&mut self, is_old: impl Fn(Instant) -> bool) {
        for (_, entry) in self.workers.iter_mut().filter(|(_, entry)| is_old(entry.started)) {
            entry.total = None;
        }
    }

    /// The workers to read in this tick.
    ///
    /// Those that are awake get most turns, since hundreds may sleep above the limit while two work.
    pub(super) fn due(&mut self) -> Vec<Worker> {
        self.round += 1;
        let (mut asleep, mut awake) = (Vec::new(), Vec::new());
        for (key, entry) in &self.workers {
            let group = if entry.unchanged_readings < SLEEPY { &mut awake } else { &mut asleep };
            group.push((entry.last_turn, key));
        }
        let all_awake = awake.len();
        keep_oldest(&mut awake, READS_PER_TICK - asleep.len().min(READS_OF_SLEEPERS));
        keep_oldest(&mut asleep, READS_PER_TICK - awake.len());

        let weight = all_awake as f64 / awake.len() as f64;
        let awake = awake.into_iter().map(|(_, key)| (key, weight));
        let asleep = asleep.into_iter().map(|(_, key)| (key, 1.0));
        let take_turn = |(key, weight): (usize, f64)| {
            let entry = &mut self.workers[key];
            entry.last_turn = self.round;
            Worker { key, id: entry.id, weight }
        };
        awake.chain(asleep).map(take_turn).collect()
    }

    /// Takes the running totals of the workers that were due, and estimates the whole pool's demand.
    pub(super) fn record(&mut self, totals: &[(Worker, Usage)]) -> Demand {
        let mut demand = Demand::default();
        for &(worker, total) in totals {
            // It may have retired while it was being read, and another may have its key.
            let entry = self.workers.get_mut(worker.key).filter(|entry| entry.id == worker.id);
            let Some(entry) = entry else { continue };
            // One that has only just started is left for its next turn, which will cover some time.
            let span = self.now - entry.read_at;
            if span.is_zero() {
                continue;
            }
            entry.read_at = self.now;
            let Some(before) = entry.total.replace(total) else { continue };
            entry.unchanged_readings =
                if total == before { entry.unchanged_readings.saturating_add(1) } else { 0 };

            let cpu = total.cpu.saturating_sub(before.cpu);
            let own =
                Demand::of(Usage { cpu, delay: total.delay.saturating_sub(before.delay) }, span);
            demand.cpu += worker.weight * own.cpu;
            demand.delay += worker.weight * own.delay;
        }
        demand
    }
}

/// Keeps the `count` workers that have waited longest for a turn.
fn keep_oldest(turns: &mut Vec<(u64, usize)>, count: usize) {
    if turns.len() > count {
        turns.select_nth_unstable(count);
        turns.truncate(count);
    }
}
