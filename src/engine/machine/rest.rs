//! Workers with no job: when they spin, sleep or retire, and when they are woken.
//!
//! While a job is promised and a thread is asleep, [somebody is coming](Machine::is_somebody_coming).
//! Every operation ends by restoring that, which is why no wake-up is lost.

use super::crew::Duty;
use super::entry::Opaque;
use super::pace::WATCH;
use super::{Effect, Machine, Next, WorkerId};
use crate::base::state::RunState;
use crate::base::time::Time;

impl<J: Opaque> Machine<J> {
    /// For a worker that has found no job.
    pub(super) fn rest(&mut self, worker: WorkerId) -> Next<J> {
        let Some(retire_at) = self.time_left(worker) else { return self.retire(worker) };
        let idle_since = self.crew.idle_since(worker);
        match self.spinning.begin(worker, idle_since, self.now) {
            Some(until) => {
                self.crew.assign(worker, Duty::Seeking);
                Next::Spin(until)
            }
            None => self.sleep(worker, retire_at),
        }
    }

    /// Leaves a stream of tiny jobs to the thread that is at it, which a second would only slow.
    #[inline]
    pub(super) fn stand_aside(&mut self, worker: WorkerId) -> Option<Next<J>> {
        if !self.pace.has_lead(self.now) {
            return None;
        }
        self.pace.wants_watcher |= self.has_promised();
        self.time_left(worker).map(|retire_at| self.sleep(worker, retire_at))
    }

    /// When an idle worker is to retire, unless that is now.
    #[inline]
    fn time_left(&self, worker: WorkerId) -> Option<Time> {
        let may_time_out = self.limits.allow_core_timeout || self.crew.threads() > self.limits.core;
        let expiry = || self.crew.idle_since(worker) + self.limits.keep_alive;
        let retire_at = if may_time_out { expiry() } else { Time::NEVER };
        (self.state == RunState::Running && self.now < retire_at).then_some(retire_at)
    }

    fn sleep(&mut self, worker: WorkerId, retire_at: Time) -> Next<J> {
        if !self.crew.has_watcher() && std::mem::take(&mut self.pace.wants_watcher) {
            self.crew.assign(worker, Duty::Watching);
            return Next::Sleep(retire_at.min(self.now + WATCH));
        }
        self.crew.assign(worker, Duty::Asleep);
        Next::Sleep(retire_at)
    }

    /// Whether a free thread is sure to ask for a job soon: a seeker, or else the watcher, who
    /// steps in if the thread that is at a stream of tiny jobs gets stuck on one.
    #[inline]
    pub(super) fn is_somebody_coming(&self) -> bool {
        self.crew.seeking() > 0 || (self.crew.has_watcher() && self.pace.has_lead(self.now))
    }

    #[inline]
    pub(super) fn wake_for_promised(&mut self) {
        if !self.has_promised() {
            return;
        }
        self.pace.wants_watcher = self.pace.has_lead(self.now);
        if self.pace.jobs_are_long() {
            self.wake(self.promised.len().saturating_sub(self.crew.seeking()));
        } else if !self.is_somebody_coming() {
            // It wakes the next in turn, if by then there is still a job for that one.
            self.wake(1);
        }
    }

    /// Has every sleeper look again at the limits and the state.
    pub(super) fn wake_all(&mut self) {
        self.wake(usize::MAX);
    }

    fn wake(&mut self, at_most: usize) {
        let roused = std::iter::from_fn(|| self.crew.rouse()).take(at_most);
        self.effects.extend(roused.map(Effect::Wake));
    }
}
