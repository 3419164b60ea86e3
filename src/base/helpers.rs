//! Threads for user code that has no thread of its own to run on, and that may block.
//!
//! There is one while there are tasks. More are added for as long as tasks wait behind slow ones, so
//! a burst of quick tasks costs one thread, and a stuck task holds up the rest for [`PATIENCE`].

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::sync::{self, Condvar, Mutex};
use super::time::{LINGER, Time};
use super::unwind;

pub(crate) type Task = Box<dyn FnOnce() + Send>;

/// How long a task waits before helpers are added, and how often they are.
const PATIENCE: Duration = Duration::from_millis(20);
/// Tasks are quick if each helper begins this many in that time. More threads would not help them.
const QUICK: usize = 40;
/// Past this many, one is added only when all are stuck, since the tasks may be computing.
const MANY: usize = 128;

pub(super) struct Helpers {
    role: &'static str,
    state: Mutex<State>,
    pushed: Condvar,
}

#[derive(Default)]
struct State {
    /// Each with the time at which it came.
    tasks: VecDeque<(Time, Task)>,
    /// Threads that are not in a task. Of those that find none, only one stays.
    free: usize,
    busy: usize,
    /// The tasks begun since `counted_from`.
    begun: usize,
    counted_from: Time,
}

impl Helpers {
    pub(super) fn new(role: &'static str) -> Arc<Self> {
        Arc::new(Self { role, state: Mutex::default(), pushed: Condvar::default() })
    }

    /// If `task` must wait for another, `plan_look` is told when to call
    /// [`grow_if_behind`](Self::grow_if_behind). Gives `task` back if that is refused, or if there is
    /// no helper and none can be started.
    pub(super) fn push(
        self: &Arc<Self>,
        task: Task,
        plan_look: impl FnOnce(Time) -> bool,
    ) -> Result<(), Task> {
        // One lock for the look and the push, or the last free helper could leave between them.
        let (now, mut state) = (Time::now(), self.state.lock());
        if state.tasks.is_empty() {
            (state.begun, state.counted_from) = (0, now);
        }
        let begins_at_once = state.tasks.is_empty() && (state.free > 0 || state.busy == 0);
        // Loom's clock stands still, so there nothing is ever stuck.
        if !begins_at_once && !cfg!(millpond_loom) && !plan_look(now + PATIENCE) {
            return Err(task);
        }
        // With as many tasks as free helpers, each of those is awake already.
        if state.free > state.tasks.len() {
            self.pushed.notify_all();
        } else if state.free + state.busy == 0 && !self.add_thread(&mut state) {
            return Err(task);
        }
        state.tasks.push_back((now, task));
        Ok(())
    }

    /// Doubles the helpers if tasks keep waiting behind slow ones. Returns when to call this again.
    pub(super) fn grow_if_behind(self: &Arc<Self>, now: Time) -> Time {
        let mut state = self.state.lock();
        // The first task that no free helper is about to take.
        let Some(&(came_at, _)) = state.tasks.get(state.free) else { return Time::NEVER };
        let due = came_at.max(state.counted_from) + PATIENCE;
        if now < due {
            return due;
        }
        if state.free == 0 && state.begun < QUICK * state.busy {
            let doubling = state.busy.min(state.tasks.len()).min(MANY.saturating_sub(state.busy));
            for _ in 0..doubling.max(usize::from(state.begun == 0)) {
                self.add_thread(&mut state);
            }
        }
        (state.begun, state.counted_from) = (0, now);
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
            if let Some((_, task)) = state.tasks.pop_front() {
                (state.free, state.busy, state.begun) =
                    (state.free - 1, state.busy + 1, state.begun + 1);
                drop(state);
                unwind::contain(task);
                state = self.state.lock();
                (state.free, state.busy, leave_at) = (state.free + 1, state.busy - 1, None);
                continue;
            }
            let now = Time::now();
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
