//! The table of worker threads, and what each is doing.

mod next;
mod starting;

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use slab::Slab;

pub(crate) use self::next::Next;
pub(super) use self::starting::SpawnFailure;
use super::job_ref::{JobRef, Snapshot};
use crate::base::time::Time;

/// A small index, used again once its thread has left.
pub(crate) type WorkerId = usize;

pub(super) enum Status<J> {
    /// The factory is at work. Neither the thread nor the job that it is for is counted yet.
    Starting(Option<J>),
    /// Has yet to ask for the job that it was started for.
    HasFirstJob(J),
    /// Free, and has yet to ask for a job. It may still be in its start hook.
    New,
    /// Free, but in user code that may take a while, such as a destructor. It is also what a worker
    /// is for a moment, between two statuses.
    InUserCode,
    /// Free, and sure to ask for a job soon: it is spinning, or has been woken.
    Searching,
    /// Free, and asks only when woken or when its keep-alive ends.
    Asleep,
    /// The watcher: as `Asleep`, but only for a moment.
    Watching,
    Busy(J),
}

struct Worker<J> {
    status: Status<J>,
    idle_since: Time,
    name: Option<Arc<str>>,
}

pub(super) struct Workers<J> {
    table: Slab<Worker<J>>,
    /// The latest to fall asleep is last and is woken first: its cache is warm, and the others
    /// get to reach their keep-alive.
    sleepers: VecDeque<WorkerId>,
    starting_with_job: usize,
    starting_without_job: usize,
    /// Those that have started, and have yet to ask for a job.
    new: usize,
    busy: usize,
    searching: usize,
    watcher: Option<WorkerId>,
}

impl<J: JobRef> Workers<J> {
    pub(super) fn new() -> Self {
        Self {
            table: Slab::new(),
            sleepers: VecDeque::new(),
            starting_with_job: 0,
            starting_without_job: 0,
            new: 0,
            busy: 0,
            searching: 0,
            watcher: None,
        }
    }

