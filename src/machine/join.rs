//! Jobs that wait for other jobs of their pool, and so must not wait for a thread.
//!
//! A joiner asks [`Machine::join`] what to do, each time that it is woken. It runs its own job if
//! that lacks only a thread or room. Two things go to a stand-in, a thread that is outside the
//! pool's counts: its own job, if the joiner's stack is half used, and the queued jobs of its job's
//! lane, since one of those may take far longer than the join.
//!
//! Any number of joiners may wait on one lane, so only one at a time, its *lookout*, times a queued
//! job and starts a stand-in for it. The others listen, and one is woken when a lookout is needed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::job_ref::{JobRef, Snapshot};
use super::waiting::QueuePlace;
use super::{Machine, Sleeper};
use crate::base::error::Cause;
use crate::base::time::{MOMENT, Time};
use crate::job::{LaneId, LenderId};

/// What a joiner is to do. It then asks again, unless its job has ended.
#[derive(Debug)]
pub(crate) enum JoinStep<J> {
    /// Run this job, and report to `finish_joined`.
    Run(J),
    /// Start a stand-in, and call `cleaned_up` once its thread has ended or failed to start.
    StandIn(Purpose),
    /// Sleep until this time, or until woken.
    Sleep(Time),
}

/// What a stand-in is for. A joiner has at most one of each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    OwnJob,
    JobsAhead,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct JoinerId {
    /// The number of the job that it waits for.
    job: u64,
    /// `None` in `blocking_join`.
    lender: Option<LenderId>,
    lane: Option<LaneId>,
}

impl JoinerId {
    const FIRST: Self = Self { job: 0, lender: None, lane: None };
    const LAST: Self = Self { job: u64::MAX, ..Self::FIRST };

    pub(super) fn new(job: &impl JobRef, lender: Option<LenderId>) -> Self {
        Self { job: job.number(), lender, lane: job.options().lane.map(|lane| lane.id) }
    }

    fn sleeper(self) -> Sleeper {
        self.lender.map_or(Sleeper::Joiner(self.job), Sleeper::Lender)
    }
}

pub(super) struct Joins<J> {
    joiners: BTreeMap<JoinerId, Joiner>,
    /// Each is about to look at its lane again, or its stand-in is.
    lookouts: BTreeMap<LaneId, JoinerId>,
    /// The joiners that sleep until their lane needs a lookout.
    listening: BTreeSet<(LaneId, JoinerId)>,
    /// The jobs on joiners and stand-ins, with the names of those threads.
    running: BTreeMap<u64, (J, Option<Arc<str>>)>,
}

#[derive(Default)]
struct Joiner {
    /// The sequence number of the queued job that is holding it up, and since when.
    held_up: Option<(u64, Time)>,
    /// By `Purpose`.
    has_stand_in: [bool; 2],
    /// Whether a stand-in has failed to start.
    is_alone: bool,
}

impl<J: JobRef> Joins<J> {
    pub(super) fn new() -> Self {
        Self {
            joiners: BTreeMap::new(),
            lookouts: BTreeMap::new(),
            listening: BTreeSet::new(),
            running: BTreeMap::new(),
        }
    }

    #[cfg(all(test, not(millpond_loom)))]
    pub(super) fn is_empty(&self) -> bool {
        self.joiners.len() + self.lookouts.len() + self.listening.len() + self.running.len() == 0
    }

    #[inline]
    pub(super) fn running_len(&self) -> usize {
        self.running.len()
    }

    pub(super) fn running(&self) -> impl Iterator<Item = (&J, &Option<Arc<str>>)> {
        self.running.values().map(|(job, thread)| (job, thread))
    }

    pub(super) fn snapshots(&self, now: Time) -> impl Iterator<Item = Snapshot<J>> {
        self.running().map(move |(job, thread)| Snapshot::started(job, thread.clone(), now))
    }

    fn joiner(&mut self, id: JoinerId) -> &mut Joiner {
        self.joiners.entry(id).or_default()
    }

