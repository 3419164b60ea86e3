//! Makes calls on the real machine as the engine would, and keeps track of who is asleep.

mod inbox;
mod token;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;
use std::{array, io};

pub(super) use self::token::Token;
use self::token::{request, seen, sorted};
use super::terms::{Answer, Call, Event, Job, JobNo, LANES, Mode, Setup, ThreadNo, View};
use crate::base::error::Cause;
use crate::base::stats::Stats;
use crate::base::time::Time;
use crate::job::{LaneId, LaneOptions, Options};
use crate::machine::{Admission, Effect, InboxRoom, JoinStep, Machine, Next, Sleeper, WorkerId};

/// The longest that a ready job may wait for a sleeper that nobody wakes.
pub(super) const NAP: Duration = Duration::from_millis(1);

pub(super) struct Driver {
    pub(super) machine: Machine<Token>,
    lanes: [LaneOptions; LANES],
    inbox_room: InboxRoom,
    inbox: Vec<Token>,
    /// By `JobNo`.
    jobs: Vec<Token>,
    /// By `ThreadNo`.
    workers: Vec<WorkerId>,
    /// Each with the time at which it wakes by itself, in the order in which they fell asleep.
    pub(super) asleep: Vec<(ThreadNo, Time)>,
    /// Woken or spinning, and so sure to ask for a job without running any user code first.
    pub(super) coming: Vec<ThreadNo>,
    /// By the job that each is joining, with the time at which it wakes by itself.
    pub(super) sleeping_joiners: BTreeMap<JobNo, Time>,
    /// The joins whose end the engine reports: all but those that ran their job at once.
    known_joins: BTreeSet<JobNo>,
}

impl Driver {
    pub(super) fn new(setup: Setup) -> Self {
        let mut machine = Machine::new(setup.limits, setup.cores, setup.may_spin);
        machine.set_thread_limit(setup.thread_limit);
        if let Some(run_time) = setup.pace {
            machine.pin_pace(run_time);
        }
        let keys = LaneId::next();
        Self {
            machine,
            lanes: setup.lanes.map(|lane| LaneOptions {
                shares_with: lane.is_keyed.then_some(keys),
                ..LaneOptions::new(lane.limit, lane.capacity)
            }),
            inbox_room: InboxRoom::default(),
            inbox: Vec::new(),
            jobs: Vec::new(),
            workers: Vec::new(),
            asleep: Vec::new(),
            coming: Vec::new(),
            sleeping_joiners: BTreeMap::new(),
            known_joins: BTreeSet::new(),
        }
    }

    pub(super) fn call(&mut self, call: Call, now: Time) -> (Answer, Vec<Event>) {
        if let Call::Admit(job) | Call::Deny(job) = call {
            self.make_token(job);
        }
        if matches!(call, Call::Admit(job) if self.push_to_inbox(job, now)) {
            return (Answer::Yes, Vec::new());
        }
        let renews_room = self.empty_inbox_for(call);
        let answer = self.answer(call, now).unwrap_or(Answer::Yes);
        if renews_room {
            self.inbox_room = self.machine.inbox_room();
        }
        let sleepers: Vec<_> = self.machine.take_sleepers_to_wake().collect();
        sleepers.into_iter().for_each(|sleeper| self.wake(sleeper));
        (answer, self.machine.take_effects().into_iter().map(|it| self.event(it)).collect())
    }

    fn make_token(&mut self, job: Job) {
        assert_eq!(job.no, self.jobs.len());
        let lane = job.lane.map(|lane| LaneOptions { weight: job.weight, ..self.lanes[lane] });
        // A job that is resubmitted still has the terms of its former lane, which must not count.
        let is_resubmitted = job.mode == Mode::TrySubmit && job.no.is_multiple_of(3);
        let lane = lane.or(is_resubmitted.then_some(self.lanes[job.no % LANES]));
        let Job { no, priority, deadline, due, waited_for_permit, .. } = job;
        let options =
            Options { priority, deadline, due, waited_for_permit, lane, ..Options::default() };
        self.jobs.push(Token::new(no, options));
    }

