//! A job that is submitted at its first poll, and cancelled when it is dropped.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures::future::FusedFuture;

use super::{JobHandle, ThreadPool};
use crate::base::error::JobError;
use crate::job::{CancelToken, JobId, Request, TypedJob, Work};

/// The future of [`ThreadPool::run`], [`Lane::run`](crate::Lane::run) and
/// [`Serial::run`](crate::Serial::run).
///
/// Its first poll puts the job in line. From then on the job is admitted and runs with no further
/// poll, so a future that nobody is polling never holds up another.
///
/// # Cancel safety
///
/// Dropping it [cancels](JobHandle::cancel) the job. One that waits loses its place at once, and a
/// helper thread drops its closure. One that has started is flagged, and keeps its thread until it
/// returns. `&mut Run` is cancel safe.
///
/// # Panics
///
/// If it is polled after it has resolved.
#[must_use = "the job is not submitted until this is polled"]
pub struct Run<T> {
    handle: JobHandle<T>,
    /// Until the first poll.
    unsubmitted: Option<(ThreadPool, Request)>,
}

impl<T> Run<T> {
    #[inline]
    pub(crate) fn on_pool<W: Work<Output = T>>(
        job: Arc<TypedJob<W>>,
        pool: &ThreadPool,
        request: Request,
    ) -> Self {
        let handle = JobHandle::new(job).cancel_on_drop();
        Self { handle, unsubmitted: Some((pool.clone(), request)) }
    }

    /// The job's id, as in its [`JobInfo`](crate::JobInfo).
    #[must_use]
    pub fn id(&self) -> JobId {
        self.handle.id()
    }

    /// A way to cancel the job from elsewhere. If that happens before the first poll, the job is
    /// never submitted, and this resolves [`Cancelled`](crate::ErrorKind::Cancelled).
    #[must_use]
    #[doc(alias = "abort_handle")]
    pub fn token(&self) -> CancelToken {
        self.handle.token()
    }

    /// Submits the job, unless that has been done.
    #[inline]
    pub(crate) fn start(&mut self) -> &mut JobHandle<T> {
        if let Some((pool, request)) = self.unsubmitted.take() {
            pool.engine().admit_or_end(self.handle.job(), request);
        }
        &mut self.handle
    }

    pub(super) fn into_handle(mut self) -> JobHandle<T> {
        self.start();
        self.handle
    }
}

#[cfg(feature = "tower")]
impl<T> Run<T> {
    /// For a job that has already been submitted.
    pub(crate) fn started(handle: JobHandle<T>) -> Self {
        Self { handle: handle.cancel_on_drop(), unsubmitted: None }
    }
}

impl<T> UnwindSafe for Run<T> {}
impl<T> RefUnwindSafe for Run<T> {}

impl<T> Future for Run<T> {
    type Output = Result<T, JobError>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(self.start()).poll(cx)
    }
}

impl<T> FusedFuture for Run<T> {
    fn is_terminated(&self) -> bool {
        self.handle.is_terminated()
    }
}

impl<T> fmt::Debug for Run<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run")
            .field("id", &self.handle.id())
            .field("is_submitted", &self.unsubmitted.is_none())
            .field("is_finished", &self.handle.is_finished())
            .finish()
    }
}
