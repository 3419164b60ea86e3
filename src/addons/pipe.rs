//! The buffer between a job and the stream that reads its items.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::task::{Wake, Waker};

use crate::base::error::Cancelled;
use crate::base::sync::{Condvar, Mutex};
use crate::base::time::Time;
use crate::base::unwind;

pub(super) struct Pipe<T> {
    pub(super) capacity: usize,
    state: Mutex<State<T>>,
    has_room: Condvar,
}

struct State<T> {
    items: VecDeque<T>,
    /// Set only while there are no items, so a busy reader is never woken.
    reader: Option<Waker>,
    is_cancelled: bool,
}

impl<T> Pipe<T> {
    pub(super) fn new(capacity: usize) -> Arc<Self> {
        let state = State { items: VecDeque::new(), reader: None, is_cancelled: false };
        Arc::new(Self { capacity, state: Mutex::new(state), has_room: Condvar::default() })
    }

    /// Blocks while the pipe is full.
    pub(super) fn send(&self, item: T) -> Result<(), Cancelled> {
        let mut state = self.state.lock();
        while state.items.len() == self.capacity && !state.is_cancelled {
            state = self.has_room.wait_until(state, Time::NEVER);
        }
        if state.is_cancelled {
            return Err(Cancelled);
        }
        state.items.push_back(item);
        let reader = state.reader.take();
        drop(state);
        unwind::contain(|| reader.into_iter().for_each(Waker::wake));
        Ok(())
    }

    /// Lets `take` have items. If there are none, the next one wakes `reader`.
    pub(super) fn read<R>(
        &self,
        mut reader: Option<Waker>,
        take: impl FnOnce(&mut VecDeque<T>) -> R,
    ) -> R {
        let mut state = self.state.lock();
        let was_full = state.items.len() == self.capacity;
        if state.items.is_empty() {
            mem::swap(&mut state.reader, &mut reader);
        }
        let taken = take(&mut state.items);
        drop(state);
        if was_full {
            self.has_room.notify_all();
        }
        taken
    }

    pub(super) fn is_empty(&self) -> bool {
        self.state.lock().items.is_empty()
    }
}

/// Woken when the job is cancelled.
impl<T> Wake for Pipe<T> {
    fn wake(self: Arc<Self>) {
        self.state.lock().is_cancelled = true;
        self.has_room.notify_all();
    }
}
