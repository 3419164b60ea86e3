//! Workers with no job: when they spin, sleep or retire, and when they are woken.
//!
//! While a job is ready and a worker is asleep, a worker is searching or the watcher is about to.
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

    /// Whether ready jobs are left to the thread that is at a stream of tiny ones. The watcher steps
    /// in if that blocks on one.
    #[inline]
    pub(in crate::machine) fn is_one_thread_watched(&self) -> bool {
        self.workers.watcher().is_some() && self.pace.is_one_thread_enough(self.now)
    }

    /// How many more jobs can come before one of them must wake a worker.
    ///
    /// Its submitter should do that, and not a worker later on. Linux draws a thread that wakes
    /// towards its waker's core, so workers that wake each other end up sharing one.
    #[inline]
    pub(super) fn room_without_waking(&self) -> usize {
        let searching = self.workers.searching();
        let wakes_nobody = !self.workers.has_sleepers()
            || searching >= self.pace.searchers_wanted()
            || self.is_one_thread_watched()
            || self.starts_allowed() == 0;
        if wakes_nobody { usize::MAX } else { searching.saturating_sub(self.ready.len()) }
    }

    #[inline]
    pub(in crate::machine) fn wake_for_ready_jobs(&mut self) {
        if self.ready.is_empty() {
            return;
        }
        self.pace.wants_watcher = self.pace.is_one_thread_enough(self.now);
        if !self.is_one_thread_watched() {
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
