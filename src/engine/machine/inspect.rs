//! Counts and listings.

use std::time::Duration;

use super::Machine;
use super::crew::Duty;
use super::entry::{Opaque, Sighting};
use crate::base::stats::Stats;
use crate::base::time::Time;

/// The counts that only rise.
#[derive(Default)]
pub(super) struct Totals {
    pub(super) accepted: u64,
    pub(super) completed: u64,
    pub(super) queue_nanos: u128,
    pub(super) busy_nanos: u128,
    pub(super) rejected: u64,
    pub(super) panicked: u64,
    pub(super) cancelled: u64,
    pub(super) expired: u64,
    pub(super) evicted: u64,
    pub(super) drained: u64,
    pub(super) largest_threads: usize,
}

impl Totals {
    #[inline]
    pub(super) fn finish(&mut self, panicked: bool) {
        *(if panicked { &mut self.panicked } else { &mut self.completed }) += 1;
    }
}

impl<J: Opaque> Machine<J> {
    #[inline]
    pub(super) fn active(&self) -> usize {
        self.promised.len() + self.crew.busy() + self.joined.len()
    }

    /// The snapshot, but with only finished jobs in `busy_time`, which makes it O(1).
    pub(crate) fn counts(&self) -> Stats {
        Stats {
            threads: self.crew.threads(),
            largest_threads: self.totals.largest_threads,
            active: self.active(),
            queued: self.queue.len(),
            waiting: self.waiters.len(),
            permits: self.permits,
            accepted: self.totals.accepted,
            rejected: self.totals.rejected,
            completed: self.totals.completed,
            panicked: self.totals.panicked,
            cancelled: self.totals.cancelled,
            expired: self.totals.expired,
            evicted: self.totals.evicted,
            drained: self.totals.drained,
            queue_time: duration(self.totals.queue_nanos),
            busy_time: duration(self.totals.busy_nanos),
        }
    }

    pub(crate) fn stats(&mut self, now: Time) -> Stats {
        self.advance(now);
        let mut stats = self.counts();
        for duty in self.crew.duties() {
            if let Duty::Busy(started) = duty {
                stats.busy_time =
                    stats.busy_time.saturating_add(self.now.since(started.started_at));
            }
        }
        stats
    }

    pub(crate) fn queued_jobs(&mut self, now: Time) -> Vec<Sighting<J>> {
        self.advance(now);
        self.queue.in_order().into_iter().map(|entry| entry.sighting(self.now)).collect()
    }

    pub(crate) fn active_jobs(&mut self, now: Time) -> Vec<Sighting<J>> {
        self.advance(now);
        let on_threads = self.crew.duties().filter_map(|duty| match duty {
            Duty::Busy(started) => Some(started.sighting(self.now)),
            Duty::Assigned(entry) => Some(entry.sighting(self.now)),
            _ => None,
        });
        let joined = self.joined.iter().map(|started| started.sighting(self.now));
        let promised = self.promised.iter().map(|entry| entry.sighting(self.now));
        on_threads.chain(joined).chain(promised).collect()
    }
}

fn duration(nanos: u128) -> Duration {
    const SECOND: u128 = 1_000_000_000;
    let seconds = u64::try_from(nanos / SECOND).unwrap_or(u64::MAX);
    Duration::new(seconds, (nanos % SECOND) as u32)
}
