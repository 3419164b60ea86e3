//! The life of a worker thread.

use std::cell::Cell;
use std::sync::Arc;

use tokio::runtime::Handle;

use super::Engine;
use super::machine::{Next, Started, WorkerId};
use crate::base::log::event;
use crate::base::parker::Parker;
use crate::base::spin::spin_politely;
use crate::base::sync::per_thread;
use crate::base::sync::thread::{self, JoinHandle};
use crate::base::time::Time;
use crate::base::unwind;
use crate::job::{Custody, Job, Outcome, current};

per_thread! {
    /// The address of the engine that this thread works for.
    static EMPLOYER: Cell<usize> = Cell::new(0);
}

per_thread! {
    static ON_EXIT: Cell<Option<fn()>> = Cell::new(None);
}

thread_local! {
    static LAST_ACT: Cell<Option<Release>> = const { Cell::new(None) };
}

/// Has this thread, if it is a worker, call `clean_up` after its stop hook. There, unlike in a
/// thread-local's destructor, a panic does not abort.
pub(crate) fn on_worker_exit(clean_up: fn()) {
    ON_EXIT.with(|slot| slot.set(Some(clean_up)));
}

pub(super) fn main(engine: &Arc<Engine>, id: WorkerId, parker: &Parker) {
    // Thread-locals are destroyed in the reverse of the order of their first use.
    LAST_ACT.with(|_| {});
    EMPLOYER.with(|employer| employer.set(engine.address()));
    engine.hooks.thread_starts(&engine.log);

    let handle = Worker { engine, id }.serve(parker);

    event!(engine.log, DEBUG, thread = thread::current().name(), "thread retired");
    engine.hooks.thread_stops(&engine.log);
    if let Some(clean_up) = ON_EXIT.with(Cell::take) {
        clean_up();
    }
    EMPLOYER.with(|employer| employer.set(0));
    if !engine.join_later(handle) {
        LAST_ACT.set(Some(Release(Arc::clone(engine))));
    }
}

/// Stands in for a join, where the OS has refused the helper that would do it.
struct Release(Arc<Engine>);

impl Drop for Release {
    fn drop(&mut self) {
        self.0.release();
    }
}

struct Worker<'a> {
    engine: &'a Arc<Engine>,
    id: WorkerId,
}

enum Step {
    Run(Started<Job>),
    Sleep(Time),
    Retire(JoinHandle<()>),
}

impl Worker<'_> {
    fn serve(&self, parker: &Parker) -> JoinHandle<()> {
        let mut step = self.next(None);
        loop {
            step = match step {
                Step::Run(started) => self.run_streak(started),
                Step::Sleep(until) => {
                    parker.park_until(until);
                    self.next(None)
                }
                Step::Retire(handle) => return handle,
            };
        }
    }

    /// Runs jobs for as long as they keep coming from one runtime, which is entered only once:
    /// entering takes a reference count that the runtime's own threads contend for.
    fn run_streak(&self, mut started: Started<Job>) -> Step {
        let runtime = started.job.runtime().cloned();
        let runtime_id = runtime.as_ref().map(Handle::id);
        let entered = runtime.as_ref().map(Handle::enter);
        let step = loop {
            let Engine { hooks, log, .. } = &**self.engine;
            let outcome = hooks.observe(&started, log, |observer| started.job.run(observer));
            match self.next(Some((started, outcome))) {
                Step::Run(next) if next.job.runtime().map(Handle::id) == runtime_id => {
                    started = next
                }
                other => break other,
            }
        };
        // tokio panics here if a job has leaked a guard of its own.
        unwind::discard(entered);
        unwind::discard(runtime);
        step
    }

    /// Closes the books on the job that has ended, if any, and finds the next thing to do.
    #[inline]
    fn next(&self, mut ended: Option<(Started<Job>, Outcome)>) -> Step {
        let engine = self.engine;
        let mut now = Time::now();
        loop {
            let panicked = ended.as_ref().is_some_and(|(_, outcome)| outcome.is_panic());
            let ((next, handle, signal), chores) = engine.transact_as_worker(|books| {
                let next = books.machine.next(self.id, panicked, now);
                let mut handle = None;
                match &next {
                    Next::Run(started) => started.job.custody.hand_over(Custody::Claimed),
                    Next::Retire => handle = Some(books.threads.remove(self.id)),
                    _ => {}
                }
                (next, handle, ended.as_ref().map(|(started, _)| started.job.resolve()))
            });
            if let Some(signal) = signal {
                signal.send();
            }
            if let Some((started, _)) = ended.take() {
                engine.meter.record(&started, now);
                unwind::discard(started);
            }
            engine.perform(chores);
            now = match next {
                Next::Run(started) => return Step::Run(started),
                Next::Sleep(until) => return Step::Sleep(until),
                Next::Retire => return Step::Retire(handle.expect("taken with the decision")),
                Next::Again => Time::now(),
                Next::Spin(until) if spin_politely(now, until, || engine.inbox.has_work()) => {
                    Time::now()
                }
                Next::Spin(until) => Time::now().max(until),
            };
        }
    }
}

impl Engine {
    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub(crate) fn owns_current_thread(&self) -> bool {
        EMPLOYER.try_with(Cell::get).is_ok_and(|employer| employer == self.address())
    }

    /// Runs `job` here and now, if it is in the queue and the caller is one of this pool's jobs.
    pub(super) fn run_joined(self: &Arc<Self>, job: &Job) {
        if !self.owns_current_thread() || current::job().is_none() {
            return;
        }
        let now = Time::now();
        let started = self.update(|books| {
            books
                .machine
                .start_joined(job, now)
                .inspect(|_| job.custody.hand_over(Custody::Claimed))
        });
        let Some(started) = started else { return };
        let outcome = self.hooks.observe(&started, &self.log, |hooks| job.run_in_runtime(hooks));
        self.meter.record(&started, Time::now());
        let signal = self.update(|books| {
            books.machine.finish_joined(job, outcome.is_panic());
            job.resolve()
        });
        signal.send();
    }
}
