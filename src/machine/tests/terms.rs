//! The calls and answers that the machine and the model have in common, as plain comparable data.

use std::time::Duration;

use crate::base::error::{Cause, Fullness};
use crate::base::limits::Limits;
use crate::base::state::RunState;
use crate::base::stats::Stats;
use crate::base::time::Time;
use crate::machine::Purpose;

/// Jobs are numbered from 0 in the order in which they are offered.
pub(crate) type JobNo = usize;
/// Threads are numbered from 0 in the order in which they are asked for. No number is used again.
pub(crate) type ThreadNo = usize;
/// An index into [`Setup::lanes`].
pub(crate) type LaneNo = usize;

pub(crate) const LANES: usize = 4;

pub(crate) fn micros(count: u64) -> Duration {
    Duration::from_micros(count)
}

pub(crate) fn at(count: u64) -> Time {
    Time::default() + micros(count)
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Setup {
    pub(crate) limits: Limits,
    /// What an adaptive pool begins with.
    pub(crate) thread_limit: usize,
    pub(crate) lanes: [Lane; LANES],
    pub(crate) cores: usize,
    pub(crate) may_spin: bool,
    /// The run time that the heuristics are to assume, in place of what they learn.
    pub(crate) pace: Option<Duration>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Lane {
    pub(crate) limit: usize,
    pub(crate) capacity: usize,
    /// All the keyed lanes are of one set.
    pub(crate) is_keyed: bool,
}

/// The call by which a job comes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Mode {
    #[default]
    TrySubmit,
    Submit,
    Run,
    Force,
    Permit,
    Reserve,
    Schedule,
    Series,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Job {
    pub(crate) no: JobNo,
    pub(crate) mode: Mode,
    pub(crate) priority: i32,
    pub(crate) deadline: Option<Time>,
    pub(crate) due: Option<Time>,
    pub(crate) waited_for_permit: Duration,
    pub(crate) lane: Option<LaneNo>,
    pub(crate) weight: usize,
}

/// The joiner of a job, or one of its stand-ins.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Runner {
    Joiner(JobNo),
    StandIn(JobNo, Purpose),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Call {
    Admit(Job),
    /// A job that the engine refuses, for want of a thread for the clock.
    Deny(Job),
    TryReserve,
    ReturnPermit,
    Cancel(JobNo),
    Remove(JobNo),
    CancelLane(LaneNo),
    Poison(LaneNo),
    Alarm,
    AlarmFailed,
    Prestart,
    ThreadStarted(ThreadNo),
    ThreadFailed(ThreadNo),
    ThreadLost(ThreadNo),
    Ask {
        thread: ThreadNo,
        panicked: bool,
    },
    /// The job on `thread` asks what to do about `job`, which it is joining.
    Join {
        job: JobNo,
        thread: ThreadNo,
        is_stack_low: bool,
    },
    EndJoin(JobNo),
    StandInAsks(JobNo, Purpose),
    StandInFailed(JobNo, Purpose),
    FinishJoined {
        job: JobNo,
        panicked: bool,
    },
    Reconfigure(Limits),
    SetThreadLimit(usize),
    CleanedUp,
    Shutdown,
    Stop,
    Terminate,
    WatchForIdle,
    WatchLane(LaneNo),
}

impl Call {
    /// Whether the engine makes it under the lock without a transaction.
    pub(crate) fn is_read(self) -> bool {
        matches!(self, Self::Terminate | Self::WatchForIdle | Self::WatchLane(_))
    }

    pub(crate) fn tells_the_time(self) -> bool {
        use Call::*;
        let is_about_threads = matches!(self, Prestart | SetThreadLimit(_) | AlarmFailed);
        let is_about_joins = matches!(self, EndJoin(_) | StandInFailed(..));
        let is_other = matches!(self, Deny(_) | TryReserve | CleanedUp);
        !(self.is_read() || is_about_threads || is_about_joins || is_other)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Answer {
    Yes,
    No,
    Refused(Option<JobNo>, Why),
    NeedsThread(ThreadNo),
    HandedBack(Vec<Seen>),
    /// The one-shot scheduled jobs that a shutdown has ended, in order of number.
    Unscheduled(Vec<Seen>),
    Run(Seen),
    Again,
    /// There is no work. The machine may spin first, but must not sleep past this time.
    Rest(Time),
    /// The machine's other way to rest, which the model never gives.
    Spin(Time),
    Retire,
    StandIn(Purpose),
    /// A joiner is to sleep until this time, or until woken.
    Wait(Time),
    Sample {
        active: usize,
        has_backlog: bool,
    },
    IdleGoal(u64),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Event {
    Spawn(ThreadNo),
    End(JobNo, Why),
    Grant(JobNo),
    ShutDown,
    Notify,
    Tidy,
    /// In order of number, and the total.
    Stuck(Vec<Seen>, usize),
    Backlog,
}

/// Puts events in one order and drops repeated notices, since neither matters.
pub(crate) fn normalize(mut events: Vec<Event>) -> Vec<Event> {
    events.sort_by_cached_key(|event| format!("{event:?}"));
    events.dedup_by(|a, b| (&*a, &*b) == (&Event::Notify, &Event::Notify));
    events
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Why {
    Full(Fullness),
    LaneFull,
    Discarded(Fullness),
    Overloaded { waited: Duration, target: Duration },
    ShutDown,
    SpawnFailed,
    Cancelled,
    Expired,
    Poisoned,
}

impl From<Cause> for Why {
    fn from(cause: Cause) -> Self {
        match cause {
            Cause::Full(fullness) => Self::Full(fullness),
            Cause::LaneFull { .. } => Self::LaneFull,
            Cause::Discarded(fullness) => Self::Discarded(fullness),
            Cause::Overloaded { waited, target } => Self::Overloaded { waited, target },
            Cause::ShutDown => Self::ShutDown,
            Cause::SpawnFailed(_) => Self::SpawnFailed,
            Cause::Cancelled => Self::Cancelled,
            Cause::Expired => Self::Expired,
            Cause::Poisoned => Self::Poisoned,
            other => panic!("the machine has no business with {other:?}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Seen {
    pub(crate) job: JobNo,
    pub(crate) waited: Duration,
    pub(crate) ran: Duration,
}

/// All that can be read from a pool without changing it.
#[derive(Debug, PartialEq)]
pub(crate) struct View {
    pub(crate) state: RunState,
    pub(crate) limits: Limits,
    pub(crate) thread_limit: usize,
    pub(crate) stats: Stats,
    /// In order of service.
    pub(crate) queued: Vec<Seen>,
    /// In order of number.
    pub(crate) active: Vec<Seen>,
    pub(crate) in_line: [usize; LANES],
    pub(crate) has_ready: bool,
    pub(crate) has_callers_waiting: bool,
    pub(crate) missing_core_threads: usize,
    pub(crate) times_idle: u64,
}
