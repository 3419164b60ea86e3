//! Keeps the values of a `Resources`, and decides who gets one, who opens one and who waits.
//!
//! No user code runs under its lock.

use std::any::Any;
use std::collections::BTreeMap;
use std::mem;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use crate::base::clock::{Alarm, Runner};
use crate::base::error::{Cause, OpenError};
use crate::base::parker::Parker;
use crate::base::sync::Mutex;
use crate::base::time::Time;
use crate::base::unwind::Contained;
use crate::engine::{CloseAll, Engine, TerminationHold};
use crate::job::Context;

/// The gaps between opens that fail, while there is a value to wait for.
const MIN_GAP: Duration = Duration::from_millis(100);
const MAX_GAP: Duration = Duration::from_secs(2);

pub(super) struct Stock {
    pub(super) engine: Arc<Engine>,
    limit: usize,
    next_ticket: AtomicU64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The one that was used last is at the end.
    idle: Vec<Value>,
    /// With a job, to be checked or used.
    lent: usize,
    opening: usize,
    closing: usize,
    /// How many have ever been closed.
    closed: u64,
    /// By ticket. Only the first may take a value or open one.
    waiters: BTreeMap<u64, Arc<Borrower>>,
    /// Set from a failed open to the next that succeeds.
    retry: Option<Retry>,
    rules: Rules,
    /// Due no later than any idle value expires.
    alarm: Option<Alarm>,
}

struct Retry {
    gap: Duration,
    at: Time,
}

/// When a value is no longer to be used.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub(super) max_idle: Duration,
    pub(super) max_age: Duration,
    /// How often all values have been invalidated.
    generation: u64,
}

pub(super) struct Value {
    inner: Box<dyn Any + Send>,
    /// That of the rules when its opening began.
    generation: u64,
    opened: Time,
    last_used: Time,
    /// Its opener's, so that its destructor finds a runtime on a helper as it does on a worker.
    context: Context,
    hold: Arc<TerminationHold>,
}

/// A job that wants a value. It keeps its ticket, and so its place, however often it has to ask.
pub(super) struct Borrower {
    ticket: u64,
    pub(super) parker: Arc<Parker>,
    /// Set as it is taken off the waiters, when there is no value left to wait for.
    failure: OnceLock<Contained<Arc<OpenError>>>,
}

/// What a borrower is to do next.
pub(super) enum Grant {
    /// Check it.
    Idle(Value),
    /// Close it, since the alarm is late.
    Expired(Value),
    Open(Attempt),
    /// Park until then at most.
    Wait(Time),
}

pub(super) struct Attempt {
    generation: u64,
    is_retry: bool,
    /// [`State::closed`] when it began.
    closed: u64,
}

impl Attempt {
    /// How long to wait if this fails. Opens that began together, before any had failed, count as one.
    fn gap_after(&self, last_gap: Option<Duration>) -> Duration {
        last_gap.map_or(MIN_GAP, |gap| if self.is_retry { MAX_GAP.min(2 * gap) } else { gap })
    }
}

impl Stock {
    pub(super) fn new(engine: &Arc<Engine>, limit: usize) -> Arc<Self> {
        let (next_ticket, state) = Default::default();
        let stock = Arc::new(Self { engine: Arc::clone(engine), limit, next_ticket, state });
        engine.close_before_termination(Arc::<Self>::downgrade(&stock));
        stock
    }

    pub(super) fn open(&self) -> usize {
        let state = self.state.lock();
        state.idle.len() + state.lent
    }

    pub(super) fn idle(&self) -> usize {
        self.state.lock().idle.len()
    }

    pub(super) fn rules(&self) -> Rules {
        self.state.lock().rules
    }

    pub(super) fn new_borrower(&self) -> Arc<Borrower> {
        let ticket = self.next_ticket.fetch_add(1, Relaxed);
        Arc::new(Borrower { ticket, parker: Arc::default(), failure: OnceLock::new() })
    }

    pub(super) fn ask(&self, borrower: &Arc<Borrower>) -> Result<Grant, Cause> {
        let mut state = self.state.lock();
        if let Some(error) = borrower.failure.get() {
            return Err(Cause::Unavailable(Arc::clone(error.get())));
        }
        let is_first = state.waiters.keys().next().is_none_or(|first| borrower.ticket <= *first);
        let grant = if is_first { state.grant(self.limit) } else { Grant::Wait(Time::NEVER) };
        if let Grant::Wait(_) = grant {
            state.waiters.insert(borrower.ticket, Arc::clone(borrower));
        } else if state.waiters.remove(&borrower.ticket).is_some() {
            state.wake_first();
        }
        Ok(grant)
    }

    pub(super) fn give_up(&self, borrower: &Borrower) {
        self.change(|state| state.waiters.remove(&borrower.ticket));
    }

    pub(super) fn opened(&self, attempt: Attempt, inner: Box<dyn Any + Send>) -> Value {
        self.change(|state| {
            state.opening -= 1;
            state.lent += 1;
            state.retry = None;
        });
        let (now, hold) = (Time::now(), self.engine.hold_termination());
        let (generation, context) = (attempt.generation, Context::capture_without_span());
        Value { inner, generation, opened: now, last_used: now, context, hold }
    }

