//! A batch of jobs, all of whose results are wanted.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use std::{fmt, mem, vec};

use futures::FutureExt;
use pin_project_lite::pin_project;

use super::batch::Batch;
use crate::base::clock::Clock;
use crate::base::delay::Delay;
use crate::base::error::{Cause, JobError};
use crate::pool::{JobHandle, ThreadPool};

/// Batches. They are lazy, wait for room as [`run`](Self::run) does, and cancel what is unfinished
/// when dropped. The iterator is consumed by the call: for one without end, use `buffered` over
/// `run`.
impl ThreadPool {
    /// Runs every job, and gives their results in input order. One job's failure ends no other.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pool = millpond::Builder::fixed(4).build()?;
    /// let paths = ["Cargo.toml", "missing.txt", "src"];
    /// let found = pool.invoke_all(paths.map(|path| move || std::fs::exists(path))).await;
    /// for (path, found) in paths.iter().zip(found) {
    ///     assert_eq!(found??, *path != "missing.txt");
    /// }
    /// # Ok(()) }
    /// ```
    #[track_caller]
    #[doc(alias = "invokeAll", alias = "join_all")]
    pub fn invoke_all<F, T>(&self, jobs: impl IntoIterator<Item = F>) -> InvokeAll<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let (batch, handles) = Batch::new(self, jobs);
        InvokeAll { batch, unread: handles.into_iter(), results: Vec::new() }
    }

    /// As [`invoke_all`](Self::invoke_all), but `timeout` after its first poll it cancels the jobs
    /// that are unfinished, and reports them as [`Cancelled`](crate::ErrorKind::Cancelled).
    #[track_caller]
    pub fn invoke_all_timeout<F, T>(
        &self,
        jobs: impl IntoIterator<Item = F>,
        timeout: Duration,
    ) -> InvokeAllTimeout<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let clock = Arc::clone(self.engine().timeouts());
        InvokeAllTimeout { all: self.invoke_all(jobs), clock, timeout, delay: None }
    }
}

pin_project! {
    /// The future of [`ThreadPool::invoke_all`].
    ///
    /// # Cancel safety
    ///
    /// Dropping it cancels the unfinished jobs, and drops the results so far.
    ///
    /// # Panics
    ///
    /// If it is polled after it has resolved.
    #[must_use = "the jobs are not submitted until this is polled"]
    pub struct InvokeAll<T> {
        batch: Batch,
        unread: vec::IntoIter<JobHandle<T>>,
        results: Vec<Result<T, JobError>>,
    }
}

impl<T> InvokeAll<T> {
    fn give_up(&mut self) -> Vec<Result<T, JobError>> {
        // Read before the cancel, or a job that it cuts short would pass for finished.
        let rest = self.unread.by_ref().map(|mut handle| {
            handle.take_if_finished().unwrap_or_else(|| Err(handle.job().error(Cause::Cancelled)))
        });
        self.results.extend(rest);
        self.batch.cancel();
        mem::take(&mut self.results)
    }
}

impl<T> Future for InvokeAll<T> {
    type Output = Vec<Result<T, JobError>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        this.batch.start();
        while let Some(handle) = this.unread.as_mut_slice().first_mut() {
            this.results.push(ready!(handle.poll_unpin(cx)));
            this.unread.next();
        }
        this.batch.finish();
        Poll::Ready(mem::take(this.results))
    }
}

impl<T> fmt::Debug for InvokeAll<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InvokeAll").field("unread", &self.unread.len()).finish_non_exhaustive()
    }
}

pin_project! {
    /// The future of [`ThreadPool::invoke_all_timeout`].
    ///
    /// # Cancel safety
    ///
    /// Dropping it cancels the unfinished jobs, and drops the results so far.
    ///
    /// # Panics
    ///
    /// If it is polled after it has resolved.
    #[must_use = "the jobs are not submitted until this is polled"]
    pub struct InvokeAllTimeout<T> {
        #[pin]
        all: InvokeAll<T>,
        clock: Arc<Clock>,
        timeout: Duration,
        delay: Option<Delay>,
    }
}

impl<T> Future for InvokeAllTimeout<T> {
    type Output = Vec<Result<T, JobError>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let delay = this.delay.get_or_insert_with(|| Delay::new(this.clock, *this.timeout));
        let results = match this.all.as_mut().poll(cx) {
            Poll::Ready(results) => results,
            Poll::Pending => {
                ready!(delay.poll_unpin(cx));
                this.all.give_up()
            }
        };
        *this.delay = None;
        Poll::Ready(results)
    }
}

impl<T> fmt::Debug for InvokeAllTimeout<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InvokeAllTimeout")
            .field("all", &self.all)
            .field("timeout", &self.timeout)
            .finish()
    }
}
