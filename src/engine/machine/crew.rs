//! The table of worker threads, and what each is doing.

use std::collections::VecDeque;
use std::mem;

use slab::Slab;

use super::entry::{Entry, Opaque, Started};
use crate::base::time::Time;

/// A small index, used again once its thread has left.
pub(crate) type WorkerId = usize;

pub(super) enum Duty<J> {
    /// The factory is at work. Neither the thread nor the job that it is for is counted yet.
    Starting(Option<Entry<J>>),
    /// Has yet to ask for the job that it was started for.
    Assigned(Entry<J>),
    /// Free, but in user code that may take a while: a start hook, a destructor.
    Away,
    /// Free, and sure to ask for a job soon: it is spinning, or has been woken.
    Seeking,
    /// Free, and asks only when woken or when its keep-alive ends.
    Asleep,
    /// As `Asleep`, but only for a moment.
    Watching,
    Busy(Started<J>),
}

struct Worker<J> {
    duty: Duty<J>,
    idle_since: Time,
}

pub(super) struct Crew<J> {
    workers: Slab<Worker<J>>,
    /// The latest to fall asleep is last and is woken first: its cache is warm, and the others
    /// get to reach their keep-alive.
    sleepers: VecDeque<WorkerId>,
    starting_with_job: usize,
    starting_without_job: usize,
    busy: usize,
    seeking: usize,
    /// The sleeper that will wake by itself in a moment, if there is one.
    watcher: Option<WorkerId>,
}

impl<J: Opaque> Crew<J> {
    pub(super) fn new() -> Self {
        Self {
            workers: Slab::new(),
            sleepers: VecDeque::new(),
            starting_with_job: 0,
            starting_without_job: 0,
            busy: 0,
            seeking: 0,
            watcher: None,
        }
    }

    /// Threads, those that are starting included.
    #[inline]
    pub(super) fn size(&self) -> usize {
        self.workers.len()
    }

    #[inline]
    pub(super) fn threads(&self) -> usize {
        self.size() - self.starting_with_job - self.starting_without_job
    }

    #[inline]
    pub(super) fn starting_with_job(&self) -> usize {
        self.starting_with_job
    }

    #[inline]
    pub(super) fn starting_without_job(&self) -> usize {
        self.starting_without_job
    }

    #[inline]
    pub(super) fn busy(&self) -> usize {
        self.busy
    }

    #[inline]
    pub(super) fn idle(&self) -> usize {
        self.threads() - self.busy
    }

    #[inline]
    pub(super) fn seeking(&self) -> usize {
        self.seeking
    }

    #[inline]
    pub(super) fn has_sleepers(&self) -> bool {
        !self.sleepers.is_empty()
    }

    #[inline]
    pub(super) fn has_watcher(&self) -> bool {
        self.watcher.is_some()
    }

    #[inline]
    pub(super) fn idle_since(&self, worker: WorkerId) -> Time {
        self.workers[worker].idle_since
    }

    #[inline]
    pub(super) fn set_idle_since(&mut self, worker: WorkerId, now: Time) {
        self.workers[worker].idle_since = now;
    }

    pub(super) fn duties(&self) -> impl Iterator<Item = &Duty<J>> {
        self.workers.iter().map(|(_, worker)| &worker.duty)
    }

    pub(super) fn enlist(&mut self, first_job: Option<Entry<J>>) -> WorkerId {
        let worker = self.workers.insert(Worker { duty: Duty::Away, idle_since: Time::default() });
        self.assign(worker, Duty::Starting(first_job));
        worker
    }

    /// Takes a worker that is `Away` off the table.
    pub(super) fn dismiss(&mut self, worker: WorkerId) {
        self.workers.remove(worker);
    }

    /// Gives a duty to a worker that is `Away`.
    #[inline]
    pub(super) fn assign(&mut self, worker: WorkerId, duty: Duty<J>) {
        match duty {
            Duty::Starting(Some(_)) => self.starting_with_job += 1,
            Duty::Starting(None) => self.starting_without_job += 1,
            Duty::Assigned(_) | Duty::Busy(_) => self.busy += 1,
            Duty::Seeking => self.seeking += 1,
            Duty::Asleep => self.sleepers.push_back(worker),
            Duty::Watching => {
                self.watcher = Some(worker);
                self.sleepers.push_back(worker);
            }
            Duty::Away => {}
        }
        self.workers[worker].duty = duty;
    }

    /// Makes a worker `Away`, and returns the duty that it had.
    #[inline]
    pub(super) fn relieve(&mut self, worker: WorkerId) -> Duty<J> {
        let duty = mem::replace(&mut self.workers[worker].duty, Duty::Away);
        match duty {
            Duty::Starting(Some(_)) => self.starting_with_job -= 1,
            Duty::Starting(None) => self.starting_without_job -= 1,
            Duty::Assigned(_) | Duty::Busy(_) => self.busy -= 1,
            Duty::Seeking => self.seeking -= 1,
            Duty::Asleep | Duty::Watching => self.forget_sleeper(worker),
            Duty::Away => {}
        }
        duty
    }

    /// The search from the back is short for one that is roused or watching, and the others wake
    /// by themselves only once in a keep-alive.
    fn forget_sleeper(&mut self, worker: WorkerId) {
        self.watcher.take_if(|watcher| *watcher == worker);
        if let Some(index) = self.sleepers.iter().rposition(|&sleeper| sleeper == worker) {
            self.sleepers.remove(index);
        }
    }

    /// Turns the latest sleeper into a seeker. The caller must have it woken.
    pub(super) fn rouse(&mut self) -> Option<WorkerId> {
        let worker = *self.sleepers.back()?;
        self.relieve(worker);
        self.assign(worker, Duty::Seeking);
        Some(worker)
    }

    /// Takes `job` from the thread that was started for it, which becomes free.
    pub(super) fn take_assigned(&mut self, job: &J) -> Option<Entry<J>> {
        let worker = self.find(|duty| matches!(duty, Duty::Assigned(it) if it.job.is(job)))?;
        self.relieve(worker).into_first_job()
    }

    /// Takes a job from the thread that is being started for it, which goes on starting.
    pub(super) fn take_starting(&mut self, is_it: impl Fn(&Entry<J>) -> bool) -> Option<Entry<J>> {
        let worker = self.find(|duty| matches!(duty, Duty::Starting(Some(it)) if is_it(it)))?;
        let entry = self.relieve(worker).into_first_job();
        self.assign(worker, Duty::Starting(None));
        entry
    }

    fn find(&self, is_it: impl Fn(&Duty<J>) -> bool) -> Option<WorkerId> {
        self.workers.iter().find(|(_, worker)| is_it(&worker.duty)).map(|(id, _)| id)
    }
}

impl<J> Duty<J> {
    /// The job that the thread was started for, if that has not begun.
    pub(super) fn into_first_job(self) -> Option<Entry<J>> {
        match self {
            Self::Starting(entry) => entry,
            Self::Assigned(entry) => Some(entry),
            _ => None,
        }
    }
}
