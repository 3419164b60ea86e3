//! How jobs get in, move up and end.

use super::{Answer, Event, Job, JobNo, Mode, Model, Place, Record, RunState, ThreadNo, Why};
use crate::base::error::Fullness;
use crate::base::limits::Growth;

impl Model {
    pub(super) fn takes(&self, mode: Mode) -> bool {
        match (self.state, mode) {
            (RunState::Running, _) | (RunState::Shutdown, Mode::Turn) => true,
            (RunState::Shutdown, Mode::Force) => !self.is_idle(),
            _ => false,
        }
    }

    /// Wide enough that no sum overflows.
    fn capacity(&self) -> u128 {
        self.limits.capacity.unwrap_or(usize::MAX) as u128
    }

    /// Free threads and free queue slots.
    pub(super) fn places(&self) -> u128 {
        (self.capacity() + self.takers() as u128).saturating_sub(self.count(Place::Queued) as u128)
    }

    fn has_room(&self) -> bool {
        let addable = self.limits.max.saturating_sub(self.threads.len());
        self.places() + addable as u128 > self.permits as u128
    }

    fn fullness(&self) -> Fullness {
        let queue_capacity = self.limits.capacity.expect("an unbounded queue is never full");
        Fullness { max_threads: self.limits.max, queue_capacity, permits: self.permits }
    }

    fn is_late(&self, record: Record) -> bool {
        record.job.deadline.is_some_and(|deadline| self.now >= deadline)
    }

    pub(super) fn refuse(&mut self, job: Option<JobNo>, why: Why) -> Option<Answer> {
        self.totals.rejected += 1;
        Some(Answer::Refused(job, why))
    }

    /// A lane's turn is not counted, since it goes back to its lane.
    pub(super) fn refuse_as_shut_down(&mut self, record: Record) -> Option<Answer> {
        self.totals.rejected += u64::from(record.mode != Mode::Turn);
        Some(Answer::Refused(Some(record.job.no), Why::ShutDown))
    }

    pub(super) fn try_reserve(&mut self) -> Option<Answer> {
        if self.state != RunState::Running {
            return self.refuse(None, Why::ShutDown);
        }
        if !self.has_room() {
            return self.refuse(None, Why::Full(self.fullness()));
        }
        self.permits += 1;
        None
    }

    pub(super) fn admit(&mut self, job: Job, mode: Mode) -> Option<Answer> {
        let record =
            Record { job, mode, place: Place::Waiting, offered_at: self.now, started_at: None };
        self.permits -= usize::from(mode == Mode::Permit);
        if !self.takes(mode) {
            return self.refuse_as_shut_down(record);
        }
        if self.is_late(record) {
            return self.refuse(Some(job.no), Why::Expired);
        }
        if self.has_room() || !record.needs_room() {
            return self.let_in(record).map(Answer::NeedsThread);
        }
        if ![Mode::Try, Mode::Policy].contains(&mode) {
            self.put(record, Place::Waiting);
            return None;
        }
        let may_evict = mode == Mode::Policy && self.limits.evicts;
        let victim = self.sheddable().into_iter().min_by_key(|it| it.job.priority);
        let Some(victim) = victim.filter(|it| may_evict && it.job.priority <= job.priority) else {
            return self.refuse(Some(job.no), Why::Full(self.fullness()));
        };
        self.end(victim, Why::Discarded(self.fullness()));
        self.accept(record);
        None
    }

    fn sheddable(&self) -> Vec<Record> {
        self.line(Place::Queued).into_iter().filter(Record::is_sheddable).collect()
    }

    /// Returns the thread that is to be started for the job, if any.
    fn let_in(&mut self, record: Record) -> Option<ThreadNo> {
        self.forget(record.job.no);
        if record.mode == Mode::Reserve {
            self.permits += 1;
            self.events.push(Event::Grant(record.job.no));
            return None;
        }
        let reuses_thread =
            record.mode == Mode::Turn && self.state != RunState::Running && self.live_threads() > 0;
        let lacks_core = self.threads.is_empty() || self.threads.len() < self.limits.core;
        let has_better_place = match self.limits.growth {
            Growth::QueueFirst => self.places() > 0,
            Growth::ThreadsFirst | Growth::Adaptive => {
                self.free_threads() > self.count(Place::Queued)
            }
        };
        let is_at_max = self.threads.len() >= self.limits.max;
        if reuses_thread || (!lacks_core && (has_better_place || is_at_max)) {
            self.accept(record);
            return None;
        }
        let thread = self.ask_for_thread();
        self.put(record, Place::Launching(thread));
        Some(thread)
    }

