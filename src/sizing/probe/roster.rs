//! The workers of a pool, and whose turn it is to be read.
//!
//! Only a few are read in a tick, so that the cost does not grow with the pool. The OS keeps
//! running totals, so what a worker uses between its turns is reported late, but not lost.

use std::time::Instant;

use slab::Slab;

use super::os::ThreadId;
use crate::sizing::sample::Usage;

pub(super) const READS_PER_TICK: usize = 16;
/// So many of those are kept for workers that seem to be asleep, to notice when they wake.
const READS_OF_SLEEPERS: usize = 4;
/// A worker seems to be asleep once this many readings in a row show no use.
const SLEEPY: u8 = 4;

#[derive(Debug, Default)]
pub(super) struct Roster {
    workers: Slab<Entry>,
    /// Counts the calls of `due`.
    tick: u64,
}

#[derive(Debug)]
struct Entry {
    id: ThreadId,
    started: Instant,
    /// As of its last reading. `None` if the next reading is only to set it.
    total: Option<Usage>,
    /// The tick of its last turn.
    last_turn: u64,
    unchanged_readings: u8,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Worker {
    key: usize,
    pub(super) id: ThreadId,
}

impl Roster {
    pub(super) fn add(&mut self, id: ThreadId, started: Instant) -> usize {
        let total = Some(Usage::default());
        self.workers.insert(Entry { id, started, total, last_turn: 0, unchanged_readings: 0 })
    }

    pub(super) fn remove(&mut self, key: usize) {
        self.workers.remove(key);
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
        self.tick += 1;
        let (mut asleep, mut awake) = (Vec::new(), Vec::new());
        for (key, entry) in &self.workers {
            let group = if entry.unchanged_readings < SLEEPY { &mut awake } else { &mut asleep };
            group.push((entry.last_turn, key));
        }
        keep_oldest(&mut awake, READS_PER_TICK - asleep.len().min(READS_OF_SLEEPERS));
        keep_oldest(&mut asleep, READS_PER_TICK - awake.len());

        let take_turn = |(_, key): (u64, usize)| {
            let entry = &mut self.workers[key];
            entry.last_turn = self.tick;
            Worker { key, id: entry.id }
        };
        awake.into_iter().chain(asleep).map(take_turn).collect()
    }

    /// Takes workers' running totals, and gives what they have added since their last readings.
    pub(super) fn record(&mut self, totals: &[(Worker, Usage)]) -> Usage {
        let mut added = Usage::default();
        for &(worker, total) in totals {
            // It may have retired while it was being read, and another may have its key.
            let entry = self.workers.get_mut(worker.key).filter(|entry| entry.id == worker.id);
            let Some(entry) = entry else { continue };
            let Some(before) = entry.total.replace(total) else { continue };
            entry.unchanged_readings =
                if total == before { entry.unchanged_readings.saturating_add(1) } else { 0 };
            added.cpu += total.cpu.saturating_sub(before.cpu);
            added.delay += total.delay.saturating_sub(before.delay);
        }
        added
    }
}

/// Keeps the `count` workers that have waited longest for a turn.
fn keep_oldest(turns: &mut Vec<(u64, usize)>, count: usize) {
    if turns.len() > count {
        turns.select_nth_unstable(count);
        turns.truncate(count);
    }
}
