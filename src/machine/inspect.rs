//! Counts and listings.

use std::time::Duration;

use super::Machine;
use super::job_ref::{JobRef, Snapshot};
use super::waiting::{Patience, Rank};
use crate::base::state::RunState;
use crate::base::stats::Stats;
use crate::base::time::Time;
use crate::job::LaneId;

/// No more of the queue than must be copied under the lock.
pub(crate) struct QueuedJobs<J> {
    /// Each with its sequence number and when it was offered, which may change once it has left.
    jobs: Vec<(u64, Time, J)>,
    patience: Patience,
    now: Time,
}

impl<J: JobRef> QueuedJobs<J> {
    /// Unlock first: for a long queue this is slow.
    pub(crate) fn in_order(mut self) -> impl Iterator<Item = Snapshot<J>> {
        self.jobs.sort_by_cached_key(|(sequence, _, job)| Rank::new(job.priority(), *sequence));
        for equals in self.jobs.chunk_by_mut(|(.., a), (.., b)| a.priority() == b.priority()) {
            self.patience.arrange(equals, |(_, offered_at, _)| self.now.since(*offered_at));
        }
        self.jobs.into_iter().map(move |(_, offered_at, job)| Snapshot {
            waited: self.now.since(offered_at),
            ..Snapshot::new(job)
        })
    }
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
            active: self.active(),
            queued: self.queue.len(),
            waiting: self.waiters.len(),
            permits: self.permits,
            in_lanes: self.lanes.jobs_in_line(),
            scheduled: self.timetable.one_shots(),
            ..self.totals
        }
    }

    pub(crate) fn stats(&mut self, now: Time) -> Stats {
        self.advance(now);
        let (queue_time, busy_time) = (duration(self.queue_nanos), self.busy_time());
        Stats { queue_time, busy_time, ..self.counts() }
    }

    pub(super) fn busy_time(&self) -> Duration {
        let running = self
            .workers
            .running()
            .map(|(job, _)| self.now.nanos_since(job.progress().started_at.load()));
        duration(self.busy_nanos + running.map(u128::from).sum::<u128>())
    }

    #[cfg(feature = "metrics")]
    pub(crate) fn largest_threads(&self) -> usize {
        self.totals.largest_threads
    }

    /// The jobs on workers, joiners and stand-ins.
    pub(crate) fn running(&self) -> impl Iterator<Item = &J> {
        self.workers.running().chain(self.joins.running()).map(|(job, _)| job)
    }

    /// The jobs that are due and have yet to start, in no particular order.
    pub(crate) fn unstarted(&self) -> impl Iterator<Item = &J> {
        let waiting = self.queue.iter().chain(self.waiters.iter()).chain(self.lanes.in_lines());
        self.ready.iter().chain(waiting).chain(self.workers.first_jobs())
    }

    /// Whether a job has a thread, and is about to start on it.
    pub(crate) fn is_starting_jobs(&self) -> bool {
        self.has_ready_jobs() || self.workers.first_jobs().next().is_some()
    }

    /// Whether termination waits for more than running jobs and so many closures to drop.
    pub(crate) fn is_winding_down(&self, closures: usize) -> bool {
        self.state == RunState::Tidying
            || self.workers.len() > self.workers.busy()
            || self.cleanups > closures
    }

    pub(crate) fn jobs_in_line(&self, lane: LaneId) -> usize {
        self.lanes.line_len(lane)
    }

    pub(crate) fn queued_jobs(&mut self, now: Time) -> QueuedJobs<J> {
        self.advance(now);
        let mut jobs = Vec::with_capacity(self.queue.len());
        jobs.extend(self.queue.iter().map(|job| {
            let progress = job.progress();
            (progress.sequence.load(), progress.offered_at.load(), job.clone())
        }));
        QueuedJobs { jobs, patience: self.patience, now: self.now }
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
