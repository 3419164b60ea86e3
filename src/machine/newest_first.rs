//! Applies a [`Patience`] to the queue and its waiters, which count as one place.
//!
//! Waiters still enter the queue oldest first, so the two stay in order of age. It is a free thread
//! that goes to the newest job, in whichever of them that is.

use std::cmp::Reverse;

use super::Machine;
use super::job_ref::JobRef;
use super::waiting::{Patience, QueuePlace};
use crate::base::time::Time;

impl<J: JobRef> Machine<J> {
    /// For a job that is about to be cancelled, wherever it is.
    pub(super) fn learn_patience(&mut self, job: &J) {
        if self.limits.keeps_strict_order() {
            return;
        }
        let is_job = |oldest: Option<&J>| oldest.is_some_and(|it| it.number() == job.number());
        let patience = Patience::shown_by(job, self.now);
        let is_oldest_here = is_job(self.oldest_queued_or_waiting());
        if is_oldest_here {
            self.patience = patience;
        }
        // A line whose jobs get their turn just in time to be cancelled in the queue is as far behind,
        // but would never see a cancel of its own.
        if let Some(lane) = job.lane()
            && (is_oldest_here || is_job(self.lanes.first_in_line(lane.id)))
        {
            self.lanes.set_patience(lane.id, patience);
        }
    }

    /// For a flagged job that has just ended. See [`LateStarts`](super::waiting::LateStarts).
    #[cold]
    pub(super) fn learn_patience_from_late_start(&mut self, job: &J) {
        let is_late = job.is_given_up() && job.has_mostly_waited(self.now);
        if !is_late || self.limits.keeps_strict_order() || !self.late_starts.add(job, self.now) {
            return;
        }
        let patience = Patience::shown_by(job, self.now);
        let was_ahead_of =
            |first: Option<&J>| first.is_some_and(|it| it.priority() <= job.priority());
        if !self.patience.is_known() && was_ahead_of(self.oldest_queued_or_waiting()) {
            self.patience = patience;
        }
        if let Some(lane) = job.lane()
            && !self.lanes.knows_patience(lane.id)
            && was_ahead_of(self.lanes.first_in_line(lane.id))
        {
            self.lanes.set_patience(lane.id, patience);
        }
    }

    /// For a pool that now keeps strict order.
    pub(super) fn forget_patience(&mut self) {
        self.patience = Patience::UNKNOWN;
        self.lanes.forget_patience();
    }

    /// Gives a free thread to the job that the patience chooses. False if there is no such thread, or
    /// the choice is a waiter that must have room first.
    pub(super) fn serve_by_patience(&mut self) -> bool {
        let Some(job) = self.choice_for_free_thread().cloned() else { return false };
        if let Some(place) = self.queue.find(&job) {
            self.give_thread(place);
            return true;
        }
        if job.request().is_reservation() || !self.has_room_to_pass_queue() {
            return false;
        }
        self.waiters.remove(&job);
        self.accept_for_free_thread(job);
        true
    }

    fn choice_for_free_thread(&self) -> Option<&J> {
        if self.free_threads_within_limit() == 0 {
            return None;
        }
        let (oldest, newest) = (self.oldest_queued_or_waiting()?, self.newest_queued_or_waiting()?);
        Some(self.patience.choose(oldest, newest, self.now))
    }

    /// Whether a job from a line enters the queue ahead of later jobs, so as to be the oldest by the
    /// time that it is owed a thread. Any other counts as new, or a lane whose turns were all held by
    /// old jobs would never be served.
    pub(super) fn keeps_age_from_line(&self, job: &J) -> bool {
        job.progress().comes_from_line()
            && self.patience.is_reached_by(self.now.since(offered_at(job)))
    }

    fn newest_queued_or_waiting(&self) -> Option<&J> {
        let (queued, waiter) = (self.queue.newest(), self.waiters.newest());
        let newest = queued.into_iter().chain(waiter);
        if queued.is_some_and(|job| job.progress().comes_from_line()) {
            // Its number says whether it has kept its age.
            newest.max_by_key(|job| (job.priority(), job.progress().sequence.load()))
        } else {
            newest.max_by_key(|job| (job.priority(), offered_at(*job)))
        }
    }

    fn oldest_queued_or_waiting(&self) -> Option<&J> {
        let queued = self.queue.first().map(|first| self.queue.get(first));
        let oldest = queued.into_iter().chain(self.waiters.first());
        oldest.min_by_key(|job| (Reverse(job.priority()), offered_at(*job)))
    }

    /// The job for a thread that no waiter can take.
    #[inline]
    pub(super) fn next_queued(&self) -> Option<QueuePlace> {
        let first = self.queue.first()?;
        if !self.patience.is_known() {
            return Some(first);
        }
        self.queue.find(self.patience.choose(self.queue.get(first), self.queue.newest()?, self.now))
    }

    /// The waiter that is to have room. A reservation never takes a thread, so it is chosen here.
    #[inline]
    pub(super) fn take_next_waiter(&mut self) -> Option<J> {
        if self.patience.is_known() {
            let chosen =
                self.patience.choose(self.waiters.first()?, self.waiters.newest()?, self.now);
            if chosen.request().is_reservation() {
                let reservation = chosen.clone();
                return self.waiters.remove(&reservation);
            }
        }
        self.waiters.pop()
    }
}

fn offered_at(job: &impl JobRef) -> Time {
    job.progress().offered_at.load()
}
