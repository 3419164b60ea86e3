//! Moves jobs forward as room opens up: from waiting, to queued, to promised.

use super::entry::{Entry, Opaque};
use super::{Admission, Effect, Machine};
use crate::base::error::Cause;

impl<J: Opaque> Machine<J> {
    /// Gives room to waiters, and free threads to queued jobs, until neither is left.
    #[inline]
    pub(super) fn hand_out_room(&mut self) {
        let can_promote = !self.queue.is_empty() && self.free_threads() > 0;
        if can_promote || !self.waiters.is_empty() || self.shedder.is_some() {
            self.move_jobs_forward();
        }
    }

    fn move_jobs_forward(&mut self) {
        loop {
            if !self.waiters.is_empty() && self.room() > 0 {
                self.admit_waiter();
            } else if self.free_threads() > 0
                && let Some(entry) = self.queue.pop()
            {
                self.promote(entry);
            } else {
                break;
            }
        }
        if let Some(shedder) = &mut self.shedder
            && self.queue.is_empty()
        {
            shedder.reset();
        }
    }

    fn admit_waiter(&mut self) {
        let Some(waiter) = self.waiters.pop() else { return };
        if waiter.is_late(self.now) {
            self.turn_away(waiter, Cause::Expired);
        } else if let Admission::NeedsThread(worker) = self.place(waiter) {
            self.effects.push(Effect::Spawn(worker));
        }
    }

    #[inline]
    fn promote(&mut self, entry: Entry<J>) {
        if let Some(cause) = self.reason_to_shed(&entry) {
            return self.end(entry, cause);
        }
        let overtook = entry.mode.is_protected() && self.waiters.first_is_older_than(&entry.job);
        let ticket = self.next_ticket();
        self.promised.push(entry, ticket);
        // Forced jobs could keep the queue full for ever. So each that overtakes a waiter lets it
        // in, as long as the other jobs alone stay within the pool's bounds.
        if overtook && self.others_leave_room() {
            self.admit_waiter();
        }
    }

    fn others_leave_room(&self) -> bool {
        let (others, capacity) = (self.queue.unprotected(), self.capacity());
        others < capacity.max(1) && others + self.permits < capacity.saturating_add(self.limits.max)
    }

    #[inline]
    fn reason_to_shed(&mut self, entry: &Entry<J>) -> Option<Cause> {
        let shedder = self.shedder.as_mut()?;
        if entry.mode.is_protected() || self.queue.has_lower_than(entry.job.priority()) {
            return None;
        }
        shedder.judge(self.now.since(entry.since), self.now)
    }
}
