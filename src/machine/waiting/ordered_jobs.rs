//! Jobs in order of priority, then of arrival, any of which can leave in O(log n).

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use crate::machine::job_ref::JobRef;

/// Sorts in the order of service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank {
    priority: Reverse<i32>,
    pub(crate) sequence: u64,
}

impl Rank {
    #[inline]
    pub(crate) fn new(priority: i32, sequence: u64) -> Self {
        Self { priority: Reverse(priority), sequence }
    }

    #[inline]
    pub(crate) fn of(job: &impl JobRef) -> Self {
        Self::new(job.priority(), job.progress().sequence.load())
    }

    #[inline]
    pub(crate) fn priority(self) -> i32 {
        self.priority.0
    }
}

/// A ring of this many places is not worth shrinking.
const SMALL: usize = 256;

pub(crate) struct OrderedJobs<J> {
    /// Jobs of priority 0, by sequence number. One that leaves from the middle leaves a gap, but
    /// neither end is ever a gap, and gaps never outnumber jobs for long.
    ring: VecDeque<(u64, Option<J>)>,
    /// Jobs of any other priority.
    ranked: BTreeMap<Rank, J>,
    /// Kept, since every operation of the machine asks several times.
    len: usize,
}

impl<J: JobRef> OrderedJobs<J> {
    pub(crate) fn new() -> Self {
        Self { ring: VecDeque::new(), ranked: BTreeMap::new(), len: 0 }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub(crate) fn has_priorities(&self) -> bool {
        !self.ranked.is_empty()
    }

    /// `sequence` must be higher than any before it.
    #[inline(always)]
    pub(crate) fn push(&mut self, job: J, sequence: u64) {
        if job.priority() != 0 {
            return self.insert(job, sequence);
        }
        job.progress().sequence.store(sequence);
        self.len += 1;
        self.ring.push_back((sequence, Some(job)));
    }

    /// As `push`, for any `sequence` that is not here. An old one takes its job back to its old place.
    pub(crate) fn insert(&mut self, job: J, sequence: u64) {
        job.progress().sequence.store(sequence);
        self.len += 1;
        match job.priority() {
            0 if self.ring.back().is_none_or(|(last, _)| *last < sequence) => {
                self.ring.push_back((sequence, Some(job)));
            }
            0 => {
                let index = self.ring.partition_point(|(other, _)| *other < sequence);
                self.ring.insert(index, (sequence, Some(job)));
            }
            priority => _ = self.ranked.insert(Rank::new(priority, sequence), job),
        }
    }

    #[inline]
    pub(crate) fn first_rank(&self) -> Option<Rank> {
        if self.ranked.is_empty() { self.ring_rank() } else { self.first_of_any_priority() }
    }

    #[inline(never)]
    fn first_of_any_priority(&self) -> Option<Rank> {
        self.ranked.keys().next().copied().into_iter().chain(self.ring_rank()).min()
    }

    #[inline]
    pub(crate) fn first(&self) -> Option<&J> {
        if self.ranked.is_empty() {
            self.ring.front()?.1.as_ref()
        } else {
            self.get(self.first_rank()?)
        }
    }

    /// The last job of the highest priority.
    pub(crate) fn newest(&self) -> Option<&J> {
        match self.first_rank()?.priority() {
            0 => self.ring.back()?.1.as_ref(),
            highest => {
                self.ranked.range(..=Rank::new(highest, u64::MAX)).next_back().map(|it| it.1)
            }
        }
    }

    /// The first that `is_wanted`, in the time that it takes to pass those ahead of it.
    pub(crate) fn first_that(&self, is_wanted: impl Fn(&J) -> bool) -> Option<&J> {
        let in_ring =
            self.ring.iter().filter_map(|(_, job)| job.as_ref()).find(|job| is_wanted(job));
        let ranked = self.ranked.values().find(|job| is_wanted(job));
        in_ring.into_iter().chain(ranked).min_by_key(|&job| Rank::of(job))
    }

    /// The rank of the oldest job of the lowest priority.
    pub(crate) fn lowliest_rank(&self) -> Option<Rank> {
        let last = self.ranked.keys().next_back().copied();
        match last.into_iter().chain(self.ring_rank()).max()?.priority() {
            0 => self.ring_rank(),
            lowest => self.ranked.range(Rank::new(lowest, 0)..).next().map(|(rank, _)| *rank),
        }
    }

    pub(crate) fn has_priority_in(&self, range: Range<i32>) -> bool {
        let mut below_end = self.ranked.range(Rank::new(range.end, u64::MAX)..);
        below_end.next().is_some_and(|(rank, _)| range.contains(&rank.priority()))
            || (range.contains(&0) && !self.ring.is_empty())
    }

    #[inline]
    fn ring_rank(&self) -> Option<Rank> {
        self.ring.front().map(|(sequence, _)| Rank::new(0, *sequence))
    }

    #[inline]
    fn ring_index(&self, sequence: u64) -> Option<usize> {
        // Mostly the front is asked for.
        if self.ring.front()?.0 == sequence {
            return Some(0);
        }
        self.ring.binary_search_by_key(&sequence, |(sequence, _)| *sequence).ok()
    }

    #[inline]
    pub(crate) fn get(&self, rank: Rank) -> Option<&J> {
        match rank.priority() {
            0 => self.ring[self.ring_index(rank.sequence)?].1.as_ref(),
            _ => self.ranked.get(&rank),
        }
    }

    pub(crate) fn find(&self, job: &J) -> Option<&J> {
        // The sequence number may be from another pool, and happen to match a stranger's here.
        self.get(Rank::of(job)).filter(|found| found.number() == job.number())
    }

    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<J> {
        if self.ranked.is_empty() {
            self.pop_ring()
        } else {
            self.search_and_take(self.first_rank()?)
        }
    }

    #[inline(always)]
    fn pop_ring(&mut self) -> Option<J> {
        let (_, job) = self.ring.pop_front()?;
        self.len -= 1;
        self.tidy();
        job
    }

    pub(crate) fn remove(&mut self, job: &J) -> Option<J> {
        self.find(job)?;
        self.take(Rank::of(job))
    }

    #[inline(always)]
    pub(crate) fn take(&mut self, rank: Rank) -> Option<J> {
        if self.ring_rank() == Some(rank) { self.pop_ring() } else { self.search_and_take(rank) }
    }

    fn search_and_take(&mut self, rank: Rank) -> Option<J> {
        if rank.priority() != 0 {
            return self.ranked.remove(&rank).inspect(|_| self.len -= 1);
        }
        let index = self.ring_index(rank.sequence)?;
        let job = self.ring[index].1.take()?;
        self.len -= 1;
        self.tidy();
        Some(job)
    }

    /// In no particular order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &J> {
        self.ring.iter().filter_map(|(_, job)| job.as_ref()).chain(self.ranked.values())
    }

    /// The ring's length, gaps included, and its capacity.
    #[cfg(all(test, not(millpond_loom)))]
    pub(crate) fn footprint(&self) -> (usize, usize) {
        (self.ring.len(), self.ring.capacity())
    }

    #[inline]
    fn gaps(&self) -> usize {
        self.ring.len() + self.ranked.len() - self.len
    }

    /// Closes gaps and gives memory back, at a constant cost for each job that has left.
    #[inline]
    fn tidy(&mut self) {
        if self.gaps() > 0 {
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
        }
        while let Some((_, None)) = self.ring.back() {
            self.ring.pop_back();
        }
        if self.gaps() > self.ring.len() / 2 {
            self.ring.retain(|(_, job)| job.is_some());
        }
    }
}
