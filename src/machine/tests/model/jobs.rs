//! How jobs get in, move up and end.

use std::time::Duration;

use super::{Model, Place, Record};
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::machine::tests::terms::{Answer, Event, JobNo, Mode, ThreadNo, Why};

/// What has left the queue since it was last empty.
#[derive(Default)]
pub(super) struct Shedding {
    /// When each job was judged, since the last that was on time.
    late: Vec<Time>,
    /// The latest run of jobs that went ahead of the lowest priority: when, and with which.
    overtakers: Vec<(Time, i32)>,
    /// The priorities below this are left out of "lowest".
    floor: Option<i32>,
}

impl Model {
    fn is_late(&self, record: Record) -> bool {
        record.job.deadline.is_some_and(|deadline| self.now >= deadline)
    }

    pub(super) fn refuse(&mut self, record: Record, why: Why) -> Option<Answer> {
        self.totals.rejected += u64::from(record.place != Place::Scheduled);
        self.forget(record.job.no);
        Some(Answer::Refused(Some(record.job.no), why))
    }

    pub(super) fn try_reserve(&mut self) -> Option<Answer> {
        if self.state == RunState::Running && self.has_room() {
            self.permits += 1;
            return None;
        }
        self.totals.rejected += 1;
        let why = if self.state == RunState::Running { self.why_no_room() } else { Why::ShutDown };
        Some(Answer::Refused(None, why))
    }

    pub(super) fn admit(&mut self, record: Record) -> Option<Answer> {
        let is_clean_up = (self.state, record.job.mode) == (RunState::Shutdown, Mode::Force);
        if self.state != RunState::Running && (!is_clean_up || self.is_idle()) {
            return self.refuse(record, Why::ShutDown);
        }
        if self.is_late(record) {
            return self.refuse(record, Why::Expired);
        }
        let record = self.arrived(record);
        match record.job.lane {
            Some(lane) if self.is_lane_full(lane, record) => {
                return self.refuse(record, Why::LaneFull);
            }
            Some(lane) if self.must_join_line(lane, record) => {
                self.put(record, Place::InLine(lane))
            }
            _ if record.place == Place::Scheduled => self.put(record, Place::Scheduled),
            _ if self.has_room() || !record.needs_room() => {
                return self.admit_after_wait(record).map(Answer::NeedsThread);
            }
            _ if record.can_wait() => self.put(record, Place::Waiting),
            _ => return self.apply_policy(record),
        }
        None
    }

    fn apply_policy(&mut self, record: Record) -> Option<Answer> {
        let may_evict = record.job.mode == Mode::Submit && self.limits.evicts;
        let lowliest = self.sheddable().into_iter().min_by_key(|it| it.job.priority);
        match (self.why_no_room(), lowliest) {
            (Why::Full(fullness), Some(it))
                if may_evict && it.job.priority <= record.job.priority =>
            {
                self.end(it, Why::Discarded(fullness));
                self.accept(record);
                None
            }
            (why, _) => self.refuse(record, why),
        }
    }

    fn sheddable(&self) -> Vec<Record> {
        self.select(|it| it.place == Place::Queued && it.is_sheddable())
    }

    /// Returns the thread that is to be started for the job, if any.
    fn admit_after_wait(&mut self, record: Record) -> Option<ThreadNo> {
        self.forget(record.job.no);
        if record.job.mode == Mode::Reserve {
            self.permits += 1;
            self.events.push(Event::Grant(record.job.no));
            return None;
        }
        let may_shed = self.limits.shed_target != Duration::MAX && self.capacity() > 0;
        if !self.grows() && may_shed && !record.job.waited_for_permit.is_zero() {
            self.totals.accepted += 1;
            self.put(record, Place::Queued);
            return None;
        }
        if !self.grows() || (record.comes_from_line() && self.has_thread_to_spare()) {
            self.accept(record);
            return None;
        }
        let thread = self.ask_for_thread();
        self.put_back(record, Place::Launching(thread));
        Some(thread)
    }

    pub(super) fn accept(&mut self, record: Record) {
        self.forget(record.job.no);
        self.totals.accepted += 1;
        let must_queue = self.usable_threads() == 0 || self.count(Place::Queued) > 0;
        if must_queue { self.put_in_queue(record) } else { self.put(record, Place::Ready) }
    }

    /// Leaves no room while anyone waits for it, no turn unused, and no free thread while a job
    /// that may start is queued.
    pub(super) fn flow(&mut self) {
        self.flowed_at = self.now;
        loop {
            let waiter = self.next_for_room().filter(|_| self.has_room());
            if let Some(record) = self.next_by_patience() {
                self.give_thread(record);
            } else if let Some(record) = waiter.or_else(|| self.next_turn()) {
                self.serve(record);
            } else if let Some(record) = self.next_in(&[Place::Queued])
                && self.usable_threads() > 0
            {
                self.leave_queue(record);
            } else {
                break;
            }
        }
        self.notice_empty_lanes();
        self.forget_needless_patience();
        if self.count(Place::Queued) + self.count(Place::Waiting) == 0 {
            self.shedding = Shedding::default();
        } else if self.is_adaptive() {
            self.start_threads_for_queue(self.limits.growth);
        } else if self.is_losing_threads {
            self.replace_lost_threads();
        }
    }

