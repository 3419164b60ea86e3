//! What a runtime's drop waits for in one pool, and what it gives up on.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::runtime;

use super::{Engine, Locked, Snapshot};
use crate::base::log::{Kind, event};
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::base::unwind;
use crate::job::{Closure, Context, Custody, Job, Listeners};
use crate::machine::{JobRef, Machine};

/// How long a job may run during the drop before it is flagged or, if it is cancelled, left behind.
pub(super) const PATIENCE: Duration = Duration::from_secs(5);

/// One runtime's drop.
pub(super) struct Exit {
    runtime: runtime::Id,
    began: Time,
    /// As for [`may_have_built`], if the runtime may not know its owner.
    owner_started_by: Option<Time>,
    now: Time,
    /// The numbers of the jobs that it has flagged.
    flagged: BTreeSet<u64>,
    /// By number, when each job of `Resources` was last seen to wait for a value that will come.
    waited_until: BTreeMap<u64, Time>,
    /// The pools whose backlog it has logged, by number.
    logged_backlogs: BTreeSet<u64>,
}

impl Exit {
    pub(super) fn new(runtime: runtime::Id, began: Time, owner_started_by: Option<Time>) -> Self {
        let (flagged, waited_until, logged_backlogs) = Default::default();
        Self {
            runtime,
            began,
            owner_started_by,
            now: began,
            flagged,
            waited_until,
            logged_backlogs,
        }
    }

    /// Also flags and logs the jobs that have now run for too long.
    pub(super) fn waits_for(&mut self, pool: &Engine, awaits_termination: bool) -> bool {
        if pool.is_released.load(Relaxed) {
            return false;
        }
        self.now = Time::now();
        let (waits, jobs_left, running) = pool.read_all(|locked| {
            let waits = self.has_work(locked, awaits_termination);
            let own = |job: &&Job| self.is_own(job);
            let jobs_left = if waits { 0 } else { locked.machine.unstarted().filter(own).count() };
            (waits, jobs_left, locked.machine.active_jobs(self.now))
        });
        self.note_waits_for_values(&running);
        let is_slow = |it: &&Snapshot| {
            self.is_awaited(&it.job) && it.ran >= PATIENCE && self.is_overdue(&it.job)
        };
        let slow: Vec<_> = running.iter().filter(is_slow).collect();
        for it in slow.iter().filter(|it| self.flagged.insert(it.job.number())) {
            let (subject, thread) = (it.job.subject(), it.thread.as_deref());
            pool.log.stuck(Kind::StuckAtExit, subject, thread, it.ran, slow.len());
            let mut listeners = Listeners::default();
            it.job.flag_cancelled(&mut listeners);
            listeners.notify(None);
        }
        unwind::drop_safely(running);
        // These jobs are lost if the process now exits.
        if jobs_left > 0 && self.logged_backlogs.insert(pool.number) {
            event!(
                pool.log,
                WARN,
                jobs = jobs_left,
                "a runtime has left jobs queued behind cancelled ones"
            );
        }
        waits
    }

    /// As `waits_for`, for the last look of a wait that has a limit of its own.
    pub(super) fn gives_up_on(&mut self, pool: &Engine, awaits_termination: bool) -> bool {
        let has_work = self.waits_for(pool, awaits_termination);
        if has_work {
            event!(pool.log, WARN, "a runtime has left jobs that came too late in its shutdown");
        }
        has_work
    }

    /// Such a job has yet to run its closure, and a flag would lose that. So its wait does not count
    /// as running, unless it is stuck behind nothing but jobs that may be left behind.
    fn note_waits_for_values(&mut self, running: &[Snapshot]) {
        let lane = |job: &Job| job.lane().map(|lane| lane.id);
        let (waiting, at_work): (Vec<&Job>, Vec<&Job>) =
            running.iter().map(|it| &it.job).partition(|job| job.waits_for_value());
        let live: BTreeSet<_> =
            at_work.into_iter().filter(|job| !self.may_be_left(job)).map(lane).collect();
        let served = waiting.into_iter().filter(|job| live.contains(&lane(job)));
        self.waited_until.extend(served.map(|job| (job.number(), self.now)));
    }

