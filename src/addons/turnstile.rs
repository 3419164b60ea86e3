//! The line behind a `Lane`: it lets a few jobs into the pool, and the next as each one ends.
//!
//! Its lock is taken before the engine's, and is held while a job moves from the line into the
//! books. So jobs enter in order, and `shutdown_now` finds each in one place or the other.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use tokio::sync::Notify;

use crate::base::error::Cause;
use crate::base::sync::{Mutex, MutexGuard};
use crate::base::unwind;
use crate::engine::{Backlog, Engine, Hold, Mode, Refused};
use crate::job::{Custody, Job};

/// How a job asks to join.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Joining {
    IfRoom,
    Always,
    /// As `Always`, and in `Shutdown` too.
    Forced,
}

/// Why no more jobs may join. The later reason outranks the earlier.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Bar {
    Closed,
    Poisoned,
}

impl Bar {
    pub(super) fn cause(self) -> Cause {
        match self {
            Self::Closed => Cause::Closed,
            Self::Poisoned => Cause::Poisoned,
        }
    }
}

pub(super) struct Turnstile {
    pub(super) engine: Arc<Engine>,
    pub(super) limit: usize,
    pub(super) capacity: usize,
    /// Notified when a barred turnstile has no jobs left.
    pub(super) emptied: Notify,
    last_key: AtomicU64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    line: BTreeMap<u64, Job>,
    in_pool: BTreeSet<u64>,
    /// Present while the line has jobs.
    hold: Option<Hold>,
    bar: Option<Bar>,
}

impl State {
    fn is_empty(&self) -> bool {
        self.line.is_empty() && self.in_pool.is_empty()
    }
}

/// Attached to a job, and dropped however that leaves the line or the pool.
struct Place {
    turnstile: Arc<Turnstile>,
    key: u64,
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut state = self.turnstile.state.lock();
        if state.in_pool.remove(&self.key) || state.line.remove(&self.key).is_some() {
            self.turnstile.advance(state);
        }
    }
}

impl Turnstile {
    pub(super) fn new(engine: &Arc<Engine>, limit: usize, capacity: usize) -> Arc<Self> {
        Arc::new(Self {
            engine: Arc::clone(engine),
            limit: limit.max(1),
            capacity,
            emptied: Notify::new(),
            last_key: AtomicU64::new(0),
            state: Mutex::default(),
        })
    }

    pub(super) fn waiting(&self) -> usize {
        self.state.lock().line.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.state.lock().is_empty()
    }

    pub(super) fn join(self: &Arc<Self>, job: Job, joining: Joining) -> Result<(), Refused> {
        let key = self.last_key.fetch_add(1, Relaxed);
        job.attach(Place { turnstile: Arc::clone(self), key });
        let mode = if joining == Joining::Forced { Mode::Force } else { Mode::Lane };

        let mut state = self.state.lock();
        if let Some(bar) = state.bar {
            return Err(Refused { job, cause: bar.cause() });
        }
        if state.line.is_empty() && state.in_pool.len() < self.limit {
            state.in_pool.insert(key);
            let offer = self.engine.offer(job, mode);
            drop(state);
            return self.engine.conclude(offer);
        }
        let is_full = joining == Joining::IfRoom && state.line.len() >= self.capacity;
        let cause = if is_full && self.engine.is_open_to(mode) {
            drop(state);
            Cause::LaneFull { limit: self.limit, capacity: self.capacity }
        } else {
            let backlog = || Arc::clone(self) as Arc<dyn Backlog>;
            let (verdict, chores) = self.engine.hold_for(mode, &mut state.hold, backlog);
            if verdict.is_ok() {
                state.line.insert(key, Job::clone(&job));
            }
            drop(state);
            self.engine.perform(chores);
            let Err(cause) = verdict else { return Ok(()) };
            cause
        };
        self.engine.log().refused(&cause, job.location());
        Err(Refused { job, cause })
    }

    /// Lets jobs in while there are places for them.
    fn advance<'a>(&'a self, mut state: MutexGuard<'a, State>) {
        // These are ended last, and find their places gone. Otherwise each would call this anew,
        // and a long line that cannot get a thread would overflow the stack.
        let mut failed = Vec::new();
        while state.in_pool.len() < self.limit
            && let Some(first) = state.line.first_entry()
        {
            let offer = self.engine.offer(Job::clone(first.get()), Mode::Turn);
            if offer.met_shutdown() {
                break;
            }
            let (key, job) = first.remove_entry();
            state.in_pool.insert(key);
            drop(state);
            let verdict = self.engine.conclude(offer);
            unwind::discard(job);
            state = self.state.lock();
            if let Err(refused) = verdict {
                state.in_pool.remove(&key);
                failed.push(refused);
            }
        }
        self.unlock_then(state, || failed.into_iter().for_each(|it| it.job.refuse(it.cause)));
    }

    /// Unlocks after a change that may have emptied the line. The pool outlasts `end_jobs`.
    fn unlock_then(&self, mut state: MutexGuard<'_, State>, end_jobs: impl FnOnce()) {
        let hold = if state.line.is_empty() { state.hold.take() } else { None };
        let is_finished = state.bar.is_some() && state.is_empty();
        drop(state);
        end_jobs();
        drop(hold);
        if is_finished {
            self.notify_emptied();
        }
    }

    pub(super) fn notify_emptied(&self) {
        unwind::contain(|| self.emptied.notify_waiters());
    }

    /// Refuses new jobs from now on. Poison also ends those in line.
    pub(super) fn bar(&self, bar: Bar) {
        let mut state = self.state.lock();
        state.bar = state.bar.max(Some(bar));
        let line = if bar == Bar::Poisoned { mem::take(&mut state.line) } else { BTreeMap::new() };
        self.unlock_then(state, || line.into_values().for_each(|job| job.refuse(bar.cause())));
    }

    pub(super) fn is_poisoned(&self) -> bool {
        self.state.lock().bar == Some(Bar::Poisoned)
    }
}

impl Backlog for Turnstile {
    fn drain(&self) -> Vec<Job> {
        let mut state = self.state.lock();
        let mut line: Vec<Job> = mem::take(&mut state.line).into_values().collect();
        self.unlock_then(state, || {
            line.retain(|job| job.custody.shift(Custody::Loose, Custody::Pending))
        });
        line
    }
}
