//! A refusal that hands the job back.

use std::sync::{Arc, Mutex, PoisonError};
use std::{error, fmt};

use super::JobHandle;
use crate::base::error::{ErrorKind, JobError};
use crate::base::unwind::Contained;
use crate::engine::Engine;
use crate::job::{Request, TypedJob, Work};

/// Why a job was refused, together with the job.
///
/// It is `Sync` even if the closure is not, so `?` can turn it into any boxed error.
#[doc(alias = "TrySendError")]
pub struct TrySubmitError<F> {
    error: JobError,
    // The mutex makes the job `Sync`.
    job: Mutex<Contained<F>>,
}

impl<F> TrySubmitError<F> {
    pub(super) fn new(error: JobError, job: F) -> Self {
        Self { error, job: Mutex::new(Contained::new(job)) }
    }

    /// Admits a new job, and takes it apart again if it is refused.
    #[inline]
    pub(crate) fn attempt<W: Work>(
        job: Arc<TypedJob<W>>,
        engine: &Arc<Engine>,
        request: Request,
        unwrap: impl FnOnce(W) -> F,
    ) -> Result<JobHandle<W::Output>, Self> {
        match engine.admit(Arc::<TypedJob<W>>::clone(&job), request) {
            Ok(()) => Ok(JobHandle::new(job)),
            Err(refused) => {
                let closure = unwrap(job.reclaim(&refused.cause));
                Err(Self::new(engine.log().error(refused.cause), closure))
            }
        }
    }

    /// The reason for the refusal.
    #[must_use]
    pub fn kind(&self) -> ErrorKind {
        self.error.kind()
    }

    /// As [`JobError::is_retryable`].
    #[must_use]
    pub fn is_retryable(&self) -> bool {
        self.error.is_retryable()
    }

    /// The job, which has not run.
    #[must_use]
    pub fn into_inner(self) -> F {
        self.job.into_inner().unwrap_or_else(PoisonError::into_inner).into_inner()
    }
}

impl<F> fmt::Display for TrySubmitError<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}

impl<F> fmt::Debug for TrySubmitError<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TrySubmitError").field("error", &self.error).finish_non_exhaustive()
    }
}

impl<F> error::Error for TrySubmitError<F> {
    fn source(&self) -> Option<&(dyn error::Error + 'static)> {
        self.error.source()
    }
}

/// Drops the job, and keeps the reason.
impl<F> From<TrySubmitError<F>> for JobError {
    fn from(refusal: TrySubmitError<F>) -> Self {
        refusal.error
    }
}
