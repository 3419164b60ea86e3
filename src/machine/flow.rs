//! Moves jobs forward as room opens up: from waiting or a lane's line, to queued, to ready.

use super::job_ref::JobRef;
use super::waiting::{Patience, QueuePlace};
use super::{Effect, Machine, Shedder};
use crate::base::error::Cause;
use crate::base::time::Time;

impl<J: JobRef> Machine<J> {
    /// Hands out room, turns and free threads, until no job can use any.
    #[inline(always)]
    pub(super) fn move_jobs_forward(&mut self) {
        if !self.is_first_come_first_served() {
            return self.serve_all();
        }
        // What `serve_all` then comes down to.
        while !self.queue.is_empty() && self.free_threads_within_limit() > 0 {
            let job = self.dequeue_first();
            self.make_ready(job);
        }
    }

    /// Whether all there is to do is to give free threads to the queue's first jobs.
    #[inline(always)]
    fn is_first_come_first_served(&self) -> bool {
        self.waiters.is_empty()
            && !self.lanes.need_serving()
            && !self.may_grow_for_queue()
            && !self.patience.is_known()
            && !self.is_shedding_on()
    }

    /// A thread that has just become free counts as room, so waiters must see it first. Otherwise a
    /// busy lane would take it every time. A patience chooses before either, for the same reason.
    fn serve_all(&mut self) {
        self.allow_spawn_retry();
        loop {
            if self.patience.is_known() && self.serve_by_patience() {
                continue;
            }
            if !self.waiters.is_empty() && self.room() > 0 {
                self.admit_waiter();
            } else if let Some(job) = self.lanes.pass_turn(self.now) {
                self.admit_after_wait(job);
            } else if self.free_threads_within_limit() > 0
                && let Some(next) = self.next_queued()
            {
                self.serve_queue(next);
            } else {
                break;
            }
        }
        // While some wait for room, the queue is empty only until permits are used.
        if self.queue.is_empty() && self.waiters.is_empty() {
            (self.patience, self.shedder) = (Patience::UNKNOWN, Shedder::NEW);
        }
        while let Some(lane) = self.lanes.take_awaited_end() {
            self.effects.push(Effect::NotifyLane(lane));
        }
        if self.is_adaptive() {
            self.start_threads_for_queue(self.limits.growth);
        } else if self.is_losing_threads() {
            self.replace_lost_threads();
        }
        self.plan_spawn_retry();
    }

    fn admit_waiter(&mut self) {
        if let Some(waiter) = self.take_next_waiter() {
            self.admit_after_wait(waiter);
        }
    }

    /// Jobs that ignore room could keep the queue full for ever, and then no waiter would get any.
    /// So such a job yields to a waiter that outranks it, and lets in one that it has overtaken.
    fn serve_queue(&mut self, first: QueuePlace) {
        let mut has_overtaken = false;
        if let Some(waiter) = self.waiters.first()
            && self.queue.get(first).request().ignores_room()
        {
            let outranks = waiter.priority() > first.rank.priority();
            if outranks && !waiter.request().is_reservation() {
                return self.put_waiter_first();
            }
            has_overtaken = outranks || waiter.progress().sequence.load() < first.rank.sequence;
        }
        self.give_thread(first);
        if has_overtaken && self.has_room_but_for_forced_jobs() {
            self.admit_waiter();
        }
    }

    /// Makes a queued job ready, unless it is shed.
    pub(super) fn give_thread(&mut self, place: QueuePlace) {
        let job = self.dequeue(place);
        if self.is_shedding_on()
            && let Some(cause) = self.shedder.judge(&job, &self.queue, &self.limits, self.now)
        {
            return self.end_accepted(job, cause);
        }
        self.make_ready(job);
    }

    /// Its priority takes it to the front of the queue, and so to the thread that is free.
    fn put_waiter_first(&mut self) {
        match self.waiters.pop() {
            Some(waiter) if waiter.is_late(self.now) => self.end_unaccepted(waiter, Cause::Expired),
            Some(waiter) => self.accept(waiter),
            None => {}
        }
    }

    #[inline]
    pub(super) fn is_shedding_on(&self) -> bool {
        self.limits.shed_target != std::time::Duration::MAX
    }

    pub(super) fn wait_for_room(&mut self, job: J, sequence: u64) {
        self.wake_joiners_of(&job);
        job.progress().has_waited.store(true);
        self.waiters.push(job, sequence);
    }

    #[inline]
    pub(super) fn backlog_warning_time(&self) -> Time {
        self.backlog.warning_time(
            &self.limits,
            self.workers.len(),
            self.queue.is_empty().then_some(self.now),
        )
    }

    #[inline(always)]
    pub(super) fn notice_backlog(&mut self) {
        if self.backlog_warning_time() <= self.now {
            self.backlog.has_warned = true;
            self.effects.push(Effect::Backlog { threads: self.workers.threads() });
        }
    }

    /// The one way into the queue.
    #[inline]
    pub(super) fn enqueue(&mut self, job: J) {
        if self.queue.is_empty() {
            self.backlog.since = self.now;
        }
        self.wake_joiners_of(&job);
        self.lanes.count_as_waiting(&job);
        self.notice_move(&job);
        let keeps_age = self.patience.is_known() && self.keeps_age_from_line(&job);
        let sequence =
            if keeps_age { job.progress().sequence.load() } else { self.next_sequence() };
        self.queue.push(job, sequence);
    }

    /// With [`dequeue_first`](Self::dequeue_first), the only way out of the queue.
    pub(super) fn dequeue(&mut self, place: QueuePlace) -> J {
        self.notice_backlog();
        let job = self.queue.take(place);
        self.lanes.count_as_served(&job);
        self.notice_move(&job);
        job
    }

    #[inline(always)]
    fn dequeue_first(&mut self) -> J {
        self.notice_backlog();
        let job = self.queue.pop().expect("the queue is not empty");
        self.lanes.count_as_served(&job);
        self.notice_move(&job);
        job
    }

    /// For a job that enters or leaves the queue.
    #[inline(always)]
    fn notice_move(&mut self, job: &J) {
        if let Some(lane) = job.lane()
            && self.lanes.take_watch(lane.id)
        {
            self.effects.push(Effect::NotifyLane(lane.id));
        }
    }

    #[inline(always)]
    pub(super) fn make_ready(&mut self, job: J) {
        let sequence = self.next_sequence();
        self.ready.push(job, sequence);
    }
}
