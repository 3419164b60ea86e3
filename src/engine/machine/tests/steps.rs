//! Random pools and random calls. All numbers are small, so that limits are hit and times tie.

use std::time::Duration;

use proptest::prelude::*;
use proptest::sample::select;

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
    let span = || select(&[0, 10, 20, 50][..]).prop_map(micros);
    (limits(), prop::option::of((span(), span())), any::<bool>())
        .prop_map(|(limits, shedding, may_spin)| Setup { limits, shedding, may_spin })
}

fn limits() -> impl Strategy<Value = Limits> {
    let keep_alive = select(vec![Duration::ZERO, micros(30), micros(300), Duration::MAX]);
    let capacity = select(vec![Some(0), Some(0), Some(1), Some(2), Some(4), None]);
    let growth = select(vec![Growth::QueueFirst, Growth::ThreadsFirst]);
    (0..=4_usize, 1..=4_usize, keep_alive, capacity, growth, any::<[bool; 2]>()).prop_map(
        |(core, max, keep_alive, capacity, growth, [times_out, evicts])| Limits {
            core: core.min(max),
            max,
            keep_alive,
            allow_core_timeout: times_out && !keep_alive.is_zero(),
            capacity,
            growth,
            evicts,
        },
    )
}

fn job() -> impl Strategy<Value = Job> {
    let priority = select(&[0, 0, 0, 0, 0, 1, 1, -1, -1, i32::MAX, i32::MIN][..]);
    let patience = prop::option::weighted(0.25, select(&[0, 10, 30, 100][..]));
    (priority, patience).prop_map(|(priority, patience)| Job {
        no: 0,
        priority,
        deadline: patience.map(at),
    })
}

pub(super) fn step() -> impl Strategy<Value = Step> {
    let (pick, mode) = (|| 0..12_usize, || select(MODES));
    let call = prop_oneof![
        100 => (job(), mode()).prop_map(|(job, mode)| Call::Admit(job, mode)),
        90 => (pick(), any::<bool>()).prop_map(|(thread, panicked)| Call::Ask { thread, panicked }),
        50 => pick().prop_map(Call::ThreadStarted),
        12 => pick().prop_map(Call::ThreadFailed),
        8 => pick().prop_map(Call::ThreadLost),
        12 => pick().prop_map(Call::Cancel),
        5 => pick().prop_map(Call::Expire),
        4 => pick().prop_map(Call::Remove),
        6 => pick().prop_map(Call::Join),
        8 => limits().prop_map(Call::Reconfigure),
        2 => mode().prop_map(|mode| Call::Reject(Job::default(), mode)),
        2 => mode().prop_map(Call::CheckOpen),
        8 => Just(Call::TryReserve),
        6 => Just(Call::ReturnPermit),
        6 => Just(Call::Prestart),
        2 => Just(Call::Hold),
        12 => Just(Call::Release),
        2 => Just(Call::Shutdown),
        1 => Just(Call::Stop),
        5 => Just(Call::WatchForIdle),
    ];
    let pause = prop_oneof![100 => Just(0), 100 => Just(10), 10 => Just(60), 1 => Just(1_500_000)];
    (call, pause.prop_map(micros), prop::bool::weighted(0.1))
        .prop_map(|(call, pause, is_stale)| Step { call, pause, is_stale })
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
