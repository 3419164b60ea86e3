//! Accepted jobs that wait for a thread.

use std::collections::BTreeSet;
use std::ops::Range;

use super::line::{Line, Rank};
use crate::job::LaneId;
use crate::machine::entry::{Entry, JobRef};

/// One order of service, kept as two lines so that eviction need not search past protected jobs.
pub(crate) struct Queue<J> {
    unprotected: Line<J>,
    protected: Line<J>,
    /// The jobs that belong to lanes, for joiners to find. It is empty until one looks, and then
    /// kept for as long as there are such jobs.
    by_lane: BTreeSet<(LaneId, Rank)>,
    of_lanes: usize,
    ignoring_room: usize,
}

/// Where a job is in the queue. It is good until the queue next changes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct QueuePlace {
    pub(crate) rank: Rank,
    is_protected: bool,
}

impl<J: JobRef> Queue<J> {
    pub(crate) fn new() -> Self {
        Self {
            unprotected: Line::new(),
            protected: Line::new(),
            by_lane: BTreeSet::new(),
            of_lanes: 0,
            ignoring_room: 0,
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.unprotected.len() + self.protected.len()
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.unprotected.is_empty() && self.protected.is_empty()
    }

    /// How many of the jobs belong to lanes.
    #[inline]
    pub(crate) fn of_lanes(&self) -> usize {
        self.of_lanes
    }

    /// How many of the jobs are forced or belong to lanes.
    pub(crate) fn ignoring_room(&self) -> usize {
        self.ignoring_room
    }

    #[inline]
    pub(crate) fn has_priorities(&self) -> bool {
        self.unprotected.has_priorities() || self.protected.has_priorities()
    }

    pub(crate) fn has_unprotected_in(&self, priorities: Range<i32>) -> bool {
        self.unprotected.has_priority_in(priorities)
    }

    #[inline]
    pub(crate) fn push(&mut self, entry: Entry<J>, ticket: u64) {
        if !entry.request.is_protected() {
            return self.unprotected.push(entry, ticket);
        }
        self.ignoring_room += usize::from(entry.request.ignores_room());
        if let Some(lane) = entry.lane() {
            self.of_lanes += 1;
            if !self.by_lane.is_empty() {
                self.by_lane.insert((lane.id, Rank::new(entry.job.priority(), ticket)));
            }
        }
        self.protected.push(entry, ticket);
    }

    #[inline(always)]
    pub(crate) fn take(&mut self, place: QueuePlace) -> Entry<J> {
        if place.is_protected {
            return self.take_protected(place);
        }
        self.unprotected.take(place.rank).expect("the place is current")
    }

    fn take_protected(&mut self, place: QueuePlace) -> Entry<J> {
        let entry = self.protected.take(place.rank).expect("the place is current");
        self.ignoring_room -= usize::from(entry.request.ignores_room());
        if let Some(lane) = entry.lane() {
            self.of_lanes -= 1;
            self.by_lane.remove(&(lane.id, place.rank));
        }
        entry
    }

    pub(crate) fn get(&self, place: QueuePlace) -> &Entry<J> {
        let line = if place.is_protected { &self.protected } else { &self.unprotected };
        line.get(place.rank).expect("the place is current")
    }

    #[inline]
    pub(crate) fn first(&self) -> Option<QueuePlace> {
        let unprotected = self.unprotected.first_rank();
        match self.protected.first_rank() {
            Some(rank) if unprotected.is_none_or(|other| rank < other) => {
                Some(QueuePlace { rank, is_protected: true })
            }
            _ => unprotected.map(|rank| QueuePlace { rank, is_protected: false }),
        }
    }

    pub(crate) fn first_of_lane(&mut self, lane: LaneId) -> Option<QueuePlace> {
        if self.by_lane.len() < self.of_lanes {
            let key = |entry: &Entry<J>| Some((entry.lane()?.id, Rank::of(&entry.job)));
            self.by_lane = self.protected.iter().filter_map(key).collect();
        }
        let &(found, rank) = self.by_lane.range((lane, Rank::new(i32::MAX, 0))..).next()?;
        (found == lane).then_some(QueuePlace { rank, is_protected: true })
    }

    pub(crate) fn find(&self, job: &J) -> Option<QueuePlace> {
        let entry = self.unprotected.find(job).or_else(|| self.protected.find(job))?;
        Some(QueuePlace { rank: Rank::of(job), is_protected: entry.request.is_protected() })
    }

    /// The oldest unprotected job of the lowest priority, unless that is above `priority`.
    pub(crate) fn victim_for(&self, priority: i32) -> Option<QueuePlace> {
        let rank = self.unprotected.lowliest_rank().filter(|rank| rank.priority() <= priority)?;
        Some(QueuePlace { rank, is_protected: false })
    }

    /// In no particular order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Entry<J>> {
        self.unprotected.iter().chain(self.protected.iter())
    }

    pub(crate) fn in_order(&self) -> Vec<&Entry<J>> {
        let mut entries: Vec<_> = self.iter().collect();
        entries.sort_by_key(|entry| Rank::of(&entry.job));
        entries
    }
}
