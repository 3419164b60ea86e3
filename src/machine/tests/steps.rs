//! Random pools and random calls. Most numbers are small, so that limits are hit and times tie.

use std::time::Duration;

use proptest::prelude::*;

use super::model::{Age, Model, Place};
use super::terms::Mode::{self, *};
use super::terms::{Call, Job, JobNo, LANES, Lane, Runner, Setup, ThreadNo, at, micros};
use crate::base::limits::{Growth, Limits};
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::machine::Purpose;

const MODES: &[Mode] = &[
    TrySubmit, TrySubmit, Submit, Submit, Submit, Run, Run, Run, Reserve, Schedule, Series, Permit,
    Permit, Force, Force,
];

#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    /// Which job or thread it means is left open, for [`aim`] to settle.
    pub(super) call: Call,
    /// How far the clock moves first.
    pub(super) pause: Duration,
    /// Whether the caller read the clock before that.
    pub(super) is_stale: bool,
}

/// What a walk has most of. An even mix of all calls would seldom get far in any one direction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Theme {
    Mixed,
    PlainJobs,
    Lanes,
    /// With no priority or weight, as most lanes are used.
    FifoLaneJobs,
    Joins,
    FailingSpawns,
    /// As with a start hook that panics.
    LostThreads,
    /// An adaptive pool, whose oldest jobs are cancelled.
    GivingUp,
}

/// A pool, a theme, and a number for each step.
pub(super) fn walk() -> impl Strategy<Value = (Setup, Theme, Vec<u128>)> {
    use Theme::*;
    let setup = any::<u128>().no_shrink().prop_map(|number| Dice(number).setup());
    let themes =
        &[Mixed, PlainJobs, Lanes, FifoLaneJobs, Joins, FailingSpawns, LostThreads, GivingUp];
    let theme = prop::sample::select(&themes[..]);
    let numbers = prop::collection::vec(any::<u128>().no_shrink(), 0..200);
    (setup, theme, numbers).prop_map(|(mut setup, theme, numbers)| {
        if theme == GivingUp {
            let (max, shed_target) = (setup.limits.max.max(2), Duration::MAX);
            setup.limits = Limits { max, shed_target, growth: Growth::Adaptive, ..setup.limits };
            setup.lanes[0].limit = 2;
        }
        (setup, theme, numbers)
    })
}

/// Draws several choices from one random number. In a debug build, nested strategies would take
/// longer than the walk itself.
pub(super) struct Dice(pub(super) u128);

impl Dice {
    fn roll(&mut self, sides: usize) -> usize {
        let face = self.0 % sides as u128;
        self.0 /= sides as u128;
        face as usize
    }

    fn one_in(&mut self, sides: usize) -> bool {
        self.roll(sides) == 0
    }

