//! Workers with no job: when they spin, sleep or retire, and when they are woken.
//!
//! While a job is ready and a worker is asleep, [some worker will ask soon](Machine::will_worker_ask_soon).
//! Every operation ends by restoring that, which is why no wake-up is lost.

use std::{iter, mem};

use super::WATCH;
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::machine::job_ref::JobRef;
use crate::machine::workers::Status;
use crate::machine::{Machine, Next, Sleeper, WorkerId};

impl<J: JobRef> Machine<J> {
    /// For a worker that has found no job.
    pub(in crate::machine) fn spin_sleep_or_retire(&mut self, worker: WorkerId) -> Next<J> {
        let Some(retire_at) = self.retirement_time(worker) else { return self.retire(worker) };
        match self.pace.spinning.begin(worker, self.workers.idle_since(worker), self.now) {
            Some(until) => {
                self.workers.set_status(worker, Status::Searching);
                Next::Spin(until)
            }
            None => self.sleep(worker, retire_at),
        }
    }

    /// Leaves a stream of tiny jobs to the thread that is at it, which a second would only slow.
    #[inline]
    pub(in crate::machine) fn sleep_if_one_thread_is_enough(
        &mut self,
        worker: WorkerId,
    ) -> Option<Next<J>> {
        if !self.pace.is_one_thread_enough(self.now) {
            return None;
        }
        self.pace.wants_watcher |= self.has_ready_jobs();
        self.retirement_time(worker).map(|retire_at| self.sleep(worker, retire_at))
    }

    /// When an idle worker is to retire, unless that is now.
    #[inline]
    fn retirement_time(&self, worker: WorkerId) -> Option<Time> {
        let limits = &self.limits;
        let may_time_out = limits.allow_core_timeout || self.workers.threads() > limits.core;
        let expiry = || self.workers.idle_since(worker) + limits.keep_alive;
        let retire_at = if may_time_out { expiry() } else { Time::NEVER };
        (self.state == RunState::Running && self.now < retire_at).then_some(retire_at)
    }

    fn sleep(&mut self, worker: WorkerId, retire_at: Time) -> Next<J> {
        if self.workers.watcher().is_none() && mem::take(&mut self.pace.wants_watcher) {
            self.workers.set_status(worker, Status::Watching);
            return Next::Sleep(retire_at.min(self.now + WATCH));
        }
        self.workers.set_status(worker, Status::Asleep);
        Next::Sleep(retire_at)
    }

    /// Whether a free thread is sure to ask for a job soon: one that is searching, or else the
    /// watcher, which steps in if the thread that is at a stream of tiny jobs blocks on one.
    #[inline]
    pub(in crate::machine) fn will_worker_ask_soon(&self) -> bool {
        self.workers.searching() > 0
            || (self.workers.watcher().is_some() && self.pace.is_one_thread_enough(self.now))
    }

    #[inline]
    pub(in crate::machine) fn wake_for_ready_jobs(&mut self) {
        if self.ready.is_empty() {
            return;
        }
        let is_one_thread_enough = self.pace.is_one_thread_enough(self.now);
        self.pace.wants_watcher = is_one_thread_enough;
        if !(is_one_thread_enough && self.workers.watcher().is_some()) {
            let wanted = self.pace.searchers_wanted().min(self.ready.len());
            self.wake(wanted.saturating_sub(self.workers.searching()));
        }
    }

    /// Has every sleeper look again at the limits and the state.
    pub(in crate::machine) fn wake_all(&mut self) {
        self.wake(usize::MAX);
    }

    #[inline]
    fn wake(&mut self, at_most: usize) {
        for worker in iter::from_fn(|| self.workers.wake_one()).take(at_most) {
            self.to_wake.push(Sleeper::Worker(worker));
        }
    }

    /// What a spinning worker is waiting to see.
    #[inline]
    pub(crate) fn has_ready_jobs(&self) -> bool {
        !self.ready.is_empty()
    }
}
