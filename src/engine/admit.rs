//! Takes jobs into the machine and out again, keeping their custody in step.

use std::io;
use std::sync::Arc;

use super::{Engine, Locked, Refused, Snapshot};
use crate::base::clock::Clock;
use crate::base::error::Cause;
use crate::base::log::Log;
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::job::{
    Context, Custody, Job, JobId, LaneId, Options, Pool, RawJob, Request, TypedJob, Work,
};
use crate::machine::Admission;

impl Engine {
    /// A job of this pool that has yet to be admitted.
    #[inline]
    pub(crate) fn new_job<W: Work>(
        self: &Arc<Self>,
        work: W,
        context: Context,
        options: Option<Arc<Options>>,
    ) -> Arc<TypedJob<W>> {
        RawJob::new(work, self.as_pool(), context, options)
    }

    #[inline]
    pub(crate) fn as_pool(self: &Arc<Self>) -> Arc<dyn Pool> {
        Arc::<Self>::clone(self)
    }

    /// Where every submitting call ends up. A job that is refused comes back, for the caller to end.
    ///
    /// Most callers' `request` is a constant, so inlining takes out the checks that do not apply.
    #[inline(always)]
    pub(crate) fn admit(self: &Arc<Self>, job: Job, request: Request) -> Result<(), Refused> {
        let now = Time::now();
        let is_due = !request.is_scheduled() || job.options().due <= Some(now);
        let is_kept = is_due && !request.is_reservation();
        let _keeping = if is_kept { Some(self.begin_keeping(&job)) } else { None };
        match self.inbox.push(job, request, now) {
            Ok(()) => self.metrics.publish_inbox_job(),
            Err(job) => self.admit_to_machine(job, request, now)?,
        }
        Ok(())
    }

    /// As [`admit`](Self::admit), for a caller who hears of a refusal through the job's handle.
    #[inline]
    pub(crate) fn admit_or_end(self: &Arc<Self>, job: Job, request: Request) {
        if let Err(refused) = self.admit(job, request) {
            refused.job.refuse(refused.cause);
        }
    }

    /// For a job that has been a `PendingJob`. It skips the inbox, which could not wake its joiner.
    pub(crate) fn readmit(self: &Arc<Self>, job: Job) -> Result<(), Refused> {
        let _keeping = self.begin_keeping(&job);
        self.admit_to_machine(job, Request::TRY, Time::now())
    }

    fn admit_to_machine(
        self: &Arc<Self>,
        job: Job,
        request: Request,
        now: Time,
    ) -> Result<(), Refused> {
        let verdict = self.update(|locked| {
            if !job.custody.try_change(Custody::Outside, Custody::InPool) {
                // It has been cancelled on its way here.
                return Ok(Admission::Done);
            }
            if !request.is_scheduled() {
                job.progress.handle_spins.store(locked.machine.handle_spins());
            }
            let verdict = match self.reason_to_refuse(locked, &job, request, now) {
                None => locked.machine.admit(job, request, now),
                Some(cause) => Err(locked.machine.refuse_new(job, request, cause)),
            };
            if request.keeps_pool_open()
                && locked.pool_clone.is_none()
                && locked.machine.has_callers_waiting()
            {
                locked.pool_clone = self.weak_pool.upgrade();
            }
            verdict.inspect_err(mark_outside)
        });
        match verdict? {
            Admission::Done => Ok(()),
            Admission::NeedsThread(worker) => {
                let spawned = self.spawn_worker(worker);
                self.perform(spawned.effects);
                spawned.verdict
            }
        }
    }

    /// What the machine cannot see: a serial that takes no more jobs, and a clock with no thread.
    #[inline]
    fn reason_to_refuse(
        &self,
        locked: &mut Locked,
        job: &Job,
        request: Request,
        now: Time,
    ) -> Option<Cause> {
        let options = job.options();
        if let Some(cause) = options.serial_refusal(request) {
            return Some(cause);
        }
        let mut start_clock = || -> io::Result<()> {
            let can_expire = options.deadline.is_some_and(|it| now < it && it != Time::NEVER);
            if can_expire || request.is_scheduled() {
                self.reserve_alarm(locked)?;
            }
            options.run_limit.map_or(Ok(()), |_| job.reserve_run_alarm(&self.clock))
        };
        let error = start_clock().err()?;
        let is_running = locked.machine.state() == RunState::Running;
        Some(if is_running { Cause::SpawnFailed(Arc::new(error)) } else { Cause::ShutDown })
    }

    /// Takes a job out of the queue, to become a `PendingJob`.
    pub(crate) fn remove(self: &Arc<Self>, id: JobId) -> Option<Snapshot> {
        let now = Time::now();
        let removed = self.update(|locked| {
            let removed = locked.machine.remove(id.number(), now);
            removed.inspect(|removed| removed.job.custody.leave_pool(Custody::Pending))
        });
        removed.inspect(|removed| removed.job.drop_held_values())
    }

    /// Ends the jobs in the line of a serial.
    pub(crate) fn poison(self: &Arc<Self>, lane: LaneId) {
        let now = Time::now();
        self.update(|locked| locked.machine.poison(lane, now));
    }

    pub(crate) fn try_reserve(self: &Arc<Self>) -> Result<(), Cause> {
        self.update(|locked| locked.machine.try_reserve())
    }

    pub(crate) fn return_permit(self: &Arc<Self>) {
        let now = Time::now();
        self.update(|locked| locked.machine.return_permit(now));
    }
}

/// For the machine's refusals, while its lock is still held.
pub(super) fn mark_outside(refused: &Refused) {
    refused.job.custody.leave_pool(Custody::Outside);
}

impl Pool for Engine {
    fn log(&self) -> &Log {
        &self.log
    }

    fn clock(&self) -> &Arc<Clock> {
        &self.clock
    }

    fn cancel(self: Arc<Self>, job: &Job, cause: Cause) -> bool {
        // Its runtime is to wait for the helper, and was not waiting for a schedule or a `PendingJob`.
        let _keeping = matches!(cause, Cause::Abandoned).then(|| self.begin_keeping(job));
        let now = Time::now();
        self.update(|Locked { machine, .. }| {
            if !job.custody.try_change(Custody::Pending, Custody::InPool) {
                return machine.cancel(job, cause, now);
            }
            machine.end_handed_back(Job::clone(job), cause);
            true
        })
    }
}