    pub(super) fn accept(&mut self, record: Record) {
        self.totals.accepted += 1;
        let must_queue = self.free_threads() == 0 || self.count(Place::Queued) > 0;
        self.put(record, if must_queue { Place::Queued } else { Place::Promised });
    }

    /// Leaves no room while anyone waits for it, and no free thread while a job is queued.
    pub(super) fn flow(&mut self) {
        loop {
            match (self.first(Place::Waiting), self.first(Place::Queued)) {
                (Some(waiter), _) if self.has_room() => self.serve(waiter),
                (_, Some(queued)) if self.free_threads() > 0 => self.leave_queue(queued),
                (_, Some(_)) => return,
                (_, None) => return self.late_departures.clear(),
            }
        }
    }

    fn serve(&mut self, waiter: Record) {
        if self.is_late(waiter) {
            self.end(waiter, Why::Expired);
        } else if let Some(thread) = self.let_in(waiter) {
            self.events.push(Event::Spawn(thread));
        }
    }

    fn leave_queue(&mut self, record: Record) {
        if let Some(why) = self.judge(record) {
            return self.end(record, why);
        }
        let arrival = |of: &Record| self.jobs.iter().position(|it| it.job.no == of.job.no);
        let overtaken = self.first(Place::Waiting).filter(|it| arrival(it) < arrival(&record));
        self.put(record, Place::Promised);

        // So that forced jobs starve nobody, each lets in the waiter that it has overtaken, as long
        // as unforced jobs fill neither the queue nor, with the permits, the whole pool.
        let unforced = self.sheddable().len() as u128;
        let fills_queue = unforced > 0 && unforced >= self.capacity();
        let fills_pool =
            unforced + self.permits as u128 >= self.capacity() + self.limits.max as u128;
        if let Some(waiter) = overtaken
            && !(record.is_sheddable() || fills_queue || fills_pool)
        {
            self.serve(waiter);
        }
    }

    fn judge(&mut self, record: Record) -> Option<Why> {
        let (target, interval) = self.shedding?;
        let lowest = self.sheddable().iter().map(|it| it.job.priority).min();
        if !record.is_sheddable() || Some(record.job.priority) != lowest {
            return None;
        }
        let waited = self.see(&record).waited;
        if waited <= target {
            self.late_departures.clear();
            return None;
        }
        self.late_departures.push(self.now);
        let is_standing = self.late_departures[0] + interval <= self.now;
        (is_standing && waited > 2 * target).then_some(Why::Overloaded { waited, target })
    }

    /// `None` if the job has expired instead.
    pub(super) fn start(&mut self, record: Record, place: Place) -> Option<Answer> {
        if self.is_late(record) {
            self.end(record, Why::Expired);
            return None;
        }
        let seen = self.see(&record);
        self.totals.queue_time += seen.waited;
        self.put(Record { started_at: Some(self.now), ..record }, place);
        Some(Answer::Run(seen))
    }

    pub(super) fn finish(&mut self, job: JobNo, panicked: bool) {
        self.forget(job);
        self.totals.panicked += u64::from(panicked);
        self.totals.completed += u64::from(!panicked);
    }

    pub(super) fn withdraw(&mut self, job: JobNo, why: Why) -> Option<Answer> {
        let unstarted = self.jobs.iter().find(|it| it.job.no == job && it.started_at.is_none());
        let Some(&record) = unstarted else { return Some(Answer::No) };
        self.end(record, why);
        None
    }

    pub(super) fn end(&mut self, record: Record, why: Why) {
        let was_accepted = record.is_active() || record.place == Place::Queued;
        match (was_accepted, why) {
            (false, Why::Cancelled) => {}
            (false, _) => self.totals.rejected += 1,
            (true, Why::Cancelled) => self.totals.cancelled += 1,
            (true, Why::Expired | Why::Overloaded { .. }) => self.totals.expired += 1,
            (true, Why::Discarded(_) | Why::SpawnFailed) => self.totals.evicted += 1,
            (true, Why::Full(_) | Why::ShutDown) => panic!("an accepted job is never refused"),
        }
        self.forget(record.job.no);
        self.events.push(Event::End(record.job.no, why));
    }
}
