//! Shutting down, and waiting for the pool to fall idle or to terminate.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;

use super::{Effects, Engine, Locked, Snapshot};
use crate::base::error::Cause;
use crate::base::log::event;
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::base::unwind;
use crate::job::{AnyArc, Custody, Job, JobInfo, Listeners};
use crate::machine::Machine;

impl Engine {
    pub(crate) fn shutdown(self: &Arc<Self>) {
        let now = Time::now();
        self.update(|locked| locked.machine.shutdown(now));
        self.have_runtime_await_termination();
    }

    /// As `shutdown`, but helpers drop the jobs that it ends, each under a clone of `guard`. Returns
    /// the one-shot scheduled ones.
    pub(crate) fn shutdown_on_helpers(self: &Arc<Self>, guard: &AnyArc) -> Vec<JobInfo> {
        let now = Time::now();
        let (scheduled, effects) = self.transact(|locked| locked.machine.shutdown(now));
        self.perform_without_dropping(effects, guard);
        self.have_runtime_await_termination();
        scheduled.iter().map(Snapshot::info).collect()
    }

    /// Flags the active jobs, and returns those that now belong to `PendingJob`s.
    pub(crate) fn stop(self: &Arc<Self>) -> Vec<Snapshot> {
        let (unstarted, effects) =
            self.stop_with(None, |_, job| job.custody.leave_pool(Custody::Pending));
        unstarted.iter().for_each(|it| it.job.drop_held_values());
        self.perform(effects);
        self.have_runtime_await_termination();
        unstarted
    }

    /// As `stop`, but helpers drop those jobs. Each, and each interrupt, has a clone of `guard`.
    pub(crate) fn stop_on_helpers(self: &Arc<Self>, guard: &AnyArc) -> Vec<JobInfo> {
        let end = |machine: &mut Machine<Job>, job: &Job| {
            machine.end_handed_back(Job::clone(job), Cause::ShutDown)
        };
        let (unstarted, effects) = self.stop_with(Some(guard), end);
        self.perform_without_dropping(effects, guard);
        unstarted.iter().map(Snapshot::info).collect()
    }

    fn stop_with(
        &self,
        guard: Option<&AnyArc>,
        take: impl Fn(&mut Machine<Job>, &Job),
    ) -> (Vec<Snapshot>, Effects) {
        let (now, mut listeners) = (Time::now(), Listeners::default());
        let ((was, unstarted), effects) = self.transact(|Locked { machine, .. }| {
            let (was, unstarted) = (machine.state(), machine.stop(now));
            unstarted.iter().for_each(|it| take(machine, &it.job));
            machine.active_jobs(now).iter().for_each(|it| it.job.flag_cancelled(&mut listeners));
            (was, unstarted)
        });
        listeners.notify(guard);
        if was < RunState::Stop {
            event!(self.log, DEBUG, state = ?RunState::Stop, unstarted = unstarted.len(), "state changed");
        }
        (unstarted, effects)
    }

    pub(super) fn announce_shutdown(self: &Arc<Self>) {
        if self.state() == RunState::Shutdown {
            self.log_state(RunState::Shutdown);
        }
        self.hooks.on_shutdown.call("on_shutdown", &self.log);
        self.cleaned_up();
    }

    /// Reports that one of the things that termination waits for is over.
    pub(super) fn cleaned_up(self: &Arc<Self>) {
        self.update(|locked| locked.machine.cleaned_up());
    }

    pub(super) fn tidy_up(&self) {
        self.log_state(RunState::Tidying);
        self.terminate_once_closed();
    }

    pub(super) fn terminate(&self) {
        self.hooks.on_terminated.call("on_terminated", &self.log);
        self.log.report_suppressed();
        self.log_state(RunState::Terminated);
        self.read(Machine::terminate);
        self.notify.notify_waiters();
    }

    fn log_state(&self, state: RunState) {
        event!(self.log, DEBUG, ?state, "state changed");
    }

    pub(crate) async fn terminated(self: Arc<Self>) {
        self.wait_for(|locked| locked.machine.state() == RunState::Terminated).await;
    }

    pub(crate) async fn idle(self: Arc<Self>) {
        let goal = self.read(Machine::notify_when_idle);
        self.wait_for(move |locked| locked.machine.times_idle() >= goal).await;
    }

    async fn wait_for(&self, is_reached: impl Fn(&mut Locked) -> bool) {
        loop {
            // Made before the look, or a notification just after it would be missed.
            let mut notified = pin!(self.notify.notified());
            if self.read_all(&is_reached) {
                return;
            }
            poll_fn(|cx| unwind::poll_shielded(notified.as_mut(), cx)).await;
        }
    }
}
