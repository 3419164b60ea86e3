//! Admission: core, queue, max, reject.
//!
//! To *admit* a job is to decide where it goes. It is `accepted`, and counted so, only once it is
//! queued or active, which may be after a wait for its time, its turn or room.

use super::job_ref::{JobRef, Refused};
use super::{Effect, Machine, WorkerId};
use crate::base::error::Cause;
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::job::Request;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Admission {
    /// The caller has no more to do: the job is accepted, or waits for its time, its turn or room.
    Done,
    /// The job is not counted until the caller has started this thread for it, and reported.
    NeedsThread(WorkerId),
}

/// The four branches of Java's algorithm.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Branch {
    /// Start a thread, since the pool is below its core size.
    Core,
    /// Leave the job to the threads that there are. If one is free, it need not really queue.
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
        let mut offered_at = self.now;
        if request.has_permit() {
            self.permits -= 1;
            offered_at = self.now - job.options().waited_for_permit;
        }
        job.progress().begin(request, offered_at);
        let verdict = self.find_place(job);
        self.notice_backlog();
        self.restore_invariants();
        verdict
    }

    /// Refuses a job for a reason that only the caller can see, and counts it as `admit` would.
    pub(crate) fn refuse_new(&mut self, job: J, request: Request, cause: Cause) -> Refused<J> {
        self.permits -= usize::from(request.has_permit());
        job.progress().begin(request, self.now);
        let refused = self.refuse(job, cause);
        self.restore_invariants();
        refused
    }

    #[inline]
    fn find_place(&mut self, job: J) -> Result<Admission, Refused<J>> {
        if !self.is_open_to(job.request()) {
            return Err(self.refuse(job, Cause::ShutDown));
        }
        if job.is_late(self.now) {
            return Err(self.refuse(job, Cause::Expired));
        }
        if job.request().is_scheduled() {
            self.schedule(job);
            return Ok(Admission::Done);
        }
        self.track_deadline(&job);

        if let Some(cause) = self.reason_for_lane_to_refuse(&job) {
            return Err(self.refuse(job, cause));
        }
        if job.request().is_in_lane() && !self.lanes.take_turn(&job) {
            let sequence = self.next_sequence();
            self.lanes.join_line(job, sequence);
            return Ok(Admission::Done);
        }

        match self.choose(!job.request().needs_room() || self.room() > 0) {
            Branch::Reject => return self.reject(job).map(|()| Admission::Done),
            _ if job.request().is_reservation() => self.grant(job),
            Branch::Queue if job.request().has_permit() && self.must_be_judged(&job) => {
                self.totals.accepted += 1;
                self.enqueue(job);
            }
            Branch::Queue => self.accept(job),
            Branch::Core | Branch::Max => {
                // Its place among the waiters, should the thread fail to start.
                job.progress().sequence.store(self.next_sequence());
                return Ok(Admission::NeedsThread(self.workers.add(Some(job))));
            }
        }
        Ok(Admission::Done)
    }

    /// Shedding judges jobs as they leave the queue. One that has waited for its permit passes
    /// through there even if a thread is free, as it would have had it waited for room itself.
    fn must_be_judged(&self, job: &J) -> bool {
        self.is_shedding_on()
            && self.limits.capacity != Some(0)
            && !job.options().waited_for_permit.is_zero()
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

    #[inline]
    fn reason_for_lane_to_refuse(&self, job: &J) -> Option<Cause> {
        job.lane().filter(|_| job.request().is_refused_if_full())?;
        let would_queue = self.choose(true) == Branch::Queue && !self.has_thread_to_spare();
        self.lanes.reason_to_refuse(job, would_queue)
    }

    /// Lets in a job that has waited, and now has a right to a place.
    pub(super) fn admit_after_wait(&mut self, job: J) {
        if job.is_late(self.now) {
            self.end_unaccepted(job, Cause::Expired);
        } else if job.request().is_reservation() {
            self.grant(job);
        } else if self.choose(true) == Branch::Queue
            // A lane would otherwise start a core thread for each turn, beside the one just freed.
            || (job.progress().has_turn.load() && self.has_thread_to_spare())
        {
            self.accept(job);
        } else {
            self.effects.push(Effect::Spawn(self.workers.add(Some(job))));
        }
    }

    /// Counts a job, and gives it a free thread or a place in the queue.
    #[inline]
    pub(super) fn accept(&mut self, job: J) {
        self.totals.accepted += 1;
        self.pace.job_arrived(job.progress().offered_at.load());
        if self.queue.is_empty() && self.free_threads_within_limit() > 0 {
            self.make_ready(job);
        } else {
            self.enqueue(job);
        }
    }

    /// As `accept`, for a waiter that goes ahead of the queue.
    pub(super) fn accept_for_free_thread(&mut self, job: J) {
        if job.is_late(self.now) {
            return self.end_unaccepted(job, Cause::Expired);
        }
        self.totals.accepted += 1;
        self.pace.job_arrived(job.progress().offered_at.load());
        self.make_ready(job);
    }

    fn grant(&mut self, reservation: J) {
        self.permits += 1;
        self.effects.push(Effect::Grant(reservation));
    }

    /// Does what the job asked for in case the pool is full.
    fn reject(&mut self, job: J) -> Result<(), Refused<J>> {
        if job.request().waits_for_room() {
            let sequence = self.next_sequence();
            self.wait_for_room(job, sequence);
            return Ok(());
        }
        let cause = self.reason_for_no_room();
        if let Cause::Full(fullness) = cause
            && job.request().follows_policy()
            && self.limits.evicts
            && let Some(victim) = self.queue.victim_for(job.priority())
        {
            let victim = self.dequeue(victim);
            self.end_accepted(victim, Cause::Discarded(fullness));
            self.accept(job);
            return Ok(());
        }
        Err(self.refuse(job, cause))
    }

    /// Hands a job back to its submitter. A schedule that never came due counts nowhere.
    pub(super) fn refuse(&mut self, job: J, cause: Cause) -> Refused<J> {
        self.totals.rejected += u64::from(!job.request().is_scheduled());
        self.forget(&job);
        Refused { job, cause }
    }

    #[inline]
    fn is_open_to(&self, request: Request) -> bool {
        match self.state {
            RunState::Running => true,
            RunState::Shutdown => request.is_forced() && !self.is_idle(),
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
        self.restore_invariants();
        verdict
    }

    pub(crate) fn return_permit(&mut self, now: Time) {
        self.advance(now);
        self.permits -= 1;
        self.restore_invariants();
    }
}
