//! What is left to do once the lock is released.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::lane_drops::LaneDrops;
use super::metrics::Difference;
use super::{Engine, Locked, PoolClone};
use crate::base::error::Cause;
use crate::base::log::{Kind, event};
use crate::base::parker::Parker;
use crate::base::sync::MutexGuard;
use crate::base::unwind;
use crate::job::{AnyArc, Custody, Job, LenderId};
use crate::machine::{Effect, JobRef, Sleeper, WorkerId};

/// Work that may run user code. Hand it to [`Engine::perform`] with no lock held.
#[must_use]
pub(crate) struct Effects {
    /// Most transactions leave none.
    list: Vec<Effect<Job>>,
    /// It may be the pool's last clone.
    unneeded_clone: Option<Arc<PoolClone>>,
    counts: Difference,
}

/// How to wake each of the machine's sleepers.
#[derive(Default)]
pub(super) struct Parkers {
    /// By `WorkerId`. That of a worker that has retired stays until its id is used again.
    workers: Vec<Option<Arc<Parker>>>,
    /// By the number of the job that each is joining.
    pub(super) joiners: BTreeMap<u64, Arc<Parker>>,
    pub(super) lenders: BTreeMap<LenderId, Arc<Parker>>,
}

impl Parkers {
    pub(super) fn add_worker(&mut self, worker: WorkerId, parker: Arc<Parker>) {
        self.workers.resize(self.workers.len().max(worker + 1), None);
        self.workers[worker] = Some(parker);
    }

    /// `None` for a joiner that has not yet slept, and so will ask again by itself.
    fn of(&self, sleeper: Sleeper) -> Option<Arc<Parker>> {
        match sleeper {
            Sleeper::Worker(worker) => self.workers[worker].clone(),
            Sleeper::Joiner(job) => self.joiners.get(&job).cloned(),
            Sleeper::Lender(lender) => self.lenders.get(&lender).cloned(),
        }
    }
}

impl Effects {
    /// Ends a transaction: takes what it has left to do, unlocks, and wakes sleepers.
    #[inline]
    pub(super) fn collect(mut guard: MutexGuard<'_, Locked>) -> Self {
        let Locked { machine, counts, pool_clone, dropping, lane_drops, .. } = &mut *guard;
        let effects = Self {
            list: if machine.has_effects() {
                claim_jobs(machine.take_effects(), dropping, lane_drops)
            } else {
                Vec::new()
            },
            unneeded_clone: pool_clone.take_if(|_| !machine.has_callers_waiting()),
            counts: counts.update(machine),
        };
        if machine.has_sleepers_to_wake() {
            unlock_and_wake(guard);
        }
        effects
    }
}

/// Claims the jobs that are to be ended or granted, while the lock still settles races.
///
/// Grants and new threads go first, so that other jobs do not wait for a slow destructor.
fn claim_jobs(
    mut effects: Vec<Effect<Job>>,
    dropping: &mut BTreeMap<u64, Job>,
    lane_drops: &mut LaneDrops,
) -> Vec<Effect<Job>> {
    for effect in &effects {
        if let Effect::End(job, _) | Effect::Grant(job) = effect {
            job.custody.leave_pool(Custody::Claimed);
        }
        if let Effect::End(job, cause) = effect {
            lane_drops.begin(job);
            if !matches!(cause, Cause::Cancelled) {
                dropping.insert(job.number(), Job::clone(job));
            }
        }
    }
    effects.sort_by_key(|effect| match effect {
        Effect::Grant(_) => 0,
        Effect::Spawn(_) => 1,
        _ => 2,
    });
    effects
}

/// Unlocks first, or each would wake only to wait for the lock.
fn unlock_and_wake(mut guard: MutexGuard<'_, Locked>) {
    let Locked { machine, parkers, .. } = &mut *guard;
    let mut sleepers = machine.take_sleepers_to_wake().filter_map(|sleeper| parkers.of(sleeper));
    // There are seldom more than two, and an empty `Vec` is not allocated.
    let (first, rest) = ([sleepers.next(), sleepers.next()], sleepers.collect::<Vec<_>>());
    drop(guard);
    first.iter().flatten().chain(&rest).for_each(|parker| parker.unpark());
}

impl Engine {
    #[inline(always)]
    pub(crate) fn perform(self: &Arc<Self>, effects: Effects) {
        let Effects { list, unneeded_clone, counts } = effects;
        self.metrics.publish(counts);
        if !list.is_empty() {
            self.perform_all(list.into());
        }
        if unneeded_clone.is_some() {
            unwind::drop_safely(unneeded_clone);
        }
    }