    fn has_work(
        &self,
        Locked { machine, dropping, .. }: &Locked,
        awaits_termination: bool,
    ) -> bool {
        if machine.running().chain(dropping.values()).any(|job| self.is_awaited(job)) {
            return true;
        }
        // The rest is waited for, unless it is stuck behind nothing but jobs that are left behind.
        let (left, live): (Vec<&Job>, Vec<&Job>) =
            machine.running().partition(|job| self.is_left_behind(job));
        let is_stuck =
            self.began + PATIENCE <= self.now && live.is_empty() && !machine.is_starting_jobs();
        let is_stuck_in_line = |job: &Job| {
            let lane = job.lane().filter(|_| !job.progress.has_turn.load()).map(|it| it.id);
            let is_ahead = |other: &&Job| lane.is_some() && other.lane().map(|it| it.id) == lane;
            left.iter().any(is_ahead) && !live.iter().any(is_ahead)
        };
        if !is_stuck && machine.unstarted().any(|job| self.is_own(job) && !is_stuck_in_line(job)) {
            return true;
        }
        let cannot_terminate = is_stuck
            && dropping.values().all(|job| self.is_left_behind(job))
            && !machine.is_winding_down(dropping.len());
        awaits_termination && machine.state() != RunState::Terminated && !cannot_terminate
    }

    fn is_own(&self, job: &Job) -> bool {
        job.runtime_id() == Some(self.runtime) && !is_too_late(job, self.began)
    }

    /// For a job that is running or being dropped, as are the next three.
    fn is_awaited(&self, job: &Job) -> bool {
        self.is_own(job) && !job.progress.waits_for_reader.load() && !self.is_left_behind(job)
    }

    fn is_left_behind(&self, job: &Job) -> bool {
        self.is_overdue(job) && self.may_be_left(job)
    }

    fn may_be_left(&self, job: &Job) -> bool {
        let may_be_owner =
            self.owner_started_by.is_some_and(|time| may_have_built(job, self.runtime, time));
        job.is_given_up() || job.progress.waits_for_reader.load() || may_be_owner
    }

    fn is_overdue(&self, job: &Job) -> bool {
        let started = self.waited_until.get(&job.number()).copied();
        self.began.max(started.unwrap_or(job.progress.started_at.load())) + PATIENCE <= self.now
    }
}

/// Whether `job` is a schedule that has come due since the drop `began`, or stems from one. If those
/// were waited for, a series would never let go.
pub(super) fn is_too_late(job: &Job, began: Time) -> bool {
    (job.request().is_scheduled() && began < job.progress.offered_at.load())
        || job.has_late_parent()
}

/// Whether a running job could have built a runtime that was first used at `time`.
pub(super) fn may_have_built(job: &Job, runtime: runtime::Id, time: Time) -> bool {
    job.runtime_id() != Some(runtime) && job.progress.started_at.load() <= time
}

impl Engine {
    /// From now on, no runtime's drop waits for this pool.
    pub(crate) fn release_runtimes(&self) {
        self.is_released.store(true, Relaxed);
    }

    /// Whether a keeper must go on watching this pool. That takes no search, unless its runtime is
    /// `paused`, where a keeper that stayed in vain would hold the clock.
    pub(super) fn may_have_work(
        &self,
        paused: Option<runtime::Id>,
        awaits_termination: bool,
    ) -> bool {
        self.read_all(|Locked { machine, dropping, .. }| match paused {
            Some(runtime) => {
                let mut jobs =
                    machine.running().chain(dropping.values()).chain(machine.unstarted());
                let holds = |job: &Job| {
                    job.runtime_id() == Some(runtime) && !job.progress.waits_for_reader.load()
                };
                self.holds_paused_clock && jobs.any(holds)
            }
            None if self.is_released.load(Relaxed) => false,
            None => {
                let is_terminating = awaits_termination && machine.state() != RunState::Terminated;
                is_terminating
                    || !dropping.is_empty()
                    || machine.unstarted().chain(machine.running()).next().is_some()
            }
        })
    }

    /// In a runtime, has a helper drop `value`, for which that runtime and termination both wait.
    /// Elsewhere nothing would keep the process for a helper, and this thread may block.
    pub(crate) fn drop_without_blocking_runtime(self: &Arc<Self>, value: impl Send + 'static) {
        if runtime::Handle::try_current().is_err() {
            return unwind::drop_safely(value);
        }
        let waiting = self.read(Machine::begin_cleanup).then(|| Arc::clone(self));
        self.clean_up_on_helper(move || {
            unwind::drop_safely(value);
            waiting.iter().for_each(Engine::cleaned_up);
        });
    }

    /// Has a helper run `task` in this thread's runtime, whose drop waits for that.
    pub(crate) fn clean_up_on_helper(self: &Arc<Self>, task: impl FnOnce() + Send + 'static) {
        let job: Job = self.new_job(Closure(task), Context::capture_without_span(), None);
        let (engine, number) = (Arc::clone(self), job.number());
        job.detach();
        let _keeping = self.begin_keeping(&job);
        self.locked.lock().dropping.insert(number, Job::clone(&job));
        self.clock.post_or_run(move || {
            job.run_from(Custody::Outside);
            engine.locked.lock().dropping.remove(&number);
        });
    }
}
