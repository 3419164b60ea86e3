//! A job that is offered at its first poll, and cancelled when it is dropped.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures::future::FusedFuture;

use super::{JobHandle, ThreadPool};
use crate::base::error::JobError;
use crate::engine::Mode;
use crate::job::{Job, RawJob, Slot, Work};

/// The future of [`ThreadPool::run`], [`Lane::run`](crate::Lane::run) and
/// [`Serial::run`](crate::Serial::run).
///
/// Its first poll puts the job in line. From then on the job is admitted and runs with no further
/// poll, so a future that nobody is polling never holds up another.
///
/// # Cancel safety
///
/// Dropping it [cancels](JobHandle::cancel) the job. One that has started is flagged, and keeps its
/// thread until it returns. `&mut Run` is cancel safe.
///
/// # Panics
///
/// If it is polled after it has resolved.
#[must_use = "the job is not submitted until this is polled"]
pub struct Run<T> {
    handle: JobHandle<T>,
    entrance: Option<Entrance>,
}

enum Entrance {
    Pool(ThreadPool, Mode),
    Other(Box<dyn FnOnce(Job) + Send + Sync>),
}

impl<T> Run<T> {
    #[inline]
    pub(crate) fn on_pool<W: Work<Output = T>>(
        job: Arc<RawJob<Slot<W>>>,
        pool: &ThreadPool,
        mode: Mode,
    ) -> Self {
        Self::new(job, Entrance::Pool(pool.clone(), mode))
    }

    /// `enter` must see the job admitted or ended.
    pub(crate) fn through<W: Work<Output = T>>(
        job: Arc<RawJob<Slot<W>>>,
        enter: impl FnOnce(Job) + Send + Sync + 'static,
    ) -> Self {
        Self::new(job, Entrance::Other(Box::new(enter)))
    }

    #[inline]
    fn new<W: Work<Output = T>>(job: Arc<RawJob<Slot<W>>>, entrance: Entrance) -> Self {
        Self { handle: JobHandle::new(job).cancel_on_drop(), entrance: Some(entrance) }
    }

    /// Offers the job, unless that has been done.
    #[inline]
    pub(crate) fn start(&mut self) -> &mut JobHandle<T> {
        match self.entrance.take() {
            Some(Entrance::Pool(pool, mode)) => pool.wait_for_room(self.handle.job(), mode),
            Some(Entrance::Other(enter)) => enter(self.handle.job()),
            None => {}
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
    /// For a job that has already been offered.
    pub(crate) fn started(handle: JobHandle<T>) -> Self {
        Self { handle: handle.cancel_on_drop(), entrance: None }
    }
}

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
            .field("is_submitted", &self.entrance.is_none())
            .field("is_finished", &self.handle.is_finished())
            .finish()
    }
}
