//! The life of a worker thread.

use std::cell::Cell;
use std::io;
use std::sync::Arc;

use tokio::runtime::Handle;

use super::join::StandIn;
use super::{Effects, Engine, Locked, this_thread};
use crate::base::log::event;
use crate::base::parker::Parker;
use crate::base::spin::spin_politely;
use crate::base::sync::per_thread;
use crate::base::sync::thread::{self, JoinHandle};
use crate::base::time::Time;
use crate::base::unwind;
use crate::job::{Custody, Job};
use crate::machine::{Next, WorkerId};

per_thread! {
    static ON_EXIT: Cell<Option<fn()>> = Cell::new(None);
}

thread_local! {
    static LAST_DESTRUCTOR: Cell<Option<ReportEnd>> = const { Cell::new(None) };
}

/// What a thread is started for.
pub(super) enum Role {
    Worker(WorkerId),
    StandIn(StandIn),
}

/// Has this thread, if it is a worker, call `clean_up` after its stop hook. There, unlike in a
/// thread-local's destructor, a panic does not abort.
pub(crate) fn on_worker_exit(clean_up: fn()) {
    ON_EXIT.with(|slot| slot.set(Some(clean_up)));
}

/// `handle` is this thread's own.
pub(super) fn main(engine: &Arc<Engine>, role: &Role, parker: &Parker, handle: JoinHandle<()>) {
    // Thread-locals are destroyed in the reverse of the order of their first use.
    LAST_DESTRUCTOR.with(|_| {});
    this_thread::set(Some(engine));

    match (engine.hooks.thread_starts(&engine.log), role) {
        (Err(error), _) => engine.thread_lost(role, error),
        (Ok(()), Role::Worker(id)) => {
            engine.sampler.probe.register(*id);
            Worker { engine, id: *id }.serve(parker);
        }
        (Ok(()), Role::StandIn(stand_in)) => stand_in.serve(engine),
    }

    event!(engine.log, DEBUG, thread = thread::current().name(), "thread retired");
    engine.hooks.thread_stops(&engine.log);
    if let Some(clean_up) = ON_EXIT.with(Cell::take) {
        clean_up();
    }
    this_thread::set(None);
    if !engine.join_later(handle) {
        LAST_DESTRUCTOR.set(Some(ReportEnd(Arc::clone(engine))));
    }
}

impl Engine {
    /// Reports a thread that was counted, but will never run a job. It has still to be joined.
    pub(super) fn thread_lost(self: &Arc<Self>, role: &Role, error: io::Error) {
        let (error, now) = (Arc::new(error), Time::now());
        self.log.spawn_failed(&error);
        unwind::drop_safely(self.update(|Locked { machine, .. }| {
            let former_error = machine.spawn_error();
            match role {
                Role::Worker(worker) => machine.thread_lost(*worker, &error, now),
                Role::StandIn(stand_in) => stand_in.errand.report_failure(machine),
            }
            former_error
        }));
    }
}

/// Takes the place of a join, where the OS has refused the helper that would do it.
struct ReportEnd(Arc<Engine>);

impl Drop for ReportEnd {
    fn drop(&mut self) {
        self.0.cleaned_up();
    }
}

struct Worker<'a> {
    engine: &'a Arc<Engine>,
    id: WorkerId,
}

impl Worker<'_> {
    fn serve(&self, parker: &Parker) {
        let mut next = Next::Again;
        loop {
            next = match next {
                Next::Run(job) => self.run_jobs(job),
                Next::Retire => return,
                Next::Sleep(until) => {
                    parker.park_until(until);
                    Next::Again
                }
                Next::Again | Next::Spin(_) => self.keep_asking(next),
            };
        }
    }

    /// Runs jobs for as long as they keep coming from one runtime, which is entered only once:
    /// entering takes a reference count that the runtime's own threads contend for.
    fn run_jobs(&self, mut job: Job) -> Next<Job> {
        let runtime = job.runtime().cloned();
        let runtime_id = runtime.as_ref().map(Handle::id);
        let entered = runtime.as_ref().map(Handle::enter);
        let next = loop {
            let panicked = job.run(self.engine.hooks.for_jobs()).is_panic();
            let next = match self.ask(Some((job, panicked)), Time::now()) {
                next @ Next::Run(_) => next,
                other => self.keep_asking(other),
            };
            match next {
                Next::Run(next) if next.runtime().map(Handle::id) == runtime_id => job = next,
                other => break other,
            }
        };
        // tokio panics here if a job has leaked a guard of its own.
        unwind::drop_safely(entered);
        unwind::drop_safely(runtime);
        next
    }

    /// Asks until it is to run, sleep or retire. `next` is the latest answer.
    fn keep_asking(&self, mut next: Next<Job>) -> Next<Job> {
        loop {
            let now = match next {
                Next::Again => Time::now(),
                Next::Spin(until) => spin_politely(until, || self.engine.inbox.has_work()),
                Next::Run(_) | Next::Sleep(_) | Next::Retire => return next,
            };
            next = self.ask(None, now);
        }
    }

    /// One transaction, in which the job that has ended is counted and resolved, and the next is
    /// claimed. So by the time that a handle is woken, this worker is free, on another job or retired.
    ///
    /// `ended` comes with whether it panicked.
    #[inline(always)]
    fn ask(&self, ended: Option<(Job, bool)>, now: Time) -> Next<Job> {
        let engine = self.engine;
        let panicked = matches!(ended, Some((_, true)));

        let mut locked = engine.locked.lock();
        let looks = !locked.machine.may_skip_inbox(self.id);
        let inbox = looks.then(|| engine.inbox.empty_into(&mut locked));
        let next = locked.machine.next(self.id, panicked, now);
        engine.follow_machine(&mut locked, inbox);
        if let Next::Run(job) = &next {
            job.custody.leave_pool(Custody::Claimed);
        }
        let waker = ended.as_ref().map(|(job, _)| job.resolve());
        let effects = Effects::collect(locked);

        if let Some(waker) = waker {
            waker.wake();
        }
        engine.perform_as_worker(effects);
        if let Some((job, _)) = ended {
            engine.metrics.record(&job, now);
            job.drop_held_values();
            unwind::drop_safely(job);
        }
        next
    }
}
