#![doc = include_str!("README.md")]

mod adaptive;
mod admit;
mod alarm;
mod check;
mod flow;
mod idle;
mod inspect;
mod job_ref;
mod join;
mod leave;
mod lend;
mod lifecycle;
mod newest_first;
mod room;
#[cfg(all(test, not(millpond_loom)))]
mod tests;
mod waiting;
mod warnings;
mod workers;

use std::{mem, vec};

use crate::base::error::Cause;
use crate::base::limits::Limits;
use crate::base::state::RunState;
use crate::base::stats::Stats;
use crate::base::time::Time;
use crate::job::{LaneId, LenderId};

use self::adaptive::Sizing;
pub(crate) use self::admit::Admission;
pub(crate) use self::idle::InboxRoom;
use self::idle::Pace;
pub(crate) use self::job_ref::{JobRef, Refused, Snapshot};
use self::join::Joins;
pub(crate) use self::join::{JoinStep, Purpose};
use self::lend::Loans;
pub(crate) use self::lend::{LendStep, Loan};
use self::lifecycle::IdleTimes;
use self::waiting::{Lanes, LateStarts, OrderedJobs, Patience, Queue, Shedder, Timetable, Waiters};
use self::warnings::{Backlog, StuckCheck};
pub(crate) use self::workers::{Next, WorkerId};
use self::workers::{SpawnFailure, Workers};

/// Every decision of one pool. `J` is a job, of which the machine sees the options and progress.
pub(crate) struct Machine<J> {
    limits: Limits,
    state: RunState,
    /// The latest time passed in. Callers read the clock before they lock, so theirs may be older.
    now: Time,
    last_sequence: u64,

    // Where jobs are, in the order in which they pass.
    timetable: Timetable<J>,
    lanes: Lanes<J>,
    waiters: Waiters<J>,
    queue: Queue<J>,
    /// Jobs that each have a free thread set aside. Whichever thread looks first takes the first.
    ready: OrderedJobs<J>,
    workers: Workers<J>,
    joins: Joins<J>,
    loans: Loans,
    /// How many workers may have a job: max, but for what loans have taken.
    places: usize,

    permits: usize,
    /// What termination waits for besides workers: threads that are not yet joined, stand-ins, the
    /// shutdown hook, and the destructors of jobs that the pool has ended.
    cleanups: usize,
    /// The counts that cannot be read off the places where jobs are. The other fields are not used.
    totals: Stats,
    queue_nanos: u128,
    busy_nanos: u128,

    // Small parts that each answer one question.
    idle_times: IdleTimes,
    pace: Pace,
    /// That of the queue and its waiters. Each line has its own.
    patience: Patience,
    late_starts: LateStarts,
    shedder: Shedder,
    sizing: Sizing,
    spawn_failure: Option<SpawnFailure>,
    /// When the pause after a failed spawn ends. It outlives a success, or a factory that fails by
    /// turns would cost a waiter each time.
    spawn_retry_at: Time,
    stuck_check: StuckCheck,
    backlog: Backlog,

    // What the machine asks of its caller.
    /// When `on_alarm` is due. It may be too early, which costs one idle call, but never too late.
    alarm: Time,
    to_wake: Vec<Sleeper>,
    effects: Vec<Effect<J>>,
}

/// A thread that the caller must wake. That runs no user code, unlike an [`Effect`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sleeper {
    Worker(WorkerId),
    /// The one that is joining the job of this number.
    Joiner(u64),
    Lender(LenderId),
}

/// What the caller must do once it has unlocked. Any of these may run user code.
#[derive(Debug)]
pub(crate) enum Effect<J> {
    /// Start this thread, then report to `thread_started` or `thread_failed`.
    Spawn(WorkerId),
    /// This job will never start. Resolve it and then, unless it is `Cancelled`, call `cleaned_up`.
    End(J, Cause),
    /// This reservation now has its permit.
    Grant(J),
    /// The pool has stopped accepting jobs. Run the hook, then call `cleaned_up`.
    ShutDown,
    /// The pool has fallen idle, and somebody was waiting for that.
    Notify,
    /// This lane has emptied, or a job of it has moved, and somebody was waiting for that.
    NotifyLane(LaneId),
    /// The pool is `Tidying`. Run the hook, then call `terminate`.
    Tidy,
    /// Log these jobs, which have just passed `stuck_after`. `total` includes earlier ones.
    Stuck { jobs: Vec<Snapshot<J>>, total: usize },
    /// Log that jobs keep waiting although the pool, with this many threads, is below max.
    Backlog { threads: usize },
}

impl<J: JobRef> Machine<J> {
    pub(crate) fn new(limits: Limits, cores: usize, may_spin: bool) -> Self {
        Self {
            limits,
            state: RunState::Running,
            now: Time::default(),
            last_sequence: 0,
            timetable: Timetable::new(),
            lanes: Lanes::new(),
            waiters: Waiters::new(),
            queue: Queue::new(),
            ready: OrderedJobs::new(),
            workers: Workers::new(),
            joins: Joins::new(),
            loans: Loans::default(),
            places: limits.max,
            permits: 0,
            cleanups: 0,
            totals: Stats::default(),
            queue_nanos: 0,
            busy_nanos: 0,
            idle_times: IdleTimes::default(),
            pace: Pace::new(cores, may_spin),
            patience: Patience::UNKNOWN,
            late_starts: LateStarts::default(),
            shedder: Shedder::NEW,
            sizing: Sizing::new(cores),
            spawn_failure: None,
            spawn_retry_at: Time::default(),
            stuck_check: StuckCheck(Time::NEVER),
            backlog: Backlog { since: Time::NEVER, has_warned: limits.max_is_out_of_reach() },
            alarm: Time::NEVER,
            to_wake: Vec::new(),
            effects: Vec::new(),
        }
    }

    #[inline]
    pub(crate) fn has_effects(&self) -> bool {
        !self.effects.is_empty()
    }

    pub(crate) fn take_effects(&mut self) -> Vec<Effect<J>> {
        mem::take(&mut self.effects)
    }

    #[inline]
    pub(crate) fn has_sleepers_to_wake(&self) -> bool {
        !self.to_wake.is_empty()
    }

    /// The buffer stays, so that a wake-up costs no allocation.
    pub(crate) fn take_sleepers_to_wake(&mut self) -> vec::Drain<'_, Sleeper> {
        self.to_wake.drain(..)
    }

    #[inline]
    fn advance(&mut self, now: Time) {
        self.now = self.now.max(now);
    }

    #[inline]
    fn next_sequence(&mut self) -> u64 {
        self.last_sequence += 1;
        self.last_sequence
    }

    /// Ends every operation, by restoring the invariants that it may have broken.
    #[inline]
    fn restore_invariants(&mut self) {
        self.move_jobs_forward();
        self.restore_other_invariants();
    }

    /// The rest of that, for when no job can move forward.
    #[inline(always)]
    fn restore_other_invariants(&mut self) {
        if self.loans.need_serving {
            self.serve_lenders();
            self.move_jobs_forward();
        }
        self.wake_for_ready_jobs();
        self.start_sampling();
        self.notice_idle_or_finished_pool();
        if cfg!(debug_assertions) {
            self.check_invariants();
        }
    }
}
