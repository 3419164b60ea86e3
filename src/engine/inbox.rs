//! A short cut for plain jobs, which keeps their submitters off the machine's lock and cache lines.
//!
//! The machine grants credit for jobs that it is sure to accept, with no thread to start or wake. A
//! submitter that has credit only leaves its job here. Whoever next locks the machine enters such
//! jobs first, so nobody can tell that they were ever anywhere else.

use std::mem;

use super::Locked;
use super::admit::closed_serial;
use crate::base::sync::atomic::Ordering::Relaxed;
use crate::base::sync::atomic::{AtomicBool, AtomicU64};
use crate::base::sync::{Mutex, MutexGuard, Padded};
use crate::base::time::Time;
use crate::job::{Custody, Job, Request};
use crate::machine::{Credit, JobRef, Machine, WorkerId};

const NO_LANE: u64 = u64::MAX;

/// Laid out so that a lone job moves between cores in one cache line.
#[derive(Default)]
#[repr(C)]
pub(super) struct Inbox {
    /// Whether a job is here or ready, for spinning workers to watch.
    has_work: AtomicBool,
    contents: Mutex<Contents>,
    /// The number of a lane that every job here belongs to, or else `NO_LANE`. It seldom changes, so a
    /// worker can read it without taking a cache line from the submitters.
    only_lane: Padded<AtomicU64>,
}

#[derive(Default)]
#[repr(C)]
pub(super) struct Contents {
    credit: Credit,
    first: Option<Job>,
    rest: Vec<Job>,
}

impl Inbox {
    #[inline]
    pub(super) fn has_work(&self) -> bool {
        self.has_work.load(Relaxed)
    }

    /// Accepts an ordinary job, or gives it back if there is no credit.
    #[inline]
    pub(super) fn post(&self, job: Job, request: Request, now: Time) -> Result<(), Job> {
        let mut contents = self.contents.lock();
        if !contents.credit.covers(job.options(), request, now)
            || closed_serial(&job, request).is_some()
            || !job.custody.try_change(Custody::Outside, Custody::InPool)
        {
            return Err(job);
        }
        job.progress.begin(request, now);
        job.progress.set_handle_spin(contents.credit.spend(1));
        let lane = job.lane().map_or(NO_LANE, |lane| lane.id.number());
        if self.only_lane.load(Relaxed) != lane {
            self.only_lane.store(if contents.first.is_none() { lane } else { NO_LANE }, Relaxed);
        }
        if contents.first.is_none() {
            contents.first = Some(job);
            self.has_work.store(true, Relaxed);
        } else {
            contents.rest.push(job);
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

    /// As `close`, for a worker that wants its next job. If it is sure of one, the inbox stays open.
    ///
    /// Jobs that arrive meanwhile are not forgotten: whoever was to come for them still will.
    #[inline]
    pub(super) fn close_for_worker(
        &self,
        locked: &mut Locked,
        worker: WorkerId,
    ) -> Option<MutexGuard<'_, Contents>> {
        if locked
            .machine
            .may_skip_inbox(worker, |lane| self.only_lane.load(Relaxed) == lane.number())
        {
            return None;
        }
        let mut contents = self.contents.lock();
        if !contents.rest.is_empty() {
            // Entered outside the inbox's lock, so that submitters need not wait for that.
            let first = contents.first.take();
            let mut rest = mem::replace(&mut contents.rest, mem::take(&mut locked.spare_buffer));
            contents.credit = locked.machine.credit();
            contents.credit.spend(1 + rest.len() as u16);
            drop(contents);
            locked.enter(first, &mut rest);
            locked.spare_buffer = rest;
            if locked.machine.goes_straight_on(worker) {
                return None;
            }
            contents = self.contents.lock();
        }
        locked.enter(contents.first.take(), &mut contents.rest);
        (!locked.machine.goes_straight_on(worker)).then_some(contents)
    }
}

impl Locked {
    #[inline]
    fn enter(&mut self, first: Option<Job>, rest: &mut Vec<Job>) {
        let Some(first) = first else { return };
        self.enter_one(first);
        if !rest.is_empty() {
            rest.drain(..).for_each(|job| self.enter_one(job));
        }
    }

    fn enter_one(&mut self, job: Job) {
        self.reading.note_posted(job.progress.request());
        self.machine.admit_on_credit(job);
    }
}
