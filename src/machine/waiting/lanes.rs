//! The lanes that have jobs. A job must have a turn from its lane to enter the pool, and waits for
//! one in the lane's line.
//!
//! A lane's limits travel with its jobs, so a lane is here only while it has some. Weights are
//! summed in `u128`, which no number of jobs can overflow, and never touch the pool's room.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::iter;

use rustc_hash::FxHashMap;

use super::ordered_jobs::{OrderedJobs, Rank};
use super::patience::Patience;
use crate::base::error::Cause;
use crate::base::time::Time;
use crate::job::{LaneId, LaneOptions};
use crate::machine::job_ref::JobRef;

/// Room for this many lanes is not worth giving back.
const SMALL: usize = 16;

pub(crate) struct Lanes<J> {
    lanes: FxHashMap<LaneId, Lane<J>>,
    /// For each set of keyed lanes, the weight that waits and takes from their shared capacity.
    shared_waiting: FxHashMap<LaneId, u128>,
    /// Lanes that may have a turn to pass on, oldest first. Empty between operations.
    with_free_turn: BinaryHeap<Reverse<LaneId>>,
    jobs_in_line: usize,
    /// Lanes that were awaited, and have ended. Empty between operations.
    awaited_ends: BTreeSet<LaneId>,
    /// Lanes whose next job to enter or leave the queue is to be announced.
    watched: BTreeSet<LaneId>,
    turns_asked_for: u64,
}

struct Lane<J> {
    line: OrderedJobs<J>,
    patience: Patience,
    limit: u128,
    /// The weight of the jobs that have a turn.
    in_pool: u128,
    /// The weight of the jobs that wait: in line or, for a keyed lane, in the queue too.
    waiting: u128,
    is_awaited: bool,
    /// Tells this time that the lane has jobs from any other.
    busy_spell: u64,
}

impl<J: JobRef> Lane<J> {
    fn new(limit: usize, busy_spell: u64) -> Self {
        Self {
            line: OrderedJobs::new(),
            patience: Patience::UNKNOWN,
            limit: limit as u128,
            in_pool: 0,
            waiting: 0,
            is_awaited: false,
            busy_spell,
        }
    }

    /// A job that outweighs the limit fits a lane that has no other in the pool.
    fn fits(&self, options: &LaneOptions) -> bool {
        self.in_pool == 0 || self.in_pool + weight(options) <= self.limit
    }

    fn has_turn_for(&self, newcomer: &J) -> bool {
        let is_first = self.line.first_rank().is_none_or(|it| it.priority() < newcomer.priority());
        is_first && self.fits(lane_options(newcomer))
    }

    #[inline]
    fn has_turn_to_pass(&self) -> bool {
        // The first test mostly spares a look at a job that is in another core's cache.
        self.in_pool < self.limit
            && self.line.first().is_some_and(|first| self.fits(lane_options(first)))
    }

    /// The job whose turn it is. It weighs what the first does, so light jobs starve no heavy one.
    #[inline]
    fn take_next(&mut self, now: Time) -> Option<J> {
        if !self.patience.is_known() {
            return self.line.pop();
        }
        let (oldest, newest) = (self.line.first()?, self.line.newest()?);
        let weigh_the_same = lane_options(oldest).weight == lane_options(newest).weight;
        let next = if weigh_the_same { self.patience.choose(oldest, newest, now) } else { oldest };
        self.line.take(Rank::of(next))
    }
}

fn lane_options(job: &impl JobRef) -> &LaneOptions {
    job.options().lane.as_ref().expect("a lane's job has its options")
}

fn weight(options: &LaneOptions) -> u128 {
    options.weight as u128
}

/// Also gives memory back after a burst of lanes, at a constant cost for each.
fn remove<V>(map: &mut FxHashMap<LaneId, V>, id: LaneId) {
    map.remove(&id);
    if map.capacity() > 8 * map.len().max(SMALL) {
        map.shrink_to(2 * map.len().max(SMALL / 2));
    }
}

impl<J: JobRef> Lanes<J> {
    pub(crate) fn new() -> Self {
        Self {
            lanes: FxHashMap::default(),
            shared_waiting: FxHashMap::default(),
            with_free_turn: BinaryHeap::new(),
            jobs_in_line: 0,
            awaited_ends: BTreeSet::new(),
            watched: BTreeSet::new(),
            turns_asked_for: 0,
        }
    }

    #[inline]
    pub(crate) fn jobs_in_line(&self) -> usize {
        self.jobs_in_line
    }

    #[cfg(all(test, not(millpond_loom)))]
    pub(crate) fn is_empty(&self) -> bool {
        self.lanes.is_empty() && self.shared_waiting.is_empty() && self.watched.is_empty()
    }

    pub(crate) fn in_lines(&self) -> impl Iterator<Item = &J> {
        self.lanes.values().flat_map(|lane| lane.line.iter())
    }

