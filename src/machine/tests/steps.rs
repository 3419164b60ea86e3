//! Random pools and random calls. All numbers are small, so that limits are hit and times tie.

use std::time::Duration;

use proptest::prelude::*;

use super::model::{Age, Model, Place};
use super::terms::{Call, Job, JobNo, Setup, ThreadNo, at, micros};
use crate::base::limits::{Growth, Limits};
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::engine::machine::Mode::{self, *};

const MODES: &[Mode] = &[
    Try, Try, Policy, Policy, Policy, Wait, Wait, Wait, Reserve, Due, Tick, Permit, Permit, Force,
    Force, Lane, Turn,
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

pub(super) fn setup() -> impl Strategy<Value = Setup> {
    any::<u64>().prop_map(|number| Dice(number).setup())
}

pub(super) fn step() -> impl Strategy<Value = Step> {
    any::<u64>().no_shrink().prop_map(|number| Dice(number).step())
}

/// Draws several choices from one random number. In a debug build, nested strategies would take
/// longer than the walk itself.
struct Dice(u64);

impl Dice {
    fn roll(&mut self, sides: usize) -> usize {
        let face = self.0 % sides as u64;
        self.0 /= sides as u64;
        face as usize
    }

    fn one_in(&mut self, sides: usize) -> bool {
        self.roll(sides) == 0
    }

    fn among<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.roll(choices.len())]
    }

    fn setup(&mut self) -> Setup {
        let [target, interval] = [(); 2].map(|()| micros(self.among(&[0, 10, 20, 50])));
        let shedding = self.one_in(2).then_some((target, interval));
        Setup { limits: self.limits(), shedding, may_spin: self.one_in(2) }
    }

    fn limits(&mut self) -> Limits {
        let keep_alive = self.among(&[Duration::ZERO, micros(30), micros(300), Duration::MAX]);
        let max = 1 + self.roll(4);
        Limits {
            core: self.roll(max + 1),
            max,
            keep_alive,
            allow_core_timeout: self.one_in(2) && !keep_alive.is_zero(),
            capacity: self.among(&[Some(0), Some(0), Some(1), Some(2), Some(4), None]),
            growth: self.among(&[Growth::QueueFirst, Growth::ThreadsFirst]),
            evicts: self.one_in(2),
            ..Limits::new(1, 1)
        }
    }

    /// Its deadline counts from the moment when it is offered.
    fn job(&mut self) -> Job {
        let priority = self.among(&[0, 0, 0, 0, 0, 1, 1, -1, -1, i32::MAX, i32::MIN]);
        let deadline = self.one_in(4).then(|| at(self.among(&[0, 10, 30, 100])));
        Job { no: 0, priority, deadline }
    }

    fn step(&mut self) -> Step {
        let pause = match self.roll(200) {
            0 => 1_500_000,
            1..10 => 60,
            10..100 => 10,
            _ => 0,
        };
        Step { pause: micros(pause), is_stale: self.one_in(10), call: self.call() }
    }

    fn call(&mut self) -> Call {
        let (pick, mode) = (self.roll(12), self.among(MODES));
        match self.roll(340) {
            0..100 => Call::Admit(self.job(), mode),
            100..190 => Call::Ask { thread: pick, panicked: self.one_in(2) },
            190..235 => Call::ThreadStarted(pick),
            235..250 => Call::ThreadFailed(pick),
            250..260 => Call::ThreadLost(pick),
            260..272 => Call::Cancel(pick),
            272..277 => Call::Expire(pick),
            277..281 => Call::Remove(pick),
            281..287 => Call::Join(pick),
            287..295 => Call::Reconfigure(self.limits()),
            295..297 => Call::Reject(self.job(), mode),
            297..299 => Call::CheckOpen(mode),
            299..307 => Call::TryReserve,
            307..313 => Call::ReturnPermit,
            313..320 => Call::Prestart,
            320..322 => Call::Hold,
            322..332 => Call::Release,
            332..337 => Call::WatchForIdle,
            337..339 => Call::Shutdown,
            _ => Call::Stop,
        }
    }
}

/// Turns `call` into one that the engine could make at this point, if there is one like it.
pub(super) fn aim(call: Call, model: &Model, jobs_so_far: usize, now: Time) -> Option<Call> {
    let thread = |pick: usize, ages: &[Age]| -> Option<ThreadNo> {
        let fitting = model.threads.iter().filter(|it| ages.contains(&it.age));
        fitting.cycle().nth(pick).map(|it| it.no)
    };
    // Mostly one that is in the pool, and sometimes one that may have left.
    let job = |pick: usize| -> Option<JobNo> {
        let present = model.jobs.iter().map(|it| it.job.no);
        present.chain(jobs_so_far.checked_sub(1 + pick)).cycle().nth(pick)
    };
    let new = |job: Job| {
        let deadline = job.deadline.map(|patience| now + patience.since(Time::default()));
        Job { no: jobs_so_far, deadline, ..job }
    };
    let running = model.jobs.iter().filter(|it| matches!(it.place, Place::RunningOn(_))).count();
    let joined = model.line(Place::Joined).pop();
    Some(match call {
        Call::Admit(_, Permit) | Call::Reject(_, Permit) | Call::ReturnPermit
            if model.permits == 0 =>
        {
            return None;
        }
        Call::Admit(job, mode) => Call::Admit(new(job), mode),
        Call::Reject(job, mode) => Call::Reject(new(job), mode),
        Call::Cancel(pick) => Call::Cancel(job(pick)?),
        Call::Expire(pick) => Call::Expire(job(pick)?),
        Call::Remove(pick) => Call::Remove(job(pick)?),
        Call::Join(_) if running == 0 => return None,
        Call::Join(pick) => Call::Join(job(pick)?),
        Call::ThreadStarted(pick) => Call::ThreadStarted(thread(pick, &[Age::InFactory])?),
        Call::ThreadFailed(pick) => Call::ThreadFailed(thread(pick, &[Age::InFactory])?),
        Call::ThreadLost(pick) => Call::ThreadLost(thread(pick, &[Age::Fresh])?),
        Call::Ask { thread: pick, panicked } => match joined {
            // A joined job ends before its joiner, which is taken to be the last to end.
            Some(it) if running == 1 => Call::FinishJoined { job: it.job.no, panicked },
            _ => Call::Ask { thread: thread(pick, &[Age::Fresh, Age::Working])?, panicked },
        },
        Call::Hold if model.state > RunState::Shutdown => return None,
        Call::Release if model.state == RunState::Tidying => Call::Terminate,
        Call::Release if model.holds == 0 => return None,
        other => other,
    })
}
