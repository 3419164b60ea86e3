//! The two places where jobs wait: in the queue for a thread, and ahead of that for room.

use std::cmp::Reverse;

use super::entry::{Entry, Opaque};
use super::line::{Line, Rank};

/// One order of service, kept as two lines so that eviction need not search past protected jobs.
pub(super) struct Queue<J> {
    plain: Line<J>,
    protected: Line<J>,
}

impl<J: Opaque> Queue<J> {
    pub(super) fn new() -> Self {
        Self { plain: Line::new(), protected: Line::new() }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.plain.len() + self.protected.len()
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.plain.is_empty() && self.protected.is_empty()
    }

    #[inline]
    pub(super) fn has_priorities(&self) -> bool {
        self.plain.has_priorities() || self.protected.has_priorities()
    }

    pub(super) fn unprotected(&self) -> usize {
        self.plain.len()
    }

    #[inline]
    pub(super) fn push(&mut self, entry: Entry<J>, ticket: u64) {
        let line = if entry.mode.is_protected() { &mut self.protected } else { &mut self.plain };
        line.push(entry, ticket);
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<Entry<J>> {
        let protected_is_first = !self.protected.is_empty()
            && self
                .plain
                .first_rank()
                .is_none_or(|plain| self.protected.first_rank() < Some(plain));
        if protected_is_first { self.protected.pop() } else { self.plain.pop() }
    }

    pub(super) fn remove(&mut self, job: &J) -> Option<Entry<J>> {
        self.plain.remove(job).or_else(|| self.protected.remove(job))
    }

    /// Takes the oldest unprotected job of the lowest priority, unless that is above `priority`.
    pub(super) fn evict(&mut self, priority: i32) -> Option<Entry<J>> {
        let victim = self.plain.lowliest_rank().filter(|(lowest, _)| lowest.0 <= priority)?;
        self.plain.take(victim, |_| true)
    }

    /// Whether an unprotected job has a priority below `priority`.
    pub(super) fn has_lower_than(&self, priority: i32) -> bool {
        self.plain.lowliest_rank().is_some_and(|(lowest, _)| lowest.0 < priority)
    }

    /// In no particular order.
    pub(super) fn iter(&self) -> impl Iterator<Item = &Entry<J>> {
        self.plain.iter().chain(self.protected.iter())
    }

    pub(super) fn in_order(&self) -> Vec<&Entry<J>> {
        let mut entries: Vec<_> = self.iter().collect();
        entries
            .sort_by_key(|entry| -> Rank { (Reverse(entry.job.priority()), entry.job.ticket()) });
        entries
    }
}

/// Jobs and reservations that the pool owns but has no room for, and does not count.
pub(super) struct Waiters<J> {
    line: Line<J>,
    callers: usize,
}

impl<J: Opaque> Waiters<J> {
    pub(super) fn new() -> Self {
        Self { line: Line::new(), callers: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.line.len()
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.line.is_empty()
    }

    pub(super) fn has_callers(&self) -> bool {
        self.callers > 0
    }

    /// Whether the next waiter came before `job` was queued.
    pub(super) fn first_is_older_than(&self, job: &J) -> bool {
        self.line.first_rank().is_some_and(|(_, ticket)| ticket < job.ticket())
    }

    pub(super) fn push(&mut self, entry: Entry<J>, ticket: u64) {
        self.callers += usize::from(entry.mode.is_caller());
        self.line.push(entry, ticket);
    }

    pub(super) fn pop(&mut self) -> Option<Entry<J>> {
        self.line.pop().inspect(|entry| self.callers -= usize::from(entry.mode.is_caller()))
    }

    pub(super) fn remove(&mut self, job: &J) -> Option<Entry<J>> {
        self.line.remove(job).inspect(|entry| self.callers -= usize::from(entry.mode.is_caller()))
    }
}
