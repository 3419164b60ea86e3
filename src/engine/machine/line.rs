//! Jobs in order of priority, then of arrival, any of which can leave in O(log n).

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

use super::entry::{Entry, Opaque};

/// Sorts in the order of service.
pub(super) type Rank = (Reverse<i32>, u64);

const DEFAULT: Reverse<i32> = Reverse(0);

/// A ring of this many places is not worth shrinking.
const SMALL: usize = 256;

pub(super) struct Line<J> {
    /// Jobs of the default priority, by ticket. One that leaves from the middle leaves a gap, but
    /// the front is never a gap, and gaps never outnumber jobs for long.
    ring: VecDeque<(u64, Option<Entry<J>>)>,
    gaps: usize,
    /// Jobs of any other priority.
    ranked: BTreeMap<Rank, Entry<J>>,
}

impl<J: Opaque> Line<J> {
    pub(super) fn new() -> Self {
        Self { ring: VecDeque::new(), gaps: 0, ranked: BTreeMap::new() }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.ring.len() - self.gaps + self.ranked.len()
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.ring.is_empty() && self.ranked.is_empty()
    }

    #[inline]
    pub(super) fn has_priorities(&self) -> bool {
        !self.ranked.is_empty()
    }

    /// `ticket` must be higher than any before it.
    #[inline]
    pub(super) fn push(&mut self, entry: Entry<J>, ticket: u64) {
        entry.job.set_ticket(ticket);
        match entry.job.priority() {
            0 => self.ring.push_back((ticket, Some(entry))),
            priority => _ = self.ranked.insert((Reverse(priority), ticket), entry),
        }
    }

    #[inline]
    pub(super) fn first_rank(&self) -> Option<Rank> {
        let ranked = self.ranked.first_key_value().map(|(rank, _)| *rank);
        ranked.into_iter().chain(self.ring_rank()).min()
    }

    /// The rank of the oldest job of the lowest priority.
    pub(super) fn lowliest_rank(&self) -> Option<Rank> {
        let last = self.ranked.last_key_value().map(|(rank, _)| *rank);
        let (lowest, _) = last.into_iter().chain(self.ring_rank()).max()?;
        if lowest == DEFAULT {
            return self.ring_rank();
        }
        self.ranked.range((lowest, 0)..).next().map(|(rank, _)| *rank)
    }

    #[inline]
    fn ring_rank(&self) -> Option<Rank> {
        self.ring.front().map(|(ticket, _)| (DEFAULT, *ticket))
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<Entry<J>> {
        if !self.ranked.is_empty() {
            return self.take(self.first_rank()?, |_| true);
        }
        let (_, entry) = self.ring.pop_front()?;
        self.tidy();
        entry
    }

    pub(super) fn remove(&mut self, job: &J) -> Option<Entry<J>> {
        // The ticket may be from another line or pool, and happen to match a stranger's here.
        self.take((Reverse(job.priority()), job.ticket()), |found| found.is(job))
    }

    pub(super) fn take(&mut self, rank: Rank, is_it: impl Fn(&J) -> bool) -> Option<Entry<J>> {
        if rank.0 != DEFAULT {
            self.ranked.get(&rank).filter(|entry| is_it(&entry.job))?;
            return self.ranked.remove(&rank);
        }
        let index = self.ring.binary_search_by_key(&rank.1, |(ticket, _)| *ticket).ok()?;
        let entry = self.ring[index].1.take_if(|entry| is_it(&entry.job))?;
        self.gaps += 1;
        self.tidy();
        Some(entry)
    }

    /// In no particular order.
    pub(super) fn iter(&self) -> impl Iterator<Item = &Entry<J>> {
        self.ring.iter().filter_map(|(_, entry)| entry.as_ref()).chain(self.ranked.values())
    }

    /// The ring's length, gaps included, and its capacity.
    #[cfg(all(test, not(millpond_loom)))]
    pub(super) fn footprint(&self) -> (usize, usize) {
        (self.ring.len(), self.ring.capacity())
    }

    /// Closes gaps and gives memory back, at a constant cost for each job that has left.
    #[inline]
    fn tidy(&mut self) {
        if self.gaps > 0 {
            self.close_gaps();
        }
        let capacity = self.ring.capacity();
        if capacity > SMALL && self.ring.len() < capacity / 8 {
            self.ring.shrink_to(capacity / 4);
        }
    }

    fn close_gaps(&mut self) {
        while let Some((_, None)) = self.ring.front() {
            self.ring.pop_front();
            self.gaps -= 1;
        }
        if self.gaps > self.ring.len() / 2 {
            self.ring.retain(|(_, entry)| entry.is_some());
            self.gaps = 0;
        }
    }
}
