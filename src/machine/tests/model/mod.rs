//! What a pool does, written as plainly as it can be: one list of jobs, one of threads, and a
//! search for every question. It knows nothing of the inbox, spinning or waking.

mod alarm;
mod jobs;
mod joins;
mod lanes;
mod patience;
mod records;
mod room;
mod threads;

use std::mem;
use std::time::Duration;

use self::jobs::Shedding;
use self::joins::Joiner;
pub(super) use self::joins::StandIn;
pub(super) use self::records::{Place, Record};
pub(super) use self::threads::Age;
use self::threads::Thread;
use super::terms::{Answer, Call, Event, LANES, Lane, LaneNo, Mode, Setup, Why};
use crate::base::limits::{Growth, Limits};
use crate::base::state::RunState;
use crate::base::stats::Stats;
use crate::base::time::Time;

/// Where the contract leaves a call a choice, the one that the machine has made.
#[derive(Default)]
pub(super) struct Choices {
    /// A worker that asks leaves the ready jobs to others.
    pub(super) stands_aside: bool,
    pub(super) looks_for_stuck_jobs: bool,
    pub(super) takes_sample: bool,
    pub(super) warns_of_backlog: bool,
    /// It does so before anything else, and so before a worker that asks has taken a job.
    pub(super) warns_first: bool,
}

pub(super) struct Model {
    pub(super) limits: Limits,
    pub(super) lanes: [Lane; LANES],
    /// What the sizing last chose.
    chosen_limit: usize,
    pub(super) state: RunState,
    pub(super) now: Time,
    pub(super) choices: Choices,

    pub(super) jobs: Vec<Record>,
    arrivals: u64,
    pub(super) threads: Vec<Thread>,
    threads_asked_for: usize,
    pub(super) joiners: Vec<Joiner>,
    pub(super) stand_ins: Vec<StandIn>,
    pub(super) permits: usize,
    /// Destructors, hooks and ended threads that termination waits for.
    pub(super) cleanups: usize,

    /// Each is zero while it is not known.
    patience_of_pool: Duration,
    patience_of_lines: [Duration; LANES],
    ends_of_late_starts: Vec<Time>,
    shedding: Shedding,
    has_latest_spawn_failed: bool,
    /// From the loss of a counted thread until a new one asks for a job.
    pub(super) is_losing_threads: bool,
    spawn_pause_ends: Time,
    /// When jobs were last moved up. A pause ends for those who wait before it does for newcomers.
    flowed_at: Time,
    stuck_after_set_at: Time,
    /// While an adaptive pool has jobs: since when it has gone without a sample.
    unsampled_since: Option<Time>,
    awaits_idle: bool,
    awaited_lanes: Vec<LaneNo>,
    times_idle: u64,
    /// Only the counts that never fall.
    totals: Stats,
    events: Vec<Event>,
}

impl Model {
    pub(super) fn new(setup: Setup) -> Self {
        Self {
            limits: setup.limits,
            lanes: setup.lanes,
            chosen_limit: setup.thread_limit,
            state: RunState::Running,
            now: Time::default(),
            choices: Choices::default(),
            jobs: Vec::new(),
            arrivals: 0,
            threads: Vec::new(),
            threads_asked_for: 0,
            joiners: Vec::new(),
            stand_ins: Vec::new(),
            permits: 0,
            cleanups: 0,
            patience_of_pool: Duration::ZERO,
            patience_of_lines: [Duration::ZERO; LANES],
            ends_of_late_starts: Vec::new(),
            shedding: Shedding::default(),
            has_latest_spawn_failed: false,
            is_losing_threads: false,
            spawn_pause_ends: Time::default(),
            flowed_at: Time::default(),
            stuck_after_set_at: Time::default(),
            unsampled_since: None,
            awaits_idle: false,
            awaited_lanes: Vec::new(),
            times_idle: 0,
            totals: Stats::default(),
            events: Vec::new(),
        }
    }

    pub(super) fn call(&mut self, call: Call, now: Time) -> (Answer, Vec<Event>) {
        self.now = self.now.max(now);
        let answer = self.answer(call, now).unwrap_or(Answer::Yes);
        self.flow();
        let is_sampled = self.is_adaptive() && !self.is_idle();
        self.unsampled_since = is_sampled.then(|| self.unsampled_since.unwrap_or(self.now));
        if self.awaits_idle && self.is_idle() {
            self.awaits_idle = false;
            self.times_idle += 1;
            self.events.push(Event::Notify);
        }
        let is_closing = [RunState::Shutdown, RunState::Stop].contains(&self.state);
        if is_closing && self.threads.len() + self.stand_ins.len() + self.cleanups == 0 {
            self.state = RunState::Tidying;
            self.events.push(Event::Tidy);
        }
        self.events.extend(self.choices.warns_of_backlog.then_some(Event::Backlog));
        (answer, mem::take(&mut self.events))
    }

