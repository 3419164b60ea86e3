//! Takes jobs into the books and out again, keeping their custody in step.

use std::sync::Arc;

use super::machine::Admission;
use super::{Books, Chores, Engine, Mode, Owner, Refused, Sighting};
use crate::base::error::Cause;
use crate::base::log::Log;
use crate::base::time::Time;
use crate::job::{Context, Custody, Home, Job, JobId, Options, RawJob, Slot, Withdrawal, Work};

type GetOwner<'a> = &'a dyn Fn() -> Owner;

/// An admission that is decided but not yet carried out. Hand it to [`Engine::conclude`].
#[must_use]
pub(crate) struct Offer {
    verdict: Result<Admission, Refused>,
    chores: Chores,
}

impl Engine {
    /// A loose job whose home is here.
    #[inline]
    pub(crate) fn new_job<W: Work>(
        self: &Arc<Self>,
        work: W,
        context: Context,
        options: Option<Box<Options>>,
    ) -> Arc<RawJob<Slot<W>>> {
        RawJob::new(work, self.as_home(), context, options)
    }

    #[inline]
    pub(crate) fn as_home(self: &Arc<Self>) -> Arc<dyn Home> {
        Arc::<Self>::clone(self)
    }

    /// The one way in. A job that is refused comes back loose, for the caller to end.
    #[inline]
    pub(crate) fn admit(self: &Arc<Self>, job: Job, mode: Mode) -> Result<(), Refused> {
        self.admit_for(job, mode, None)
    }

    /// As [`admit`](Self::admit), for a caller who hears of a refusal through the job's handle.
    /// `owner` is kept for as long as the job waits for room.
    #[inline]
    pub(crate) fn admit_or_end(
        self: &Arc<Self>,
        job: Job,
        mode: Mode,
        owner: Option<GetOwner<'_>>,
    ) {
        if let Err(refused) = self.admit_for(job, mode, owner) {
            refused.job.refuse(refused.cause);
        }
    }

    #[inline]
    fn admit_for(
        self: &Arc<Self>,
        mut job: Job,
        mode: Mode,
        owner: Option<GetOwner<'_>>,
    ) -> Result<(), Refused> {
        let now = Time::now();
        if mode.may_use_credit() && job.priority() == 0 && job.deadline().is_none() {
            let Err(given_back) = self.inbox.post(job, now) else {
                self.meter.publish_posted();
                return Ok(());
            };
            job = given_back;
        }
        self.conclude(self.offer_at(now, job, mode, owner))
    }

    /// The half of an admission that runs no user code.
    pub(crate) fn offer(&self, job: Job, mode: Mode) -> Offer {
        self.offer_at(Time::now(), job, mode, None)
    }

    fn offer_at(&self, now: Time, job: Job, mode: Mode, owner: Option<GetOwner<'_>>) -> Offer {
        let alarm = job.deadline().map(|deadline| self.set_deadline(&job, deadline, now));
        let (verdict, chores) = self.transact(|books| {
            if !job.custody.shift(Custody::Loose, Custody::Held) {
                // It has been cancelled on its way here.
                return Ok(Admission::Done);
            }
            let verdict = match alarm {
                None => books.machine.admit(Job::clone(&job), mode, now),
                // An alarm that rang before the job was held did nothing, so ask the clock again.
                Some(Ok(())) => books.machine.admit(Job::clone(&job), mode, Time::now()),
                Some(Err(cause)) => Err(books.machine.reject(Job::clone(&job), mode, cause)),
            };
            if books.machine.is_answer_quick(1) {
                job.mark_imminent();
            }
            books.keep(owner);
            verdict.inspect_err(Books::let_loose)
        });
        Offer { verdict, chores }
    }

    /// The half that may run user code.
    pub(crate) fn conclude(self: &Arc<Self>, offer: Offer) -> Result<(), Refused> {
        self.perform(offer.chores);
        let refused = match offer.verdict {
            Ok(Admission::Done) => return Ok(()),
            Ok(Admission::NeedsThread(worker)) => {
                let spawned = self.spawn(worker);
                self.perform(spawned.chores);
                spawned.refused
            }
            Err(refused) => Some(refused),
        };
        let Some(refused) = refused else { return Ok(()) };
        self.log.refused(&refused.cause, refused.job.location());
        Err(refused)
    }

    fn set_deadline(&self, job: &Job, deadline: Time, now: Time) -> Result<(), Cause> {
        if now < deadline && deadline != Time::NEVER {
            let late_job = Job::clone(job);
            job.attach(self.timers.deadlines.set(deadline, move || {
                if late_job.custody.get() == Custody::Held {
                    late_job.home().withdraw(&late_job, Withdrawal::Expired);
                }
            })?);
        }
        Ok(())
    }

    /// Takes a job out of the queue, to become a `PendingJob`.
    pub(crate) fn remove(self: &Arc<Self>, id: JobId) -> Option<Sighting> {
        let now = Time::now();
        let removed = self.update(|books| {
            let removed = books.machine.remove(|job| job.id() == id, now);
            removed.inspect(|removed| removed.job.custody.hand_over(Custody::Pending))
        });
        removed.inspect(|removed| removed.job.drop_attachments())
    }

    pub(crate) fn try_reserve(self: &Arc<Self>) -> Result<(), Cause> {
        self.update(|books| books.machine.try_reserve())
    }

    pub(crate) fn return_permit(self: &Arc<Self>) {
        let now = Time::now();
        self.update(|books| books.machine.return_permit(now));
    }
}

impl Offer {
    /// Whether the pool has stopped, and takes no job of any kind.
    pub(crate) fn met_shutdown(&self) -> bool {
        matches!(&self.verdict, Err(Refused { cause: Cause::ShutDown, .. }))
    }
}

impl Books {
    #[inline]
    fn keep(&mut self, owner: Option<GetOwner<'_>>) {
        if owner.is_some() && self.owner.is_none() && self.machine.has_callers_waiting() {
            self.owner = owner.map(|get| get());
        }
    }

    pub(super) fn let_loose(refused: &Refused) {
        refused.job.custody.hand_over(Custody::Loose);
    }
}

impl Home for Engine {
    fn log(&self) -> &Log {
        &self.log
    }

    fn withdraw(self: Arc<Self>, job: &Job, why: Withdrawal) -> bool {
        let cause = match why {
            Withdrawal::Cancelled => Cause::Cancelled,
            Withdrawal::Expired => Cause::Expired,
        };
        let now = Time::now();
        self.update(|books| books.machine.withdraw(job, cause, now))
    }

    fn run_if_queued(self: Arc<Self>, job: &Job) {
        self.run_joined(job);
    }
}
