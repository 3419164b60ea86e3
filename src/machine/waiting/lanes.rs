//! The lanes that have jobs. A job must have a turn from its lane to enter the pool, and waits for
//! one in the lane's line.
//!
//! A lane's limits travel with its jobs, so a lane is here only while it has some. Weights are
//! summed in `u128`, which no number of jobs can overflow, and never touch the pool's room.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use super::line::Line;
use crate::base::error::Cause;
use crate::job::{LaneId, LaneTerms};
use crate::machine::entry::{Entry, JobRef};
use crate::machine::request::IfFull;

pub(crate) struct Lanes<J> {
    lanes: BTreeMap<LaneId, Lane<J>>,
    /// For each set of keyed lanes, the weight that waits and takes from their shared capacity.
    shared_waiting: BTreeMap<LaneId, u128>,
    /// Lanes that a job has left, and that may now pass a turn on or be empty.
    unsettled: BTreeSet<LaneId>,
    jobs_in_line: usize,
    has_awaited_lane_ended: bool,
}

struct Lane<J> {
    line: Line<J>,
    /// The weight of the jobs that have a turn.
    in_pool: u128,
    /// The weight of the jobs that wait: in line or, for a keyed lane, in the queue too.
    waiting: u128,
    is_awaited: bool,
}

impl<J: JobRef> Lane<J> {
    fn new() -> Self {
        Self { line: Line::new(), in_pool: 0, waiting: 0, is_awaited: false }
    }

    /// A job that outweighs the limit fits a lane that has no other in the pool.
    fn fits(&self, terms: &LaneTerms) -> bool {
        self.in_pool == 0 || self.in_pool + weight(terms) <= terms.limit as u128
    }
}

fn terms(job: &impl JobRef) -> &LaneTerms {
    job.options().lane.as_ref().expect("a lane's job has its terms")
}

fn weight(terms: &LaneTerms) -> u128 {
    terms.weight as u128
}

impl<J: JobRef> Lanes<J> {
    pub(crate) fn new() -> Self {
        Self {
            lanes: BTreeMap::new(),
            shared_waiting: BTreeMap::new(),
            unsettled: BTreeSet::new(),
            jobs_in_line: 0,
            has_awaited_lane_ended: false,
        }
    }

    #[inline]
    pub(crate) fn jobs_in_line(&self) -> usize {
        self.jobs_in_line
    }

    #[cfg(all(test, not(millpond_loom)))]
    pub(crate) fn is_empty(&self) -> bool {
        self.lanes.is_empty() && self.shared_waiting.is_empty() && self.unsettled.is_empty()
    }

    pub(crate) fn line_len(&self, id: LaneId) -> usize {
        self.lanes.get(&id).map_or(0, |lane| lane.line.len())
    }

    /// The lane in whose line `job` is.
    pub(crate) fn line_of(&self, job: &J) -> Option<LaneId> {
        let id = job.options().lane.as_ref()?.id;
        self.lanes.get(&id)?.line.find(job).map(|_| id)
    }

    /// Whether a new job would be first in line, and fits.
    pub(crate) fn has_turn_for(&self, entry: &Entry<J>) -> bool {
        let terms = terms(&entry.job);
        self.lanes.get(&terms.id).is_none_or(|lane| {
            let first = lane.line.first_rank();
            first.is_none_or(|first| first.priority() < entry.job.priority()) && lane.fits(terms)
        })
    }

    /// `would_wait` is whether the job would be in line or queued.
    pub(crate) fn reason_to_refuse(
        &self,
        entry: &Entry<J>,
        has_turn: bool,
        would_wait: bool,
    ) -> Option<Cause> {
        let terms = terms(&entry.job);
        let takes_capacity = if terms.shares_with.is_some() { would_wait } else { !has_turn };
        if entry.request.if_full != IfFull::Refuse || !takes_capacity {
            return None;
        }
        let own = self.lanes.get(&terms.id).map_or(0, |lane| lane.waiting);
        let shared = terms.shares_with.and_then(|id| self.shared_waiting.get(&id)).unwrap_or(&0);
        (own + weight(terms) + shared > terms.capacity as u128).then_some(Cause::LaneFull {
            limit: terms.limit,
            capacity: terms.capacity,
            is_shared: terms.shares_with.is_some(),
        })
    }

    pub(crate) fn give_turn(&mut self, entry: &mut Entry<J>) {
        let terms = terms(&entry.job);
        self.lanes.entry(terms.id).or_insert_with(Lane::new).in_pool += weight(terms);
        entry.has_turn = true;
    }

