//! Calls a user's interrupt from the moment a job is cancelled until its blocking call returns.

use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::Duration;

use crate::base::parker::Parker;
use crate::base::sync::{self, Mutex};
use crate::base::time::Time;
use crate::base::unwind;

/// The first interrupt can land just before the call that it is meant for, so it is repeated.
const REPEAT: Duration = Duration::from_millis(2);

/// An interrupt that may be called. Once this is dropped it is not running, and never will.
pub(super) struct Armed(Arc<Interrupt>);

struct Interrupt {
    /// Locked for the length of each call, so that disarming waits for a call in progress.
    callback: Mutex<Option<Box<dyn FnMut() + Send>>>,
    disarmed: Parker,
}

impl Armed {
    pub(super) fn new(callback: impl FnMut() + Send + 'static) -> Self {
        let callback = Mutex::new(Some(Box::new(callback) as _));
        Self(Arc::new(Interrupt { callback, disarmed: Parker::default() }))
    }

    pub(super) fn trigger(&self) -> Waker {
        Waker::from(Arc::clone(&self.0))
    }
}

impl Drop for Armed {
    fn drop(&mut self) {
        let callback = self.0.callback.lock().take();
        self.0.disarmed.unpark();
        unwind::discard(callback);
    }
}

impl Interrupt {
    /// False once disarmed.
    fn call(&self) -> bool {
        self.callback.lock().as_mut().map(unwind::contain).is_some()
    }
}

impl Wake for Interrupt {
    fn wake(self: Arc<Self>) {
        if self.call() {
            // A thread for each interrupt, so that a slow callback holds up no other. If the OS
            // refuses it, the call above is all that can be done.
            _ = sync::spawn_helper("intr", move || {
                while !self.disarmed.park_until(Time::now() + REPEAT) && self.call() {}
            });
        }
    }
}
