//! Calls a user's interrupt from the moment a job is cancelled until its blocking call returns.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;

use super::Header;
use super::context::{self, TracingContext};
use crate::base::clock::{Alarm, Clock, Runner};
use crate::base::helpers::PATIENCE;
use crate::base::sync::{Condvar, Mutex};
use crate::base::time::Time;
use crate::base::unwind;

/// The first call can land just before the blocking call that it is meant for, so it is repeated.
/// The gap grows, since an interrupt that has not worked by now is unlikely to.
const MIN_GAP: Duration = Duration::from_millis(2);
const MAX_GAP: Duration = Duration::from_secs(1);

/// An interrupt that may be called. Once this is dropped it is not running, and never will.
pub(super) struct Armed<'a>(Arc<Interrupt>, Option<&'a Header>);

pub(super) struct Interrupt {
    runtime: Option<Handle>,
    state: Mutex<State>,
    returned: Condvar,
}

#[derive(Default)]
struct State {
    /// Taken out for the length of each call, and for good by disarming.
    callback: Option<Box<dyn FnMut() + Send>>,
    /// Whether disarming waits for the call in progress. To notify nobody still costs a system call.
    is_awaited: bool,
    first_called: Option<Time>,
    next_call: Option<Alarm>,
}

impl<'a> Armed<'a> {
    pub(super) fn new(callback: impl FnMut() + Send + 'static, job: Option<&'a Header>) -> Self {
        let interrupt = Interrupt {
            runtime: Handle::try_current().ok(),
            state: Mutex::new(State { callback: Some(Box::new(callback)), ..State::default() }),
            returned: Condvar::default(),
        };
        Self(Arc::new(interrupt), job)
    }

    pub(super) fn interrupt(&self) -> Arc<Interrupt> {
        Arc::clone(&self.0)
    }
}

impl Drop for Armed<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        while state.callback.is_none() {
            state.is_awaited = true;
            state = self.0.returned.wait_until(state, Time::NEVER);
        }
        let disarmed = std::mem::take(&mut *state);
        drop(state);
        if let Some(job) = self.1.filter(|_| disarmed.first_called.is_some()) {
            job.with_extras(|extras| extras.was_interrupted = true);
        }
        unwind::drop_safely(disarmed);
    }
}

impl Header {
    pub(crate) fn was_interrupted(&self) -> bool {
        self.is_cancelled() && self.with_extras(|extras| extras.was_interrupted)
    }
}

impl Interrupt {
    /// Does nothing if a call is in progress, since that will plan the next, or once disarmed.
    pub(super) fn call_and_repeat(self: &Arc<Self>, clock: &Arc<Clock>) {
        let mut state = self.state.lock();
        let Some(mut callback) = state.callback.take() else { return };
        let first_called = *state.first_called.get_or_insert_with(Time::now);
        drop(state);

        unwind::contain(&mut callback);

        let mut state = self.state.lock();
        state.callback = Some(callback);
        state.next_call = self.call_at(next_call(first_called, Time::now()), clock);
        if state.is_awaited {
            self.returned.notify_all();
        }
    }

    /// As `call_and_repeat`, for a helper, which has no runtime of its own.
    pub(super) fn call_in_runtime(self: &Arc<Self>, clock: &Arc<Clock>) {
        context::enter(self.runtime.as_ref(), TracingContext::default(), || {
            self.call_and_repeat(clock)
        });
    }

    /// Has a helper make the first call, if the canceller does not get to it soon.
    pub(super) fn call_unless_called(self: &Arc<Self>, clock: &Arc<Clock>) {
        let mut state = self.state.lock();
        if state.callback.is_some() {
            state.next_call = self.call_at(Time::now() + PATIENCE, clock);
        }
    }

    /// If the OS refuses the clock its thread, the calls so far are all that can be done.
    fn call_at(self: &Arc<Self>, time: Time, clock: &Arc<Clock>) -> Option<Alarm> {
        let (interrupt, same_clock) = (Arc::clone(self), Arc::clone(clock));
        clock.set(time, Runner::Helper, move || interrupt.call_in_runtime(&same_clock)).ok()
    }
}

/// A tenth of the time so far later. It is rounded, so that many interrupts share one wake-up.
fn next_call(first_called: Time, now: Time) -> Time {
    let gap = (now.since(first_called) / 10).clamp(MIN_GAP, MAX_GAP);
    (now + gap).rounded_down(gap / 4).max(now + MIN_GAP)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gap_is_about_a_tenth_of_the_time_so_far_from_2_ms_to_1_s() {
        let start = Time::default() + Duration::from_nanos(123_456_789);
        for (elapsed, nominal) in [(0, 2), (20, 2), (500, 50), (10_000, 1000), (1 << 30, 1000)] {
            let now = start + Duration::from_millis(elapsed);
            let (gap, nominal) = (next_call(start, now).since(now), Duration::from_millis(nominal));
            assert!(
                (MIN_GAP.max(nominal * 3 / 4)..=nominal).contains(&gap),
                "{gap:?} at {elapsed}"
            );
        }
    }
}
