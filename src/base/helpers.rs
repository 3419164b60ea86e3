//! Threads for user code that has no thread of its own to run on, and that may block.
//!
//! There is one while there are tasks. Another is added only when all are stuck, so a burst of
//! quick tasks costs one thread, and a stuck task holds up the rest for [`PATIENCE`].

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::sync::{self, Condvar, Mutex};
use super::time::{LINGER, Time};
use super::unwind;

pub(crate) type Task = Box<dyn FnOnce() + Send>;

/// Helpers are stuck if none has begun a task for this long.
pub(crate) const PATIENCE: Duration = Duration::from_millis(20);

/// Tasks that are slow but not stuck add no helper, so their number needs a bound.
const MAX_BACKLOG: usize = 1024;

pub(super) struct Helpers {
    role: &'static str,
    state: Mutex<State>,
    pushed: Condvar,
}

#[derive(Default)]
struct State {
    tasks: VecDeque<Task>,
    /// Threads that are not in a task. Of those that find none, only one stays.
    free: usize,
    busy: usize,
    last_began: Time,
}

impl Helpers {
    pub(super) fn new(role: &'static str) -> Arc<Self> {
        Arc::new(Self { role, state: Mutex::default(), pushed: Condvar::default() })
    }

    /// If `task` must wait for another, `plan_look` is told when to call
    /// [`grow_if_stuck`](Self::grow_if_stuck). Gives `task` back if that is refused, or if there is
    /// no helper and none can be started.
    pub(super) fn push(
        self: &Arc<Self>,
        task: Task,
        plan_look: impl FnOnce(Time) -> bool,
    ) -> Result<(), Task> {
        // One lock for the look and the push, or the last free helper could leave between them.
        let mut state = self.state.lock();
        let begins_at_once = state.tasks.is_empty() && (state.free > 0 || state.busy == 0);
        // Loom's clock stands still, so there nothing is ever stuck.
        if !begins_at_once && !cfg!(millpond_loom) && !plan_look(state.last_began + PATIENCE) {
            return Err(task);
        }
        // With as many tasks as free helpers, each of those is awake already.
        if state.free > state.tasks.len() {
            self.pushed.notify_all();
        } else if state.free + state.busy == 0 && !self.add_thread(&mut state) {
            return Err(task);
        }
        state.tasks.push_back(task);
        Ok(())
    }

    pub(super) fn is_behind(&self) -> bool {
        self.state.lock().tasks.len() >= MAX_BACKLOG
    }

    /// Adds a helper if tasks wait and all are stuck. Returns when to call this again.
    pub(super) fn grow_if_stuck(self: &Arc<Self>, now: Time) -> Time {
        let mut state = self.state.lock();
        if state.tasks.len() <= state.free {
            return Time::NEVER;
        }
        let stuck_at = state.last_began + PATIENCE;
        if now < stuck_at {
            return stuck_at;
        }
        if state.free == 0 {
            self.add_thread(&mut state);
        }
        now + PATIENCE
    }

    fn add_thread(self: &Arc<Self>, state: &mut State) -> bool {
        let helpers = Arc::clone(self);
        let is_started = sync::spawn_helper(self.role, move || helpers.serve()).is_ok();
        state.free += usize::from(is_started);
        is_started
    }

    fn serve(&self) {
        let mut state = self.state.lock();
        let mut leave_at = None;
        loop {
            let now = Time::now();
            if let Some(task) = state.tasks.pop_front() {
                (state.free, state.busy, state.last_began) = (state.free - 1, state.busy + 1, now);
                drop(state);
                unwind::contain(task);
                state = self.state.lock();
                (state.free, state.busy, leave_at) = (state.free + 1, state.busy - 1, None);
                continue;
            }
            let leave_at = *leave_at.get_or_insert(now + LINGER);
            if state.free > 1 || leave_at <= now {
                state.free -= 1;
                state.tasks.shrink_to_fit();
                return;
            }
            state = self.pushed.wait_until(state, leave_at);
        }
    }
}
