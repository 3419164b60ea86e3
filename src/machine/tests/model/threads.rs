//! How threads come, work and go.

use super::{Age, Answer, Event, Mode, Model, Place, Record, RunState, Thread, ThreadNo, Why};
use crate::base::limits::{Growth, Limits};
use crate::base::time::Time;

impl Model {
    pub(super) fn live_threads(&self) -> usize {
        self.threads.iter().filter(|it| it.age != Age::InFactory).count()
    }

    /// How many threads are spoken for.
    fn claims(&self) -> usize {
        self.jobs.iter().filter(|it| it.is_active() && it.place != Place::Joined).count()
    }

    pub(super) fn free_threads(&self) -> usize {
        self.live_threads().min(self.limits.max).saturating_sub(self.claims())
    }

    /// Threads that are free, or will be as soon as they have started.
    pub(super) fn takers(&self) -> usize {
        let is_spare =
            |it: &&Thread| it.age == Age::InFactory && self.count(Place::Launching(it.no)) == 0;
        self.free_threads() + self.threads.iter().filter(is_spare).count()
    }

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

    pub(super) fn reconfigure(&mut self, limits: Limits) {
        self.limits = limits;
        let ceiling = if limits.growth == Growth::ThreadsFirst { limits.max } else { limits.core };
        while self.threads.len() < ceiling && self.takers() < self.count(Place::Queued) {
            let thread = self.ask_for_thread();
            self.events.push(Event::Spawn(thread));
        }
    }

    /// Whether a job whose thread was being started is still wanted. It counts as work itself.
    fn still_takes(&self, record: Record) -> bool {
        self.state == RunState::Running
            || (self.state == RunState::Shutdown
                && [Mode::Force, Mode::Turn].contains(&record.mode))
    }

    pub(super) fn thread_started(&mut self, no: ThreadNo) -> Option<Answer> {
        *self.thread(no) = Thread { no, age: Age::Fresh, idle_since: self.now };
        self.totals.largest_threads = self.totals.largest_threads.max(self.live_threads());
        let record = self.first(Place::Launching(no))?;
        if !self.still_takes(record) {
            self.forget(record.job.no);
            return self.refuse_as_shut_down(record);
        }
        self.totals.accepted += 1;
        self.put(record, Place::FirstOn(no));
        None
    }

    pub(super) fn thread_failed(&mut self, no: ThreadNo) -> Option<Answer> {
        self.threads.retain(|it| it.no != no);
        self.evict_if_threadless();
        let record = self.first(Place::Launching(no))?;
        self.forget(record.job.no);
        if !self.still_takes(record) {
            return self.refuse_as_shut_down(record);
        }
        if self.live_threads() == 0 || (record.needs_room() && self.places() == 0) {
            return self.refuse(Some(record.job.no), Why::SpawnFailed);
        }
        self.accept(record);
        None
    }

    pub(super) fn thread_lost(&mut self, no: ThreadNo) {
        self.retire(no);
        if let Some(record) = self.first(Place::FirstOn(no)) {
            self.put(record, Place::Queued);
        } else if self.claims() > self.live_threads() {
            self.put(self.line(Place::Promised)[0], Place::Queued);
        }
        self.evict_if_threadless();
    }

    fn evict_if_threadless(&mut self) {
        if self.threads.is_empty() {
            self.line(Place::Queued).into_iter().for_each(|it| self.end(it, Why::SpawnFailed));
        }
    }

    fn retire(&mut self, no: ThreadNo) -> Answer {
        self.threads.retain(|it| it.no != no);
        self.holds += 1;
        Answer::Retire
    }

    pub(super) fn ask(&mut self, no: ThreadNo, panicked: bool) -> Answer {
        self.thread(no).age = Age::Working;
        if let Some(record) = self.first(Place::FirstOn(no)) {
            return self.start(record, Place::RunningOn(no)).unwrap_or(Answer::Again);
        }
        if let Some(record) = self.first(Place::RunningOn(no)) {
            self.totals.busy_time += self.see(&record).ran;
            self.finish(record.job.no, panicked);
            self.thread(no).idle_since = self.now;
        }
        if self.live_threads() > self.limits.max.max(self.claims()) {
            return self.retire(no);
        }
        self.flow();
        if !self.events.is_empty() {
            return Answer::Again;
        }
        match self.first(Place::Promised).filter(|_| !self.stands_aside) {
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
