//! What `submit` and `execute` do with a job that a full pool has refused.

use std::cell::RefCell;
use std::fmt;
use std::sync::Arc;

use super::{PendingJob, ThreadPool};
use crate::base::error::{Cause, Fullness};
use crate::base::sync::per_thread;
use crate::base::unwind;
use crate::engine::{Refused, Snapshot};
use crate::job::{Custody, Job, Request};

/// What [`submit`](ThreadPool::submit) and [`execute`](ThreadPool::execute) do when the pool is
/// full. After shutdown they give `ShutDown`, whatever the policy.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "RejectedExecutionHandler")]
pub enum RejectionPolicy {
    /// Refuses the job as [`Full`](crate::ErrorKind::Full).
    #[default]
    #[doc(alias = "AbortPolicy")]
    Abort,
    /// Runs the job inside the call, without hooks or propagated context.
    ///
    /// This slows a synchronous caller to the pool's pace. In async code it stalls the executor:
    /// use [`run`](ThreadPool::run) there.
    #[doc(alias = "CallerRunsPolicy")]
    CallerRuns,
    /// Drops the job. Its handle resolves [`Discarded`](crate::ErrorKind::Discarded), but `execute`
    /// reports `Ok` for a job that never runs.
    #[doc(alias = "DiscardPolicy")]
    Discard,
    /// Discards the oldest queued job of the lowest priority to make room. If there is none, or
    /// the new job ranks lower still, it discards the new one. Forced and scheduled jobs, and those
    /// of lanes, are passed over.
    #[doc(alias = "DiscardOldestPolicy")]
    DiscardOldest,
    /// A handler of your own, from [`custom`](Self::custom).
    Custom(CustomPolicy),
}

impl RejectionPolicy {
    /// Hands each refused job to `handler`, on the thread that submitted it.
    ///
    /// The handler may run it, [`resubmit`](ThreadPool::resubmit) it elsewhere, keep it or drop it.
    /// `Err` gives it back to be refused as `Full`. If the handler submits to the same pool and is
    /// refused, that is `Full` too, and does not call it again.
    pub fn custom(
        handler: impl Fn(PendingJob, &ThreadPool) -> Result<(), PendingJob> + Send + Sync + 'static,
    ) -> Self {
        Self::Custom(CustomPolicy(Arc::new(handler)))
    }
}

type Handler = dyn Fn(PendingJob, &ThreadPool) -> Result<(), PendingJob> + Send + Sync;

/// The opaque handler in [`RejectionPolicy::Custom`]. It is equal only to its own clones.
#[derive(Clone)]
pub struct CustomPolicy(Arc<Handler>);

impl PartialEq for CustomPolicy {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for CustomPolicy {}

impl fmt::Debug for CustomPolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CustomPolicy").finish_non_exhaustive()
    }
}

per_thread! {
    /// The addresses of the pools whose custom policies this thread is inside.
    static HANDLING: RefCell<Vec<usize>> = RefCell::new(Vec::new());
}

impl ThreadPool {
    /// `Err` is a refusal that the caller is to hear of directly.
    #[inline]
    pub(super) fn admit_by_policy(&self, job: Job) -> Result<(), Refused> {
        match self.engine().admit(job, Request::POLICY) {
            Err(Refused { job, cause: Cause::Full(limits) }) => self.apply_policy(job, limits),
            other => other,
        }
    }

    #[cold]
    fn apply_policy(&self, job: Job, limits: Fullness) -> Result<(), Refused> {
        let policy = self.shared.policy.lock().clone();
        let refused = match policy {
            RejectionPolicy::Abort => Some(job),
            RejectionPolicy::CallerRuns => {
                self.engine().log().refused(&Cause::Full(limits), job.subject());
                job.drop_context();
                job.run_from(Custody::Outside);
                None
            }
            // The engine has already evicted, where it could.
            RejectionPolicy::Discard | RejectionPolicy::DiscardOldest => {
                job.refuse(Cause::Discarded(limits));
                None
            }
            RejectionPolicy::Custom(handler) => self.hand_to(handler, job, limits),
        };
        refused.map_or(Ok(()), |job| Err(Refused { job, cause: Cause::Full(limits) }))
    }

    /// Returns the job if it is to be refused.
    fn hand_to(&self, handler: CustomPolicy, job: Job, limits: Fullness) -> Option<Job> {
        let address = Arc::as_ptr(&self.shared).addr();
        if HANDLING.try_with(|pools| pools.borrow().contains(&address)).unwrap_or(true) {
            return Some(job);
        }
        job.make_pending();
        let pending = PendingJob::new(Snapshot::new(Job::clone(&job)), Cause::Discarded(limits));

        let mut verdict = Ok(());
        HANDLING.with(|pools| pools.borrow_mut().push(address));
        let returned = self
            .engine()
            .log()
            .run_hook("rejection", Some(job.subject()), || verdict = handler.0(pending, self));
        HANDLING.with(|pools| pools.borrow_mut().pop());
        unwind::drop_safely(handler);

        match verdict.map_err(PendingJob::into_outside) {
            Err(Some(given_back)) if Arc::ptr_eq(&given_back, &job) => Some(job),
            // The handler has kept this job, and refuses one that it had kept before.
            Err(Some(other)) => {
                other.refuse(Cause::Full(limits));
                None
            }
            // A panic has dropped the job, and `execute` must not say that all is well.
            _ => (!returned && job.was_skipped()).then_some(job),
        }
    }
}
