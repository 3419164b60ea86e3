//! Calls a user's interrupt from the moment a job is cancelled until its blocking call returns.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;

use super::Header;
use super::context::{self, TracingContext};
use crate::base::clock::{Alarm, Clock, Runner};
use crate::base::sync::{Condvar, Mutex};
use crate::base::time::Time;
use crate::base::unwind;

/// The first call can land just before the blocking call that it is meant for, so it is repeated.
/// The gap doubles, since an interrupt that has not worked by now is unlikely to.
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
    /// The gap that follows the latest call, once there has been one.
    gap: Option<Duration>,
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
        if let Some(job) = self.1.filter(|_| disarmed.gap.is_some()) {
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
    /// For a helper. Does nothing once the interrupt is disarmed.
    pub(super) fn call_and_repeat(self: &Arc<Self>, clock: &Arc<Clock>) {
        let mut state = self.state.lock();
        let Some(mut callback) = state.callback.take() else { return };
        let gap = next_gap(state.gap);
        state.gap = Some(gap);
        drop(state);

        context::enter(self.runtime.as_ref(), TracingContext::default(), &mut callback);

        let (interrupt, same_clock) = (Arc::clone(self), Arc::clone(clock));
        let repeat = move || interrupt.call_and_repeat(&same_clock);
        let mut state = self.state.lock();
        state.callback = Some(callback);
        // If the OS refuses the clock its thread, the calls so far are all that can be done.
        state.next_call = clock.set(next_call(Time::now(), gap), Runner::Helper, repeat).ok();
        if state.is_awaited {
            self.returned.notify_all();
        }
    }
}

fn next_gap(last: Option<Duration>) -> Duration {
    last.map_or(MIN_GAP, |last| MAX_GAP.min(2 * last))
}

/// It is rounded, so that many interrupts share one wake-up.
fn next_call(now: Time, gap: Duration) -> Time {
    (now + gap).rounded_down(gap / 8).max(now + MIN_GAP)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gap_doubles_from_2_ms_to_1_s_and_is_rounded_by_an_eighth_at_most() {
        let (now, mut gap) = (Time::default() + Duration::from_nanos(123_456_789), None);
        for millis in [2, 4, 8, 16, 32, 64, 128, 256, 512, 1000, 1000] {
            let next = next_gap(gap);
            assert_eq!(gap.insert(next).as_millis(), millis);
            assert!((next * 7 / 8..=next).contains(&next_call(now, next).since(now)));
        }
    }
}
