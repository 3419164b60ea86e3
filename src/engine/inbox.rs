//! A short cut for submitters, which keeps them off the machine's lock and cache lines.
//!
//! The machine says ahead of time how many jobs it is sure to take, with no thread to start or wake.
//! While there is such room, a submitter only leaves its job here. The job is admitted ahead of the
//! next operation that it could bear on, so nobody can tell that it was ever anywhere else.

use std::mem;

use super::Locked;
use crate::base::sync::atomic::Ordering::Relaxed;
use crate::base::sync::atomic::{AtomicBool, AtomicU64};
use crate::base::sync::{Mutex, MutexGuard, Padded};
use crate::base::time::Time;
use crate::job::{Custody, Job, LaneId, Request};
use crate::machine::{InboxRoom, JobRef, Machine, WorkerId};

const NO_LANE: u64 = 0;

/// Laid out so that a lone job moves between cores in one cache line.
#[derive(Default)]
#[repr(C)]
pub(super) struct Inbox {
    /// Whether a job is here or ready. Spinning workers poll it, and ask in the end anyway, so it
    /// need not be exact.
    has_work: AtomicBool,
    contents: Mutex<Contents>,
    /// The number of a lane that every job here belongs to, or else `NO_LANE`. It seldom changes, so a
    /// worker can read it without taking a cache line from the submitters.
    only_lane: Padded<AtomicU64>,
}

#[derive(Default)]
#[repr(C)]
struct Contents {
    room: InboxRoom,
    first: Option<Job>,
    rest: Vec<Job>,
}

/// An inbox that has been emptied into the machine. No job can come for as long as this is held.
pub(super) struct EmptyInbox<'a> {
    contents: MutexGuard<'a, Contents>,
    has_work: &'a AtomicBool,
}

impl Inbox {
    #[inline]
    pub(super) fn has_work(&self) -> bool {
        self.has_work.load(Relaxed)
    }

    /// Gives the job back if it must go to the machine itself.
    #[inline(always)]
    pub(super) fn push(&self, job: Job, request: Request, now: Time) -> Result<(), Job> {
        if !request.may_use_inbox() || !job.options().are_fifo() {
            return Err(job);
        }
        let lane = job.options().lane_for(request).map_or(NO_LANE, |lane| lane.id.number());
        let mut contents = self.contents.lock();
        if !contents.room.is_enough_for(job.options(), request, now)
            || job.options().serial_refusal(request).is_some()
            || !job.custody.try_change(Custody::Outside, Custody::InPool)
        {
            return Err(job);
        }
        job.progress.begin(request, now);
        job.progress.set_handle_spin(contents.room.handle_spin());
        contents.room.use_for(1);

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

    /// Admits every job that is here.
    #[inline]
    pub(super) fn empty_into(&self, locked: &mut Locked) -> EmptyInbox<'_> {
        let mut contents = self.contents.lock();
        locked.admit_all(contents.first.take(), &mut contents.rest);
        EmptyInbox { contents, has_work: &self.has_work }
    }

    /// Does no more of `empty_into` than a worker needs before it asks for its next job.
    ///
    /// `None` means that the inbox is unlocked, and that submitters go on meanwhile.
    #[inline]
    pub(super) fn empty_for_worker(
        &self,
        locked: &mut Locked,
        worker: WorkerId,
    ) -> Option<EmptyInbox<'_>> {
        let has_only_jobs_of = |lane: LaneId| self.only_lane.load(Relaxed) == lane.number();
        if locked.machine.may_skip_inbox(worker, has_only_jobs_of) {
            return None;
        }
        let contents = self.contents.lock();
        if contents.first.is_none() {
            return Some(EmptyInbox { contents, has_work: &self.has_work });
        }
        Self::unlock_and_admit(contents, locked);
        (!locked.machine.may_leave_inbox_open(worker)).then(|| self.empty_into(locked))
    }

    /// The jobs are in another core's cache, so admitting them is slow.
    #[inline]
    fn unlock_and_admit(mut contents: MutexGuard<'_, Contents>, locked: &mut Locked) {
        let first = contents.first.take();
        let mut rest = mem::replace(&mut contents.rest, mem::take(&mut locked.spare_buffer));
        contents.room = locked.machine.inbox_room();
        contents.room.use_for(1 + rest.len());
        drop(contents);
        locked.admit_all(first, &mut rest);
        locked.spare_buffer = rest;
    }
}

impl EmptyInbox<'_> {
    /// Unlocks it, with the room that `machine` has now.
    #[inline]
    pub(super) fn renew_room(mut self, machine: &Machine<Job>) {
        self.contents.room = machine.inbox_room();
        self.has_work.store(machine.has_ready_jobs(), Relaxed);
    }
}

impl Locked {
    #[inline]
    fn admit_all(&mut self, first: Option<Job>, rest: &mut Vec<Job>) {
        let Some(first) = first else { return };
        self.admit_from_inbox(first);
        if !rest.is_empty() {
            rest.drain(..).for_each(|job| self.admit_from_inbox(job));
        }
    }

    fn admit_from_inbox(&mut self, job: Job) {
        self.counts.note_inbox_job(job.request());
        self.machine.admit_from_inbox(job);
    }
}
