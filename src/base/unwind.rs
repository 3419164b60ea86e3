//! Keeps panics in user code from unwinding through the pool.

use std::any::Any;
use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

pub(crate) type Payload = Box<dyn Any + Send + 'static>;

#[inline]
pub(crate) fn catch<R>(user_code: impl FnOnce() -> R) -> Result<R, Payload> {
    panic::catch_unwind(AssertUnwindSafe(user_code))
}

/// Runs `user_code` and swallows its panic, which the panic hook has already reported.
#[inline]
pub(crate) fn contain(user_code: impl FnOnce()) {
    if let Err(payload) = catch(user_code) {
        // A payload's destructor can panic too, and so on without end: the second one is leaked.
        mem::forget(catch(|| drop(payload)));
    }
}

/// Drops a value whose destructor may panic.
#[inline]
pub(crate) fn drop_safely<T>(value: T) {
    contain(|| drop(value));
}

/// A value whose destructor cannot unwind into its owner.
pub(crate) struct Contained<T>(Option<T>);

impl<T> Contained<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Some(value))
    }

    pub(crate) fn get(&self) -> &T {
        self.0.as_ref().expect("present until dropped")
    }

    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.as_mut().expect("present until dropped")
    }

    pub(crate) fn into_inner(mut self) -> T {
        self.0.take().expect("present until now")
    }
}

impl<T> Drop for Contained<T> {
    fn drop(&mut self) {
        drop_safely(self.0.take());
    }
}

/// The text of a payload that came from `panic!`.
pub(crate) fn message(payload: &Payload) -> Option<&str> {
    let literal = payload.downcast_ref::<&'static str>().copied();
    literal.or_else(|| payload.downcast_ref::<String>().map(String::as_str))
}

/// Polls `future` with a waker that never panics, so that one waiter cannot cost others their wake-up.
pub(crate) fn poll_shielded<F: Future>(future: Pin<&mut F>, cx: &Context<'_>) -> Poll<F::Output> {
    let waker = Waker::from(Arc::new(ShieldedWaker(cx.waker().clone())));
    future.poll(&mut Context::from_waker(&waker))
}

struct ShieldedWaker(Waker);

impl Wake for ShieldedWaker {
    fn wake(self: Arc<Self>) {
        contain(move || self.0.wake_by_ref());
    }
}
