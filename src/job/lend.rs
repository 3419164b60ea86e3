//! A running job's side of the waits in which it lends its place to others of its pool.

use std::mem;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use super::cancel::Listener;
use super::{Job, Pool, running};
use crate::base::parker::Parker;
use crate::base::time::Time;

/// How long a lender waits to have a place again. The job that has it may be stuck, or may be waiting
/// for a lock that the lender holds.
const PATIENCE: Duration = Duration::from_secs(1);

/// Identifies one such wait.
pub(crate) type LenderId = u64;

/// The pool's side.
pub(crate) trait Lending {
    /// `None` if this thread is not the pool's, and so has no place. The pool wakes `parker`.
    fn begin_lending(self: Arc<Self>, job: &Job, parker: &Arc<Parker>) -> Option<LenderId>;

    /// Lends to one of `awaited` or, with `None`, as a producer. Call it again when woken. True if
    /// that has made a new loan.
    fn lend(self: Arc<Self>, id: LenderId, awaited: Option<&[Job]>) -> bool;

    /// False if the lender must wait for a place, and ask again.
    fn take_place_back(self: Arc<Self>, id: LenderId, goes_on_anyway: bool) -> bool;
}

/// Dropping it blocks until the job has a place again, is cancelled, or runs out of patience.
pub(super) struct Lender<'a> {
    id: LenderId,
    job: &'a Job,
    pool: Arc<dyn Pool>,
    /// A cancel must wake it.
    parker: &'a Parker,
}

impl<'a> Lender<'a> {
    pub(super) fn begin(job: &'a Job, parker: &'a Arc<Parker>) -> Option<Self> {
        let pool = job.pool();
        let id = Arc::clone(&pool).begin_lending(job, parker)?;
        Some(Self { id, job, pool, parker })
    }

    /// Sleeps until woken, and meanwhile lends to one of `awaited`.
    pub(super) fn park_for(&self, awaited: &[Job]) {
        self.lend(Some(awaited));
        self.parker.park_until(Time::NEVER);
        // The poll that follows may take any time, so the pool must not count on this thread.
        if !awaited.is_empty() {
            self.lend(Some(&[]));
        }
    }

    fn lend(&self, awaited: Option<&[Job]>) {
        if Arc::clone(&self.pool).lend(self.id, awaited) {
            self.job.with_extras(|extras| extras.went_on_without_place = false);
        }
    }
}

impl Drop for Lender<'_> {
    fn drop(&mut self) {
        let take_back = |anyway: bool| Arc::clone(&self.pool).take_place_back(self.id, anyway);
        // One that has run out of patience does not wait again until it has found a place or made a
        // new loan, or a producer would lose that time for each item.
        let had_none = self.job.with_extras(|extras| mem::take(&mut extras.went_on_without_place));
        let limit = Time::now() + if had_none { Duration::ZERO } else { PATIENCE };
        while !take_back(false) {
            if self.job.is_cancelled() || limit <= Time::now() {
                self.job.with_extras(|extras| extras.went_on_without_place = true);
                take_back(true);
                return;
            }
            self.parker.park_until(limit);
        }
    }
}

/// Blocks a producer for as long as it `must_wait`, which arranges to have the parker woken.
pub(crate) fn wait_for_reader(mut must_wait: impl FnMut(&Arc<Parker>) -> bool) {
    let (job, parker) = (running::job(), Arc::new(Parker::default()));
    let listener = Listener::Waker(Waker::from(Arc::clone(&parker)));
    let _listening = job.as_ref().and_then(|job| job.on_cancel(listener).ok());
    let lender = job.as_ref().and_then(|job| Lender::begin(job, &parker));
    while must_wait(&parker) {
        lender.iter().for_each(|lender| lender.lend(None));
        parker.park_until(Time::NEVER);
    }
}
