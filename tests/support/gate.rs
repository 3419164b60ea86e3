//! Holds threads at a point until the test lets them go.

use std::sync::{Arc, Condvar, Mutex};

use millpond::{JobHandle, ThreadPool};

use super::WATCHDOG;

/// A gate that starts closed, opens once, and counts the threads that reach it.
#[derive(Clone, Debug, Default)]
pub struct Gate(Arc<(Mutex<State>, Condvar)>);

#[derive(Debug, Default)]
struct State {
    open: bool,
    arrivals: usize,
}

impl Gate {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn open(&self) {
        self.change(|state| state.open = true);
    }

    /// Arrives, and blocks until the gate is open.
    #[track_caller]
    pub fn pass(&self) {
        self.change(|state| state.arrivals += 1);
        assert!(self.reaches(|state| state.open), "the gate was never opened");
    }

    /// A closure that passes this gate, for use as a job or a hook.
    pub fn job(&self) -> impl Fn() + Clone + Send + Sync + use<> {
        let gate = self.clone();
        move || gate.pass()
    }

    /// A job that passes this gate and then calls `rest`.
    pub fn then<T, F: FnOnce() -> T>(&self, rest: F) -> impl FnOnce() -> T + use<T, F> {
        let gate = self.clone();
        move || {
            gate.pass();
            rest()
        }
    }

    /// How many have ever reached the gate.
    pub fn arrivals(&self) -> usize {
        self.0.0.lock().unwrap().arrivals
    }

    /// Blocks until at least `count` have reached the gate.
    #[track_caller]
    pub fn wait_for(&self, count: usize) {
        let arrived = self.reaches(|state| state.arrivals >= count);
        assert!(arrived, "only {} of {count} reached the gate", self.arrivals());
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        let (state, changed) = &*self.0;
        change(&mut state.lock().unwrap());
        changed.notify_all();
    }

    fn reaches(&self, goal: impl Fn(&State) -> bool) -> bool {
        let (state, changed) = &*self.0;
        let wait = changed.wait_timeout_while(state.lock().unwrap(), WATCHDOG, |now| !goal(now));
        !wait.unwrap().1.timed_out()
    }
}

/// Submits a job that holds one of `pool`'s threads, and returns once it has started.
#[track_caller]
pub fn gated(pool: &ThreadPool) -> (Gate, JobHandle<()>) {
    let gate = Gate::new();
    let handle = pool.submit(gate.job());
    gate.wait_for(1);
    (gate, handle)
}
