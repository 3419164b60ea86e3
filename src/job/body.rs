//! A job's typed part: first its closure, then its result.

use std::mem;

use super::{Flags, Header, Outcome, RawJob};
use crate::base::error::{Cause, JobError};
use crate::base::sync::Mutex;
use crate::base::unwind;

/// What a job does. Unlike a bare closure, it can end with a [`Cause`] of its own.
pub(crate) trait Work: Send + 'static {
    type Output: Send + 'static;

    /// Whether an error that nobody reads deserves a line in the log.
    const LOGS_UNREAD: bool = true;

    fn run(self) -> Result<Self::Output, Cause>;

    /// Takes the place of `run`, after a panic in a hook ahead of it.
    fn skip(self)
    where
        Self: Sized,
    {
    }

    /// Sees each error that the job does not produce itself, read or not.
    fn on_error(_error: &JobError, _job: &Header) {}
}

pub(crate) struct Closure<F>(pub(crate) F);

impl<F, T> Work for Closure<F>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    type Output = T;

    #[inline]
    fn run(self) -> Result<T, Cause> {
        Ok(self.0())
    }
}

/// The view of a [`Body`] for whoever has claimed the job.
pub(crate) trait AnyBody: Send + Sync {
    /// Runs the closure and stores what came of it.
    fn call(&self, job: &Header) -> Outcome;
    fn skip_work(&self);
    fn drop_work(&self);

    /// Whether dropping the closure runs any code.
    fn has_destructor(&self) -> bool;
    fn store_error(&self, job: &Header, error: JobError);
    /// Drops the result, if there is one, on behalf of a handle that will not read it.
    fn drop_result(&self, job: &Header);
}

/// The handle's view of a [`Body`].
pub(crate) trait TakeResult<T>: AnyBody {
    fn take_result(&self) -> Option<Result<T, JobError>>;
}

pub(crate) struct Body<W: Work>(Mutex<Contents<W>>);

enum Contents<W: Work> {
    Work(W),
    Result(Result<W::Output, JobError>),
    Empty,
}

impl<W: Work> Body<W> {
    #[inline]
    pub(super) fn new(work: W) -> Self {
        Self(Mutex::new(Contents::Work(work)))
    }

    /// Only the job's one claimant calls this, and only once.
    #[inline(always)]
    pub(crate) fn take_work(&self) -> W {
        match mem::replace(&mut *self.0.lock(), Contents::Empty) {
            Contents::Work(work) => work,
            _ => unreachable!("a job was claimed twice"),
        }
    }

    #[inline(always)]
    fn store(&self, job: &Header, result: Result<W::Output, JobError>) {
        let mut contents = self.0.lock();
        // A handle that is dropped sets the flag and then takes this lock, so one of us sees both.
        if job.flags.has(Flags::DETACHED) {
            drop(contents);
            Self::drop_unread(job, result);
        } else {
            *contents = Contents::Result(result);
        }
    }

    #[cold]
    fn drop_unread(job: &Header, result: Result<W::Output, JobError>) {
        if let Err(error) = &result
            && W::LOGS_UNREAD
        {
            job.pool().log().unread(error, job.subject());
        }
        unwind::drop_safely(result);
    }
}

impl<W: Work> AnyBody for Body<W> {
    fn call(&self, job: &Header) -> Outcome {
        let work = self.take_work();
        match unwind::catch(|| work.run()) {
            Ok(result) => {
                self.store(job, result.map_err(|cause| job.error(cause)));
                Outcome::RETURNED
            }
            Err(payload) => job.store_panic(self, payload),
        }
    }

    fn skip_work(&self) {
        unwind::contain(|| self.take_work().skip());
    }

    fn has_destructor(&self) -> bool {
        mem::needs_drop::<W>()
    }

    fn drop_work(&self) {
        unwind::drop_safely(self.take_work());
    }

    fn store_error(&self, job: &Header, error: JobError) {
        W::on_error(&error, job);
        self.store(job, Err(error));
    }

    fn drop_result(&self, job: &Header) {
        if let Some(result) = self.take_result() {
            Self::drop_unread(job, result);
        }
    }
}

impl<W: Work> TakeResult<W::Output> for Body<W> {
    fn take_result(&self) -> Option<Result<W::Output, JobError>> {
        let mut contents = self.0.lock();
        match mem::replace(&mut *contents, Contents::Empty) {
            Contents::Result(result) => Some(result),
            other => {
                *contents = other;
                None
            }
        }
    }
}

impl<B: AnyBody + ?Sized> RawJob<B> {
    /// Gives up the result: it is dropped now if it is there, or else by whoever produces it.
    pub(crate) fn detach(&self) {
        self.flags.set(Flags::DETACHED);
        self.body.drop_result(self);
    }
}
