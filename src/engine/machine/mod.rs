//! The state machine that makes all of a pool's decisions.
//!
//! It has no threads, lock, clock or user code. A job is opaque, time is an argument, and whatever
//! must be done about a decision is left as an [`Effect`] for the caller, who unlocks first.
//!
//! A job in the books is in exactly one place:
//!
//! ```text
//!  waiters --> queue --> promised --> a worker
//!  (uncounted) (queued)  (active)     (active)
//! ```
//!
//! Every operation ends in [`Machine::settle`], which moves jobs to the right as far as they go.

mod admit;
mod credit;
mod crew;
mod entry;
mod flow;
mod inspect;
mod leave;
mod lifecycle;
mod line;
mod pace;
mod queue;
mod rest;
mod shed;
mod spinning;
#[cfg(all(test, not(millpond_loom)))]
mod tests;
mod threads;
mod work;

use std::mem;

use crate::base::error::Cause;
use crate::base::limits::Limits;
use crate::base::state::RunState;
use crate::base::time::Time;

pub(crate) use self::admit::{Admission, Refused};
pub(crate) use self::credit::Credit;
use self::crew::Crew;
pub(crate) use self::crew::WorkerId;
pub(crate) use self::entry::{Mode, Opaque, Sighting, Started};
use self::inspect::Totals;
use self::lifecycle::IdleWatch;
use self::line::Line;
use self::pace::Pace;
use self::queue::{Queue, Waiters};
pub(crate) use self::shed::Shedder;
use self::spinning::Spinning;
pub(crate) use self::work::Next;

pub(crate) struct Machine<J> {
    limits: Limits,
    state: RunState,
    /// The latest time passed in. Callers read the clock before they lock, so theirs may be older.
    now: Time,
    last_ticket: u64,
    waiters: Waiters<J>,
    queue: Queue<J>,
    /// Jobs that each have a free thread set aside. Whichever thread looks first takes the first.
    promised: Line<J>,
    /// Jobs that run on the thread of a job that is joining them.
    joined: Vec<Started<J>>,
    crew: Crew<J>,
    permits: usize,
    /// What else termination waits for: threads not yet joined, the shutdown hook, lanes.
    holds: usize,
    idle_watch: IdleWatch,
    shedder: Option<Shedder>,
    pace: Pace,
    spinning: Spinning,
    totals: Totals,
    effects: Vec<Effect<J>>,
}

/// What the caller must do once it has unlocked.
#[derive(Debug)]
pub(crate) enum Effect<J> {
    Wake(WorkerId),
    /// Start this thread, then report to `thread_started` or `thread_failed`.
    Spawn(WorkerId),
    /// This job has left the books without starting.
    End(J, Cause),
    /// This reservation now has its permit.
    Grant(J),
    /// The pool has stopped accepting jobs. Run the hook, then `release` its hold.
    ShutDown,
    /// Somebody was waiting for the pool to be idle.
    Idle,
    /// The pool is `Tidying`. Run the hook, then call `terminate`.
    Tidy,
}

impl<J: Opaque> Machine<J> {
    pub(crate) fn new(limits: Limits, shedder: Option<Shedder>, may_spin: bool) -> Self {
        Self {
            limits,
            state: RunState::Running,
            now: Time::default(),
            last_ticket: 0,
            waiters: Waiters::new(),
            queue: Queue::new(),
            promised: Line::new(),
            joined: Vec::new(),
            crew: Crew::new(),
            permits: 0,
            holds: 0,
            idle_watch: IdleWatch::default(),
            shedder,
            pace: Pace::new(),
            spinning: Spinning::new(may_spin),
            totals: Totals::default(),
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
    fn advance(&mut self, now: Time) {
        self.now = self.now.max(now);
    }

    #[inline]
    fn next_ticket(&mut self) -> u64 {
        self.last_ticket += 1;
        self.last_ticket
    }

    /// Restores what holds between operations: no room while anyone waits for it, no free thread
    /// while a job is queued, no promised job that nobody is coming for, and no shutdown left
    /// unfinished.
    #[inline]
    fn settle(&mut self) {
        self.hand_out_room();
        self.wake_for_promised();
        self.notice_the_end();
    }
}
