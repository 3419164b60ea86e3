//! The submitter's end of a job.

use std::fmt;
use std::future::poll_fn;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::future::FusedFuture;
use tokio::sync::oneshot;
use tokio::task::coop;

use super::spin;
use crate::base::budget::Budget;
use crate::base::error::JobError;
use crate::base::parker;
use crate::base::time::Time;
use crate::engine::{self, Engine};
use crate::job::{CancelToken, Job, JobId, RawJob, Request, TakeResult, TypedJob, Work, awaited};

/// A future of a job's result, or of the exact reason that there is none.
///
/// The job runs whether or not this is polled. Dropping it detaches the job, unless it has been
/// through [`cancel_on_drop`](Self::cancel_on_drop). It works under any executor, and under tokio
/// it spends the task's cooperative budget, so a loop of refusals starves no other task.
///
/// When it resolves, the job's captures are dropped and [`stats`](crate::ThreadPool::stats) counts
/// it. If a worker ran it, that thread is free for the next.
///
/// # Cancel safety
///
/// `&mut JobHandle` is cancel safe: the result stays with the handle until a poll returns it.
///
/// # Panics
///
/// If it is polled again after that.
#[must_use = "a refusal or a panic arrives through the handle; `execute` gives none"]
#[doc(alias = "JoinHandle", alias = "Future", alias = "FutureTask")]
pub struct JobHandle<T> {
    job: Arc<RawJob<dyn TakeResult<T>>>,
    /// Made only if the job is not over by the first poll.
    receiver: Option<oneshot::Receiver<()>>,
    cancels_on_drop: bool,
    budget: Budget,
    is_spent: bool,
}

impl<T> JobHandle<T> {
    #[inline]
    pub(super) fn new<W: Work<Output = T>>(job: Arc<TypedJob<W>>) -> Self {
        Self {
            job,
            receiver: None,
            cancels_on_drop: false,
            budget: Budget::default(),
            is_spent: false,
        }
    }

    /// The handle for a new job, and the reference that the pool is to have.
    #[inline]
    pub(crate) fn pair<W: Work<Output = T>>(job: Arc<TypedJob<W>>) -> (Self, Job) {
        let erased: Job = Arc::<TypedJob<W>>::clone(&job);
        (Self::new(job), erased)
    }

    /// Admits a new job. A refusal arrives through the handle.
    #[inline]
    pub(crate) fn admit<W: Work<Output = T>>(
        job: Arc<TypedJob<W>>,
        engine: &Arc<Engine>,
        request: Request,
    ) -> Self {
        let (handle, job) = Self::pair(job);
        engine.admit_or_end(job, request);
        handle
    }

    pub(crate) fn job(&self) -> Job {
        Arc::<RawJob<dyn TakeResult<T>>>::clone(&self.job)
    }

    /// The job's id, as in its [`JobInfo`](crate::JobInfo).
    #[must_use]
    pub fn id(&self) -> JobId {
        self.job.id()
    }

    /// True once the job has ended, in any way.
    #[must_use]
    #[doc(alias = "isDone")]
    pub fn is_finished(&self) -> bool {
        self.job.is_resolved()
    }

    /// Cancels the job, and says whether this call kept it from starting.
    ///
    /// If so, its room and captures are freed at once, and it resolves
    /// [`Cancelled`](crate::ErrorKind::Cancelled). A job that is running is only flagged, which it
    /// can see through [`current`](crate::current), and resolves with whatever it returns.
    #[doc(alias = "abort", alias = "purge")]
    pub fn cancel(&self) -> bool {
        self.job().cancel()
    }

    /// Makes dropping this handle [`cancel`](Self::cancel) the job. A helper thread then drops the
    /// closure of one that has not started, so its destructor may block.
    #[doc(alias = "AbortOnDropHandle")]
    pub fn cancel_on_drop(mut self) -> Self {
        self.cancels_on_drop = true;
        self
    }

    /// A way to cancel the job from elsewhere.
    #[must_use]
    #[doc(alias = "abort_handle")]
    pub fn token(&self) -> CancelToken {
        CancelToken(Some(self.job()))
    }

    /// Blocks until the job ends. In async code this stalls the executor, but does not panic.
    ///
    /// A job can join other jobs of its pool, and never deadlocks for want of a thread. It runs
    /// the job itself as soon as that lacks only a thread or room. The joined job has its own hooks
    /// and cancel flag, so cancelling the joiner does not reach it, and counts as `active` too.
    ///
    /// If nested joins have used half the joiner's stack, or a queued job of the same lane holds it
    /// up, a *stand-in* runs such jobs while the joiner sleeps. That is a thread from the factory,
    /// with the thread hooks, but outside `threads` and max.
    ///
    /// # Errors
    ///
    /// The reason that the job has no value.
    ///
    /// # Panics
    ///
    /// If the handle has already been awaited to its end.
    #[doc(alias = "get", alias = "join")]
    pub fn blocking_join(mut self) -> Result<T, JobError> {
        engine::join(&self.job(), |cx| self.poll_result(cx))
    }

    /// Blocks until the job ends, for `timeout` at most. It never runs the job itself.
    ///
    /// # Errors
    ///
    /// Gives the handle back if the time runs out. The job goes on.
    ///
    /// # Panics
    ///
    /// If the handle has already been awaited to its end.
    pub fn blocking_join_timeout(mut self, timeout: Duration) -> Result<Result<T, JobError>, Self> {
        parker::block_on(poll_fn(|cx| self.poll_result(cx)), Time::now() + timeout).ok_or(self)
    }

    /// Polls with no regard for tokio's budget.
    #[inline]
    pub(crate) fn poll_result(&mut self, cx: &mut Context<'_>) -> Poll<Result<T, JobError>> {
        if self.receiver.is_none() && !spin::resolves_shortly(&self.job, cx.waker()) {
            self.receiver = self.job.subscribe();
        }
        if let Some(receiver) = &mut self.receiver {
            if !self.job.is_resolved()
                && Pin::new(&mut coop::unconstrained(receiver)).poll(cx).is_pending()
            {
                awaited::note(|| self.job(), cx.waker());
                return Poll::Pending;
            }
            self.receiver = None;
        }
        Poll::Ready(self.take_result())
    }

    pub(crate) fn take_if_finished(&mut self) -> Option<Result<T, JobError>> {
        self.is_finished().then(|| self.take_result())
    }

    #[inline]
    fn take_result(&mut self) -> Result<T, JobError> {
        self.is_spent = true;
        self.job.body.take_result().expect("`JobHandle` polled after it resolved")
    }
}

impl<T> UnwindSafe for JobHandle<T> {}
impl<T> RefUnwindSafe for JobHandle<T> {}

impl<T> Future for JobHandle<T> {
    type Output = Result<T, JobError>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        ready!(self.budget.poll_proceed(cx));
        let result = ready!(self.poll_result(cx));
        self.budget.spend();
        Poll::Ready(result)
    }
}

impl<T> FusedFuture for JobHandle<T> {
    fn is_terminated(&self) -> bool {
        self.is_spent
    }
}

impl<T> Drop for JobHandle<T> {
    #[inline]
    fn drop(&mut self) {
        if self.is_spent {
            return;
        }
        if self.cancels_on_drop {
            self.job().abandon();
        }
        self.job.detach();
    }
}

impl<T> fmt::Debug for JobHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JobHandle")
            .field("id", &self.id())
            .field("is_finished", &self.is_finished())
            .finish()
    }
}