    /// The one way for a turn to come back, however its job has left the pool.
    pub(crate) fn return_turn(&mut self, job: &J) {
        let terms = terms(job);
        self.lane(terms.id).in_pool -= weight(terms);
        self.unsettled.insert(terms.id);
    }

    #[inline]
    pub(crate) fn is_settled(&self) -> bool {
        self.unsettled.is_empty()
    }

    /// The next job whose turn has come. On the way, this drops the lanes that are left empty.
    #[inline]
    pub(crate) fn pass_turn(&mut self) -> Option<Entry<J>> {
        while let Some(&id) = self.unsettled.first() {
            let lane = self.lane(id);
            if lane.line.first().is_some_and(|first| lane.fits(terms(&first.job))) {
                let mut entry = self.pop_line(id)?;
                self.give_turn(&mut entry);
                return Some(entry);
            }
            if lane.in_pool == 0 {
                self.has_awaited_lane_ended |= self.lanes.remove(&id)?.is_awaited;
            }
            self.unsettled.pop_first();
        }
        None
    }

    pub(crate) fn join_line(&mut self, entry: Entry<J>, ticket: u64) {
        self.jobs_in_line += 1;
        self.add_waiting(&entry);
        self.lane(terms(&entry.job).id).line.push(Entry { has_waited: true, ..entry }, ticket);
    }

    pub(crate) fn pop_line(&mut self, id: LaneId) -> Option<Entry<J>> {
        self.lanes.get_mut(&id)?.line.pop().inspect(|entry| self.note_left_line(entry))
    }

    /// Takes `job` out of its line.
    pub(crate) fn remove(&mut self, job: &J) -> Option<Entry<J>> {
        let lane = self.lanes.get_mut(&job.options().lane.as_ref()?.id)?;
        lane.line.remove(job).inspect(|entry| self.note_left_line(entry))
    }

    /// Lane by lane, each in its order of service.
    pub(crate) fn take_all_lines(&mut self) -> Vec<Entry<J>> {
        let mut entries = Vec::with_capacity(self.jobs_in_line);
        for id in self.lanes.keys().copied().collect::<Vec<_>>() {
            entries.extend(std::iter::from_fn(|| self.pop_line(id)));
        }
        entries
    }

    /// A lighter job behind it may fit.
    fn note_left_line(&mut self, entry: &Entry<J>) {
        self.jobs_in_line -= 1;
        self.subtract_waiting(entry);
        self.unsettled.insert(terms(&entry.job).id);
    }

    /// For any job that enters the queue. Keyed lanes count it, or their many turns could fill that.
    #[inline]
    pub(crate) fn count_as_waiting(&mut self, entry: &Entry<J>) {
        if entry.lane().is_some_and(|terms| terms.shares_with.is_some()) {
            self.add_waiting(entry);
        }
    }

    /// For any job that leaves the queue.
    #[inline]
    pub(crate) fn count_as_served(&mut self, entry: &Entry<J>) {
        if entry.lane().is_some_and(|terms| terms.shares_with.is_some()) {
            self.subtract_waiting(entry);
        }
    }

    fn add_waiting(&mut self, entry: &Entry<J>) {
        let terms = terms(&entry.job);
        self.lane(terms.id).waiting += weight(terms);
        if let Some(id) = Self::takes_shared_capacity(entry) {
            *self.shared_waiting.entry(id).or_default() += weight(terms);
        }
    }

    fn subtract_waiting(&mut self, entry: &Entry<J>) {
        let terms = terms(&entry.job);
        self.lane(terms.id).waiting -= weight(terms);
        if let Some(id) = Self::takes_shared_capacity(entry) {
            let shared = self.shared_waiting.get_mut(&id).expect("it was added");
            *shared -= weight(terms);
            if *shared == 0 {
                self.shared_waiting.remove(&id);
            }
        }
    }

    /// Jobs that cannot be refused take none, or one key could have every other refused.
    fn takes_shared_capacity(entry: &Entry<J>) -> Option<LaneId> {
        terms(&entry.job).shares_with.filter(|_| entry.request.if_full == IfFull::Refuse)
    }

    /// Whether the lane has no jobs. If it has, its end is noted for `take_awaited_end`.
    pub(crate) fn watch_for_end(&mut self, id: LaneId) -> bool {
        self.lanes.get_mut(&id).map(|lane| lane.is_awaited = true).is_none()
    }

    pub(crate) fn take_awaited_end(&mut self) -> bool {
        mem::take(&mut self.has_awaited_lane_ended)
    }

    fn lane(&mut self, id: LaneId) -> &mut Lane<J> {
        self.lanes.get_mut(&id).expect("a lane is here while it has jobs")
    }
}
