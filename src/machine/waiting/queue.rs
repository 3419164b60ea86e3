//! Accepted jobs that wait for a thread.

use std::collections::BTreeSet;
use std::ops::Range;

use super::ordered_jobs::{OrderedJobs, Rank};
use crate::job::LaneId;
use crate::machine::job_ref::JobRef;

/// One order of service, kept as two lists so that eviction need not search.
pub(crate) struct Queue<J> {
    evictable: OrderedJobs<J>,
    others: OrderedJobs<J>,
    /// The jobs that belong to lanes, for joiners to find. It is made when one looks, and kept until
    /// `others` is empty, so that no job is visited twice to make it.
    by_lane: Option<BTreeSet<(LaneId, Rank)>>,
    of_lanes: usize,
    ignoring_room: usize,
}

/// Where a job is in the queue. It is good until the queue next changes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct QueuePlace {
    pub(crate) rank: Rank,
    is_evictable: bool,
}

impl<J: JobRef> Queue<J> {
    pub(crate) fn new() -> Self {
        Self {
            evictable: OrderedJobs::new(),
            others: OrderedJobs::new(),
            by_lane: None,
            of_lanes: 0,
            ignoring_room: 0,
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.evictable.len() + self.others.len()
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.evictable.is_empty() && self.others.is_empty()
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
        self.evictable.has_priorities() || self.others.has_priorities()
    }

    pub(crate) fn has_evictable_in(&self, priorities: Range<i32>) -> bool {
        self.evictable.has_priority_in(priorities)
    }

    /// `sequence` may be an old one for a lane's job.
    #[inline]
    pub(crate) fn push(&mut self, job: J, sequence: u64) {
        if job.request().is_evictable() {
            return self.evictable.push(job, sequence);
        }
        self.ignoring_room += usize::from(job.request().ignores_room());
        if let Some(lane) = job.lane() {
            self.of_lanes += 1;
            if let Some(by_lane) = &mut self.by_lane {
                by_lane.insert((lane.id, Rank::new(job.priority(), sequence)));
            }
        }
        self.others.insert(job, sequence);
    }

    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<J> {
        if self.others.is_empty() {
            return self.evictable.pop();
        }
        self.first().map(|first| self.take(first))
    }

    pub(crate) fn take(&mut self, place: QueuePlace) -> J {
        if !place.is_evictable {
            return self.take_other(place);
        }
        self.evictable.take(place.rank).expect("the place is current")
    }

    fn take_other(&mut self, place: QueuePlace) -> J {
        let job = self.others.take(place.rank).expect("the place is current");
        self.ignoring_room -= usize::from(job.request().ignores_room());
        if let Some(lane) = job.lane() {
            self.of_lanes -= 1;
            if let Some(by_lane) = &mut self.by_lane {
                by_lane.remove(&(lane.id, place.rank));
            }
        }
        self.by_lane.take_if(|_| self.others.is_empty());
        job
    }

    pub(crate) fn get(&self, place: QueuePlace) -> &J {
        let jobs = if place.is_evictable { &self.evictable } else { &self.others };
        jobs.get(place.rank).expect("the place is current")
    }

    #[inline]
    pub(crate) fn first(&self) -> Option<QueuePlace> {
        let evictable = self.evictable.first_rank();
        match self.others.first_rank() {
            Some(rank) if evictable.is_none_or(|other| rank < other) => {
                Some(QueuePlace { rank, is_evictable: false })
            }
            _ => evictable.map(|rank| QueuePlace { rank, is_evictable: true }),
        }
    }

    /// The last job of the highest priority.
    pub(crate) fn newest(&self) -> Option<&J> {
        let of_each = self.evictable.newest().into_iter().chain(self.others.newest());
        of_each.max_by_key(|job| (job.priority(), job.progress().sequence.load()))
    }

    pub(crate) fn first_that(&self, is_wanted: impl Fn(&J) -> bool) -> Option<&J> {
        let firsts = [&self.evictable, &self.others].map(|jobs| jobs.first_that(&is_wanted));
        firsts.into_iter().flatten().min_by_key(|&job| Rank::of(job))
    }

    pub(crate) fn first_of_lane(&mut self, lane: LaneId) -> Option<QueuePlace> {
        let key = |job: &J| Some((job.lane()?.id, Rank::of(job)));
        let by_lane =
            self.by_lane.get_or_insert_with(|| self.others.iter().filter_map(key).collect());
        let &(found, rank) = by_lane.range((lane, Rank::new(i32::MAX, 0))..).next()?;
        (found == lane).then_some(QueuePlace { rank, is_evictable: false })
    }

    pub(crate) fn find(&self, job: &J) -> Option<QueuePlace> {
        self.evictable.find(job).or_else(|| self.others.find(job))?;
        Some(QueuePlace { rank: Rank::of(job), is_evictable: job.request().is_evictable() })
    }

    /// The oldest evictable job of the lowest priority, unless that is above `priority`.
    pub(crate) fn victim_for(&self, priority: i32) -> Option<QueuePlace> {
        let rank = self.evictable.lowliest_rank().filter(|rank| rank.priority() <= priority)?;
        Some(QueuePlace { rank, is_evictable: true })
    }

    /// In no particular order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &J> {
        self.evictable.iter().chain(self.others.iter())
    }
}