    fn among<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.roll(choices.len())]
    }

    fn setup(&mut self) -> Setup {
        let [first, second, keyed] = [false, false, true].map(|is_keyed| Lane {
            limit: self.among(&[1, 1, 1, 2, 3, usize::MAX]),
            capacity: self.among(&[0, 1, 2, 4, 8, usize::MAX]),
            is_keyed,
        });
        Setup {
            limits: self.limits(),
            thread_limit: self.roll(4),
            lanes: [first, second, keyed, keyed],
            cores: self.among(&[1, 2, 4]),
            may_spin: self.one_in(2),
            pace: self.among(&[None, Some(0), Some(0), Some(10), Some(1000)]).map(micros),
        }
    }

    fn limits(&mut self) -> Limits {
        let never = Duration::MAX;
        let keep_alive = self.among(&[Duration::ZERO, micros(30), micros(5000), never]);
        let max = 1 + self.roll(4);
        Limits {
            core: self.roll(max + 1),
            max,
            keep_alive,
            allow_core_timeout: self.one_in(2) && !keep_alive.is_zero(),
            capacity: self.among(&[Some(0), Some(0), Some(1), Some(2), Some(4), None]),
            growth: self.among(&[Growth::QueueFirst, Growth::ThreadsFirst, Growth::Adaptive]),
            evicts: self.one_in(2),
            shed_target: self.among(&[micros(0), micros(10), micros(50), never, never, never]),
            shed_interval: micros(self.among(&[0, 10, 20, 50])),
            stuck_after: self.among(&[micros(0), micros(50), micros(80_000), never, never]),
        }
    }

    /// Its times count from the moment when it is offered.
    fn job(&mut self, theme: Theme) -> Job {
        if theme == Theme::FifoLaneJobs && !self.one_in(20) {
            let lane = self.among(&[None, Some(0), Some(0), Some(0), Some(1), Some(2), Some(3)]);
            let mode = self.among(&[TrySubmit, TrySubmit, Run, Force]);
            return Job { mode, lane, weight: 1, ..Job::default() };
        }
        let priority = self.among(&[0, 0, 0, 0, 0, 1, 1, -1, -1, i32::MAX, i32::MIN]);
        let time = at(self.among(&[0, 10, 30, 100, 5000]));
        let job = Job { priority, deadline: self.one_in(4).then_some(time), ..Job::default() };
        if self.roll(6) < if matches!(theme, Theme::Lanes | Theme::Joins) { 4 } else { 1 } {
            let lane = Some(self.among(&[0, 0, 1, 2, 2, 3]));
            let weight = self.among(&[1, 1, 1, 1, 1, 2, 3, usize::MAX]);
            return Job {
                mode: self.among(&[TrySubmit, TrySubmit, Run, Force]),
                lane,
                weight,
                ..job
            };
        }
        match self.among(MODES) {
            mode @ (Schedule | Series) => Job { mode, due: Some(time), ..Job::default() },
            Reserve => Job { mode: Reserve, ..Job::default() },
            Permit => {
                Job { mode: Permit, waited_for_permit: micros(self.among(&[0, 30, 500])), ..job }
            }
            mode => Job { mode, ..job },
        }
    }

    pub(super) fn step(&mut self, theme: Theme) -> Step {
        let pause = match self.roll(400) {
            0 => 1_500_000,
            1..5 => 50_000,
            5..15 => 2000,
            15..30 => 60,
            30..180 => 10,
            _ => 0,
        };
        let is_stale = self.one_in(10);
        let call = if self.one_in(2) { self.call_for(theme) } else { self.any_call(theme) };
        Step { pause: micros(pause), is_stale, call }
    }

    fn call_for(&mut self, theme: Theme) -> Call {
        let pick = self.roll(12);
        let ask = Call::Ask { thread: pick, panicked: false };
        match (theme, self.roll(8)) {
            (Theme::PlainJobs, 0..4) => Call::Admit(Job::default()),
            (Theme::FifoLaneJobs, 0..4) => Call::Admit(self.job(theme)),
            (Theme::PlainJobs | Theme::FifoLaneJobs, 4..7) => ask,
            (Theme::PlainJobs | Theme::FifoLaneJobs, _) => Call::ThreadStarted(pick),
            (Theme::Joins, 0..6) => self.call_of_joiner(pick),
            (Theme::FailingSpawns, 0..3) => Call::Admit(Job { mode: Run, ..Job::default() }),
            (Theme::FailingSpawns, 3..5) => Call::ThreadFailed(pick),
            (Theme::GivingUp, 0..2) => Call::Admit(Job { mode: Run, ..Job::default() }),
            (Theme::GivingUp, 2..4) => {
                Call::Admit(Job { mode: Run, lane: Some(0), weight: 1, ..Job::default() })
            }
            (Theme::GivingUp, 4..7) => Call::Cancel(pick % 6),
            (Theme::LostThreads, 0..3) => Call::Admit(self.job(theme)),
            (Theme::LostThreads, 3..5) => Call::ThreadStarted(pick),
            (Theme::LostThreads, 5..7) => Call::ThreadLost(pick),
            _ => self.any_call(theme),
        }
    }

    fn call_of_joiner(&mut self, pick: usize) -> Call {
        match self.roll(12) {
            0..6 => Call::Join { job: self.roll(24), thread: pick, is_stack_low: self.one_in(3) },
            6..8 => Call::StandInAsks(pick, Purpose::OwnJob),
            8 => Call::StandInFailed(pick, Purpose::OwnJob),
            9 => Call::EndJoin(pick),
            _ => Call::FinishJoined { job: pick, panicked: self.one_in(2) },
        }
    }

    fn any_call(&mut self, theme: Theme) -> Call {
        let pick = self.roll(12);
        match self.roll(400) {
            0..110 => Call::Admit(self.job(theme)),
            110..195 => Call::Ask { thread: pick, panicked: self.one_in(2) },
            195..240 => Call::ThreadStarted(pick),
            240..252 => Call::ThreadFailed(pick),
            252..260 => Call::ThreadLost(pick),
            260..272 => Call::Cancel(pick),
            272..274 => Call::CancelLane(pick % LANES),
            274..298 => Call::Alarm,
            298..302 => Call::Remove(pick),
            302..322 => self.call_of_joiner(pick),
            322..331 => Call::Reconfigure(self.limits()),
            331..343 => Call::SetThreadLimit(self.roll(6)),
            343 => Call::AlarmFailed,
            344..346 => Call::Deny(self.job(theme)),
            346..348 => Call::Poison(pick % LANES),
            348..356 => Call::TryReserve,
            356..363 => Call::ReturnPermit,
            363..370 => Call::Prestart,
            370..388 => Call::CleanedUp,
            388..392 => Call::WatchForIdle,
            392..397 => Call::WatchLane(pick % LANES),
            397..399 => Call::Shutdown,
            _ => Call::Stop,
        }
    }
}

