//! Counts and listings.

use std::time::Duration;

use super::Machine;
use super::job_ref::{JobRef, Snapshot};
use crate::base::stats::Stats;
use crate::base::time::Time;
use crate::job::LaneId;

/// The counts that cannot be read off the places where jobs are.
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
    pub(super) abandoned: u64,
    pub(super) shed: u64,
    pub(super) flagged: u64,
    pub(super) stuck: usize,
    pub(super) largest_threads: usize,
}

impl<J: JobRef> Machine<J> {
    #[inline]
    pub(super) fn active(&self) -> usize {
        self.ready.len() + self.workers.busy() + self.joins.running_len()
    }

    /// The snapshot without its two times, which makes it O(1).
    #[inline]
    pub(crate) fn counts(&self) -> Stats {
        Stats {
            threads: self.workers.threads(),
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
            queue_time: Duration::ZERO,
            busy_time: Duration::ZERO,
            in_lanes: self.lanes.jobs_in_line(),
            scheduled: self.timetable.one_shots(),
            stuck: self.totals.stuck,
            abandoned: self.totals.abandoned,
            shed: self.totals.shed,
            flagged: self.totals.flagged,
        }
    }

    pub(crate) fn stats(&mut self, now: Time) -> Stats {
        self.advance(now);
        let (queue_time, busy_time) = (duration(self.totals.queue_nanos), self.busy_time());
        Stats { queue_time, busy_time, ..self.counts() }
    }

    pub(super) fn busy_time(&self) -> Duration {
        let running = self
            .workers
            .running()
            .map(|(job, _)| self.now.nanos_since(job.progress().started_at()));
        duration(self.totals.busy_nanos + running.map(u128::from).sum::<u128>())
    }

    pub(crate) fn jobs_in_line(&self, lane: LaneId) -> usize {
        self.lanes.line_len(lane)
    }

    pub(crate) fn queued_jobs(&mut self, now: Time) -> Vec<Snapshot<J>> {
        self.advance(now);
        self.queue.in_order().into_iter().map(|job| Snapshot::unstarted(job, self.now)).collect()
    }

    pub(crate) fn active_jobs(&mut self, now: Time) -> Vec<Snapshot<J>> {
        self.advance(now);
        let ready = self.ready.iter().map(|job| Snapshot::unstarted(job, self.now));
        self.workers
            .snapshots(self.now)
            .chain(self.joins.snapshots(self.now))
            .chain(ready)
            .collect()
    }
}

fn duration(nanos: u128) -> Duration {
    let second = Duration::from_secs(1).as_nanos();
    Duration::new(u64::try_from(nanos / second).unwrap_or(u64::MAX), (nanos % second) as u32)
}

/// For the engine's tests of its short cuts.
#[cfg(all(test, not(millpond_loom)))]
impl<J: JobRef> Machine<J> {
    pub(crate) fn pin_pace(&mut self, run_time: Duration) {
        self.pace.pin(run_time);
    }

    pub(crate) fn is_only_the_watcher_coming(&self) -> bool {
        self.workers.watcher().is_some() && self.workers.searching() == 0
    }
}
