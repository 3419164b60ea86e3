//! A future that is ready at a point in real time, with or without a runtime.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::clock::{Alarm, Clock, Runner};
use super::time::Time;

pub(crate) struct Delay {
    clock: Arc<Clock>,
    due: Time,
    armed: Option<(Alarm, Waker)>,
}

impl Delay {
    pub(crate) fn new(clock: &Arc<Clock>, length: Duration) -> Self {
        Self { clock: Arc::clone(clock), due: Time::now() + length, armed: None }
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
            match self.clock.set(self.due, Runner::Helper, move || waker.wake()) {
                Ok(alarm) => self.armed = Some((alarm, cx.waker().clone())),
                // The OS refused the clock its thread, and polling is better than hanging.
                Err(_) => cx.waker().wake_by_ref(),
            }
        }
        Poll::Pending
    }
}
