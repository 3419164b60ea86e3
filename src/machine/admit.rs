//! The one way in: core, queue, max, reject.

use super::entry::{Entry, JobRef};
use super::request::{IfFull, Origin};
use super::{Effect, Machine, Request, WorkerId};
use crate::base::error::Cause;
use crate::base::state::RunState;
use crate::base::time::Time;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Admission {
    /// The caller has no more to do: the job is accepted, or waits for its time, its turn or room.
    Done,
    /// The job is not counted until the caller has started this thread for it, and reported.
    NeedsThread(WorkerId),
}

/// A job that was not admitted, and is its submitter's again.
#[derive(Debug)]
pub(crate) struct Refused<J> {
    pub(crate) job: J,
    pub(crate) cause: Cause,
}

/// The four branches of Java's algorithm.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Branch {
    /// Start a thread, since the pool is below its core size.
    Core,
    /// Leave the job to the threads that there are, be one of them free or not.
    Queue,
    /// Start a thread beyond the core size.
    Max,
    Reject,
}

impl<J: JobRef> Machine<J> {
    #[inline]
    pub(crate) fn admit(
        &mut self,
        job: J,
        request: Request,
        now: Time,
    ) -> Result<Admission, Refused<J>> {
        self.advance(now);
        self.permits -= usize::from(request.origin == Origin::Permit);
        let verdict = self.find_place(Entry::new(job, request, self.now));
        self.notice_backlog();
        self.settle();
        verdict
    }

    /// Refuses a job for a reason that only the caller can see, and counts it as `admit` would.
    pub(crate) fn deny(&mut self, job: J, request: Request, cause: Cause) -> Refused<J> {
        self.permits -= usize::from(request.origin == Origin::Permit);
        let refused = self.refuse(Entry::new(job, request, self.now), cause);
        self.settle();
        refused
    }

    #[inline]
    fn find_place(&mut self, mut entry: Entry<J>) -> Result<Admission, Refused<J>> {
        if !self.is_open_to(entry.request) {
            return Err(self.refuse(entry, Cause::ShutDown));
        }
        if entry.is_late(self.now) {
            return Err(self.refuse(entry, Cause::Expired));
        }
        if entry.request.is_scheduled() {
            self.schedule(entry);
            return Ok(Admission::Done);
        }
        self.watch_deadline(&entry.job);

        if entry.request.in_lane {
            let has_turn = self.lanes.has_turn_for(&entry);
            let would_wait = !has_turn || self.would_queue();
            if let Some(cause) = self.lanes.reason_to_refuse(&entry, has_turn, would_wait) {
                return Err(self.refuse(entry, cause));
            }
            if !has_turn {
                let ticket = self.next_ticket();
                self.lanes.join_line(entry, ticket);
                return Ok(Admission::Done);
            }
            self.lanes.give_turn(&mut entry);
        }

        match self.choose(!entry.request.needs_room() || self.room() > 0) {
            Branch::Reject => return self.reject(entry).map(|()| Admission::Done),
            _ if entry.request.origin == Origin::Reservation => self.grant(entry),
            Branch::Queue => self.accept(entry),
            Branch::Core | Branch::Max => {
                // Its place among the waiters, should the thread fail to start.
                entry.job.set_ticket(self.next_ticket());
                return Ok(Admission::NeedsThread(self.workers.add(Some(entry))));
            }
        }
        Ok(Admission::Done)
    }

    #[inline]
    fn choose(&self, has_room: bool) -> Branch {
        if has_room && self.needs_core_thread() {
            Branch::Core
        } else if has_room && !self.needs_extra_thread() {
            Branch::Queue
        } else if has_room {
            Branch::Max
        } else {
            Branch::Reject
        }
    }

    /// Whether a job that entered now would count as `queued`.
    fn would_queue(&self) -> bool {
        self.choose(true) == Branch::Queue && !self.has_thread_to_spare()
    }

    /// Lets in a job that has waited, and now has a right to a place.
    pub(super) fn let_in(&mut self, entry: Entry<J>) {
        if entry.is_late(self.now) {
            self.end_unaccepted(entry, Cause::Expired);
        } else if entry.request.origin == Origin::Reservation {
            self.grant(entry);
        } else if self.choose(true) == Branch::Queue
            // A lane would otherwise start a core thread for each turn, beside the one just freed.
            || (entry.has_turn && self.has_thread_to_spare())
        {
            self.accept(entry);
        } else {
            self.effects.push(Effect::Spawn(self.workers.add(Some(entry))));
        }
    }

    /// Counts a job, and gives it a free thread or a place in the queue.
    #[inline]
    pub(super) fn accept(&mut self, entry: Entry<J>) {
        self.totals.accepted += 1;
        self.pace.job_arrived(entry.since);
        if self.queue.is_empty() && self.usable_threads() > 0 {
            self.make_ready(entry);
        } else {
            self.enqueue(entry);
        }
    }

    fn grant(&mut self, reservation: Entry<J>) {
        self.permits += 1;
        self.effects.push(Effect::Grant(reservation.job));
    }

    /// Does what the job asked for in case the pool is full.
    fn reject(&mut self, entry: Entry<J>) -> Result<(), Refused<J>> {
        if entry.request.if_full == IfFull::Wait {
            let ticket = self.next_ticket();
            self.wait_for_room(entry, ticket);
            return Ok(());
        }
        let cause = self.reason_for_no_room();
        if let Cause::Full(fullness) = cause
            && entry.request.if_full == IfFull::Evict
            && self.limits.evicts
            && let Some(victim) = self.queue.victim_for(entry.job.priority())
        {
            let victim = self.dequeue(victim);
            self.end_accepted(victim, Cause::Discarded(fullness));
            self.accept(entry);
            return Ok(());
        }
        Err(self.refuse(entry, cause))
    }

    /// Hands a job back to its submitter. A schedule that never came due counts nowhere.
    pub(super) fn refuse(&mut self, entry: Entry<J>, cause: Cause) -> Refused<J> {
        self.totals.rejected += u64::from(!entry.request.is_scheduled());
        Refused { job: self.forget(entry), cause }
    }

    #[inline]
    fn is_open_to(&self, request: Request) -> bool {
        match self.state {
            RunState::Running => true,
            RunState::Shutdown => request.if_full == IfFull::Force && !self.is_idle(),
            _ => false,
        }
    }

    pub(crate) fn try_reserve(&mut self) -> Result<(), Cause> {
        let verdict = if !self.is_open_to(Request::RESERVE) {
            Err(Cause::ShutDown)
        } else if self.room() == 0 {
            Err(self.reason_for_no_room())
        } else {
            Ok(())
        };
        match verdict {
            Ok(()) => self.permits += 1,
            Err(_) => self.totals.rejected += 1,
        }
        self.settle();
        verdict
    }

    pub(crate) fn return_permit(&mut self, now: Time) {
        self.advance(now);
        self.permits -= 1;
        self.settle();
    }
}
