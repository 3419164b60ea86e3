//! The five run states, and the moment when the pool has nothing left to do.

use std::iter;

use super::entry::{Mode, Opaque, Sighting};
use super::{Effect, Machine};
use crate::base::error::Cause;
use crate::base::state::RunState;
use crate::base::time::Time;

/// Lets a waiter see that the pool has been idle, even if it is busy again by the time it looks.
#[derive(Default)]
pub(super) struct IdleWatch {
    is_wanted: bool,
    times_seen: u64,
}

impl<J: Opaque> Machine<J> {
    pub(crate) fn state(&self) -> RunState {
        self.state
    }

    pub(crate) fn shutdown(&mut self) {
        self.close(RunState::Shutdown);
        self.settle();
    }

    /// Hands over the jobs that will now not start, in order. The caller flags the active ones.
    pub(crate) fn stop(&mut self, now: Time) -> Vec<Sighting<J>> {
        self.advance(now);
        self.close(RunState::Stop);
        self.totals.drained += self.queue.len() as u64;
        let mut unstarted: Vec<_> = iter::from_fn(|| self.queue.pop()).collect();
        // Their lanes took these on long ago, so they are owed the same as the rest of the line.
        unstarted.extend(iter::from_fn(|| self.crew.take_starting(|it| it.mode == Mode::Turn)));
        self.settle();
        unstarted.iter().map(|entry| entry.sighting(self.now)).collect()
    }

    fn close(&mut self, state: RunState) {
        if self.state == RunState::Running {
            self.wake_all();
            while let Some(waiter) = self.waiters.pop() {
                self.turn_away(waiter, Cause::ShutDown);
            }
            self.hold();
            self.effects.push(Effect::ShutDown);
        }
        self.state = self.state.max(state);
    }

    /// Puts off termination until a matching `release`.
    pub(crate) fn hold(&mut self) {
        self.holds += 1;
    }

    pub(crate) fn release(&mut self) {
        self.holds -= 1;
        self.settle();
    }

    pub(crate) fn terminate(&mut self) {
        self.state = RunState::Terminated;
    }

    /// Whether no job is queued, active or about to be.
    #[inline]
    pub(super) fn is_idle(&self) -> bool {
        self.queue.len() + self.active() + self.crew.starting_with_job() == 0
    }

    /// The value that [`times_idle`](Self::times_idle) has once the pool is next idle, or now.
    pub(crate) fn watch_for_idle(&mut self) -> u64 {
        self.idle_watch.is_wanted = !self.is_idle();
        self.idle_watch.times_seen + u64::from(self.idle_watch.is_wanted)
    }

    pub(crate) fn times_idle(&self) -> u64 {
        self.idle_watch.times_seen
    }

    /// Whether a `run` or `reserve` may still be on its way in.
    pub(crate) fn has_callers_waiting(&self) -> bool {
        self.waiters.has_callers() || self.crew.starting_with_job() > 0
    }

    #[inline]
    pub(super) fn notice_the_end(&mut self) {
        if self.idle_watch.is_wanted && self.is_idle() {
            self.idle_watch.is_wanted = false;
            self.idle_watch.times_seen += 1;
            self.effects.push(Effect::Idle);
        }
        let is_closing = matches!(self.state, RunState::Shutdown | RunState::Stop);
        if is_closing && self.crew.size() == 0 && self.holds == 0 {
            self.state = RunState::Tidying;
            self.effects.push(Effect::Tidy);
        }
    }
}
