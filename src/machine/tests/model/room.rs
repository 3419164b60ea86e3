//! Whether a job has room, and whether it starts a thread. Sums are wide enough not to overflow.

use super::{Age, Model, Place, Record};
use crate::base::error::Fullness;
use crate::base::limits::Growth;
use crate::machine::tests::terms::Why;

impl Model {
    pub(crate) fn is_adaptive(&self) -> bool {
        self.limits.growth == Growth::Adaptive
    }

    pub(super) fn thread_limit(&self) -> usize {
        let wanted = if self.is_adaptive() { self.chosen_limit } else { usize::MAX };
        wanted.max(self.limits.core).max(1).min(self.limits.max)
    }

    /// How many more jobs may become active.
    pub(super) fn starts_allowed(&self) -> usize {
        let limit = if self.is_adaptive() { self.thread_limit() } else { usize::MAX };
        limit.saturating_sub(self.count_if(|it| it.takes_thread() || it.is_launching()))
    }

    pub(super) fn live_threads(&self) -> usize {
        self.threads.iter().filter(|it| it.age != Age::InFactory).count()
    }

    fn free_threads(&self) -> usize {
        self.live_threads().min(self.limits.max).saturating_sub(self.count_if(Record::takes_thread))
    }

    /// Threads that are free, or will be as soon as they have started.
    pub(super) fn spare_threads(&self) -> usize {
        let in_factory = self.threads.len() - self.live_threads();
        self.free_threads() + in_factory - self.count_if(Record::is_launching)
    }

    /// How many jobs could become active on threads that are there.
    pub(super) fn usable_threads(&self) -> usize {
        self.free_threads().min(self.starts_allowed())
    }

    pub(super) fn threads_below_max(&self) -> usize {
        self.limits.max.saturating_sub(self.threads.len())
    }

    pub(super) fn is_spawning_paused(&self) -> bool {
        self.has_latest_spawn_failed && self.flowed_at < self.spawn_pause_ends
    }

    /// After a failed spawn, a pool that has threads pauses, and then tries one at a time.
    pub(super) fn threads_worth_trying(&self) -> usize {
        if !self.has_latest_spawn_failed || self.threads.is_empty() {
            self.threads_below_max()
        } else if self.is_spawning_paused() || self.is_trying_a_thread() {
            0
        } else {
            self.threads_below_max().min(1)
        }
    }

    fn is_trying_a_thread(&self) -> bool {
        let is_on_trial =
            |age| age == Age::InFactory || (age == Age::Fresh && self.is_losing_threads);
        self.threads.iter().any(|it| is_on_trial(it.age))
    }

    pub(super) fn is_overfull(&self) -> bool {
        !self.is_adaptive() && self.count(Place::Queued) as i128 > self.capacity()
    }

    pub(super) fn addable_threads(&self) -> usize {
        let is_held_back =
            self.now < self.spawn_pause_ends || self.is_trying_a_thread() || self.is_overfull();
        if self.is_losing_threads && !self.threads.is_empty() && is_held_back {
            return 0;
        }
        match self.count(Place::Waiting) {
            0 => self.threads_below_max(),
            _ => self.threads_worth_trying(),
        }
    }

    pub(super) fn capacity(&self) -> i128 {
        self.limits.capacity.unwrap_or(usize::MAX) as i128
    }

    /// Free threads, `added` threads and free queue slots.
    pub(super) fn places(&self, added: usize) -> i128 {
        let (mut threads, mut slots) = (self.spare_threads() as i128, self.capacity());
        // In an adaptive pool, a queued job uses up the room of a thread that it is not given.
        let added_first = if self.is_adaptive() { added } else { 0 };
        threads += added_first as i128;
        for record in self.jobs.iter().filter(|it| it.place == Place::Queued) {
            *(if record.job.lane.is_some() { &mut threads } else { &mut slots }) -= 1;
        }
        (threads.max(0) + slots).max(0) + (added - added_first) as i128
    }

    pub(super) fn has_room(&self) -> bool {
        self.places(self.addable_threads()) > self.permits as i128
    }

    pub(super) fn why_no_room(&self) -> Why {
        if self.places(self.threads_below_max()) > self.permits as i128 {
            return Why::SpawnFailed;
        }
        let queue_capacity = self.limits.capacity.expect("an unbounded queue is never full");
        Why::Full(Fullness { max_threads: self.limits.max, queue_capacity, permits: self.permits })
    }

    /// Whether a job that entered now would start a thread.
    pub(super) fn grows(&self) -> bool {
        let queued = self.count(Place::Queued);
        let lacks_core = self.threads.is_empty() || self.threads.len() < self.limits.core;
        let has_better_place = match self.limits.growth {
            Growth::QueueFirst => self.capacity() + self.spare_threads() as i128 > queued as i128,
            Growth::ThreadsFirst => self.free_threads() > queued,
            Growth::Adaptive => self.spare_threads() > queued,
        };
        let may_grow = self.addable_threads() > 0 && self.starts_allowed() > queued;
        may_grow && (lacks_core || !has_better_place)
    }

    /// Whether a job that entered now would find a thread, after all that are queued.
    pub(super) fn has_thread_to_spare(&self) -> bool {
        self.usable_threads() > self.count(Place::Queued)
    }
}
