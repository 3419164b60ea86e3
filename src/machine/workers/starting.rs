//! Starting threads, which happens outside the lock and can fail, and changing the limits.

use std::io;
use std::sync::Arc;

use super::{Status, WorkerId};
use crate::base::error::Cause;
use crate::base::limits::{Growth, Limits};
use crate::base::state::RunState;
use crate::base::time::{BACK_OFF, Time};
use crate::machine::job_ref::JobRef;
use crate::machine::{Effect, Machine, Refused, Shedder};

/// The latest spawn failed. For a while, no thread is started for jobs that can wait for a live one.
pub(crate) struct SpawnFailure {
    error: Arc<io::Error>,
    /// Set only as waiters are served, so that no newcomer can take the room that this opens.
    may_retry: bool,
    /// Whether a thread has been lost after it was counted, as when its start hook panics. From then
    /// on a spawn that succeeds proves nothing, and only a new thread that asks for a job does.
    is_after_loss: bool,
}

impl SpawnFailure {
    pub(crate) fn may_retry(&self) -> bool {
        self.may_retry
    }

    pub(crate) fn cause(&self) -> Cause {
        Cause::SpawnFailed(Arc::clone(&self.error))
    }
}

impl<J: JobRef> Machine<J> {
    /// Counts the thread, and the job that it is for unless the pool has shut down meanwhile.
    ///
    /// Here and in `thread_failed`, only a job whose submitter is still at hand comes back refused.
    pub(crate) fn thread_started(
        &mut self,
        worker: WorkerId,
        name: Option<Arc<str>>,
        now: Time,
    ) -> Result<(), Refused<J>> {
        self.advance(now);
        let first_job = self.workers.take_first_job(worker);
        let record = &mut self.workers.table[worker];
        (record.idle_since, record.name) = (self.now, name);
        self.totals.largest_threads = self.totals.largest_threads.max(self.workers.threads());
        self.spawn_failure.take_if(|failure| !failure.is_after_loss);

        let mut verdict = Ok(());
        let mut status = Status::New;
        match first_job {
            Some(job) if !self.is_still_open_to(&job) => {
                verdict = self.refuse_or_end(job, Cause::ShutDown);
            }
            // The limit has fallen meanwhile.
            Some(job) if self.starts_allowed() == 0 => self.accept(job),
            Some(job) if self.is_every_place_taken() => self.accept(job),
            Some(job) => {
                self.totals.accepted += 1;
                status = Status::HasFirstJob(job);
            }
            None => {}
        }
        self.workers.set_status(worker, status);
        self.restore_invariants();
        verdict
    }

    /// Leaves the thread's job to a live thread, if there is one and the job fits or can wait.
    pub(crate) fn thread_failed(
        &mut self,
        worker: WorkerId,
        error: &Arc<io::Error>,
        now: Time,
    ) -> Result<(), Refused<J>> {
        self.advance(now);
        let first_job = self.workers.take_first_job(worker);
        self.workers.remove(worker);
        let was_paused = self.pause_spawning(error, false);

        let mut verdict = Ok(());
        if let Some(job) = first_job {
            let (request, has_thread) = (job.request(), self.workers.threads() > 0);
            // One waiter in each pause hears of the failure, but no series is ended by it.
            let keeps_waiting = request.waits_for_room() && (was_paused || request.is_periodic());
            if !self.is_still_open_to(&job) {
                verdict = self.refuse_or_end(job, Cause::ShutDown);
            } else if has_thread && (!request.needs_room() || self.room_with_added_threads(0) > 0) {
                self.accept(job);
            } else if has_thread && keeps_waiting {
                let sequence = job.progress().sequence.load();
                self.wait_for_room(job, sequence);
            } else {
                verdict = self.refuse_or_end(job, Cause::SpawnFailed(Arc::clone(error)));
            }
        }
        self.evict_stranded(error);
        self.restore_invariants();
        verdict
    }

    /// Retires a thread that was counted, but will never ask for a job. As for any other that
    /// retires, termination waits until it has been joined.
    pub(crate) fn thread_lost(&mut self, worker: WorkerId, error: &Arc<io::Error>, now: Time) {
        self.advance(now);
        let first_job = self.workers.take_first_job(worker);
        self.retire(worker);
        self.pause_spawning(error, true);
        let lacks_thread = self.ready.len() > self.workers.idle();
        if let Some(job) = first_job.or_else(|| lacks_thread.then(|| self.ready.pop())?) {
            self.enqueue(job);
        }
        self.evict_stranded(error);
        self.restore_invariants();
    }

    /// Whether the pool has lost a new thread, and none has got as far as to ask for a job since.
    #[inline]
    pub(in crate::machine) fn is_losing_threads(&self) -> bool {
        self.spawn_failure.as_ref().is_some_and(|failure| failure.is_after_loss)
    }

