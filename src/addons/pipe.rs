//! The buffer between a job and the stream that reads its items.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::task::{Wake, Waker};

use crate::base::error::Cancelled;
use crate::base::parker::Parker;
use crate::base::sync::{Mutex, MutexGuard};
use crate::base::unwind;
use crate::engine::Engine;
use crate::job::{Job, running, wait_for_reader};

pub(super) struct Pipe<T> {
    pub(super) capacity: usize,
    state: Mutex<State<T>>,
    pub(super) engine: Arc<Engine>,
}

struct State<T> {
    items: VecDeque<T>,
    /// Set only while there are no items, so a busy reader is never woken.
    reader: Option<Waker>,
    /// Those that wait for room.
    senders: Vec<Arc<Parker>>,
    /// The job, while it waits for room. Neither a runtime's drop nor its paused clock waits with it.
    waiting_job: Option<Job>,
    is_cancelled: bool,
}

impl<T> Pipe<T> {
    pub(super) fn new(capacity: usize, engine: &Arc<Engine>) -> Arc<Self> {
        let state = State {
            items: VecDeque::new(),
            reader: None,
            waiting_job: None,
            senders: Vec::new(),
            is_cancelled: false,
        };
        Arc::new(Self { capacity, state: Mutex::new(state), engine: Arc::clone(engine) })
    }

    /// Blocks while the pipe is full.
    pub(super) fn send(&self, item: T) -> Result<(), Cancelled> {
        let mut state = self.state.lock();
        while self.must_wait(&state) {
            drop(state);
            wait_for_reader(|parker| {
                let mut state = self.state.lock();
                let must_wait = self.must_wait(&state);
                if must_wait && !state.senders.iter().any(|it| Arc::ptr_eq(it, parker)) {
                    state.senders.push(Arc::clone(parker));
                    if let Some(job) = running::job() {
                        job.progress.waits_for_reader.store(true);
                        job.drop_held_values();
                        state.waiting_job = Some(job);
                    }
                }
                must_wait
            });
            state = self.state.lock();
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

    fn must_wait(&self, state: &State<T>) -> bool {
        state.items.len() == self.capacity && !state.is_cancelled
    }

    /// Lets `take` have items. If there are none, the next one wakes `reader`.
    pub(super) fn read<R>(
        &self,
        mut reader: Option<Waker>,
        take: impl FnOnce(&mut VecDeque<T>) -> R,
    ) -> R {
        let mut state = self.state.lock();
        if state.items.is_empty() {
            mem::swap(&mut state.reader, &mut reader);
        }
        let taken = take(&mut state.items);
        self.wake_senders(state);
        taken
    }

    fn wake_senders(&self, mut state: MutexGuard<'_, State<T>>) {
        let senders = mem::take(&mut state.senders);
        let job =
            state.waiting_job.take().inspect(|job| job.progress.waits_for_reader.store(false));
        drop(state);
        if let Some(job) = job
            && let Some(clock_hold) = self.engine.keep_again(&job)
        {
            // It may have woken by itself, and be waiting again.
            let state = self.state.lock();
            if state.waiting_job.is_none() {
                job.hold_until_end(clock_hold);
            }
        }
        senders.iter().for_each(|sender| sender.unpark());
    }

    pub(super) fn is_empty(&self) -> bool {
        self.state.lock().items.is_empty()
    }
}

/// Woken when the job is cancelled.
impl<T> Wake for Pipe<T> {
    fn wake(self: Arc<Self>) {
        let mut state = self.state.lock();
        state.is_cancelled = true;
        self.wake_senders(state);
    }
}
