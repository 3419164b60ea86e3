//! Spends tokio's cooperative budget, without ever depending on it.

use std::task::{Context, Poll, Waker};

use tokio::task::coop;

/// Under a foreign `block_on` inside a task, the budget never refills. So where tokio's own futures
/// stay pending for as long as it is empty, this yields once and then goes on.
#[derive(Debug, Default)]
pub(crate) struct Budget {
    has_yielded: bool,
}

impl Budget {
    /// Call this before a poll, and [`spend`](Self::spend) if that is ready.
    #[inline]
    pub(crate) fn poll_proceed(&mut self, cx: &Context<'_>) -> Poll<()> {
        if self.has_yielded || coop::has_budget_remaining() {
            return Poll::Ready(());
        }
        self.has_yielded = true;
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    #[inline]
    pub(crate) fn spend(&mut self) {
        self.has_yielded = false;
        if coop::has_budget_remaining()
            && let Poll::Ready(unit) = coop::poll_proceed(&mut Context::from_waker(Waker::noop()))
        {
            unit.made_progress();
        }
    }
}
