//! Starting threads, which happens outside the lock and can fail, and changing the limits.

use std::io;
use std::sync::Arc;

use super::crew::Duty;
use super::entry::{Entry, Mode, Opaque};
use super::{Effect, Machine, Refused, WorkerId};
use crate::base::error::Cause;
use crate::base::limits::{Growth, Limits};
use crate::base::state::RunState;
use crate::base::time::Time;

impl<J: Opaque> Machine<J> {
    /// Counts the thread, and the job that it is for unless the pool has shut down meanwhile.
    pub(crate) fn thread_started(&mut self, worker: WorkerId, now: Time) -> Result<(), Refused<J>> {
        self.advance(now);
        let first_job = self.crew.relieve(worker).into_first_job();
        self.crew.set_idle_since(worker, self.now);
        self.totals.largest_threads = self.totals.largest_threads.max(self.crew.threads());
        let verdict = self.recheck(first_job).map(|first_job| {
            if let Some(entry) = first_job {
                self.totals.accepted += 1;
                self.crew.assign(worker, Duty::Assigned(entry));
            }
        });
        self.settle();
        verdict
    }

    /// Gives the thread's job to a live thread, if there is one and the job fits.
    pub(crate) fn thread_failed(
        &mut self,
        worker: WorkerId,
        error: &Arc<io::Error>,
        now: Time,
    ) -> Result<(), Refused<J>> {
        self.advance(now);
        let first_job = self.crew.relieve(worker).into_first_job();
        self.crew.dismiss(worker);
        let verdict = self.recheck(first_job).and_then(|first_job| {
            let Some(entry) = first_job else { return Ok(()) };
            if self.crew.threads() == 0 || !(entry.mode.may_overfill() || self.vacancies() > 0) {
                return Err(self.refuse(entry, Cause::SpawnFailed(Arc::clone(error))));
            }
            self.accept(entry);
            Ok(())
        });
        self.evict_stranded(error);
        self.settle();
        verdict
    }

    /// Retires a thread that was counted, but died before it ever asked for a job. As any other
    /// that retires, it leaves a hold.
    pub(crate) fn thread_lost(&mut self, worker: WorkerId, error: &Arc<io::Error>, now: Time) {
        self.advance(now);
        let first_job = self.crew.relieve(worker).into_first_job();
        self.retire(worker);
        let is_overpromised = self.promised.len() > self.crew.idle();
        if let Some(entry) = first_job.or_else(|| is_overpromised.then(|| self.promised.pop())?) {
            let ticket = self.next_ticket();
            self.queue.push(entry, ticket);
        }
        self.evict_stranded(error);
        self.settle();
    }

    /// Refuses a job that a shutdown overtook while its thread was starting.
    fn recheck(&mut self, first_job: Option<Entry<J>>) -> Result<Option<Entry<J>>, Refused<J>> {
        let Some(entry) = first_job else { return Ok(None) };
        // A forced job that got this far is itself the work that keeps the pool open to it.
        let is_welcome = self.is_open_to(entry.mode)
            || (self.state == RunState::Shutdown && entry.mode == Mode::Force);
        if is_welcome { Ok(Some(entry)) } else { Err(self.refuse(entry, Cause::ShutDown)) }
    }

    fn evict_stranded(&mut self, error: &Arc<io::Error>) {
        while self.crew.size() == 0
            && let Some(entry) = self.queue.pop()
        {
            self.end(entry, Cause::SpawnFailed(Arc::clone(error)));
        }
    }

    /// A core thread for the caller to start, if one is missing and has a use.
    pub(crate) fn prestart(&mut self) -> Option<WorkerId> {
        let has_use = self.state == RunState::Running || !self.queue.is_empty();
        (has_use && self.missing_core_threads() > 0).then(|| self.crew.enlist(None))
    }

    pub(crate) fn missing_core_threads(&self) -> usize {
        self.limits.core.saturating_sub(self.crew.size())
    }

    pub(crate) fn limits(&self) -> Limits {
        self.limits
    }

    pub(crate) fn set_limits(&mut self, limits: Limits, now: Time) {
        self.advance(now);
        self.limits = limits;
        self.wake_all();
        let wanted = match limits.growth {
            Growth::QueueFirst => limits.core,
            Growth::ThreadsFirst | Growth::Adaptive => limits.max,
        };
        let takers = self.free_threads() + self.crew.starting_without_job();
        let unserved = self.queue.len().saturating_sub(takers);
        for _ in 0..unserved.min(wanted.saturating_sub(self.crew.size())) {
            self.effects.push(Effect::Spawn(self.crew.enlist(None)));
        }
        self.settle();
    }
}
