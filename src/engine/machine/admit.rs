//! The one way in: core, queue, max, reject.

use super::entry::{Entry, Mode, Opaque};
use super::{Effect, Machine, WorkerId};
use crate::base::error::{Cause, Fullness};
use crate::base::limits::Growth;
use crate::base::state::RunState;
use crate::base::time::Time;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Admission {
    /// The caller has no more to do: the job is accepted, or is waiting for room.
    Done,
    /// The job is not counted until the caller has started this thread for it, and reported.
    NeedsThread(WorkerId),
}

/// A job that is counted as `rejected`, and is its submitter's again.
#[derive(Debug)]
pub(crate) struct Refused<J> {
    pub(crate) job: J,
    pub(crate) cause: Cause,
}

impl<J: Opaque> Machine<J> {
    #[inline]
    pub(crate) fn admit(&mut self, job: J, mode: Mode, now: Time) -> Result<Admission, Refused<J>> {
        self.advance(now);
        self.permits -= usize::from(mode == Mode::Permit);
        let admission = self.judge(Entry { job, since: self.now, mode });
        self.settle();
        admission
    }

    /// Counts a job that cannot be admitted for a reason of the caller's.
    pub(crate) fn reject(&mut self, job: J, mode: Mode, cause: Cause) -> Refused<J> {
        self.permits -= usize::from(mode == Mode::Permit);
        self.totals.rejected += 1;
        self.settle();
        Refused { job, cause }
    }

    #[inline]
    fn judge(&mut self, entry: Entry<J>) -> Result<Admission, Refused<J>> {
        if !self.is_open_to(entry.mode) {
            return Err(self.refuse(entry, Cause::ShutDown));
        }
        if entry.is_late(self.now) {
            return Err(self.refuse(entry, Cause::Expired));
        }
        if entry.mode.may_overfill() || self.room() > 0 {
            return Ok(self.place(entry));
        }
        match entry.mode {
            Mode::Policy if self.evict_for(&entry.job) => self.accept(entry),
            Mode::Policy | Mode::Try => return Err(self.refuse(entry, self.full())),
            _ => {
                let ticket = self.next_ticket();
                self.waiters.push(entry, ticket);
            }
        }
        Ok(Admission::Done)
    }

    /// Finds the place for a job that has a right to one.
    #[inline]
    pub(super) fn place(&mut self, entry: Entry<J>) -> Admission {
        if entry.mode == Mode::Reserve {
            self.permits += 1;
            self.effects.push(Effect::Grant(entry.job));
        } else if self.calls_for_thread(entry.mode) {
            return Admission::NeedsThread(self.crew.enlist(Some(entry)));
        } else {
            self.accept(entry);
        }
        Admission::Done
    }

    #[inline]
    fn calls_for_thread(&self, mode: Mode) -> bool {
        // In `Shutdown` idle threads are gone, and a lane would start a new one for every turn.
        if mode == Mode::Turn && self.state == RunState::Shutdown && self.crew.threads() > 0 {
            return false;
        }
        let would_wait = match self.limits.growth {
            Growth::QueueFirst => self.vacancies() == 0,
            Growth::ThreadsFirst | Growth::Adaptive => self.free_threads() <= self.queue.len(),
        };
        self.crew.size() < self.limits.core.max(1) || (would_wait && self.addable_threads() > 0)
    }

    #[inline]
    pub(super) fn accept(&mut self, entry: Entry<J>) {
        self.totals.accepted += 1;
        self.spinning.job_arrived(entry.since);
        let ticket = self.next_ticket();
        if self.queue.is_empty() && self.free_threads() > 0 {
            self.promised.push(entry, ticket);
        } else {
            self.queue.push(entry, ticket);
        }
    }

    /// How many more jobs would not be refused.
    #[inline]
    pub(super) fn room(&self) -> usize {
        self.vacancies().saturating_add(self.addable_threads()).saturating_sub(self.permits)
    }

    /// How many more jobs fit without another thread.
    #[inline]
    pub(super) fn vacancies(&self) -> usize {
        let takers = self.free_threads() + self.crew.starting_without_job();
        self.capacity().saturating_add(takers).saturating_sub(self.queue.len())
    }

    /// Threads above the maximum are about to retire, so they are not free.
    #[inline]
    pub(super) fn free_threads(&self) -> usize {
        let usable = self.crew.threads().min(self.limits.max);
        usable.saturating_sub(self.crew.busy() + self.promised.len())
    }

    #[inline]
    pub(super) fn addable_threads(&self) -> usize {
        self.limits.max.saturating_sub(self.crew.size())
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.limits.capacity.unwrap_or(usize::MAX)
    }

    #[inline]
    pub(crate) fn is_open_to(&self, mode: Mode) -> bool {
        match self.state {
            RunState::Running => true,
            RunState::Shutdown => mode == Mode::Turn || (mode == Mode::Force && !self.is_idle()),
            _ => false,
        }
    }

    pub(super) fn refuse(&mut self, entry: Entry<J>, cause: Cause) -> Refused<J> {
        // A turn that meets `Stop` goes back to its lane, to be drained from there.
        let goes_back = entry.mode == Mode::Turn && matches!(cause, Cause::ShutDown);
        self.totals.rejected += u64::from(!goes_back);
        Refused { job: entry.job, cause }
    }

    fn evict_for(&mut self, job: &J) -> bool {
        let victim = self.limits.evicts.then(|| self.queue.evict(job.priority())).flatten();
        victim.map(|victim| self.end(victim, Cause::Discarded(self.fullness()))).is_some()
    }

    fn full(&self) -> Cause {
        Cause::Full(self.fullness())
    }

    fn fullness(&self) -> Fullness {
        let (max_threads, permits) = (self.limits.max, self.permits);
        Fullness { max_threads, queue_capacity: self.capacity(), permits }
    }

    pub(crate) fn try_reserve(&mut self) -> Result<(), Cause> {
        self.check_open(Mode::Reserve)?;
        if self.room() == 0 {
            self.totals.rejected += 1;
            return Err(self.full());
        }
        self.permits += 1;
        Ok(())
    }

    pub(crate) fn return_permit(&mut self, now: Time) {
        self.advance(now);
        self.permits -= 1;
        self.settle();
    }

    /// For what does not come through `admit`, but is to be refused and counted alike.
    pub(crate) fn check_open(&mut self, mode: Mode) -> Result<(), Cause> {
        if self.is_open_to(mode) {
            return Ok(());
        }
        self.totals.rejected += 1;
        Err(Cause::ShutDown)
    }
}
