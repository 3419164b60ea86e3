//! Finds out which jobs of its own pool the future of a `block_on` awaits: their handles say so as
//! it polls them, and so does a wait for the end of their lane.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;
use std::task::Waker;

use futures::task::noop_waker_ref;

use super::{Custody, Flags, Job};
use crate::base::sync::per_thread;

per_thread! {
    static POLL: RefCell<Option<Poll>> = RefCell::new(None);
}

/// The most jobs that a lender watches at a time, oldest first. It looks at each whenever it wakes.
const MOST_WATCHED: usize = 256;

/// The poll that `block_on` is making on this thread.
struct Poll {
    waker: Waker,
    /// The jobs that are awaited, each with whether its future was given `waker` itself.
    pending: Vec<(Pending, bool)>,
}

struct Pending {
    job: Job,
    /// Whether it is awaited through its handle, and so only for as long as that lives.
    has_handle: bool,
}

impl Pending {
    fn needs_place(&self) -> bool {
        self.job.custody.get() != Custody::Claimed
            && !(self.has_handle && self.job.flags.has(Flags::DETACHED))
    }
}

/// For a handle that gives `Pending`.
#[inline]
pub(crate) fn note(job: impl FnOnce() -> Job, waker: &Waker) {
    add(|| Some(Pending { job: job(), has_handle: true }), waker);
}

/// For a future that gives `Pending` because of a job that somebody else has submitted.
pub(crate) fn note_without_handle(job: impl FnOnce() -> Option<Job>, waker: &Waker) {
    add(|| job().map(|job| Pending { job, has_handle: false }), waker);
}

#[inline]
fn add(pending: impl FnOnce() -> Option<Pending>, waker: &Waker) {
    _ = POLL.try_with(|poll| {
        // With a waker that does nothing, as from `now_or_never`, it has only been looked at.
        if let Some(poll) = &mut *poll.borrow_mut()
            && !(waker.will_wake(noop_waker_ref()) || waker.will_wake(Waker::noop()))
        {
            poll.pending.extend(pending().map(|it| (it, waker.will_wake(&poll.waker))));
        }
    });
}

/// Jobs that were polled with some other waker, as in a `FuturesUnordered`. They are not polled
/// again until they end, so they are remembered for as long as they have not started.
#[derive(Default)]
pub(super) struct InSets {
    /// By number.
    jobs: BTreeMap<u64, Pending>,
    /// How many were left when those that have started were last cleared out.
    last_kept: usize,
}

/// What one `block_on` of `job` awaits.
pub(super) struct Awaited<'a> {
    job: &'a Job,
    /// As of the latest poll.
    directly: Vec<Pending>,
    in_sets: InSets,
}

impl<'a> Awaited<'a> {
    pub(super) fn new(job: &'a Job) -> Self {
        let in_sets = job.with_extras(|extras| mem::take(&mut extras.awaited_in_sets));
        Self { job, directly: Vec::new(), in_sets }
    }

    pub(super) fn during<R>(&mut self, waker: &Waker, poll: impl FnOnce() -> R) -> R {
        let recording = Recording(swap(Some(Poll { waker: waker.clone(), pending: Vec::new() })));
        let result = poll();
        let pending = swap(None).map(|poll| poll.pending).unwrap_or_default();
        drop(recording);

        self.directly.clear();
        for (pending, is_direct) in pending {
            if !Arc::ptr_eq(&pending.job.pool(), &self.job.pool()) {
                continue;
            }
            match is_direct {
                true => self.directly.push(pending),
                false => _ = self.in_sets.jobs.insert(pending.job.id().number(), pending),
            }
        }
        result
    }

    /// Those that have yet to start. `None` if it awaits no job of its pool at all.
    pub(super) fn unstarted(&mut self) -> Option<Vec<Job>> {
        let InSets { jobs, last_kept } = &mut self.in_sets;
        let awaits_any = !(self.directly.is_empty() && jobs.is_empty());
        while let Some(first) = jobs.first_entry().filter(|first| !first.get().needs_place()) {
            first.remove();
        }
        if jobs.len() > 2 * *last_kept {
            jobs.retain(|_, pending| pending.needs_place());
            *last_kept = jobs.len();
        }
        let unstarted = self.directly.iter().chain(jobs.values()).filter(|it| it.needs_place());
        awaits_any.then(|| unstarted.take(MOST_WATCHED).map(|it| Job::clone(&it.job)).collect())
    }
}

impl Drop for Awaited<'_> {
    fn drop(&mut self) {
        self.job.with_extras(|extras| {
            // A `block_on` inside this one may have left some too.
            let inner = mem::replace(&mut extras.awaited_in_sets, mem::take(&mut self.in_sets));
            extras.awaited_in_sets.jobs.extend(inner.jobs);
        });
    }
}

fn swap(poll: Option<Poll>) -> Option<Poll> {
    POLL.try_with(|current| current.replace(poll)).ok().flatten()
}

/// Puts back the poll of an outer `block_on`, even after a panic.
struct Recording(Option<Poll>);

impl Drop for Recording {
    fn drop(&mut self) {
        swap(self.0.take());
    }
}
