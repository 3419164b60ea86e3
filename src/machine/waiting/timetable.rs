//! Jobs by time: those that are not yet due, and the deadlines of those that have not started.

use std::collections::BTreeMap;

use crate::base::time::Time;
use crate::machine::job_ref::JobRef;

pub(crate) struct Timetable<J> {
    /// By due time and sequence number, which keeps ties in order.
    scheduled: BTreeMap<(Time, u64), J>,
    one_shots: usize,
    /// By deadline and job number. Each of these jobs is also in one of the other places.
    deadlines: BTreeMap<(Time, u64), J>,
}

impl<J: JobRef> Timetable<J> {
    pub(crate) fn new() -> Self {
        Self { scheduled: BTreeMap::new(), one_shots: 0, deadlines: BTreeMap::new() }
    }

    /// The earliest time of either kind.
    pub(crate) fn next(&self) -> Time {
        let firsts = self.scheduled.keys().next().into_iter().chain(self.deadlines.keys().next());
        firsts.map(|(time, _)| *time).min().unwrap_or(Time::NEVER)
    }

    #[inline]
    pub(crate) fn has_deadlines(&self) -> bool {
        !self.deadlines.is_empty()
    }

    pub(crate) fn one_shots(&self) -> usize {
        self.one_shots
    }

    /// Returns when the job is due.
    pub(crate) fn schedule(&mut self, job: J, sequence: u64) -> Time {
        let due = job.options().due.expect("a scheduled job has a due time");
        job.progress().sequence.store(sequence);
        self.one_shots += usize::from(job.request().is_one_shot());
        self.scheduled.insert((due, sequence), job);
        due
    }

    pub(crate) fn unschedule(&mut self, job: &J) -> Option<J> {
        let key = (job.options().due?, job.progress().sequence.load());
        self.scheduled.get(&key).filter(|found| found.number() == job.number())?;
        self.take_scheduled(key)
    }

    pub(crate) fn due_by(&self, time: Time) -> impl Iterator<Item = &J> {
        self.scheduled.range(..=(time, u64::MAX)).map(|(_, job)| job)
    }

    /// The first job that is due by `time`.
    pub(crate) fn pop_scheduled(&mut self, time: Time) -> Option<J> {
        let key = *self.scheduled.keys().next().filter(|(due, _)| *due <= time)?;
        self.take_scheduled(key)
    }

    fn take_scheduled(&mut self, key: (Time, u64)) -> Option<J> {
        let job = self.scheduled.remove(&key)?;
        self.one_shots -= usize::from(job.request().is_one_shot());
        Some(job)
    }

    pub(crate) fn add_deadline(&mut self, deadline: Time, job: &J) {
        self.deadlines.insert((deadline, job.number()), job.clone());
    }

    pub(crate) fn remove_deadline(&mut self, deadline: Time, job: &J) {
        self.deadlines.remove(&(deadline, job.number()));
    }

    /// Up to `most` jobs whose deadline has passed, latest first. Were the earliest to leave first,
    /// the room or turn that they free would pass down all the late jobs behind them in one go.
    pub(crate) fn latest_late(&self, now: Time, most: usize) -> Vec<J> {
        let late = self.deadlines.range(..=(now, u64::MAX));
        late.rev().take(most).map(|(_, job)| job.clone()).collect()
    }
}