    /// `None` for a call that has nothing to say but yes.
    fn answer(&mut self, call: Call, now: Time) -> Option<Answer> {
        let Self { machine, jobs, workers, lanes, .. } = self;
        let no_thread = || Arc::new(io::Error::from(io::ErrorKind::WouldBlock));
        match call {
            Call::Admit(job) => match machine.admit(jobs[job.no].clone(), request(job), now) {
                Ok(Admission::Done) => {}
                Ok(Admission::NeedsThread(worker)) => {
                    return Some(Answer::NeedsThread(self.number(worker)));
                }
                Err(refused) => return Some(refused.into()),
            },
            Call::Deny(job) => {
                let cause = Cause::SpawnFailed(no_thread());
                return Some(machine.refuse_new(jobs[job.no].clone(), request(job), cause).into());
            }
            Call::TryReserve => return machine.try_reserve().err().map(Answer::from),
            Call::ReturnPermit => machine.return_permit(now),
            Call::Cancel(job) => {
                let is_prevented = machine.cancel(&jobs[job], Cause::Cancelled, now);
                jobs[job].flag();
                return (!is_prevented).then_some(Answer::No);
            }
            Call::Remove(job) => {
                return Some(Answer::HandedBack(seen(machine.remove(job as u64, now))));
            }
            Call::CancelLane(lane) => {
                let give_up = |job: &Token| {
                    job.flag();
                    Cause::Cancelled
                };
                machine.cancel_lane(lanes[lane].id, give_up, now);
            }
            Call::Poison(lane) => machine.poison(lanes[lane].id, now),
            Call::Alarm => {
                let sample = machine.on_alarm(now)?;
                return Some(Answer::Sample {
                    active: sample.running.len(),
                    has_backlog: sample.queued > 0,
                });
            }
            Call::AlarmFailed => machine.alarm_failed(),
            Call::Prestart => {
                let thread = machine.prestart().map(|worker| self.number(worker));
                return Some(thread.map_or(Answer::No, Answer::NeedsThread));
            }
            Call::ThreadStarted(thread) => {
                return machine.thread_started(workers[thread], None, now).err().map(Answer::from);
            }
            Call::ThreadFailed(thread) => {
                let verdict = machine.thread_failed(workers[thread], &no_thread(), now);
                return verdict.err().map(Answer::from);
            }
            Call::ThreadLost(thread) => machine.thread_lost(workers[thread], &no_thread(), now),
            Call::Ask { thread, panicked } => return Some(self.ask(thread, panicked, now)),
            Call::Join { job, is_stack_low, .. } => return Some(self.join(job, is_stack_low, now)),
            Call::EndJoin(job) => {
                self.sleeping_joiners.remove(&job);
                if self.known_joins.remove(&job) {
                    machine.end_join(&jobs[job]);
                }
            }
            Call::StandInAsks(job, purpose) => {
                let started = machine.next_for_stand_in(&jobs[job], purpose, None, now);
                return Some(started.map_or(Answer::No, Answer::from));
            }
            Call::StandInFailed(job, purpose) => machine.stand_in_failed(&jobs[job], purpose),
            Call::FinishJoined { job, panicked } => {
                machine.finish_joined(&jobs[job], panicked, now)
            }
            Call::Reconfigure(limits) => machine.set_limits(limits, now),
            Call::SetThreadLimit(limit) => machine.set_thread_limit(limit),
            Call::CleanedUp => machine.cleaned_up(),
            Call::Shutdown => return Some(Answer::Unscheduled(sorted(machine.shutdown(now)))),
            Call::Stop => {
                let Stats { queued, in_lanes, .. } = machine.counts();
                let mut unstarted = seen(machine.stop(now));
                // Between the queue and the lines are those that were getting a thread, in no order.
                let lines = unstarted.len() - in_lanes;
                unstarted[queued..lines].sort();
                return Some(Answer::HandedBack(unstarted));
            }
            Call::Terminate => machine.terminate(),
            Call::WatchForIdle => return Some(Answer::IdleGoal(machine.notify_when_idle())),
            Call::WatchLane(lane) => {
                return (!machine.notify_when_lane_is_empty(lanes[lane].id)).then_some(Answer::No);
            }
        }
        None
    }

