//! `blocking_join` from inside a job, and the stand-ins that it may start. `machine/join.rs` decides.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{self, Poll, Waker};

use super::this_thread::{self, ThisWorker};
use super::{Engine, Locked};
use crate::base::parker::{self, Parker};
use crate::base::time::Time;
use crate::base::unwind;
use crate::job::{Context, Custody, Job, running};
use crate::machine::{JobRef, JoinStep, Loan, Machine, Purpose};

/// Blocks until `poll`, which must wait for `job`, is ready. If the caller is itself a job on a
/// worker, it meanwhile sees to it that `job` never lacks a thread of that worker's pool.
pub(crate) fn join<R>(job: &Job, mut poll: impl FnMut(&mut task::Context<'_>) -> Poll<R>) -> R {
    let Some(worker) =
        this_thread::get().filter(|_| !job.is_resolved() && running::job().is_some())
    else {
        return parker::block_on(poll_fn(poll), Time::NEVER).expect("it has no deadline");
    };
    let mut joiner = Joiner { worker, job, parker: Arc::default(), is_known: false };
    let waker = Waker::from(Arc::clone(&joiner.parker));
    loop {
        let sleep_until = joiner.step();
        if let Poll::Ready(result) = poll(&mut task::Context::from_waker(&waker)) {
            return result;
        }
        if let Some(time) = sleep_until {
            joiner.parker.park_until(time);
        }
    }
}

struct Joiner<'a> {
    worker: ThisWorker,
    job: &'a Job,
    /// Woken by the job's handle and by the machine alike.
    parker: Arc<Parker>,
    /// Whether the machine will still know of this join when it ends.
    is_known: bool,
}

impl Joiner<'_> {
    /// Does what the machine says, but for sleeping: it returns until when.
    fn step(&mut self) -> Option<Time> {
        let Self { worker, job, parker, is_known } = self;
        let job = *job;
        let (engine, is_stack_low, now) = (&worker.engine, worker.is_stack_low(), Time::now());
        let step = engine.update(|locked| {
            let step = locked.machine.join(job, is_stack_low, worker.name.clone(), now);
            match &step {
                JoinStep::Run(started) => started.custody.leave_pool(Custody::Claimed),
                JoinStep::Sleep(_) => {
                    _ = locked.parkers.joiners.insert(job.number(), Arc::clone(parker))
                }
                JoinStep::StandIn(_) => {}
            }
            step
        });
        *is_known |= !matches!(&step, JoinStep::Run(started) if Arc::ptr_eq(started, job));
        match step {
            JoinStep::Sleep(until) => return Some(until),
            JoinStep::Run(started) => engine.run_joined(started),
            JoinStep::StandIn(purpose) => {
                engine.spawn_stand_in(StandIn::new(Errand::Join(Job::clone(job), purpose)));
            }
        }
        None
    }
}

impl Drop for Joiner<'_> {
    fn drop(&mut self) {
        if self.is_known {
            self.worker.engine.update(|locked| {
                locked.machine.end_join(self.job);
                locked.parkers.joiners.remove(&self.job.number());
            });
        }
    }
}

/// What a stand-in is started for.
#[derive(Clone)]
pub(super) enum Errand {
    /// With the job that is being joined.
    Join(Job, Purpose),
    Loan(Loan<Job>),
}

impl Errand {
    /// Claims the next job. With `None` the errand is over.
    pub(super) fn next_job(&self, engine: &Arc<Engine>) -> Option<Job> {
        let (name, now) = (this_thread::name(), Time::now());
        engine.update(|Locked { machine, .. }| {
            let next = match self {
                Self::Join(job, purpose) => machine.next_for_stand_in(job, *purpose, name, now),
                Self::Loan(loan) => machine.next_for_loan(loan, name, now),
            };
            next.inspect(|started| started.custody.leave_pool(Custody::Claimed))
        })
    }

    pub(super) fn report_failure(&self, machine: &mut Machine<Job>) {
        match self {
            Self::Join(job, purpose) => machine.stand_in_failed(job, *purpose),
            Self::Loan(loan) => machine.end_loan(loan, true),
        }
    }
}

pub(super) struct StandIn {
    pub(super) errand: Errand,
    /// That of the job that waits, for the job that it waits for to inherit whatever it lacks.
    context: Option<Context>,
}

impl StandIn {
    pub(super) fn new(errand: Errand) -> Self {
        let purpose = match &errand {
            Errand::Join(_, purpose) => Some(*purpose),
            Errand::Loan(loan) => loan.awaited.as_ref().map(|(_, purpose)| *purpose),
        };
        // The stand-in must be started or reported, even if a subscriber panics here.
        let capture = || unwind::catch(|| Context::capture(&[])).map_err(unwind::drop_safely).ok();
        Self { errand, context: (purpose == Some(Purpose::OwnJob)).then(capture).flatten() }
    }

    pub(super) fn serve(&self, engine: &Arc<Engine>) {
        while let Some(started) = self.errand.next_job(engine) {
            match &self.context {
                Some(context) => context.enter(|| engine.run_joined(started)),
                None => engine.run_joined(started),
            }
        }
    }
}

impl Engine {
    pub(super) fn run_joined(self: &Arc<Self>, job: Job) {
        let outcome = job.run_in_runtime(self.hooks.for_jobs());
        let now = Time::now();
        self.metrics.record(&job, now);
        let (waker, effects) = self.transact(|locked| {
            locked.machine.finish_joined(&job, outcome.is_panic(), now);
            job.resolve()
        });
        waker.wake();
        self.perform(effects);
        job.drop_held_values();
        unwind::drop_safely(job);
    }
}
