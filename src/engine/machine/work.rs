//! A worker's side: finish a job, and take the next.

use super::crew::Duty;
use super::entry::{Entry, Opaque, Started};
use super::{Machine, WorkerId};
use crate::base::error::Cause;
use crate::base::time::Time;

/// What a worker is to do. Short of retiring, it then asks again.
#[derive(Debug)]
pub(crate) enum Next<J> {
    Run(Started<J>),
    /// See to the effects, and no more.
    Again,
    /// Stay awake until this time, or until a job is promised.
    Spin(Time),
    /// Sleep until this time, or until woken.
    Sleep(Time),
    /// Exit, and `release` a hold once the thread has been joined.
    Retire,
}

impl<J: Opaque> Machine<J> {
    /// Counts the job that `worker` has finished, if any, and decides what it does now.
    #[inline]
    pub(crate) fn next(&mut self, worker: WorkerId, panicked: bool, now: Time) -> Next<J> {
        self.advance(now);
        let next = match self.crew.relieve(worker) {
            Duty::Assigned(entry) => self.start_on(worker, entry),
            Duty::Busy(finished) => {
                let ran = self.now.nanos_since(finished.started_at);
                self.totals.finish(panicked);
                self.totals.busy_nanos += u128::from(ran);
                self.pace.job_ended(worker, ran);
                self.crew.set_idle_since(worker, self.now);
                self.seek(worker)
            }
            Duty::Watching => {
                self.pace.watch_ended(self.now);
                self.seek(worker)
            }
            _ => {
                self.spinning.end(worker, self.now);
                self.seek(worker)
            }
        };
        self.settle();
        next
    }

    #[inline]
    fn seek(&mut self, worker: WorkerId) -> Next<J> {
        if self.crew.threads() > self.limits.max && self.crew.idle() > self.promised.len() {
            return self.retire(worker);
        }
        self.hand_out_room();
        // Effects can run user code. Meanwhile no job may depend on this thread if another is free.
        if self.has_effects() {
            return Next::Again;
        }
        if let Some(sleep) = self.stand_aside(worker) {
            return sleep;
        }
        match self.promised.pop() {
            Some(entry) => self.start_on(worker, entry),
            None => self.rest(worker),
        }
    }

    #[inline]
    fn start_on(&mut self, worker: WorkerId, entry: Entry<J>) -> Next<J> {
        let Some(started) = self.start(entry) else { return Next::Again };
        self.pace.job_started(worker, self.now);
        self.crew.assign(worker, Duty::Busy(started.clone()));
        Next::Run(started)
    }

    #[inline]
    fn start(&mut self, entry: Entry<J>) -> Option<Started<J>> {
        if entry.is_late(self.now) {
            self.end(entry, Cause::Expired);
            return None;
        }
        self.totals.queue_nanos += u128::from(self.now.nanos_since(entry.since));
        Some(Started { job: entry.job, offered_at: entry.since, started_at: self.now })
    }

    pub(super) fn retire(&mut self, worker: WorkerId) -> Next<J> {
        self.crew.dismiss(worker);
        self.holds += 1;
        Next::Retire
    }

    /// Starts a queued job on the thread of the job that is joining it.
    pub(crate) fn start_joined(&mut self, job: &J, now: Time) -> Option<Started<J>> {
        self.advance(now);
        let entry = self.queue.remove(job)?;
        let started = self.start(entry);
        self.joined.extend(started.clone());
        self.settle();
        started
    }

    pub(crate) fn finish_joined(&mut self, job: &J, panicked: bool) {
        self.joined.retain(|started| !started.job.is(job));
        self.totals.finish(panicked);
    }
}
