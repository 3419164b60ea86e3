//! The list of jobs, and all that can be read from it.

use std::array;
use std::cmp::Reverse;

use super::Model;
use crate::base::stats::Stats;
use crate::base::time::Time;
use crate::machine::tests::terms::{Job, JobNo, LaneNo, Mode, Runner, Seen, ThreadNo, View};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Record {
    pub(crate) job: Job,
    pub(crate) place: Place,
    /// Rises with each job that comes to a place.
    pub(super) arrival: u64,
    pub(super) offered_at: Time,
    pub(crate) started_at: Option<Time>,
    /// Whether it has waited for its time, its turn or room.
    pub(super) has_waited: bool,
    pub(super) is_flagged: bool,
    pub(super) is_stuck: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Place {
    Scheduled,
    InLine(LaneNo),
    Waiting,
    /// Not counted until this thread has started.
    Launching(ThreadNo),
    Queued,
    Ready,
    FirstOn(ThreadNo),
    RunningOn(ThreadNo),
    Joined(Runner),
}

impl Record {
    pub(super) fn new(job: Job, now: Time) -> Self {
        Self {
            job,
            place: if job.due.is_some() { Place::Scheduled } else { Place::Waiting },
            arrival: 0,
            offered_at: now - job.waited_for_permit,
            started_at: None,
            has_waited: false,
            is_flagged: false,
            is_stuck: false,
        }
    }

    /// A lane's job enters the pool as a forced one.
    pub(super) fn is_forced(&self) -> bool {
        self.job.mode == Mode::Force || self.job.lane.is_some()
    }

    pub(super) fn is_sheddable(&self) -> bool {
        !self.is_forced() && self.job.due.is_none()
    }

    pub(super) fn needs_room(&self) -> bool {
        !self.is_forced() && self.job.mode != Mode::Permit
    }

    pub(super) fn can_wait(&self) -> bool {
        [Mode::Run, Mode::Reserve, Mode::Schedule, Mode::Series].contains(&self.job.mode)
    }

    pub(super) fn comes_from_line(&self) -> bool {
        self.job.lane.is_some() && self.has_waited
    }

    /// Whether it is active, and has or is owed a worker.
    pub(crate) fn takes_thread(&self) -> bool {
        matches!(self.place, Place::Ready | Place::FirstOn(_) | Place::RunningOn(_))
    }

    pub(super) fn is_active(&self) -> bool {
        self.takes_thread() || matches!(self.place, Place::Joined(_))
    }

    pub(super) fn is_accepted(&self) -> bool {
        self.is_active() || self.place == Place::Queued
    }

    pub(super) fn is_launching(&self) -> bool {
        matches!(self.place, Place::Launching(_))
    }

    fn order_of_service(&self) -> (Reverse<i32>, u64) {
        (Reverse(self.job.priority), self.arrival)
    }
}

impl Model {
    /// In order of service.
    pub(crate) fn select(&self, is_wanted: impl Fn(&Record) -> bool) -> Vec<Record> {
        let mut records: Vec<_> = self.jobs.iter().filter(|it| is_wanted(it)).copied().collect();
        records.sort_by_key(Record::order_of_service);
        records
    }

    pub(super) fn line(&self, place: Place) -> Vec<Record> {
        self.select(|it| it.place == place)
    }

    pub(crate) fn first(&self, place: Place) -> Option<Record> {
        let there = self.jobs.iter().filter(|it| it.place == place);
        there.min_by_key(|it| it.order_of_service()).copied()
    }

    pub(super) fn count(&self, place: Place) -> usize {
        self.count_if(|it| it.place == place)
    }

    pub(crate) fn count_if(&self, is_wanted: impl Fn(&Record) -> bool) -> usize {
        self.jobs.iter().filter(|it| is_wanted(it)).count()
    }

    pub(crate) fn find(&self, job: JobNo) -> Option<Record> {
        self.jobs.iter().find(|it| it.job.no == job).copied()
    }

    pub(super) fn forget(&mut self, job: JobNo) {
        self.jobs.retain(|it| it.job.no != job);
    }

    /// Makes a job the latest to have come to `place`.
    pub(super) fn put(&mut self, record: Record, place: Place) {
        let record = self.arrived(record);
        self.put_back(record, place);
    }

    pub(super) fn arrived(&mut self, record: Record) -> Record {
        self.arrivals += 1;
        Record { arrival: self.arrivals, ..record }
    }

    /// As `put`, but the job keeps its seniority.
    pub(super) fn put_back(&mut self, record: Record, place: Place) {
        self.forget(record.job.no);
        let has_waited = record.has_waited
            || matches!(place, Place::Scheduled | Place::InLine(_) | Place::Waiting);
        self.jobs.push(Record { place, has_waited, ..record });
    }

    pub(super) fn is_idle(&self) -> bool {
        !self.jobs.iter().any(|it| it.is_accepted() || it.is_launching())
    }

    pub(super) fn see(&self, record: &Record) -> Seen {
        let started_at = record.started_at.unwrap_or(self.now);
        let offered_at =
            if record.place == Place::Scheduled { self.now } else { record.offered_at };
        Seen {
            job: record.job.no,
            waited: started_at.since(offered_at),
            ran: self.now.since(started_at),
        }
    }

    fn stats(&self) -> Stats {
        let running = self.jobs.iter().filter(|it| matches!(it.place, Place::RunningOn(_)));
        Stats {
            threads: self.live_threads(),
            active: self.count_if(Record::is_active),
            queued: self.count(Place::Queued),
            waiting: self.count(Place::Waiting),
            permits: self.permits,
            in_lanes: self.count_if(|it| matches!(it.place, Place::InLine(_))),
            scheduled: self
                .count_if(|it| (it.place, it.job.mode) == (Place::Scheduled, Mode::Schedule)),
            stuck: self.count_if(|it| it.is_stuck),
            busy_time: self.totals.busy_time + running.map(|it| self.see(it).ran).sum(),
            ..self.totals.clone()
        }
    }

    pub(crate) fn view(&self) -> View {
        let active = self.jobs.iter().filter(|it| it.is_active());
        let mut active: Vec<_> = active.map(|it| self.see(it)).collect();
        active.sort();
        let is_caller = |it: &Record| it.place == Place::Waiting && it.job.due.is_none();
        View {
            state: self.state,
            limits: self.limits,
            thread_limit: self.thread_limit(),
            stats: self.stats(),
            queued: self.queue_in_order().iter().map(|it| self.see(it)).collect(),
            active,
            in_line: array::from_fn(|lane| self.count(Place::InLine(lane))),
            has_ready: self.count(Place::Ready) > 0,
            has_callers_waiting: self.jobs.iter().any(|it| is_caller(it) || it.is_launching()),
            missing_core_threads: self.limits.core.saturating_sub(self.threads.len()),
            times_idle: self.times_idle,
        }
    }
}
