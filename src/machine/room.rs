//! All arithmetic on limits and permits. Nothing here changes the machine.
//!
//! Two questions are kept apart. *Is there room?* is reckoned from max, and decides refusals. *May
//! a job start?* is reckoned from the thread limit, which is lower only under `Adaptive`.

use super::Machine;
use super::job_ref::JobRef;
use crate::base::error::{Cause, Fullness};
use crate::base::limits::Growth;

impl<J: JobRef> Machine<J> {
    /// How many more jobs would not be refused.
    #[inline]
    pub(super) fn room(&self) -> usize {
        self.room_with_added_threads(self.addable_threads()).saturating_sub(self.permits)
    }

    /// How many more jobs the pool could hold with `added` more threads, permits aside.
    ///
    /// The queued jobs of lanes take no queue slot, but they do have first call on spare threads.
    #[inline]
    pub(super) fn room_with_added_threads(&self, added: usize) -> usize {
        let (of_lanes, others) = (self.queue.of_lanes(), self.queue.len() - self.queue.of_lanes());
        let with = |threads: usize| {
            self.capacity().saturating_add(threads.saturating_sub(of_lanes)).saturating_sub(others)
        };
        if self.is_adaptive() {
            // Jobs that the limit holds back overfill the queue, at the cost of threads' room.
            with(self.free_or_starting_threads().saturating_add(added))
        } else {
            // Only forced jobs overfill it here, and a thread that may be added is room all the same.
            with(self.free_or_starting_threads()).saturating_add(added)
        }
    }

    /// How many more jobs of any kind fit before the queue is full, which makes `QueueFirst` grow.
    #[inline]
    pub(super) fn room_until_queue_is_full(&self) -> usize {
        self.capacity()
            .saturating_add(self.free_or_starting_threads())
            .saturating_sub(self.queue.len())
    }

    /// Whether a waiter that a forced job has overtaken may come in: the other jobs alone must stay
    /// within the pool's bounds.
    pub(super) fn has_room_but_for_forced_jobs(&self) -> bool {
        let (others, capacity) = (self.queue.len() - self.queue.ignoring_room(), self.capacity());
        others < capacity.max(1) && others + self.permits < capacity.saturating_add(self.limits.max)
    }

    /// Whether a waiter may take a free thread ahead of the queue. This is `room`, but that jobs which
    /// ignore room have no first call on the thread.
    pub(super) fn has_room_to_pass_queue(&self) -> bool {
        let threads = self.free_or_starting_threads().saturating_add(self.addable_threads());
        let taken = self.queue.len() - self.queue.ignoring_room() + self.permits;
        taken < self.capacity().saturating_add(threads)
    }

    pub(super) fn reason_for_no_room(&self) -> Cause {
        match &self.spawn_failure {
            Some(failure)
                if self.room_with_added_threads(self.threads_below_max()) > self.permits =>
            {
                failure.cause()
            }
            _ => Cause::Full(Fullness {
                max_threads: self.limits.max,
                queue_capacity: self.capacity(),
                permits: self.permits,
            }),
        }
    }

    #[inline]
    fn capacity(&self) -> usize {
        self.limits.capacity.unwrap_or(usize::MAX)
    }

    #[inline]
    pub(super) fn is_adaptive(&self) -> bool {
        self.limits.growth == Growth::Adaptive
    }

    /// The most jobs that may be active, joined ones aside.
    #[inline]
    pub(crate) fn thread_limit(&self) -> usize {
        if !self.is_adaptive() {
            return self.limits.max;
        }
        self.sizing.limit().clamp(self.limits.core.max(1), self.limits.max)
    }

    /// How many more jobs the limit of an adaptive pool lets start.
    #[inline]
    pub(super) fn starts_allowed(&self) -> usize {
        if !self.is_adaptive() {
            return usize::MAX;
        }
        let started = self.workers.busy() + self.ready.len() + self.workers.starting_with_job();
        self.thread_limit().saturating_sub(started)
    }

    /// Threads that no job has a claim on. Those above max are about to retire, so they are not free.
    #[inline]
    pub(super) fn free_threads(&self) -> usize {
        let staying = self.workers.threads().min(self.places);
        staying.saturating_sub(self.workers.busy() + self.ready.len())
    }

    /// Threads that are free, or will be as soon as they have started.
    #[inline]
    fn free_or_starting_threads(&self) -> usize {
        self.free_threads() + self.workers.starting_without_job()
    }

    /// Free threads that may be given a job.
    #[inline]
    pub(super) fn free_threads_within_limit(&self) -> usize {
        self.free_threads().min(self.starts_allowed())
    }