    fn give_thread(&mut self, record: Record) {
        if record.place == Place::Waiting && self.is_late(record) {
            return self.end(record, Why::Expired);
        }
        self.totals.accepted += u64::from(record.place == Place::Waiting);
        self.put(record, Place::Ready);
    }

    pub(super) fn serve(&mut self, record: Record) {
        if self.is_late(record) {
            self.end(record, Why::Expired);
        } else if let Some(thread) = self.admit_after_wait(record) {
            self.events.push(Event::Spawn(thread));
        }
    }

    /// Forced jobs neither keep a waiter of a higher priority waiting, nor starve any other.
    fn leave_queue(&mut self, record: Record) {
        let waiter = self.first(Place::Waiting).filter(|_| record.is_forced());
        let outranks = |it: &Record| it.job.priority > record.job.priority;
        if let Some(waiter) = waiter.filter(|it| outranks(it) && it.job.mode != Mode::Reserve) {
            return if self.is_late(waiter) {
                self.end(waiter, Why::Expired)
            } else {
                self.accept(waiter)
            };
        }
        if let Some(why) = self.judge(record) {
            return self.end(record, why);
        }
        self.put(record, Place::Ready);

        // Each lets in the waiter that it has overtaken, as long as unforced jobs fill neither the
        // queue nor, with the permits, the whole pool.
        let unforced = self.count_if(|it| it.place == Place::Queued && !it.is_forced()) as i128;
        let fills_queue = unforced > 0 && unforced >= self.capacity();
        let fills_pool =
            unforced + self.permits as i128 >= self.capacity() + self.limits.max as i128;
        if waiter.is_some_and(|it| outranks(&it) || it.arrival < record.arrival)
            && !(fills_queue || fills_pool)
            && let Some(waiter) = self.next_for_room()
        {
            self.serve(waiter);
        }
    }

    fn judge(&mut self, record: Record) -> Option<Why> {
        let (target, interval) = (self.limits.shed_target, self.limits.shed_interval);
        let (now, priority, floor) = (self.now, record.job.priority, self.shedding.floor);
        if target == Duration::MAX || Some(priority) < floor {
            self.shedding = Shedding::default();
            return None;
        }
        let queued = self.sheddable().into_iter().map(|it| it.job.priority);
        let lowest = queued.filter(|&it| Some(it) >= floor).min();
        let waited = self.see(&record).waited;
        let Shedding { late, overtakers, .. } = &mut self.shedding;
        if lowest.is_some_and(|lowest| lowest < priority) {
            overtakers.push((now, priority));
            if overtakers[0].0 + interval <= now {
                let floor = overtakers.iter().map(|(_, priority)| *priority).min();
                self.shedding = Shedding { floor, ..Shedding::default() };
            }
            return None;
        }
        overtakers.clear();
        if !record.is_sheddable() {
            return None;
        }
        if waited <= target {
            late.clear();
            return None;
        }
        late.push(now);
        (late[0] + interval <= now && waited > 2 * target)
            .then_some(Why::Overloaded { waited, target })
    }

    /// `None` if the job has expired instead.
    pub(super) fn start(&mut self, record: Record, place: Place) -> Option<Answer> {
        if self.is_late(record) {
            self.end(record, Why::Expired);
            return None;
        }
        let seen = self.see(&record);
        self.totals.accepted += u64::from(!record.is_accepted());
        self.totals.queue_time += seen.waited;
        self.put(Record { started_at: Some(self.now), ..record }, place);
        Some(Answer::Run(seen))
    }

    pub(super) fn finish(&mut self, job: JobNo, panicked: bool) {
        if let Some(record) = self.find(job).filter(|it| it.is_flagged) {
            self.totals.flagged += 1;
            self.learn_patience_from_late_start(record);
        }
        self.totals.panicked += u64::from(panicked);
        self.totals.completed += u64::from(!panicked);
        self.forget(job);
    }

    pub(super) fn cancel(&mut self, job: JobNo) -> Option<Answer> {
        match self.find(job) {
            Some(record) if record.started_at.is_none() => {
                self.learn_patience(record);
                self.end(record, Why::Cancelled);
                return None;
            }
            Some(record) => self.put(Record { is_flagged: true, ..record }, record.place),
            None => {}
        }
        Some(Answer::No)
    }

    pub(super) fn end_all(&mut self, place: Place, why: Why) {
        self.line(place).into_iter().for_each(|record| self.end(record, why));
    }

    pub(super) fn end(&mut self, record: Record, why: Why) {
        match (record.is_accepted(), why) {
            _ if record.place == Place::Scheduled => {}
            (false, Why::Cancelled) => self.totals.abandoned += 1,
            (false, _) => self.totals.rejected += 1,
            (true, Why::Cancelled) => self.totals.cancelled += 1,
            (true, Why::Expired | Why::Overloaded { .. }) => self.totals.expired += 1,
            (true, Why::Discarded(_) | Why::SpawnFailed) => self.totals.evicted += 1,
            (true, _) => panic!("an accepted job is never refused"),
        }
        self.totals.shed += u64::from(matches!(why, Why::Overloaded { .. }));
        self.cleanups += usize::from(why != Why::Cancelled);
        self.forget(record.job.no);
        self.events.push(Event::End(record.job.no, why));
    }
}
