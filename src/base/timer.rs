//! Runs actions at points in real time, on a helper thread that exists only while it is needed.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use std::{fmt, mem};

use super::error::Cause;
use super::sync::{self, Condvar, Mutex};
use super::time::Time;
use super::unwind;

/// How long the thread outlives the last alarm, so that a run of short alarms shares one thread.
const LINGER: Duration = Duration::from_millis(if cfg!(millpond_loom) { 0 } else { 100 });

type Action = Box<dyn FnOnce() + Send>;

/// When an alarm is due, and a serial number that keeps ties in order.
type Key = (Time, u64);

pub(crate) struct Timer {
    role: &'static str,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    alarms: BTreeMap<Key, Action>,
    serial: u64,
    /// When the thread will next look at the alarms by itself, if there is a thread.
    next_look: Option<Time>,
    closed: bool,
}

impl Timer {
    pub(crate) fn new(role: &'static str) -> Arc<Self> {
        Arc::new(Self { role, state: Mutex::default(), changed: Condvar::default() })
    }

    /// Runs `action` at `due` or later, unless the returned alarm is dropped first.
    pub(crate) fn set(
        self: &Arc<Self>,
        due: Time,
        action: impl FnOnce() + Send + 'static,
    ) -> Result<Alarm, Cause> {
        Ok(Alarm { key: self.insert(due, Box::new(action))?, timer: Arc::clone(self) })
    }

    /// Runs `action` as soon as the helper thread is free.
    pub(crate) fn post(
        self: &Arc<Self>,
        action: impl FnOnce() + Send + 'static,
    ) -> Result<(), Cause> {
        self.insert(Time::default(), Box::new(action)).map(drop)
    }

    fn insert(self: &Arc<Self>, due: Time, action: Action) -> Result<Key, Cause> {
        let mut state = self.state.lock();
        if state.closed {
            return Err(Cause::ShutDown);
        }
        match state.next_look {
            Some(next_look) if next_look <= due => {}
            Some(_) => self.changed.notify_all(),
            None => {
                let timer = Arc::clone(self);
                sync::spawn_helper(self.role, move || timer.keep_time())
                    .map_err(|error| Cause::SpawnFailed(Arc::new(error)))?;
                state.next_look = Some(Time::default());
            }
        }
        state.serial += 1;
        let key = (due, state.serial);
        state.alarms.insert(key, action);
        Ok(key)
    }

    /// Runs every action now, due or not, and refuses new ones.
    pub(crate) fn close(&self) {
        let mut state = self.state.lock();
        state.closed = true;
        let alarms = mem::take(&mut state.alarms);
        drop(state);
        self.changed.notify_all();
        alarms.into_values().for_each(unwind::contain);
    }

    fn keep_time(&self) {
        let mut state = self.state.lock();
        let mut leave_at = None;
        loop {
            let now = Time::now();
            let next_look = match state.alarms.first_entry() {
                Some(first) if first.key().0 <= now => {
                    let action = first.remove();
                    drop(state);
                    unwind::contain(action);
                    state = self.state.lock();
                    leave_at = None;
                    continue;
                }
                Some(first) => {
                    leave_at = None;
                    first.key().0
                }
                None => *leave_at.get_or_insert(now + LINGER),
            };
            if state.closed || next_look <= now {
                state.next_look = None;
                return;
            }
            state.next_look = Some(next_look);
            state = self.changed.wait_until(state, next_look);
        }
    }
}

/// An action that is set on a [`Timer`]. Dropping this calls it off.
pub(crate) struct Alarm {
    timer: Arc<Timer>,
    key: Key,
}

impl Drop for Alarm {
    fn drop(&mut self) {
        let mut state = self.timer.state.lock();
        let action = state.alarms.remove(&self.key);
        if state.alarms.is_empty() && state.next_look > Some(Time::now() + LINGER) {
            self.timer.changed.notify_all();
        }
        drop(state);
        drop(action);
    }
}

/// A future that is ready at a point in real time, with or without a runtime.
pub(crate) struct Delay {
    timer: Arc<Timer>,
    due: Time,
    armed: Option<(Alarm, Waker)>,
}

impl Delay {
    pub(crate) fn new(timer: &Arc<Timer>, length: Duration) -> Self {
        Self { timer: Arc::clone(timer), due: Time::now() + length, armed: None }
    }
}

impl Future for Delay {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if Time::now() >= self.due {
            return Poll::Ready(());
        }
        let is_armed = self.armed.as_ref().is_some_and(|(_, waker)| waker.will_wake(cx.waker()));
        if !is_armed && self.due != Time::NEVER {
            let waker = cx.waker().clone();
            match self.timer.set(self.due, move || waker.wake()) {
                Ok(alarm) => self.armed = Some((alarm, cx.waker().clone())),
                // The OS refused the timer its thread, and polling is better than hanging.
                Err(_) => cx.waker().wake_by_ref(),
            }
        }
        Poll::Pending
    }
}

impl fmt::Debug for Delay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Delay").field("left", &self.due.since(Time::now())).finish()
    }
}
