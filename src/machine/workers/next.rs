//! A worker's side: finish a job, and take the next.

use super::{Status, WorkerId};
use crate::base::error::Cause;
use crate::base::time::Time;
use crate::machine::Machine;
use crate::machine::job_ref::JobRef;

/// What a worker is to do. Short of retiring, it then asks again.
#[derive(Debug)]
pub(crate) enum Next<J> {
    Run(J),
    /// See to the effects, and no more.
    Again,
    /// Stay awake until this time, or until a job is ready.
    Spin(Time),
    /// Sleep until this time, or until woken.
    Sleep(Time),
    /// Exit, and have `cleaned_up` called once the thread has been joined.
    Retire,
}

impl<J: JobRef> Machine<J> {
    /// Counts the job that `worker` has finished, if any, and decides what it does now.
    #[inline]
    pub(crate) fn next(&mut self, worker: WorkerId, panicked: bool, now: Time) -> Next<J> {
        self.advance(now);
        match self.workers.take_status(worker) {
            Status::HasFirstJob(job) => return self.start_first_job(worker, job),
            Status::New => self.thread_works(),
            Status::Busy(finished) => {
                let ran = self.now.nanos_since(finished.progress().started_at.load());
                self.finish(&finished, panicked);
                self.busy_nanos += u128::from(ran);
                self.pace.job_ended(worker, ran);
                self.workers.table[worker].idle_since = self.now;
            }
            _ => self.pace.worker_returned(worker, self.now),
        }
        let next = self.find_job(worker);
        // Jobs have just moved forward, and to start a ready one frees nothing.
        if !matches!(next, Next::Run(_)) {
            self.move_jobs_forward();
        }
        self.restore_other_invariants();
        next
    }

    #[cold]
    fn start_first_job(&mut self, worker: WorkerId, job: J) -> Next<J> {
        let next = self.start_on(worker, job);
        self.thread_works();
        self.restore_invariants();
        next
    }

    #[inline(always)]
    fn find_job(&mut self, worker: WorkerId) -> Next<J> {
        if self.workers.threads() > self.limits.max && self.workers.idle() > self.ready.len() {
            return self.retire(worker);
        }
        self.move_jobs_forward();
        // Effects can run user code. Meanwhile no job may depend on this thread if another is free.
        if self.has_effects() {
            return Next::Again;
        }
        if let Some(sleep) = self.sleep_if_one_thread_is_enough(worker) {
            return sleep;
        }
        match self.ready.pop() {
            Some(job) => self.start_on(worker, job),
            None => self.spin_sleep_or_retire(worker),
        }
    }

    #[inline(always)]
    fn start_on(&mut self, worker: WorkerId, job: J) -> Next<J> {
        let Some(job) = self.start(job) else { return Next::Again };
        self.pace.job_started(worker, self.now);
        self.workers.set_status(worker, Status::Busy(job.clone()));
        Next::Run(job)
    }

    /// Starts an accepted job, on whatever thread. `None` if it has expired instead.
    #[inline]
    pub(in crate::machine) fn start(&mut self, job: J) -> Option<J> {
        if job.is_late(self.now) {
            self.end_accepted(job, Cause::Expired);
            return None;
        }
        self.untrack_deadline(&job);
        // A check that is planned already comes sooner, and plans the next.
        if self.limits.finds_stuck_jobs() && self.stuck_check.0 == Time::NEVER {
            self.stuck_check.0 = self.now + self.limits.stuck_after;
            self.set_alarm(self.stuck_check.0);
        }
        self.queue_nanos += u128::from(self.now.nanos_since(job.progress().offered_at.load()));
        job.progress().started_at.store(self.now);
        Some(job)
    }

    /// Counts a job that has run, on whatever thread.
    #[inline]
    pub(in crate::machine) fn finish(&mut self, finished: &J, panicked: bool) {
        *(if panicked { &mut self.totals.panicked } else { &mut self.totals.completed }) += 1;
        self.sizing.job_ended(finished, self.now);
        if finished.is_cancelled() {
            self.totals.flagged += 1;
            self.learn_patience_from_late_start(finished);
        }
        if finished.progress().is_stuck.load() {
            self.totals.stuck -= 1;
        }
        if finished.progress().has_turn.load() {
            self.lanes.return_turn(finished);
        }
    }

    pub(in crate::machine) fn retire(&mut self, worker: WorkerId) -> Next<J> {
        self.workers.remove(worker);
        self.cleanups += 1;
        // With nothing left to check, the clock's thread can go too.
        if self.workers.len() == 0 && self.is_idle() {
            self.stop_sampling();
            self.stuck_check.0 = Time::NEVER;
            self.reset_alarm();
        }
        Next::Retire
    }
}