    /// The listener to wake, unless `lane` has a lookout. That is the one with the latest job, whose
    /// stand-in will have the most to do.
    fn next_lookout(&self, lane: LaneId) -> Option<JoinerId> {
        let listeners = self.listening.range((lane, JoinerId::FIRST)..=(lane, JoinerId::LAST));
        listeners.map(|(_, id)| *id).next_back().filter(|_| !self.lookouts.contains_key(&lane))
    }
}

impl<J: JobRef> Machine<J> {
    /// Decides for the joiner of `job`, and from now on wakes it whenever the answer may change.
    /// That lasts until `end_join`, or until `finish_joined` for `job` itself.
    pub(crate) fn join(
        &mut self,
        job: &J,
        is_stack_low: bool,
        thread: Option<Arc<str>>,
        now: Time,
    ) -> JoinStep<J> {
        self.advance(now);
        let step = self.step_joiner(job, JoinerId::new(job, None), is_stack_low, thread);
        self.restore_invariants();
        step
    }

    pub(super) fn step_joiner(
        &mut self,
        job: &J,
        id: JoinerId,
        is_stack_low: bool,
        thread: Option<Arc<str>>,
    ) -> JoinStep<J> {
        self.stop_watching_lane(id);
        let step = self.choose_for_joiner(job, id, is_stack_low, thread);
        self.find_lookout(id);
        step
    }

    fn choose_for_joiner(
        &mut self,
        job: &J,
        id: JoinerId,
        is_stack_low: bool,
        thread: Option<Arc<str>>,
    ) -> JoinStep<J> {
        let (now, is_alone) = (self.now, self.joins.joiner(id).is_alone);
        let purpose = if self.lacks_only_a_thread(job) {
            Purpose::OwnJob
        } else if let Some(lane) = self.lanes.line_of(job) {
            if let Some(until) = self.watch_lane(lane, id) {
                return JoinStep::Sleep(until);
            }
            Purpose::JobsAhead
        } else {
            return JoinStep::Sleep(Time::NEVER);
        };

        if is_alone || (purpose == Purpose::OwnJob && !is_stack_low) {
            return self
                .start_for(job, purpose, thread)
                .map_or(JoinStep::Sleep(now), JoinStep::Run);
        }
        if std::mem::replace(&mut self.joins.joiner(id).has_stand_in[purpose as usize], true) {
            return JoinStep::Sleep(Time::NEVER);
        }
        self.cleanups += 1;
        JoinStep::StandIn(purpose)
    }

    /// Until when a joiner is to sleep, unless it is time to see to the lane's first queued job.
    fn watch_lane(&mut self, lane: LaneId, id: JoinerId) -> Option<Time> {
        let (ahead, joins) = (self.queue.first_of_lane(lane), &mut self.joins);
        let joiner = joins.joiners.entry(id).or_default();
        if ahead.is_some() && joiner.is_alone {
            return None;
        }
        // Its stand-in will look, and wakes it as it leaves.
        if joiner.has_stand_in[Purpose::JobsAhead as usize] {
            return Some(Time::NEVER);
        }
        let Some(ahead) = ahead.filter(|_| !joins.lookouts.contains_key(&lane)) else {
            joins.listening.insert((lane, id));
            return Some(Time::NEVER);
        };
        joins.lookouts.insert(lane, id);
        joiner.held_up.take_if(|(sequence, _)| *sequence != ahead.rank.sequence);
        let (_, since) = *joiner.held_up.get_or_insert((ahead.rank.sequence, self.now));
        // A worker or that job's own joiner mostly comes for it soon, which saves a thread. A lender
        // is not made to wait: it could be in the midst of a long poll when its time was up.
        Some(since + MOMENT).filter(|&until| self.now < until && id.lender.is_none())
    }

    /// The same operation goes on to `find_lookout`.
    fn stop_watching_lane(&mut self, id: JoinerId) {
        let Some(lane) = id.lane else { return };
        self.joins.listening.remove(&(lane, id));
        if self.joins.lookouts.get(&lane) == Some(&id) {
            self.joins.lookouts.remove(&lane);
        }
    }

    /// Wakes a listener of this joiner's lane, if that has a queued job and no lookout.
    fn find_lookout(&mut self, id: JoinerId) {
        if let Some(lane) = id.lane
            && self.joins.next_lookout(lane).is_some()
            && self.queue.first_of_lane(lane).is_some()
        {
            self.wake_lookout(lane);
        }
    }

