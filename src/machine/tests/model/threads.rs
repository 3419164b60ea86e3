//! How threads come, work and go.

use std::mem;
use std::time::Duration;

use super::{Model, Place, Record};
use crate::base::limits::Growth;
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::machine::tests::terms::{Answer, Event, Mode, ThreadNo, Why};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Thread {
    pub(crate) no: ThreadNo,
    pub(crate) age: Age,
    idle_since: Time,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Age {
    InFactory,
    /// Counted, but has yet to ask for a job.
    Fresh,
    Working,
}

impl Model {
    fn thread(&mut self, no: ThreadNo) -> &mut Thread {
        self.threads.iter_mut().find(|it| it.no == no).expect("the thread is in the pool")
    }

    pub(super) fn ask_for_thread(&mut self) -> ThreadNo {
        let no = self.threads_asked_for;
        self.threads_asked_for += 1;
        self.threads.push(Thread { no, age: Age::InFactory, idle_since: Time::NEVER });
        no
    }

    pub(super) fn prestart(&mut self) -> Answer {
        let is_useless = self.state != RunState::Running && self.count(Place::Queued) == 0;
        if is_useless || self.threads.len() >= self.limits.core {
            return Answer::No;
        }
        Answer::NeedsThread(self.ask_for_thread())
    }

    pub(super) fn start_threads_for_queue(&mut self, growth: Growth) {
        while self.spare_threads() < self.count(Place::Queued).min(self.starts_allowed())
            && (!self.is_losing_threads || self.threads_worth_trying() > 0)
            && match growth {
                Growth::QueueFirst => self.threads.len() < self.limits.core,
                Growth::ThreadsFirst => self.threads.len() < self.limits.max,
                Growth::Adaptive => self.threads_worth_trying() > 0,
            }
        {
            let thread = self.ask_for_thread();
            self.events.push(Event::Spawn(thread));
        }
    }

    pub(super) fn replace_lost_threads(&mut self) {
        let growth = if self.is_overfull() { Growth::ThreadsFirst } else { self.limits.growth };
        self.start_threads_for_queue(growth);
    }

    /// Whether a job whose thread was being started is still wanted. It counts as work itself.
    fn still_takes(&self, record: Record) -> bool {
        let is_owed = record.job.mode == Mode::Force || record.comes_from_line();
        self.state == RunState::Running || (self.state == RunState::Shutdown && is_owed)
    }

    /// Tells the submitter if that is still in its call, and otherwise the handle.
    fn refuse_or_end(&mut self, record: Record, why: Why) -> Option<Answer> {
        if !record.has_waited {
            return self.refuse(record, why);
        }
        self.end(record, why);
        None
    }

    pub(super) fn thread_started(&mut self, no: ThreadNo) -> Option<Answer> {
        *self.thread(no) = Thread { no, age: Age::Fresh, idle_since: self.now };
        self.totals.largest_threads = self.totals.largest_threads.max(self.live_threads());
        self.has_latest_spawn_failed = self.is_losing_threads;
        let record = self.first(Place::Launching(no))?;
        self.forget(record.job.no);
        if !self.still_takes(record) {
            return self.refuse_or_end(record, Why::ShutDown);
        }
        self.totals.accepted += 1;
        match self.starts_allowed() {
            0 => self.put_in_queue(record),
            _ => self.put_back(record, Place::FirstOn(no)),
        }
        None
    }

    /// True if this failure begins a pause.
    fn note_failed_spawn(&mut self) -> bool {
        self.has_latest_spawn_failed = true;
        let begins_pause = self.spawn_pause_ends <= self.now;
        if begins_pause {
            self.spawn_pause_ends = self.now + Duration::from_millis(100);
        }
        begins_pause
    }

    pub(super) fn thread_failed(&mut self, no: ThreadNo) -> Option<Answer> {
        self.threads.retain(|it| it.no != no);
        let begins_pause = self.note_failed_spawn();
        self.evict_if_threadless();
        let record = self.first(Place::Launching(no))?;
        self.forget(record.job.no);
        let may_fail = !record.can_wait() || (begins_pause && record.job.mode != Mode::Series);
        let lacks_place = record.needs_room() && self.places(0) == 0;
        if !self.still_takes(record) {
            return self.refuse_or_end(record, Why::ShutDown);
        } else if self.live_threads() == 0 || (lacks_place && may_fail) {
            return self.refuse_or_end(record, Why::SpawnFailed);
        } else if lacks_place {
            self.put_back(record, Place::Waiting);
        } else {
            self.accept(record);
        }
        None
    }

    pub(super) fn thread_lost(&mut self, no: ThreadNo) {
        self.retire(no);
        self.note_failed_spawn();
        self.is_losing_threads = true;
        if let Some(record) = self.first(Place::FirstOn(no)) {
            self.put_in_queue(record);
        } else if self.count_if(Record::takes_thread) > self.live_threads() {
            self.put_in_queue(self.line(Place::Ready)[0]);
        }
        self.evict_if_threadless();
    }

    fn evict_if_threadless(&mut self) {
        if self.threads.is_empty() {
            self.end_all(Place::Queued, Why::SpawnFailed);
        }
    }

    fn retire(&mut self, no: ThreadNo) -> Answer {
        self.threads.retain(|it| it.no != no);
        self.cleanups += 1;
        self.unsampled_since.take_if(|_| self.threads.is_empty());
        Answer::Retire
    }

    pub(super) fn ask(&mut self, no: ThreadNo, panicked: bool) -> Answer {
        let is_fresh = mem::replace(&mut self.thread(no).age, Age::Working) == Age::Fresh;
        let first = self.first(Place::FirstOn(no)).map(|it| self.start(it, Place::RunningOn(no)));
        if is_fresh && mem::take(&mut self.is_losing_threads) {
            self.has_latest_spawn_failed = false;
            self.replace_lost_threads();
        }
        if let Some(started) = first {
            return started.unwrap_or(Answer::Again);
        }
        if let Some(record) = self.first(Place::RunningOn(no)) {
            self.totals.busy_time += self.see(&record).ran;
            self.finish(record.job.no, panicked);
            self.thread(no).idle_since = self.now;
        }
        if self.live_threads() > self.limits.max.max(self.count_if(Record::takes_thread)) {
            return self.retire(no);
        }
        self.flow();
        if !self.events.is_empty() || self.choices.warns_first {
            return Answer::Again;
        }
        match self.first(Place::Ready).filter(|_| !self.choices.stands_aside) {
            Some(record) => self.start(record, Place::RunningOn(no)).unwrap_or(Answer::Again),
            None => self.rest(no),
        }
    }

    fn rest(&mut self, no: ThreadNo) -> Answer {
        let is_kept = self.live_threads() <= self.limits.core && !self.limits.allow_core_timeout;
        let retire_at = self.thread(no).idle_since + self.limits.keep_alive;
        match self.state {
            RunState::Running if is_kept => Answer::Rest(Time::NEVER),
            RunState::Running if self.now < retire_at => Answer::Rest(retire_at),
            _ => self.retire(no),
        }
    }
}
