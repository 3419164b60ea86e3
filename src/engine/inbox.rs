//! A short cut for plain jobs, which keeps their submitters off the machine's lock and cache lines.
//!
//! The machine says ahead of time how many jobs it is sure to take, with no thread to start or wake.
//! While there is such room, a submitter only leaves its job here. The job is admitted ahead of the
//! next operation that it could bear on, so nobody can tell that it was ever anywhere else.

use std::mem;

use super::Locked;
use crate::base::sync::atomic::AtomicBool;
use crate::base::sync::atomic::Ordering::Relaxed;
use crate::base::sync::{Mutex, MutexGuard};
use crate::base::time::Time;
use crate::job::{Custody, Job, Request};
use crate::machine::{InboxRoom, Machine};

/// Laid out so that a lone job moves between cores in one cache line.
#[derive(Default)]
#[repr(C)]
pub(super) struct Inbox {
    /// Whether a job is here or ready. Spinning workers poll it, and ask in the end anyway, so it
    /// need not be exact.
    has_work: AtomicBool,
    contents: Mutex<Contents>,
}

#[derive(Default)]
#[repr(C)]
pub(super) struct Contents {
    room: InboxRoom,
    first: Option<Job>,
    rest: Vec<Job>,
}

/// An inbox that has been emptied into the machine. No job can come for as long as this is held.
pub(super) type EmptyInbox<'a> = MutexGuard<'a, Contents>;

impl Inbox {
    #[inline]
    pub(super) fn has_work(&self) -> bool {
        self.has_work.load(Relaxed)
    }

    /// Gives the job back if it must go to the machine itself.
    #[inline(always)]
    pub(super) fn push(&self, job: Job, request: Request, now: Time) -> Result<(), Job> {
        if !request.may_use_inbox() || !job.options().are_plain() {
            return Err(job);
        }
        let mut contents = self.contents.lock();
        if !contents.room.is_open(now) || !job.custody.try_change(Custody::Outside, Custody::InPool)
        {
            return Err(job);
        }
        job.progress.begin(request, now);
        job.progress.handle_spins.store(contents.room.take());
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
        if !contents.rest.is_empty() {
            // The jobs are in another core's cache, so this is slow. Submitters go on meanwhile.
            let first = contents.first.take();
            let mut rest = mem::replace(&mut contents.rest, mem::take(&mut locked.spare_buffer));
            drop(contents);
            locked.admit_all(first, &mut rest);
            locked.spare_buffer = rest;
            contents = self.contents.lock();
        }
        if contents.first.is_some() {
            locked.admit_all(contents.first.take(), &mut contents.rest);
        }
        contents
    }

    /// Unlocks the inbox, with the room that `machine` has now.
    #[inline]
    pub(super) fn renew_room(&self, mut empty: EmptyInbox<'_>, machine: &Machine<Job>) {
        empty.room = machine.inbox_room();
        self.has_work.store(machine.has_ready_jobs(), Relaxed);
    }
}

impl Locked {
    #[inline]
    fn admit_all(&mut self, first: Option<Job>, rest: &mut Vec<Job>) {
        for job in first.into_iter().chain(rest.drain(..)) {
            self.counts.note_inbox_job();
            self.machine.admit_from_inbox(job);
        }
    }
}