    /// A loop and not a recursion: a failed spawn lets the next waiter try one, and so on down a
    /// line of any length.
    fn perform_all(self: &Arc<Self>, mut todo: VecDeque<Effect<Job>>) {
        while let Some(effect) = todo.pop_front() {
            // This thread is async, or has only happened to notice that the job is late. A destructor
            // that blocked here would hold up its own work, and the other late jobs.
            if let Effect::End(_, Cause::Abandoned | Cause::Expired | Cause::Overloaded { .. }) =
                effect
            {
                self.leave_to_helper(effect, None);
            } else if let Some(mut more) = self.carry_out(effect) {
                todo.extend(more.list.drain(..));
                self.perform(more);
            }
        }
    }

    /// For a worker, which may already have its next job. Dropping the pool's last clone runs
    /// `on_shutdown`, and that may wait for this very job.
    #[inline(always)]
    pub(super) fn perform_as_worker(self: &Arc<Self>, mut effects: Effects) {
        if let Some(last_clone) = effects.unneeded_clone.take_if(|it| Arc::strong_count(it) == 1) {
            self.clean_up_on_helper(move || drop(last_clone));
        }
        self.perform(effects);
    }

    /// For the clock's thread. Each effect is a task of its own, so none waits for one that is stuck.
    pub(super) fn perform_on_helpers(self: &Arc<Self>, mut effects: Effects) {
        let list = std::mem::take(&mut effects.list);
        if effects.unneeded_clone.is_some() || !effects.counts.is_empty() {
            let engine = Arc::clone(self);
            self.clock.post_or_run(move || engine.perform(effects));
        }
        list.into_iter().for_each(|effect| self.leave_to_helper(effect, None));
    }

    /// As `perform`, but helpers drop all the jobs that have ended, each under a clone of `guard`.
    pub(super) fn perform_without_dropping(self: &Arc<Self>, mut effects: Effects, guard: &AnyArc) {
        for end in effects.list.extract_if(.., |effect| matches!(effect, Effect::End(..))) {
            // Neither its runtime nor a paused clock was waiting for a schedule.
            if let Effect::End(job, _) = &end
                && job.request().is_scheduled()
            {
                drop(self.begin_keeping(job));
            }
            self.leave_to_helper(end, Some(Arc::clone(guard)));
        }
        self.perform(effects);
    }

    fn leave_to_helper(self: &Arc<Self>, effect: Effect<Job>, guard: Option<AnyArc>) {
        let engine = Arc::clone(self);
        self.clock.post_or_run(move || {
            let more = engine.carry_out(effect);
            drop(guard);
            more.into_iter().for_each(|more| engine.perform(more));
        });
    }

    /// Drops and resolves a job that the machine has ended.
    fn fail(&self, job: &Job, cause: Cause) {
        job.fail(cause);
        if let Some(lane) = job.lane().filter(|lane| self.locked.lock().lane_drops.end(lane.id)) {
            self.notify_lane(lane.id);
        }
    }

    /// Returns the effects of reporting back to the machine, if there was anything to report.
    fn carry_out(self: &Arc<Self>, effect: Effect<Job>) -> Option<Effects> {
        match effect {
            Effect::Spawn(worker) => return Some(self.spawn_worker(worker).effects),
            Effect::End(job, cause @ Cause::Cancelled) => self.fail(&job, cause),
            Effect::End(job, cause) => {
                self.fail(&job, cause);
                let ((), more) = self.transact(|locked| {
                    locked.dropping.remove(&job.number());
                    locked.machine.cleaned_up();
                });
                unwind::drop_safely(job);
                return Some(more);
            }
            Effect::Grant(reservation) => reservation.run_here(),
            Effect::ShutDown => self.announce_shutdown(),
            Effect::Notify => self.notify.notify_waiters(),
            Effect::NotifyLane(lane) => self.notify_lane(lane),
            Effect::Tidy => self.tidy_up(),
            Effect::Stuck { jobs, total } => {
                for stuck in &jobs {
                    let (subject, thread) = (stuck.job.subject(), stuck.thread.as_deref());
                    self.log.stuck(Kind::Stuck, subject, thread, stuck.ran, total);
                }
            }
            Effect::Backlog { threads } => {
                let limits = self.limits();
                event!(
                    self.log,
                    WARN,
                    threads,
                    max_threads = limits.max,
                    queue_capacity = limits.capacity,
                    "jobs keep waiting while the pool is below max_threads: QueueFirst grows only \
                     when the queue is full"
                );
            }
        }
        None
    }
}