    fn wake_lookout(&mut self, lane: LaneId) {
        if let Some(id) = self.joins.next_lookout(lane) {
            self.joins.listening.remove(&(lane, id));
            self.to_wake.push(id.sleeper());
        }
    }

    fn lacks_only_a_thread(&self, job: &J) -> bool {
        self.queue.find(job).is_some()
            || self.waiters.get(job).is_some_and(|it| !it.request().is_reservation())
    }

    /// The first queued job of the lane in whose line `job` is.
    fn first_job_ahead(&mut self, job: &J) -> Option<QueuePlace> {
        self.queue.first_of_lane(self.lanes.line_of(job)?)
    }

    /// Starts `job` or one that is ahead of it. `None` if there is none, or it has expired instead.
    pub(super) fn start_for(
        &mut self,
        job: &J,
        purpose: Purpose,
        thread: Option<Arc<str>>,
    ) -> Option<J> {
        let place = match purpose {
            Purpose::OwnJob => self.queue.find(job),
            Purpose::JobsAhead => Some(self.first_job_ahead(job)?),
        };
        let chosen = match place {
            Some(place) => self.dequeue(place),
            None => self.accept_joined_waiter(job)?,
        };
        let started = self.start(chosen)?;
        self.joins.running.insert(started.number(), (started.clone(), thread));
        Some(started)
    }

    fn accept_joined_waiter(&mut self, job: &J) -> Option<J> {
        let job = self.waiters.remove(job)?;
        if job.is_late(self.now) {
            self.end_unaccepted(job, Cause::Expired);
            return None;
        }
        self.totals.accepted += 1;
        Some(job)
    }

    /// The next job for a stand-in. With `None` it is done, and its joiner may ask for another.
    pub(crate) fn next_for_stand_in(
        &mut self,
        job: &J,
        purpose: Purpose,
        thread: Option<Arc<str>>,
        now: Time,
    ) -> Option<J> {
        self.advance(now);
        let started = self.start_for(job, purpose, thread);
        let id = JoinerId::new(job, None);
        self.stop_watching_lane(id);
        if started.is_none() {
            self.stand_in_left(id, purpose, false);
        }
        self.find_lookout(id);
        self.restore_invariants();
        started
    }

    /// From now on, the joiner runs such jobs itself.
    pub(crate) fn stand_in_failed(&mut self, job: &J, purpose: Purpose) {
        self.stand_in_left(JoinerId::new(job, None), purpose, true);
        self.restore_invariants();
    }

    fn stand_in_left(&mut self, id: JoinerId, purpose: Purpose, has_failed: bool) {
        if let Some(joiner) = self.joins.joiners.get_mut(&id) {
            joiner.has_stand_in[purpose as usize] = false;
            joiner.is_alone |= has_failed;
            self.to_wake.push(id.sleeper());
        }
    }

    /// Counts a job that a joiner or a stand-in has run.
    pub(crate) fn finish_joined(&mut self, job: &J, panicked: bool, now: Time) {
        self.advance(now);
        let (started, _) = self.joins.running.remove(&job.number()).expect("it was started");
        self.finish(&started, panicked);
        self.end_join(job);
        self.restore_invariants();
    }

    pub(crate) fn end_join(&mut self, job: &J) {
        self.forget_joiner(JoinerId::new(job, None));
    }

    pub(super) fn forget_joiner(&mut self, id: JoinerId) {
        if self.joins.joiners.remove(&id).is_some() {
            self.stop_watching_lane(id);
            self.find_lookout(id);
        }
    }

    /// For a job that is about to wait for a thread or room, which a joiner can spare it.
    #[inline]
    pub(super) fn wake_joiners_of(&mut self, job: &J) {
        if self.joins.joiners.is_empty() {
            return;
        }
        let own = JoinerId::new(job, None)..=JoinerId::new(job, Some(LenderId::MAX));
        self.to_wake.extend(self.joins.joiners.range(own).map(|(id, _)| id.sleeper()));
        if let Some(lane) = job.lane() {
            self.wake_lookout(lane.id);
        }
    }
}
