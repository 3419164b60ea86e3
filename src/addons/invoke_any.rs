//! A batch of jobs, of which one success is enough.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{error, fmt};

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use pin_project_lite::pin_project;

use super::batch::Batch;
use crate::base::error::JobError;
use crate::base::unwind;
use crate::pool::{JobHandle, ThreadPool};

impl ThreadPool {
    /// Runs the jobs until one returns `Ok`, and then cancels the rest.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pool = millpond::Builder::fixed(4).build()?;
    /// let mirrors = ["missing/Cargo.toml", "Cargo.toml"];
    /// let text = pool.invoke_any(mirrors.map(|path| move || std::fs::read_to_string(path))).await?;
    /// assert!(text.contains("[package]"));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// If there are no jobs, or none succeeds.
    #[track_caller]
    #[doc(alias = "invokeAny", alias = "select_ok")]
    pub fn invoke_any<F, T, E>(&self, jobs: impl IntoIterator<Item = F>) -> InvokeAny<T, E>
    where
        F: FnOnce() -> Result<T, E> + Send + 'static,
        T: Send + 'static,
        E: Send + 'static,
    {
        let (batch, handles) = Batch::new(self, jobs);
        InvokeAny { batch, unread: handles.into_iter().collect(), last: None }
    }
}

pin_project! {
    /// The future of [`ThreadPool::invoke_any`].
    ///
    /// # Cancel safety
    ///
    /// Dropping it cancels the unfinished jobs.
    ///
    /// # Panics
    ///
    /// If it is polled after it has resolved.
    #[must_use = "the jobs are not submitted until this is polled"]
    pub struct InvokeAny<T, E> {
        batch: Batch,
        unread: FuturesUnordered<JobHandle<Result<T, E>>>,
        last: Option<Result<E, JobError>>,
    }
}

impl<T, E> Future for InvokeAny<T, E> {
    type Output = Result<T, InvokeAnyError<E>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        this.batch.start();
        while let Some(result) = ready!(this.unread.poll_next_unpin(cx)) {
            let failure = match result {
                Ok(Ok(value)) => {
                    this.batch.cancel();
                    this.unread.clear();
                    return Poll::Ready(Ok(value));
                }
                Ok(Err(error)) => Ok(error),
                Err(error) => Err(error),
            };
            unwind::drop_safely(this.last.replace(failure));
        }
        this.batch.finish();
        let last = this.last.take().map(LastFailure);
        Poll::Ready(Err(last.map_or(InvokeAnyError::Empty, InvokeAnyError::AllFailed)))
    }
}

impl<T, E> fmt::Debug for InvokeAny<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InvokeAny").field("unread", &self.unread.len()).finish_non_exhaustive()
    }
}

/// Why [`ThreadPool::invoke_any`] has no value.
#[derive(Debug)]
#[non_exhaustive]
pub enum InvokeAnyError<E> {
    /// There were no jobs.
    Empty,
    /// Every job returned an error, panicked or was not run.
    AllFailed(LastFailure<E>),
}

/// The opaque content of [`InvokeAnyError::AllFailed`], which the error's methods read.
#[derive(Debug)]
pub struct LastFailure<E>(Result<E, JobError>);

impl<E> InvokeAnyError<E> {
    /// The error that the last job to fail returned, if it did return.
    #[must_use]
    pub fn last_error(&self) -> Option<&E> {
        self.last()?.as_ref().ok()
    }

    /// Why the last job to fail returned nothing, if it did not.
    #[must_use]
    pub fn last_job_error(&self) -> Option<&JobError> {
        self.last()?.as_ref().err()
    }

    /// The last failure of either sort, or `None` if there were no jobs.
    #[must_use]
    pub fn into_last(self) -> Option<Result<E, JobError>> {
        match self {
            Self::Empty => None,
            Self::AllFailed(LastFailure(last)) => Some(last),
        }
    }

    fn last(&self) -> Option<&Result<E, JobError>> {
        match self {
            Self::Empty => None,
            Self::AllFailed(LastFailure(last)) => Some(last),
        }
    }
}

impl<E: fmt::Display> fmt::Display for InvokeAnyError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let last: &dyn fmt::Display = match self.last() {
            None => return f.write_str("`invoke_any` was given no jobs"),
            Some(Ok(error)) => error,
            Some(Err(error)) => error,
        };
        write!(f, "every job of `invoke_any` failed, the last with: {last}")
    }
}

/// `E` need not be an `Error`, which a boxed one is not. So it is in the message, but is no source.
impl<E: fmt::Debug + fmt::Display> error::Error for InvokeAnyError<E> {
    fn source(&self) -> Option<&(dyn error::Error + 'static)> {
        Some(self.last_job_error()?)
    }
}