    pub(crate) fn line_len(&self, id: LaneId) -> usize {
        self.lanes.get(&id).map_or(0, |lane| lane.line.len())
    }

    pub(crate) fn first_in_line(&self, id: LaneId) -> Option<&J> {
        self.lanes.get(&id)?.line.first()
    }

    pub(crate) fn newest_in_line(&self, id: LaneId) -> Option<&J> {
        self.lanes.get(&id)?.line.newest()
    }

    /// The lane in whose line `job` is.
    pub(crate) fn line_of(&self, job: &J) -> Option<LaneId> {
        let id = job.options().lane.as_ref()?.id;
        self.lanes.get(&id)?.line.find(job).map(|_| id)
    }

    /// Gives a new job a turn, if it would be first in line and fits.
    pub(crate) fn take_turn(&mut self, job: &J) -> bool {
        let options = lane_options(job);
        self.turns_asked_for += 1;
        let new = || Lane::new(options.limit, self.turns_asked_for);
        let lane = self.lanes.entry(options.id).or_insert_with(new);
        let has_turn = lane.has_turn_for(job);
        if has_turn {
            lane.in_pool += weight(options);
            job.progress().has_turn.store(true);
        }
        has_turn
    }

    /// `would_queue` is whether the job would be queued if it had a turn.
    pub(crate) fn reason_to_refuse(&self, job: &J, would_queue: bool) -> Option<Cause> {
        let options = lane_options(job);
        let lane = self.lanes.get(&options.id);
        let has_turn = lane.is_none_or(|lane| lane.has_turn_for(job));
        if has_turn && !(would_queue && options.shares_with.is_some()) {
            return None;
        }
        let own = lane.map_or(0, |lane| lane.waiting);
        let shared = options.shares_with.and_then(|id| self.shared_waiting.get(&id)).unwrap_or(&0);
        (own + weight(options) + shared > options.capacity as u128).then_some(Cause::LaneFull {
            limit: options.limit,
            capacity: options.capacity,
            is_shared: options.shares_with.is_some(),
        })
    }

    /// The one way for a turn to come back, however its job has left the pool. The same operation
    /// goes on to `pass_turn`, in `flow.rs`.
    pub(crate) fn return_turn(&mut self, job: &J) {
        self.job_left(job, weight(lane_options(job)));
    }

    /// Drops the job's lane if it is now empty, or notes that the next in line fits.
    #[inline]
    fn job_left(&mut self, job: &J, freed: u128) {
        let id = lane_options(job).id;
        let lane = self.lane(id);
        lane.in_pool -= freed;
        if lane.has_turn_to_pass() {
            self.with_free_turn.push(Reverse(id));
        } else if lane.in_pool == 0 {
            if lane.is_awaited {
                self.awaited_ends.insert(id);
                self.watched.remove(&id);
            }
            remove(&mut self.lanes, id);
        }
    }

    /// Whether there is a turn to pass on, or the end of a lane to announce.
    #[inline]
    pub(crate) fn need_serving(&self) -> bool {
        !self.with_free_turn.is_empty() || !self.awaited_ends.is_empty()
    }

    /// The next job whose turn has come.
    #[inline]
    pub(crate) fn pass_turn(&mut self, now: Time) -> Option<J> {
        while let Some(Reverse(id)) = self.with_free_turn.pop() {
            let Some(lane) = self.lanes.get_mut(&id).filter(|it| it.has_turn_to_pass()) else {
                continue;
            };
            let job = lane.take_next(now)?;
            let weight = weight(lane_options(&job));
            lane.in_pool += weight;
            lane.waiting -= weight;
            if lane.has_turn_to_pass() {
                self.with_free_turn.push(Reverse(id));
            }
            self.jobs_in_line -= 1;
            self.return_shared_capacity(&job);
            job.progress().has_turn.store(true);
            return Some(job);
        }
        // A burst of deadlines can list any number of lanes.
        self.with_free_turn.shrink_to(SMALL);
        None
    }

    pub(crate) fn join_line(&mut self, job: J, sequence: u64) {
        self.jobs_in_line += 1;
        job.progress().has_waited.store(true);
        let lane = self.add_waiting(&job);
        if lane.line.is_empty() {
            lane.patience = Patience::UNKNOWN;
        }
        lane.line.push(job, sequence);
    }

    pub(crate) fn knows_patience(&self, id: LaneId) -> bool {
        self.lanes.get(&id).is_some_and(|lane| lane.patience.is_known())
    }

    /// A lane of one keeps strict order.
    pub(crate) fn set_patience(&mut self, id: LaneId, patience: Patience) {
        let lane = self.lane(id);
        if lane.limit > 1 {
            lane.patience = patience;
        }
    }

    pub(crate) fn forget_patience(&mut self) {
        self.lanes.values_mut().for_each(|lane| lane.patience = Patience::UNKNOWN);
    }