    /// Whether the pool starts threads for jobs that are already queued, and not only as jobs come.
    #[inline]
    pub(super) fn grows_for_queue(&self) -> bool {
        self.is_adaptive() || self.is_losing_threads()
    }

    /// Whether it may have to now.
    #[inline]
    pub(super) fn may_grow_for_queue(&self) -> bool {
        !self.queue.is_empty() && self.grows_for_queue() && self.workers.len() < self.thread_limit()
    }

    /// An adaptive pool's room allows for the jobs that its limit holds back, so it never is.
    pub(super) fn is_queue_past_capacity(&self) -> bool {
        !self.is_adaptive() && self.queue.len() > self.capacity()
    }

    /// Whether a usable thread is left over once every queued job has one.
    #[inline]
    pub(super) fn has_thread_to_spare(&self) -> bool {
        self.free_threads_within_limit() > self.queue.len()
    }

    #[inline]
    fn threads_below_max(&self) -> usize {
        self.limits.max.saturating_sub(self.workers.len())
    }

    /// How many threads may be added. While waiters have a live thread to hope for, those that are
    /// likely to fail do not count, or every waiter would be let in only to fail with its thread.
    #[inline]
    fn addable_threads(&self) -> usize {
        match self.spawn_failure {
            None => self.threads_below_max(),
            Some(_) if self.holds_threads_back() => 0,
            Some(_) if self.waiters.is_empty() => self.threads_below_max(),
            Some(_) => self.threads_worth_trying(),
        }
    }

    /// A thread that is lost has cost a real spawn, and leaves its job in the queue, full or not. So
    /// while the pool has another, even newcomers wait out the pause, try one thread at a time, and
    /// overfill the queue no further.
    fn holds_threads_back(&self) -> bool {
        self.is_losing_threads()
            && self.workers.len() > 0
            && (self.now < self.spawn_retry_at
                || self.workers.has_untried()
                || self.is_queue_past_capacity())
    }

    /// After a failed spawn that is none for a while, and then one at a time until one starts.
    fn threads_worth_trying(&self) -> usize {
        match &self.spawn_failure {
            Some(failure) if self.workers.len() > 0 => {
                let is_trying = self.workers.len() > self.workers.threads()
                    || (self.is_losing_threads() && self.workers.has_untried());
                self.threads_below_max().min(usize::from(failure.may_retry() && !is_trying))
            }
            _ => self.threads_below_max(),
        }
    }

    #[inline]
    fn may_start_thread(&self) -> bool {
        self.addable_threads() > 0 && self.starts_allowed() > self.queue.len()
    }

    #[inline]
    pub(super) fn needs_core_thread(&self) -> bool {
        self.workers.len() < self.limits.core.max(1) && self.may_start_thread()
    }

    #[inline]
    pub(super) fn needs_extra_thread(&self) -> bool {
        self.may_start_thread()
            && match self.limits.growth {
                Growth::QueueFirst => self.room_until_queue_is_full() == 0,
                Growth::ThreadsFirst => self.free_threads() <= self.queue.len(),
                // One that is on its way counts, or there would be more threads than may work.
                Growth::Adaptive => self.free_or_starting_threads() <= self.queue.len(),
            }
    }

    /// How many jobs could come in a row without any of them starting a thread or being refused.
    #[inline]
    pub(super) fn room_without_growing(&self) -> usize {
        let size = self.workers.len();
        let before_growth = match self.limits.growth {
            _ if size < self.limits.core.max(1) => 0,
            _ if size >= self.thread_limit() => usize::MAX,
            _ if self.is_losing_threads() => 0,
            Growth::QueueFirst => self.room_until_queue_is_full(),
            Growth::ThreadsFirst | Growth::Adaptive => self.free_threads(),
        };
        before_growth.min(self.room())
    }

    /// How many threads to start for jobs that are already queued, after a limit has been raised.
    pub(super) fn threads_for_queue(&self, growth: Growth) -> usize {
        let ceiling = match growth {
            Growth::QueueFirst => self.missing_core_threads(),
            Growth::ThreadsFirst => self.threads_below_max(),
            Growth::Adaptive => self.threads_worth_trying(),
        };
        let ceiling = if self.is_losing_threads() {
            ceiling.min(self.threads_worth_trying())
        } else {
            ceiling
        };
        let may_start = self.queue.len().min(self.starts_allowed());
        may_start.saturating_sub(self.free_or_starting_threads()).min(ceiling)
    }

    pub(crate) fn missing_core_threads(&self) -> usize {
        self.limits.core.saturating_sub(self.workers.len())
    }
}
