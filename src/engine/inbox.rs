//! A short cut for plain jobs, which keeps their submitters off the machine's lock and cache lines.
//!
//! The machine grants credit for jobs that it is sure to accept, with no thread to start or wake. A
//! submitter that has credit only leaves its job here. Whoever next locks the machine enters such
//! jobs first, so nobody can tell that they were ever anywhere else.

use std::mem;

use super::Locked;
use crate::base::sync::atomic::AtomicBool;
use crate::base::sync::atomic::Ordering::Relaxed;
use crate::base::sync::{Mutex, MutexGuard};
use crate::base::time::Time;
use crate::job::{Custody, Job};
use crate::machine::{Credit, Machine};

/// A job, and when it was submitted.
pub(super) type Posted = (Job, Time);

/// Laid out so that a lone job moves between cores in one cache line.
#[derive(Default)]
#[repr(C)]
pub(super) struct Inbox {
    /// Whether a job is here or ready, for spinning workers to watch.
    has_work: AtomicBool,
    contents: Mutex<Contents>,
}

#[derive(Default)]
#[repr(C)]
pub(super) struct Contents {
    credit: Credit,
    first: Option<Posted>,
    rest: Vec<Posted>,
}

impl Inbox {
    #[inline]
    pub(super) fn has_work(&self) -> bool {
        self.has_work.load(Relaxed)
    }

    /// Accepts a plain job, or gives it back if there is no credit.
    #[inline]
    pub(super) fn post(&self, job: Job, now: Time) -> Result<(), Job> {
        let mut contents = self.contents.lock();
        let has_credit = contents.credit.jobs > 0 && now < contents.credit.until;
        if !has_credit || !job.custody.try_change(Custody::Outside, Custody::InPool) {
            return Err(job);
        }
        contents.credit.jobs -= 1;
        job.set_handle_spin(mem::take(&mut contents.credit.handle_spin));
        if contents.first.is_none() {
            contents.first = Some((job, now));
            self.has_work.store(true, Relaxed);
        } else {
            contents.rest.push((job, now));
        }
        Ok(())
    }

    /// Enters every job in the machine. No more can come until the guard is handed to `reopen`.
    #[inline]
    pub(super) fn close(&self, locked: &mut Locked) -> MutexGuard<'_, Contents> {
        let mut contents = self.contents.lock();
        locked.enter(contents.first.take(), &mut contents.rest);
        contents
    }

    #[inline]
    pub(super) fn reopen(&self, mut contents: MutexGuard<'_, Contents>, machine: &Machine<Job>) {
        contents.credit = machine.credit();
        self.has_work.store(machine.has_ready_jobs(), Relaxed);
    }

    /// As `close`, for a worker that wants its next job. With work to spare, the inbox stays open.
    ///
    /// Jobs that arrive meanwhile are not forgotten: a worker will come for the spare job, and
    /// whoever comes for the last one looks here.
    #[inline]
    pub(super) fn close_for_worker(&self, locked: &mut Locked) -> Option<MutexGuard<'_, Contents>> {
        if locked.machine.has_work_to_spare(0) {
            return None;
        }
        let mut contents = self.contents.lock();
        let count = usize::from(contents.first.is_some()) + contents.rest.len();
        if !locked.machine.has_work_to_spare(count) {
            locked.enter(contents.first.take(), &mut contents.rest);
            return Some(contents);
        }
        // Entered outside the inbox's lock, so that submitters need not wait for that.
        let first = contents.first.take();
        let mut rest = mem::replace(&mut contents.rest, mem::take(&mut locked.spare_buffer));
        contents.credit.jobs = locked.machine.credit().jobs.saturating_sub(count);
        drop(contents);
        locked.enter(first, &mut rest);
        locked.spare_buffer = rest;
        None
    }
}

impl Locked {
    #[inline]
    fn enter(&mut self, first: Option<Posted>, rest: &mut Vec<Posted>) {
        let Some((job, since)) = first else { return };
        self.reading.note_posted(1 + rest.len());
        self.machine.accept_on_credit(job, since);
        if rest.is_empty() {
            return;
        }
        for (job, since) in rest.drain(..) {
            self.machine.accept_on_credit(job, since);
        }
    }
}