    /// Threads, those that are starting included.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.table.len()
    }

    /// Threads that have started.
    #[inline]
    pub(super) fn threads(&self) -> usize {
        self.len() - self.starting_with_job - self.starting_without_job
    }

    #[inline]
    pub(super) fn starting_with_job(&self) -> usize {
        self.starting_with_job
    }

    #[inline]
    pub(super) fn starting_without_job(&self) -> usize {
        self.starting_without_job
    }

    /// Whether a thread has yet to ask for its first job.
    pub(super) fn has_untried(&self) -> bool {
        self.new + self.starting_with_job + self.starting_without_job > 0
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
    pub(super) fn searching(&self) -> usize {
        self.searching
    }

    #[inline]
    pub(super) fn has_sleepers(&self) -> bool {
        !self.sleepers.is_empty()
    }

    #[inline]
    pub(super) fn watcher(&self) -> Option<WorkerId> {
        self.watcher
    }

    #[inline]
    pub(super) fn idle_since(&self, worker: WorkerId) -> Time {
        self.table[worker].idle_since
    }

    /// The job that `worker` is running.
    #[inline]
    pub(super) fn job_of(&self, worker: WorkerId) -> Option<&J> {
        match &self.table[worker].status {
            Status::Busy(job) => Some(job),
            _ => None,
        }
    }

    /// The running jobs, each with the name of its thread.
    pub(super) fn running(&self) -> impl Iterator<Item = (&J, &Option<Arc<str>>)> {
        self.table.iter().filter_map(|(_, worker)| match &worker.status {
            Status::Busy(job) => Some((job, &worker.name)),
            _ => None,
        })
    }

    /// The workers that are busy, each with its job if that has begun.
    pub(super) fn busy_ones(&self) -> impl Iterator<Item = (WorkerId, Option<&J>)> {
        self.table.iter().filter_map(|(id, worker)| match &worker.status {
            Status::Busy(job) => Some((id, Some(job))),
            Status::HasFirstJob(_) => Some((id, None)),
            _ => None,
        })
    }

    /// The jobs that threads have been started for, and that have yet to begin.
    pub(super) fn first_jobs(&self) -> impl Iterator<Item = &J> {
        self.table.iter().filter_map(|(_, worker)| match &worker.status {
            Status::Starting(Some(job)) | Status::HasFirstJob(job) => Some(job),
            _ => None,
        })
    }

    /// The jobs that count as active on these workers.
    pub(super) fn snapshots(&self, now: Time) -> impl Iterator<Item = Snapshot<J>> {
        self.table.iter().filter_map(move |(_, worker)| match &worker.status {
            Status::Busy(job) => Some(Snapshot::started(job, worker.name.clone(), now)),
            Status::HasFirstJob(job) => Some(Snapshot::unstarted(job, now)),
            _ => None,
        })
    }

    /// Enters a thread that the caller is to start.
    pub(super) fn add(&mut self, first_job: Option<J>) -> WorkerId {
        let blank = Worker { status: Status::InUserCode, idle_since: Time::default(), name: None };
        let worker = self.table.insert(blank);
        self.set_status(worker, Status::Starting(first_job));
        worker
    }

    fn remove(&mut self, worker: WorkerId) {
        let removed = self.table.remove(worker);
        debug_assert!(matches!(removed.status, Status::InUserCode));
    }

    /// Gives a status to a worker that is `InUserCode`.
    #[inline]
    pub(super) fn set_status(&mut self, worker: WorkerId, status: Status<J>) {
        match status {
            Status::Starting(Some(_)) => self.starting_with_job += 1,
            Status::Starting(None) => self.starting_without_job += 1,
            Status::New => self.new += 1,
            Status::HasFirstJob(_) => (self.new, self.busy) = (self.new + 1, self.busy + 1),
            Status::Busy(_) => self.busy += 1,
            Status::Searching => self.searching += 1,
            Status::Asleep => self.sleepers.push_back(worker),
            Status::Watching => {
                self.watcher = Some(worker);
                self.sleepers.push_back(worker);
            }
            Status::InUserCode => {}
        }
        let former = mem::replace(&mut self.table[worker].status, status);
        debug_assert!(matches!(former, Status::InUserCode));
    }

    /// Makes a worker `InUserCode`, and returns the status that it had.
    #[inline]
    fn take_status(&mut self, worker: WorkerId) -> Status<J> {
        let status = mem::replace(&mut self.table[worker].status, Status::InUserCode);
        match status {
            Status::Starting(Some(_)) => self.starting_with_job -= 1,
            Status::Starting(None) => self.starting_without_job -= 1,
            Status::New => self.new -= 1,
            Status::HasFirstJob(_) => (self.new, self.busy) = (self.new - 1, self.busy - 1),
            Status::Busy(_) => self.busy -= 1,
            Status::Searching => self.searching -= 1,
            Status::Asleep | Status::Watching => self.forget_sleeper(worker),
            Status::InUserCode => {}
        }
        status
    }

    /// The search from the back is short for one that is woken or watching, and the others wake by
    /// themselves only once in a keep-alive.
    fn forget_sleeper(&mut self, worker: WorkerId) {
        self.watcher.take_if(|watcher| *watcher == worker);
        if let Some(index) = self.sleepers.iter().rposition(|&sleeper| sleeper == worker) {
            self.sleepers.remove(index);
        }
    }

    /// Makes the latest sleeper `Searching`. The caller must have it woken.
    pub(super) fn wake_one(&mut self) -> Option<WorkerId> {
        let worker = *self.sleepers.back()?;
        self.take_status(worker);
        self.set_status(worker, Status::Searching);
        Some(worker)
    }

    /// Takes `job` from the thread that was started for it, which becomes free.
    pub(super) fn take_from_new_thread(&mut self, job: &J) -> Option<J> {
        let worker =
            self.find(|it| matches!(it, Status::HasFirstJob(it) if it.number() == job.number()))?;
        let job = self.take_first_job(worker);
        self.set_status(worker, Status::New);
        job
    }

    /// Takes a job from the thread that is being started for it, which goes on starting.
    pub(super) fn take_starting(&mut self, is_it: impl Fn(&J) -> bool) -> Option<J> {
        let worker = self.find(|it| matches!(it, Status::Starting(Some(it)) if is_it(it)))?;
        let job = self.take_first_job(worker);
        self.set_status(worker, Status::Starting(None));
        job
    }

    /// Makes a worker `InUserCode`, and returns the job that it was started for, if that has not begun.
    fn take_first_job(&mut self, worker: WorkerId) -> Option<J> {
        match self.take_status(worker) {
            Status::Starting(job) => job,
            Status::HasFirstJob(job) => Some(job),
            _ => None,
        }
    }

    fn find(&self, is_it: impl Fn(&Status<J>) -> bool) -> Option<WorkerId> {
        self.table.iter().find(|(_, worker)| is_it(&worker.status)).map(|(id, _)| id)
    }
}
