//! Jobs that wait for other jobs of their pool, and so must not wait for a thread.
//!
//! A joiner asks [`Machine::join`] what to do, each time that it is woken. It runs its own job if
//! that lacks only a thread or room. Two things go to a stand-in, a thread that is outside the
//! pool's counts: its own job, if the joiner's stack is half used, and the queued jobs of its job's
//! lane, since one of those may take far longer than the join.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::job_ref::{JobRef, Snapshot};
use super::waiting::QueuePlace;
use super::{Machine, Sleeper};
use crate::base::error::Cause;
use crate::base::time::{MOMENT, Time};
use crate::job::LaneId;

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

pub(super) struct Joins<J> {
    /// By the job that each is joining.
    joiners: BTreeMap<u64, Joiner>,
    /// The joiners to wake when a lane next has a job queued.
    listening: BTreeSet<(LaneId, u64)>,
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
        Self { joiners: BTreeMap::new(), listening: BTreeSet::new(), running: BTreeMap::new() }
    }

    #[cfg(all(test, not(millpond_loom)))]
    pub(super) fn is_empty(&self) -> bool {
        self.joiners.is_empty() && self.listening.is_empty() && self.running.is_empty()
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

    fn joiner(&mut self, job: &J) -> &mut Joiner {
        self.joiners.entry(job.number()).or_default()
    }

    fn forget(&mut self, job: &J) {
        if self.joiners.remove(&job.number()).is_some()
            && let Some(lane) = &job.options().lane
        {
            self.listening.remove(&(lane.id, job.number()));
        }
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
        let step = self.choose_for_joiner(job, is_stack_low, thread);
        self.restore_invariants();
        step
    }

    fn choose_for_joiner(
        &mut self,
        job: &J,
        is_stack_low: bool,
        thread: Option<Arc<str>>,
    ) -> JoinStep<J> {
        let (now, is_alone) = (self.now, self.joins.joiner(job).is_alone);
        let purpose = if self.lacks_only_a_thread(job) {
            Purpose::OwnJob
        } else if let Some(ahead) = self.first_job_ahead(job) {
            let held_up = &mut self.joins.joiner(job).held_up;
            held_up.take_if(|(sequence, _)| *sequence != ahead.rank.sequence);
            let (_, since) = *held_up.get_or_insert((ahead.rank.sequence, now));
            // A worker or that job's own joiner mostly comes for it soon, which saves a thread.
            if now < since + MOMENT && !is_alone {
                return JoinStep::Sleep(since + MOMENT);
            }
            Purpose::JobsAhead
        } else {
            if let Some(lane) = self.lanes.line_of(job) {
                self.joins.listening.insert((lane, job.number()));
            }
            return JoinStep::Sleep(Time::NEVER);
        };

        if is_alone || (purpose == Purpose::OwnJob && !is_stack_low) {
            return self
                .start_for(job, purpose, thread)
                .map_or(JoinStep::Sleep(now), JoinStep::Run);
        }
        if std::mem::replace(&mut self.joins.joiner(job).has_stand_in[purpose as usize], true) {
            return JoinStep::Sleep(Time::NEVER);
        }
        self.cleanups += 1;
        JoinStep::StandIn(purpose)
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
    fn start_for(&mut self, job: &J, purpose: Purpose, thread: Option<Arc<str>>) -> Option<J> {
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
        if started.is_none() {
            self.stand_in_left(job, purpose, false);
        }
        self.restore_invariants();
        started
    }

    /// From now on, the joiner runs such jobs itself.
    pub(crate) fn stand_in_failed(&mut self, job: &J, purpose: Purpose) {
        self.stand_in_left(job, purpose, true);
        self.restore_invariants();
    }

    fn stand_in_left(&mut self, job: &J, purpose: Purpose, has_failed: bool) {
        if let Some(joiner) = self.joins.joiners.get_mut(&job.number()) {
            joiner.has_stand_in[purpose as usize] = false;
            joiner.is_alone |= has_failed;
            self.to_wake.push(Sleeper::Joiner(job.number()));
        }
    }

    /// Counts a job that a joiner or a stand-in has run.
    pub(crate) fn finish_joined(&mut self, job: &J, panicked: bool, now: Time) {
        self.advance(now);
        let (started, _) = self.joins.running.remove(&job.number()).expect("it was started");
        self.finish(&started, panicked);
        self.joins.forget(job);
        self.restore_invariants();
    }

    pub(crate) fn end_join(&mut self, job: &J) {
        self.joins.forget(job);
    }

    /// For a job that is about to wait for a thread or room, which a joiner can spare it.
    #[inline]
    pub(super) fn wake_joiners_of(&mut self, job: &J) {
        if self.joins.joiners.is_empty() {
            return;
        }
        if self.joins.joiners.contains_key(&job.number()) {
            self.to_wake.push(Sleeper::Joiner(job.number()));
        }
        let Some(lane) = job.lane() else { return };
        while let Some(&key) = self.joins.listening.range((lane.id, 0)..=(lane.id, u64::MAX)).next()
        {
            self.joins.listening.remove(&key);
            self.to_wake.push(Sleeper::Joiner(key.1));
        }
    }
}