    /// For a new thread that asks for a job.
    #[cold]
    pub(super) fn thread_works(&mut self) {
        if self.spawn_failure.take_if(|failure| failure.is_after_loss).is_some() {
            self.replace_lost_threads();
        }
    }

    /// Starts threads for the jobs that were queued for want of those that were lost or held back.
    pub(in crate::machine) fn replace_lost_threads(&mut self) {
        let is_past_capacity = self.is_queue_past_capacity();
        self.start_threads_for_queue(if is_past_capacity {
            Growth::ThreadsFirst
        } else {
            self.limits.growth
        });
    }

    /// Whether a job is still wanted, after a shutdown may have overtaken its thread's start. One
    /// that is forced or comes from a line is itself the work that keeps the pool open.
    fn is_still_open_to(&self, job: &J) -> bool {
        let is_owed = job.request().is_forced() || job.progress().comes_from_line();
        self.state == RunState::Running || (self.state == RunState::Shutdown && is_owed)
    }

    fn refuse_or_end(&mut self, job: J, cause: Cause) -> Result<(), Refused<J>> {
        if !job.progress().has_waited.load() {
            return Err(self.refuse(job, cause));
        }
        self.end_unaccepted(job, cause);
        Ok(())
    }

    fn evict_stranded(&mut self, error: &Arc<io::Error>) {
        while self.workers.len() == 0
            && let Some(first) = self.queue.first()
        {
            let job = self.dequeue(first);
            self.end_accepted(job, Cause::SpawnFailed(Arc::clone(error)));
        }
    }

    /// The error that the machine keeps from the latest failed spawn. It comes from the factory, so
    /// the caller holds on to it while it reports another spawn, and drops it after unlocking.
    pub(crate) fn spawn_error(&self) -> Option<Arc<io::Error>> {
        self.spawn_failure.as_ref().map(|failure| Arc::clone(&failure.error))
    }

    /// Begins a pause, unless one is under way, which is true.
    fn pause_spawning(&mut self, error: &Arc<io::Error>, is_loss: bool) -> bool {
        let was_paused = self.now < self.spawn_retry_at;
        if !was_paused {
            self.spawn_retry_at = self.now + BACK_OFF;
        }
        match &mut self.spawn_failure {
            // `thread_works` drops this error under the lock, so it must not become the factory's.
            Some(failure) if failure.is_after_loss && !is_loss => failure.may_retry = false,
            failure => {
                let error = Arc::clone(error);
                *failure = Some(SpawnFailure { error, may_retry: false, is_after_loss: is_loss });
            }
        }
        was_paused
    }

    #[inline]
    pub(in crate::machine) fn allow_spawn_retry(&mut self) {
        if let Some(failure) = &mut self.spawn_failure {
            failure.may_retry = self.spawn_retry_at <= self.now;
        }
    }

    /// Sets the alarm for the end of a pause that is keeping jobs waiting.
    #[inline]
    pub(in crate::machine) fn plan_spawn_retry(&mut self) {
        if let Some(failure) = &self.spawn_failure
            && !failure.may_retry
            && (!self.waiters.is_empty() || (self.grows_for_queue() && !self.queue.is_empty()))
        {
            self.set_alarm(self.spawn_retry_at);
        }
    }

    pub(in crate::machine) fn start_threads_for_queue(&mut self, growth: Growth) {
        for _ in 0..self.threads_for_queue(growth) {
            self.effects.push(Effect::Spawn(self.workers.add(None)));
        }
    }

    /// A core thread for the caller to start, if one is missing and has a use.
    pub(crate) fn prestart(&mut self) -> Option<WorkerId> {
        let has_use = self.state == RunState::Running || !self.queue.is_empty();
        let worker = (has_use && self.missing_core_threads() > 0).then(|| self.workers.add(None));
        self.restore_invariants();
        worker
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.limits
    }

    pub(crate) fn set_limits(&mut self, limits: Limits, now: Time) {
        self.advance(now);
        let former = std::mem::replace(&mut self.limits, limits);
        self.count_places();
        self.backlog.has_warned |= limits.max_is_out_of_reach();
        if (former.shed_target, former.shed_interval) != (limits.shed_target, limits.shed_interval)
        {
            self.shedder = Shedder::NEW;
        }
        if limits.keeps_strict_order() && !former.keeps_strict_order() {
            self.forget_patience();
        }
        if former.stuck_after != limits.stuck_after {
            let has_jobs = limits.finds_stuck_jobs() && self.active() > 0;
            self.stuck_check.0 = if has_jobs { self.now } else { Time::NEVER };
            self.reset_alarm();
        }
        self.wake_all();
        // Jobs that a limit held back were let in on the room of threads, which they get when it goes.
        let has_limit_gone = former.growth == Growth::Adaptive && !self.is_adaptive();
        self.start_threads_for_queue(if has_limit_gone {
            Growth::ThreadsFirst
        } else {
            limits.growth
        });
        self.restore_invariants();
    }
}