    /// Has `borrower` wait, or fails all who do.
    pub(super) fn failed_to_open(
        &self,
        attempt: Attempt,
        borrower: &Arc<Borrower>,
        error: OpenError,
    ) {
        let error = Contained::new(Arc::new(error));
        self.change(|state| {
            state.opening -= 1;
            let gap = attempt.gap_after(state.retry.as_ref().map(|retry| retry.gap));
            state.retry = Some(Retry { gap, at: Time::now() + gap });
            state.waiters.insert(borrower.ticket, Arc::clone(borrower));
            // A value that is being closed, or was meanwhile, may be what filled the server.
            if state.total() == 0 && state.closed == attempt.closed {
                for waiter in mem::take(&mut state.waiters).values() {
                    waiter.failure.get_or_init(|| Contained::new(Arc::clone(error.get())));
                    waiter.parker.unpark();
                }
            }
        });
    }

    pub(super) fn give_back(self: &Arc<Self>, mut value: Value) {
        value.last_used = Time::now();
        let mut state = self.state.lock();
        let expiry = state.rules.expiry(&value);
        if expiry <= value.last_used {
            drop(state);
            return self.close(value);
        }
        state.lent -= 1;
        state.idle.push(value);
        state.wake_first();
        self.look_by(&mut state, expiry);
    }

    /// Closes a value that is lent, on this thread.
    pub(super) fn close(&self, value: Value) {
        let mut state = self.state.lock();
        state.lent -= 1;
        state.closing += 1;
        drop(state);
        self.finish_closing(value);
    }

    pub(super) fn invalidate(self: &Arc<Self>) {
        self.change_rules(|rules| rules.generation += 1);
    }

    /// Then has helpers close the idle values that have expired.
    pub(super) fn change_rules(self: &Arc<Self>, change: impl FnOnce(&mut Rules)) {
        let (now, mut state) = (Time::now(), self.state.lock());
        let State { idle, rules, .. } = &mut *state;
        change(rules);
        let expired: Vec<_> = idle.extract_if(.., |value| rules.expiry(value) <= now).collect();
        let next_expiry = idle.iter().map(|value| rules.expiry(value)).min();
        state.closing += expired.len();
        state.alarm = None;
        self.look_by(&mut state, next_expiry.unwrap_or(Time::NEVER));
        drop(state);
        for value in expired {
            let stock = Arc::clone(self);
            self.engine.clean_up_on_helper(move || stock.finish_closing(value));
        }
    }

    /// If the OS refuses the clock its thread, it is left to borrowers to find what has expired.
    fn look_by(self: &Arc<Self>, state: &mut State, time: Time) {
        if time < state.alarm.as_ref().map_or(Time::NEVER, Alarm::due) {
            let stock = Arc::clone(self);
            let look = move || stock.change_rules(|_| ());
            state.alarm = self.engine.clock().set(time, Runner::Helper, look).ok();
        }
    }

    fn finish_closing(&self, Value { inner, context, hold, .. }: Value) {
        context.enter(|| drop(inner));
        self.change(|state| (state.closing, state.closed) = (state.closing - 1, state.closed + 1));
        drop(hold);
    }

    /// For a change that may give the first waiter something to do.
    fn change<R>(&self, change: impl FnOnce(&mut State) -> R) {
        let mut state = self.state.lock();
        change(&mut state);
        state.wake_first();
    }
}

impl CloseAll for Stock {
    fn close_all(self: Arc<Self>) {
        self.invalidate();
    }
}

impl State {
    /// All that count against the limit.
    fn total(&self) -> usize {
        self.idle.len() + self.lent + self.opening + self.closing
    }

    /// For the borrower who is first.
    fn grant(&mut self, limit: usize) -> Grant {
        let now = Time::now();
        if let Some(value) = self.idle.pop() {
            self.lent += 1;
            let has_expired = self.rules.expiry(&value) <= now;
            return if has_expired { Grant::Expired(value) } else { Grant::Idle(value) };
        }
        match &self.retry {
            _ if self.total() >= limit => Grant::Wait(Time::NEVER),
            Some(_) if self.opening > 0 => Grant::Wait(Time::NEVER),
            Some(retry) if self.total() > 0 && now < retry.at => Grant::Wait(retry.at),
            retry => {
                self.opening += 1;
                Grant::Open(Attempt {
                    generation: self.rules.generation,
                    is_retry: retry.is_some(),
                    closed: self.closed,
                })
            }
        }
    }

    fn wake_first(&self) {
        if let Some(first) = self.waiters.values().next() {
            first.parker.unpark();
        }
    }
}

impl Default for Rules {
    fn default() -> Self {
        let minute = Duration::from_secs(60);
        Self { max_idle: minute, max_age: 30 * minute, generation: 0 }
    }
}

impl Rules {
    /// When `value` is to be closed, if it stays idle.
    fn expiry(&self, value: &Value) -> Time {
        if value.generation < self.generation {
            return Time::default();
        }
        (value.last_used + self.max_idle).min(value.opened + self.max_age)
    }
}

impl Value {
    pub(super) fn get_mut<S: 'static>(&mut self) -> &mut S {
        self.inner.downcast_mut().expect("all the values of a `Resources` have its type")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gap_doubles_with_each_retry_from_100_ms_to_2_s() {
        let mut gap = None;
        let gaps = [false, false, true, true, false, true, true, true, true].map(|is_retry| {
            let next = Attempt { generation: 0, is_retry, closed: 0 }.gap_after(gap);
            gap.insert(next).as_millis()
        });
        assert_eq!(gaps, [100, 100, 200, 400, 400, 800, 1600, 2000, 2000]);
    }
}