fn nth<T>(items: impl Iterator<Item = T> + Clone, pick: usize) -> Option<T> {
    items.cycle().nth(pick)
}

/// Turns `call` into one that the engine could make at this point, if there is one like it.
pub(super) fn aim(call: Call, model: &Model, jobs_so_far: usize, now: Time) -> Option<Call> {
    let thread = |pick: usize, ages: &[Age]| -> Option<ThreadNo> {
        let fitting = model.threads.iter().filter(|it| ages.contains(&it.age));
        nth(fitting.map(|it| it.no).filter(|&no| !is_joining(model, no)), pick)
    };
    // Mostly one that is in the pool, and sometimes one that may have left.
    let job = |pick: usize| -> Option<JobNo> {
        nth(model.jobs.iter().map(|it| it.job.no).chain(jobs_so_far.checked_sub(1 + pick)), pick)
    };
    let new = |job: Job| {
        let from_now = |time: Time| now + time.since(Time::default());
        let (deadline, due) = (job.deadline.map(from_now), job.due.map(from_now));
        (job.mode != Permit || model.permits > 0).then_some(Job {
            no: jobs_so_far,
            deadline,
            due,
            ..job
        })
    };
    let joiners = model.joiners.iter().filter(|it| is_free(model, Runner::Joiner(it.job)));
    let stand_ins =
        model.stand_ins.iter().filter(|it| is_free(model, Runner::StandIn(it.job, it.purpose)));
    Some(match call {
        Call::Admit(job) => Call::Admit(new(job)?),
        Call::Deny(job) => Call::Deny(new(job)?),
        Call::ReturnPermit if model.permits == 0 => return None,
        Call::Cancel(pick) => Call::Cancel(job(pick)?),
        Call::Remove(pick) => Call::Remove(job(pick)?),
        Call::ThreadStarted(pick) => Call::ThreadStarted(thread(pick, &[Age::InFactory])?),
        Call::ThreadFailed(pick) => Call::ThreadFailed(thread(pick, &[Age::InFactory])?),
        Call::ThreadLost(pick) => Call::ThreadLost(thread(pick, &[Age::Fresh])?),
        Call::Ask { thread: pick, panicked } => {
            Call::Ask { thread: thread(pick, &[Age::Fresh, Age::Working])?, panicked }
        }
        Call::Join { job: pick, thread, is_stack_low } => {
            let old = nth(joiners.map(|it| (it.job, it.thread)), pick).filter(|_| thread % 4 != 0);
            let (job, thread) = old.or_else(|| new_join(model, pick, thread))?;
            Call::Join { job, thread, is_stack_low }
        }
        Call::EndJoin(pick) => {
            Call::EndJoin(nth(joiners.filter(|it| model.find(it.job).is_none()), pick)?.job)
        }
        Call::StandInAsks(pick, _) => {
            nth(stand_ins, pick).map(|it| Call::StandInAsks(it.job, it.purpose))?
        }
        Call::StandInFailed(pick, _) => {
            let stand_in = nth(stand_ins.filter(|it| !it.has_asked), pick)?;
            Call::StandInFailed(stand_in.job, stand_in.purpose)
        }
        Call::FinishJoined { job: pick, panicked } => {
            let joined = model.jobs.iter().filter(|it| matches!(it.place, Place::Joined(_)));
            Call::FinishJoined { job: nth(joined, pick)?.job.no, panicked }
        }
        Call::CleanedUp if model.state == RunState::Tidying => Call::Terminate,
        Call::CleanedUp if model.cleanups == 0 => return None,
        other => other,
    })
}

pub(super) fn is_joining(model: &Model, thread: ThreadNo) -> bool {
    model.joiners.iter().any(|it| it.thread == thread)
}

pub(super) fn is_free(model: &Model, runner: Runner) -> bool {
    model.first(Place::Joined(runner)).is_none()
}

/// A running job that holds no turn joins one that has not started, so joins form no cycle.
fn new_join(model: &Model, job: usize, thread: usize) -> Option<(JobNo, ThreadNo)> {
    let threads = model.jobs.iter().filter_map(|it| match it.place {
        Place::RunningOn(thread) if it.job.lane.is_none() => Some(thread),
        _ => None,
    });
    let unstarted = model.jobs.iter().filter(|it| it.started_at.is_none()).map(|it| it.job.no);
    let unjoined = unstarted.filter(|&no| model.joiners.iter().all(|it| it.job != no));
    Some((nth(unjoined, job)?, nth(threads, thread)?))
}
