//! A short cut for plain jobs, which keeps their submitters off the books' lock and cache lines.
//!
//! The machine grants credit for jobs that it is sure to accept, with no thread to start or wake. A
//! submitter that has credit only leaves its job here. Whoever next opens the books enters such
//! jobs first, so nobody can tell that they were ever anywhere else.

use std::mem;

use super::Books;
use super::machine::{Credit, Machine};
use crate::base::sync::atomic::AtomicBool;
use crate::base::sync::atomic::Ordering::Relaxed;
use crate::base::sync::{Mutex, MutexGuard};
use crate::base::time::Time;
use crate::job::{Custody, Job};

/// A job, and when it was submitted.
pub(super) type Letter = (Job, Time);

/// Laid out so that a lone job moves between cores in one cache line.
#[derive(Default)]
#[repr(C)]
pub(super) struct Inbox {
    /// Whether a job is here or promised, for spinning workers to watch.
    has_work: AtomicBool,
    /// Locked alone, or inside the books' lock.
    tray: Mutex<Tray>,
}

#[derive(Default)]
#[repr(C)]
pub(super) struct Tray {
    credit: Credit,
    first: Option<Letter>,
    rest: Vec<Letter>,
}

impl Inbox {
    #[inline]
    pub(super) fn has_work(&self) -> bool {
        self.has_work.load(Relaxed)
    }

    /// Accepts a loose job with no priority or deadline, or gives it back if there is no credit.
    #[inline]
    pub(super) fn post(&self, job: Job, now: Time) -> Result<(), Job> {
        let mut tray = self.tray.lock();
        if tray.credit.jobs == 0 || !job.custody.shift(Custody::Loose, Custody::Held) {
            return Err(job);
        }
        tray.credit.jobs -= 1;
        if mem::take(&mut tray.credit.is_answer_quick) {
            job.mark_imminent();
        }
        if tray.first.is_none() {
            tray.first = Some((job, now));
            self.has_work.store(true, Relaxed);
        } else {
            tray.rest.push((job, now));
        }
        Ok(())
    }

    /// Enters every job in the books. No more can come until the tray is handed to `reopen`.
    #[inline]
    pub(super) fn close(&self, books: &mut Books) -> MutexGuard<'_, Tray> {
        let mut tray = self.tray.lock();
        books.enter(tray.first.take(), &mut tray.rest);
        tray
    }

    #[inline]
    pub(super) fn reopen(&self, mut tray: MutexGuard<'_, Tray>, machine: &Machine<Job>) {
        tray.credit = machine.credit();
        self.has_work.store(machine.has_promised(), Relaxed);
    }

    /// As `close`, for a worker that wants its next job. With work to spare, the inbox stays open.
    ///
    /// Jobs that arrive meanwhile are not forgotten: the machine has somebody coming for the spare
    /// job, and whoever comes for the last one looks here.
    #[inline]
    pub(super) fn close_for_worker(&self, books: &mut Books) -> Option<MutexGuard<'_, Tray>> {
        if books.machine.has_work_to_spare(0) {
            return None;
        }
        let mut tray = self.tray.lock();
        let count = usize::from(tray.first.is_some()) + tray.rest.len();
        if !books.machine.has_work_to_spare(count) {
            books.enter(tray.first.take(), &mut tray.rest);
            return Some(tray);
        }
        let first = tray.first.take();
        let mut batch = mem::replace(&mut tray.rest, mem::take(&mut books.spare_letters));
        tray.credit.jobs = books.machine.credit().jobs.saturating_sub(count);
        drop(tray);
        books.enter(first, &mut batch);
        books.spare_letters = batch;
        None
    }
}

impl Books {
    #[inline]
    fn enter(&mut self, first: Option<Letter>, rest: &mut Vec<Letter>) {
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
