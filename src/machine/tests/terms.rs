//! The calls and answers that the machine and the model have in common, as plain comparable data.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use crate::base::error::{Cause, Fullness};
use crate::base::limits::Limits;
use crate::base::state::RunState;
use crate::base::stats::Stats;
use crate::base::time::Time;
use crate::engine::machine::{Mode, Opaque};

/// Jobs are numbered from 0 in the order in which they are offered.
pub(super) type JobNo = usize;
/// Threads are numbered from 0 in the order in which they are asked for. No number is used again.
pub(super) type ThreadNo = usize;

pub(super) fn micros(count: u64) -> Duration {
    Duration::from_micros(count)
}

pub(super) fn at(count: u64) -> Time {
    Time::default() + micros(count)
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Setup {
    pub(super) limits: Limits,
    /// The target and the interval.
    pub(super) shedding: Option<(Duration, Duration)>,
    pub(super) may_spin: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Job {
    pub(super) no: JobNo,
    pub(super) priority: i32,
    pub(super) deadline: Option<Time>,
}

/// A job as the machine holds it.
#[derive(Clone, Debug)]
pub(super) struct Token {
    pub(super) job: Job,
    ticket: Rc<Cell<u64>>,
}

impl From<Job> for Token {
    fn from(job: Job) -> Self {
        Self { job, ticket: Rc::default() }
    }
}

impl Opaque for Token {
    fn is(&self, other: &Self) -> bool {
        self.job.no == other.job.no
    }

    fn priority(&self) -> i32 {
        self.job.priority
    }

    fn deadline(&self) -> Option<Time> {
        self.job.deadline
    }

    fn ticket(&self) -> u64 {
        self.ticket.get()
    }

    fn set_ticket(&self, ticket: u64) {
        self.ticket.set(ticket);
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Call {
    Admit(Job, Mode),
    /// A job whose deadline could not be set, for want of a helper thread.
    Reject(Job, Mode),
    CheckOpen(Mode),
    TryReserve,
    ReturnPermit,
    Cancel(JobNo),
    Expire(JobNo),
    Remove(JobNo),
    Prestart,
    ThreadStarted(ThreadNo),
    ThreadFailed(ThreadNo),
    ThreadLost(ThreadNo),
    Ask {
        thread: ThreadNo,
        panicked: bool,
    },
    Join(JobNo),
    FinishJoined {
        job: JobNo,
        panicked: bool,
    },
    Reconfigure(Limits),
    Hold,
    Release,
    Shutdown,
    Stop,
    Terminate,
    WatchForIdle,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Answer {
    Yes,
    No,
    Refused(Option<JobNo>, Why),
    NeedsThread(ThreadNo),
    HandedBack(Vec<Seen>),
    Run(Seen),
    Again,
    /// There is no work. The machine may spin first, but must not sleep past this time.
    Rest(Time),
    /// The machine's other way to rest, which the model never gives.
    Spin(Time),
    Retire,
    IdleGoal(u64),
}

/// An effect, other than a wake-up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Event {
    Spawn(ThreadNo),
    End(JobNo, Why),
    Grant(JobNo),
    ShutDown,
    Idle,
    Tidy,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Why {
    Full(Fullness),
    Discarded(Fullness),
    Overloaded { waited: Duration, target: Duration },
    ShutDown,
    SpawnFailed,
    Cancelled,
    Expired,
}

impl From<Cause> for Why {
    fn from(cause: Cause) -> Self {
        match cause {
            Cause::Full(fullness) => Self::Full(fullness),
            Cause::Discarded(fullness) => Self::Discarded(fullness),
            Cause::Overloaded { waited, target } => Self::Overloaded { waited, target },
            Cause::ShutDown => Self::ShutDown,
            Cause::SpawnFailed(_) => Self::SpawnFailed,
            Cause::Cancelled => Self::Cancelled,
            Cause::Expired => Self::Expired,
            other => panic!("the machine has no business with {other:?}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Seen {
    pub(super) job: JobNo,
    pub(super) waited: Duration,
    pub(super) ran: Duration,
}

/// All that can be read from a pool without changing it.
#[derive(Debug, PartialEq)]
pub(super) struct View {
    pub(super) state: RunState,
    pub(super) limits: Limits,
    pub(super) stats: Stats,
    /// In order of service.
    pub(super) queued: Vec<Seen>,
    /// In order of number.
    pub(super) active: Vec<Seen>,
    pub(super) has_promised: bool,
    pub(super) has_callers_waiting: bool,
    pub(super) missing_core_threads: usize,
    pub(super) times_idle: u64,
}
