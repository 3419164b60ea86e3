//! The job that this thread is running.
//!
//! All access is by `try_with`, since a thread-local's destructor may call in after this one's.

use std::cell::RefCell;

use super::Job;
use crate::base::sync::per_thread;

per_thread! {
    static RUNNING: RefCell<Option<Job>> = RefCell::new(None);
}

#[inline]
pub(super) fn replace(job: Option<Job>) -> Option<Job> {
    RUNNING.try_with(|running| running.replace(job)).ok().flatten()
}

pub(super) fn with<R>(read: impl FnOnce(&Job) -> R) -> Option<R> {
    RUNNING.try_with(|running| running.borrow().as_ref().map(read)).ok().flatten()
}

pub(crate) fn job() -> Option<Job> {
    with(Job::clone)
}