    /// `None` for a call that has nothing to say but yes.
    fn answer(&mut self, call: Call, now: Time) -> Option<Answer> {
        if let Call::Admit(job) | Call::Deny(job) = call {
            self.permits -= usize::from(job.mode == Mode::Permit);
        }
        match call {
            Call::Admit(job) => return self.admit(Record::new(job, self.now)),
            Call::Deny(job) => return self.refuse(Record::new(job, self.now), Why::SpawnFailed),
            Call::TryReserve => return self.try_reserve(),
            Call::ReturnPermit => self.permits -= 1,
            Call::Cancel(job) => return self.cancel(job),
            Call::Remove(job) => {
                let found = self.find(job).filter(|it| it.place == Place::Queued);
                return Some(self.hand_back(Vec::from_iter(found)));
            }
            Call::CancelLane(lane) => {
                for record in self.select(|it| it.job.lane == Some(lane)) {
                    self.cancel(record.job.no);
                }
            }
            Call::Poison(lane) => self.end_all(Place::InLine(lane), Why::Poisoned),
            Call::Alarm => return self.alarm(now),
            Call::AlarmFailed if self.is_adaptive() => self.chosen_limit = usize::MAX,
            Call::AlarmFailed => {}
            Call::Prestart => return Some(self.prestart()),
            Call::ThreadStarted(thread) => return self.thread_started(thread),
            Call::ThreadFailed(thread) => return self.thread_failed(thread),
            Call::ThreadLost(thread) => self.thread_lost(thread),
            Call::Ask { thread, panicked } => return Some(self.ask(thread, panicked)),
            Call::Join { job, thread, is_stack_low } => {
                return Some(self.join(job, thread, is_stack_low));
            }
            Call::EndJoin(job) => self.joiners.retain(|it| it.job != job),
            Call::StandInAsks(job, purpose) => return Some(self.stand_in_asks(job, purpose)),
            Call::StandInFailed(job, purpose) => self.stand_in_failed(job, purpose),
            Call::FinishJoined { job, panicked } => {
                self.relieve(job);
                self.finish(job, panicked);
            }
            Call::Reconfigure(limits) => self.reconfigure(limits),
            Call::SetThreadLimit(limit) => self.chosen_limit = limit,
            Call::CleanedUp => self.cleanups -= 1,
            Call::Shutdown => return Some(self.close(RunState::Shutdown)),
            Call::Stop => return Some(self.stop()),
            Call::Terminate => self.state = RunState::Terminated,
            Call::WatchForIdle => {
                self.awaits_idle = !self.is_idle();
                return Some(Answer::IdleGoal(self.times_idle + u64::from(self.awaits_idle)));
            }
            Call::WatchLane(lane) if self.is_lane_empty(lane) => {}
            Call::WatchLane(lane) => {
                self.awaited_lanes.push(lane);
                return Some(Answer::No);
            }
        }
        None
    }

    fn reconfigure(&mut self, limits: Limits) {
        let former = mem::replace(&mut self.limits, limits);
        self.forget_needless_patience();
        if (former.shed_target, former.shed_interval) != (limits.shed_target, limits.shed_interval)
        {
            self.shedding = Shedding::default();
        }
        if former.stuck_after != limits.stuck_after {
            self.stuck_after_set_at = self.now;
        }
        self.start_threads_for_queue(match (former.growth, limits.growth) {
            (Growth::Adaptive, Growth::QueueFirst) => Growth::ThreadsFirst,
            (_, growth) => growth,
        });
    }

    fn close(&mut self, state: RunState) -> Answer {
        let one_shots = self.select(|it| it.job.mode == Mode::Schedule && !it.is_accepted());
        let mut unscheduled: Vec<_> = one_shots.iter().map(|it| self.see(it)).collect();
        unscheduled.sort();
        if self.state == RunState::Running {
            one_shots.into_iter().for_each(|it| self.end(it, Why::ShutDown));
            self.end_all(Place::Waiting, Why::ShutDown);
            self.end_all(Place::Scheduled, Why::ShutDown);
            self.cleanups += 1;
            self.events.push(Event::ShutDown);
        }
        self.state = self.state.max(state);
        Answer::Unscheduled(unscheduled)
    }

    fn stop(&mut self) -> Answer {
        self.close(RunState::Stop);
        let mut launching = self.select(|it| it.comes_from_line() && it.is_launching());
        launching.sort_by_key(|it| it.job.no);
        let mut unstarted = [self.line(Place::Queued), launching].concat();
        unstarted.extend((0..LANES).flat_map(|lane| self.line(Place::InLine(lane))));
        self.hand_back(unstarted)
    }

    fn hand_back(&mut self, records: Vec<Record>) -> Answer {
        for record in &records {
            self.totals.drained += u64::from(record.place == Place::Queued);
            self.forget(record.job.no);
        }
        Answer::HandedBack(records.iter().map(|record| self.see(record)).collect())
    }
}