    pub(crate) fn pop_line(&mut self, id: LaneId) -> Option<J> {
        self.lanes.get_mut(&id)?.line.pop().inspect(|job| self.note_left_line(job))
    }

    /// Takes `job` out of its line.
    pub(crate) fn remove(&mut self, job: &J) -> Option<J> {
        let lane = self.lanes.get_mut(&job.options().lane.as_ref()?.id)?;
        lane.line.remove(job).inspect(|job| self.note_left_line(job))
    }

    /// Lane by lane, oldest first, and each by priority and then in order of arrival.
    pub(crate) fn take_all_lines(&mut self) -> Vec<J> {
        let mut jobs = Vec::with_capacity(self.jobs_in_line);
        let mut ids: Vec<_> = self.lanes.keys().copied().collect();
        ids.sort_unstable();
        for id in ids {
            jobs.extend(iter::from_fn(|| self.pop_line(id)));
        }
        jobs
    }

    /// It frees no turn, but a lighter job behind it may fit.
    fn note_left_line(&mut self, job: &J) {
        self.jobs_in_line -= 1;
        self.subtract_waiting(job);
        self.job_left(job, 0);
    }

    /// For any job that enters the queue. Keyed lanes count it, or their many turns could fill that.
    #[inline]
    pub(crate) fn count_as_waiting(&mut self, job: &J) {
        if job.lane().is_some_and(|options| options.shares_with.is_some()) {
            self.add_waiting(job);
        }
    }

    /// For any job that leaves the queue.
    #[inline]
    pub(crate) fn count_as_served(&mut self, job: &J) {
        if job.lane().is_some_and(|options| options.shares_with.is_some()) {
            self.subtract_waiting(job);
        }
    }

    fn add_waiting(&mut self, job: &J) -> &mut Lane<J> {
        let options = lane_options(job);
        if let Some(id) = Self::takes_shared_capacity(job) {
            *self.shared_waiting.entry(id).or_default() += weight(options);
        }
        let lane = self.lane(options.id);
        lane.waiting += weight(options);
        lane
    }

    fn subtract_waiting(&mut self, job: &J) {
        let options = lane_options(job);
        self.lane(options.id).waiting -= weight(options);
        self.return_shared_capacity(job);
    }

    #[inline]
    fn return_shared_capacity(&mut self, job: &J) {
        if let Some(id) = Self::takes_shared_capacity(job) {
            let shared = self.shared_waiting.get_mut(&id).expect("it was added");
            *shared -= weight(lane_options(job));
            if *shared == 0 {
                remove(&mut self.shared_waiting, id);
            }
        }
    }

    /// Jobs that cannot be refused take none, or one key could have every other refused.
    fn takes_shared_capacity(job: &J) -> Option<LaneId> {
        lane_options(job).shares_with.filter(|_| job.request().is_refused_if_full())
    }

    pub(crate) fn busy_spell(&self, id: LaneId) -> Option<u64> {
        self.lanes.get(&id).map(|lane| lane.busy_spell)
    }

    /// Whether the lane has no jobs. If it has, its end is noted for `take_awaited_end`.
    pub(crate) fn await_end(&mut self, id: LaneId) -> bool {
        self.lanes.get_mut(&id).map(|lane| lane.is_awaited = true).is_none()
    }

    #[inline]
    pub(crate) fn take_awaited_end(&mut self) -> Option<LaneId> {
        self.awaited_ends.pop_first()
    }

    /// As `await_end`, and `take_watch` is then true once.
    pub(crate) fn watch(&mut self, id: LaneId) {
        if !self.await_end(id) {
            self.watched.insert(id);
        }
    }

    #[inline]
    pub(crate) fn take_watch(&mut self, id: LaneId) -> bool {
        !self.watched.is_empty() && self.watched.remove(&id)
    }

    fn lane(&mut self, id: LaneId) -> &mut Lane<J> {
        self.lanes.get_mut(&id).expect("a lane is here while it has jobs")
    }
}

#[cfg(all(test, not(millpond_loom)))]
mod tests {
    use super::*;

    #[test]
    fn memory_is_given_back_after_a_burst_of_lanes_in_a_few_large_steps() {
        let ids: Vec<_> = iter::repeat_with(LaneId::next).take(10_000).collect();
        let mut map: FxHashMap<_, _> = ids.iter().map(|&id| (id, ())).collect();
        let mut shrinks = 0;
        for id in ids {
            // A removal alone takes one off the capacity at most.
            let before = map.capacity();
            remove(&mut map, id);
            if map.capacity() + 1 < before {
                shrinks += 1;
                assert!(map.capacity() >= 2 * map.len(), "the next lane would have it grow again");
            }
        }
        assert!((1..=4).contains(&shrinks), "{shrinks}");
        assert!((SMALL..=8 * SMALL).contains(&map.capacity()), "{}", map.capacity());
    }
}
