//! What a pool promises, written as plainly as it can be: one list of jobs, one of threads, and a
//! search for every question. It knows nothing of tickets, spinning or waking.

mod jobs;
mod threads;

use std::cmp::Reverse;
use std::mem;
use std::time::Duration;

use super::terms::{Answer, Call, Event, Job, JobNo, Seen, Setup, ThreadNo, View, Why};
use crate::base::limits::Limits;
use crate::base::state::RunState;
use crate::base::stats::Stats;
use crate::base::time::Time;
use crate::engine::machine::Mode;

pub(super) struct Model {
    limits: Limits,
    shedding: Option<(Duration, Duration)>,
    pub(super) state: RunState,
    pub(super) now: Time,
    /// In the order in which they came to their present places.
    pub(super) jobs: Vec<Record>,
    pub(super) threads: Vec<Thread>,
    threads_asked_for: usize,
    pub(super) permits: usize,
    pub(super) holds: usize,
    /// Whether a worker that asks leaves promised jobs to others, which it is free to do.
    pub(super) stands_aside: bool,
    /// When each job was judged, since the last that was on time or the queue was last empty.
    late_departures: Vec<Time>,
    awaits_idle: bool,
    times_idle: u64,
    /// Only the counts that never fall.
    totals: Stats,
    events: Vec<Event>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Record {
    pub(super) job: Job,
    mode: Mode,
    pub(super) place: Place,
    offered_at: Time,
    started_at: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Place {
    Waiting,
    /// Not counted until this thread has started.
    Launching(ThreadNo),
    Queued,
    Promised,
    FirstOn(ThreadNo),
    RunningOn(ThreadNo),
    Joined,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Thread {
    pub(super) no: ThreadNo,
    pub(super) age: Age,
    idle_since: Time,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Age {
    InFactory,
    /// Counted, but has yet to ask for a job.
    Fresh,
    Working,
}

impl Record {
    fn is_forced(&self) -> bool {
        [Mode::Force, Mode::Lane, Mode::Turn].contains(&self.mode)
    }

    fn is_sheddable(&self) -> bool {
        !self.is_forced() && self.mode != Mode::Tick
    }

    fn needs_room(&self) -> bool {
        !self.is_forced() && self.mode != Mode::Permit
    }

    fn is_active(&self) -> bool {
        !matches!(self.place, Place::Waiting | Place::Launching(_) | Place::Queued)
    }
}

impl Model {
    pub(super) fn new(setup: Setup) -> Self {
        Self {
            limits: setup.limits,
            shedding: setup.shedding,
            state: RunState::Running,
            now: Time::default(),
            jobs: Vec::new(),
            threads: Vec::new(),
            threads_asked_for: 0,
            permits: 0,
            holds: 0,
            stands_aside: false,
            late_departures: Vec::new(),
            awaits_idle: false,
            times_idle: 0,
            totals: Stats::default(),
            events: Vec::new(),
        }
    }

    pub(super) fn call(&mut self, call: Call, now: Time) -> (Answer, Vec<Event>) {
        self.now = self.now.max(now);
        let answer = self.answer(call).unwrap_or(Answer::Yes);
        self.flow();
        if self.awaits_idle && self.is_idle() {
            self.awaits_idle = false;
            self.times_idle += 1;
            self.events.push(Event::Idle);
        }
        let is_closing = [RunState::Shutdown, RunState::Stop].contains(&self.state);
        if is_closing && self.threads.is_empty() && self.holds == 0 {
            self.state = RunState::Tidying;
            self.events.push(Event::Tidy);
        }
        (answer, mem::take(&mut self.events))
    }

    /// `None` for a call that has nothing to say but yes.
    fn answer(&mut self, call: Call) -> Option<Answer> {
        match call {
            Call::Admit(job, mode) => return self.admit(job, mode),
            Call::Reject(job, mode) => {
                self.permits -= usize::from(mode == Mode::Permit);
                return self.refuse(Some(job.no), Why::SpawnFailed);
            }
            Call::CheckOpen(mode) if self.takes(mode) => {}
            Call::CheckOpen(_) => return self.refuse(None, Why::ShutDown),
            Call::TryReserve => return self.try_reserve(),
            Call::ReturnPermit => self.permits -= 1,
            Call::Cancel(job) => return self.withdraw(job, Why::Cancelled),
            Call::Expire(job) => return self.withdraw(job, Why::Expired),
            Call::Remove(job) => {
                let found = self.find_queued(job);
                return Some(Answer::HandedBack(self.hand_back(Vec::from_iter(found))));
            }
            Call::Prestart => return Some(self.prestart()),
            Call::ThreadStarted(thread) => return self.thread_started(thread),
            Call::ThreadFailed(thread) => return self.thread_failed(thread),
            Call::ThreadLost(thread) => self.thread_lost(thread),
            Call::Ask { thread, panicked } => return Some(self.ask(thread, panicked)),
            Call::Join(job) => {
                let started = self.find_queued(job).and_then(|it| self.start(it, Place::Joined));
                return Some(started.unwrap_or(Answer::No));
            }
            Call::FinishJoined { job, panicked } => self.finish(job, panicked),
            Call::Reconfigure(limits) => self.reconfigure(limits),
            Call::Hold => self.holds += 1,
            Call::Release => self.holds -= 1,
            Call::Shutdown => self.close(RunState::Shutdown),
            Call::Stop => return Some(self.stop()),
            Call::Terminate => self.state = RunState::Terminated,
            Call::WatchForIdle if self.is_idle() => return Some(Answer::IdleGoal(self.times_idle)),
            Call::WatchForIdle => {
                self.awaits_idle = true;
                return Some(Answer::IdleGoal(self.times_idle + 1));
            }
        }
        None
    }

    fn close(&mut self, state: RunState) {
        if self.state == RunState::Running {
            self.line(Place::Waiting).into_iter().for_each(|it| self.end(it, Why::ShutDown));
            self.holds += 1;
            self.events.push(Event::ShutDown);
        }
        self.state = self.state.max(state);
    }

    fn stop(&mut self) -> Answer {
        self.close(RunState::Stop);
        let mut unstarted = self.line(Place::Queued);
        let is_turn = |it: &&Record| it.mode == Mode::Turn;
        let is_launching = |it: &&Record| matches!(it.place, Place::Launching(_));
        unstarted.extend(self.jobs.iter().filter(is_turn).filter(is_launching));
        Answer::HandedBack(self.hand_back(unstarted))
    }

    fn hand_back(&mut self, records: Vec<Record>) -> Vec<Seen> {
        for record in &records {
            self.totals.drained += u64::from(record.place == Place::Queued);
            self.forget(record.job.no);
        }
        records.iter().map(|record| self.see(record)).collect()
    }

    /// The jobs in `place`, in order of service.
    pub(super) fn line(&self, place: Place) -> Vec<Record> {
        let mut line: Vec<_> = self.jobs.iter().copied().filter(|it| it.place == place).collect();
        line.sort_by_key(|it| Reverse(it.job.priority));
        line
    }

    fn first(&self, place: Place) -> Option<Record> {
        self.line(place).first().copied()
    }

    pub(super) fn count(&self, place: Place) -> usize {
        self.jobs.iter().filter(|it| it.place == place).count()
    }

    fn find_queued(&self, job: JobNo) -> Option<Record> {
        self.jobs.iter().copied().find(|it| it.job.no == job && it.place == Place::Queued)
    }

    fn forget(&mut self, job: JobNo) {
        self.jobs.retain(|it| it.job.no != job);
    }

    fn put(&mut self, record: Record, place: Place) {
        self.forget(record.job.no);
        self.jobs.push(Record { place, ..record });
    }

    fn is_idle(&self) -> bool {
        self.jobs.iter().all(|it| it.place == Place::Waiting)
    }

    fn see(&self, record: &Record) -> Seen {
        let started_at = record.started_at.unwrap_or(self.now);
        let waited = started_at.since(record.offered_at);
        Seen { job: record.job.no, waited, ran: self.now.since(started_at) }
    }

    fn stats(&self) -> Stats {
        let running = self.jobs.iter().filter(|it| matches!(it.place, Place::RunningOn(_)));
        Stats {
            threads: self.live_threads(),
            active: self.jobs.iter().filter(|it| it.is_active()).count(),
            queued: self.count(Place::Queued),
            waiting: self.count(Place::Waiting),
            permits: self.permits,
            busy_time: self.totals.busy_time + running.map(|it| self.see(it).ran).sum(),
            ..self.totals.clone()
        }
    }

    pub(super) fn view(&self) -> View {
        let active = self.jobs.iter().filter(|it| it.is_active());
        let mut active: Vec<_> = active.map(|it| self.see(it)).collect();
        active.sort();
        View {
            state: self.state,
            limits: self.limits,
            stats: self.stats(),
            queued: self.line(Place::Queued).iter().map(|it| self.see(it)).collect(),
            active,
            has_promised: self.count(Place::Promised) > 0,
            has_callers_waiting: self.jobs.iter().any(|it| match it.place {
                Place::Waiting => [Mode::Wait, Mode::Reserve].contains(&it.mode),
                place => matches!(place, Place::Launching(_)),
            }),
            missing_core_threads: self.limits.core.saturating_sub(self.threads.len()),
            times_idle: self.times_idle,
        }
    }
}