    fn ask(&mut self, thread: ThreadNo, panicked: bool, now: Time) -> Answer {
        self.asleep.retain(|(other, _)| *other != thread);
        self.coming.retain(|other| *other != thread);
        match self.machine.next(self.workers[thread], panicked, now) {
            Next::Run(started) => started.into(),
            Next::Again => Answer::Again,
            Next::Spin(until) => {
                self.coming.push(thread);
                Answer::Spin(until)
            }
            Next::Sleep(until) => {
                self.asleep.push((thread, until));
                Answer::Rest(until)
            }
            Next::Retire => Answer::Retire,
        }
    }

    fn join(&mut self, job: JobNo, is_stack_low: bool, now: Time) -> Answer {
        self.sleeping_joiners.remove(&job);
        let step = self.machine.join(&self.jobs[job], is_stack_low, None, now);
        if !matches!(&step, JoinStep::Run(started) if started.no() == job) {
            self.known_joins.insert(job);
        }
        match step {
            JoinStep::Run(started) => started.into(),
            JoinStep::StandIn(purpose) => Answer::StandIn(purpose),
            JoinStep::Sleep(until) => {
                self.sleeping_joiners.insert(job, until);
                Answer::Wait(until)
            }
        }
    }

    fn wake(&mut self, sleeper: Sleeper) {
        match sleeper {
            Sleeper::Worker(worker) => {
                let index = self.asleep.iter().position(|(it, _)| self.workers[*it] == worker);
                self.coming.push(self.asleep.remove(index.expect("only a sleeper is woken")).0);
            }
            Sleeper::Joiner(job) => _ = self.sleeping_joiners.remove(&(job as JobNo)),
            Sleeper::Lender(_) => unreachable!("the driver makes no loans"),
        }
    }

    fn event(&mut self, effect: Effect<Token>) -> Event {
        match effect {
            Effect::Spawn(worker) => Event::Spawn(self.number(worker)),
            Effect::End(job, cause) => Event::End(job.no(), cause.into()),
            Effect::Grant(job) => Event::Grant(job.no()),
            Effect::ShutDown => Event::ShutDown,
            Effect::Notify | Effect::NotifyLane(_) => Event::Notify,
            Effect::Tidy => Event::Tidy,
            Effect::Stuck { jobs, total } => Event::Stuck(sorted(jobs), total),
            Effect::Backlog { .. } => Event::Backlog,
        }
    }

    fn number(&mut self, worker: WorkerId) -> ThreadNo {
        self.workers.push(worker);
        self.workers.len() - 1
    }

    /// A sleeper that wakes by itself within a [`NAP`].
    pub(super) fn napper(&self) -> Option<ThreadNo> {
        self.asleep.iter().find(|(_, until)| *until <= self.machine.now + NAP).map(|it| it.0)
    }

    pub(super) fn alarm(&self) -> Time {
        self.machine.alarm().unwrap_or(Time::NEVER)
    }

    pub(super) fn assert_nothing_is_left(&self) {
        assert!(self.machine.lanes.is_empty(), "a lane is left");
        assert!(self.machine.joins.is_empty(), "a join is left");
        assert_eq!(self.machine.timetable.next(), Time::NEVER, "a time is left");
        assert!(!self.jobs.iter().any(Token::has_clones), "a job is left");
    }

    /// Like any other read, it empties the inbox.
    pub(super) fn view(&mut self) -> View {
        self.empty_inbox();
        // The earliest time there is, so that a look does not move the machine's clock.
        let (machine, long_ago) = (&mut self.machine, Time::default());
        View {
            state: machine.state(),
            limits: *machine.limits(),
            thread_limit: machine.thread_limit(),
            stats: machine.stats(long_ago),
            queued: seen(machine.queued_jobs(long_ago).in_order()),
            active: sorted(machine.active_jobs(long_ago)),
            in_line: array::from_fn(|lane| machine.jobs_in_line(self.lanes[lane].id)),
            has_ready: machine.has_ready_jobs(),
            has_callers_waiting: machine.has_callers_waiting(),
            missing_core_threads: machine.missing_core_threads(),
            times_idle: machine.times_idle(),
        }
    }
}
