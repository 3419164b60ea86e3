//! Puts one thread to sleep until another wakes it.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use super::sync::{Condvar, Mutex};
use super::time::Time;

/// Like `thread::park`, but with a token of its own that user code cannot consume.
#[derive(Debug, Default)]
pub(crate) struct Parker {
    state: Mutex<State>,
    granted: Condvar,
}

#[derive(Debug, Default)]
struct State {
    has_token: bool,
    /// Spares `unpark` a system call if nobody is there to hear it.
    is_parked: bool,
}

impl Parker {
    /// Sleeps until there is a token, which it takes, or until `deadline`. True if there was one.
    pub(crate) fn park_until(&self, deadline: Time) -> bool {
        let mut state = self.state.lock();
        while !state.has_token && (deadline == Time::NEVER || Time::now() < deadline) {
            state.is_parked = true;
            state = self.granted.wait_until(state, deadline);
        }
        std::mem::take(&mut *state).has_token
    }

    pub(crate) fn unpark(&self) {
        let granted = State { has_token: true, is_parked: false };
        let former = std::mem::replace(&mut *self.state.lock(), granted);
        if former.is_parked {
            self.granted.notify_all();
        }
    }
}

impl Wake for Parker {
    fn wake(self: Arc<Self>) {
        self.unpark();
    }
}

/// Blocks on `future` until `deadline`. Unlike an executor's `block_on`, it may be nested.
pub(crate) fn block_on<F: Future>(future: F, deadline: Time) -> Option<F::Output> {
    let parker = Arc::new(Parker::default());
    let waker = Waker::from(Arc::clone(&parker));
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Some(output);
        }
        if !parker.park_until(deadline) {
            return None;
        }
    }
}
