//! A pool's sense of real time: one thread that runs no user code, so that nothing can make it late.
//!
//! A task that may run user code is handed to [helpers](super::helpers) when it is due. Every one of
//! these threads exists only while it is needed.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use super::helpers::{Helpers, Task};
use super::sync::{self, Condvar, Mutex};
use super::time::{LINGER, Time};
use super::unwind;

/// Where a task runs.
#[derive(Clone, Copy)]
pub(crate) enum Runner {
    /// For a task that neither blocks nor runs user code.
    Clock,
    /// For destructors, interrupts, wakers, the factory and their like.
    Helper,
}

/// When an alarm is due, and a serial number that keeps ties in order.
type Key = (Time, u64);

pub(crate) struct Clock {
    state: Mutex<State>,
    changed: Condvar,
    helpers: Arc<Helpers>,
    name: &'static str,
}

#[derive(Default)]
struct State {
    alarms: BTreeMap<Key, (Runner, Task)>,
    serial: u64,
    /// When the thread will next look at the alarms by itself, if there is a thread.
    next_look: Option<Time>,
}

impl Clock {
    /// The names are those of its own thread and of its helpers.
    pub(crate) fn new(name: &'static str, helper_name: &'static str) -> Arc<Self> {
        Arc::new(Self {
            state: Mutex::default(),
            changed: Condvar::default(),
            helpers: Helpers::new(helper_name),
            name,
        })
    }

    /// Keeps the clock's thread for as long as the returned alarm lives, so that `set` cannot fail.
    pub(crate) fn reserve(self: &Arc<Self>) -> io::Result<Alarm> {
        self.set(Time::NEVER, Runner::Clock, || ())
    }

    /// Runs `task` at `due` or later, unless the returned alarm is dropped first.
    pub(crate) fn set(
        self: &Arc<Self>,
        due: Time,
        runner: Runner,
        task: impl FnOnce() + Send + 'static,
    ) -> io::Result<Alarm> {
        let mut state = self.state.lock();
        self.look_by(&mut state, due)?;
        state.serial += 1;
        let key = (due, state.serial);
        state.alarms.insert(key, (runner, Box::new(task)));
        Ok(Alarm { key, clock: Arc::clone(self) })
    }

    /// Has a helper run `task` as soon as it can. Gives it back if the OS refuses a thread for that.
    pub(crate) fn post(self: &Arc<Self>, task: impl FnOnce() + Send + 'static) -> Result<(), Task> {
        let mut state = self.state.lock();
        // If other tasks are ahead of it, the clock must look in later, in case they are slow.
        self.helpers.push(Box::new(task), |look| self.look_by(&mut state, look).is_ok())
    }

    /// As [`post`](Self::post), but with no helper to be had, `task` runs here.
    pub(crate) fn post_or_run(self: &Arc<Self>, task: impl FnOnce() + Send + 'static) {
        if let Err(task) = self.post(task) {
            unwind::contain(task);
        }
    }

    fn look_by(self: &Arc<Self>, state: &mut State, time: Time) -> io::Result<()> {
        match state.next_look {
            Some(next_look) if next_look <= time => return Ok(()),
            Some(_) => self.changed.notify_all(),
            // Loom allows few threads, and its clock stands still, so that time never comes.
            None if cfg!(millpond_loom) && time > Time::now() => return Ok(()),
            None => {
                let clock = Arc::clone(self);
                sync::spawn_helper(self.name, move || clock.keep_time())?;
            }
        }
        state.next_look = Some(Time::default());
        Ok(())
    }

    fn keep_time(&self) {
        let mut state = self.state.lock();
        let mut leave_at = None;
        loop {
            let now = Time::now();
            if let Some(first) = state.alarms.first_entry().filter(|first| first.key().0 <= now) {
                // This loop looks at the helpers before it sleeps, so no look needs planning.
                let not_handed_over = match first.remove() {
                    (Runner::Clock, task) => Err(task),
                    (Runner::Helper, task) => self.helpers.push(task, |_| true),
                };
                // Where the OS refuses even one helper, to risk being late is better than to hang.
                if let Err(task) = not_handed_over {
                    drop(state);
                    unwind::contain(task);
                    state = self.state.lock();
                }
                leave_at = None;
                continue;
            }
            let watch = self.helpers.grow_if_behind(now);
            let next_look = match state.alarms.keys().next() {
                None if watch == Time::NEVER => *leave_at.get_or_insert(now + LINGER),
                first => {
                    leave_at = None;
                    first.map_or(watch, |(due, _)| watch.min(*due))
                }
            };
            if leave_at.is_some_and(|leave_at| leave_at <= now) {
                state.next_look = None;
                return;
            }
            state.next_look = Some(next_look);
            state = self.changed.wait_until(state, next_look);
        }
    }
}

/// A task that is set on a [`Clock`]. Dropping this calls it off.
pub(crate) struct Alarm {
    clock: Arc<Clock>,
    key: Key,
}

impl Alarm {
    pub(crate) fn due(&self) -> Time {
        self.key.0
    }

    pub(crate) fn clock(&self) -> &Arc<Clock> {
        &self.clock
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        let mut state = self.clock.state.lock();
        let task = state.alarms.remove(&self.key);
        if state.alarms.is_empty() && state.next_look > Some(Time::now() + LINGER) {
            self.clock.changed.notify_all();
        }
        drop(state);
        drop(task);
    }
}
