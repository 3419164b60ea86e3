//! Shutting down, and waiting for the pool to fall idle or to terminate.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};

use super::machine::Machine;
use super::{Engine, Sighting};
use crate::base::log::event;
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::base::unwind;
use crate::job::{Custody, Job};

impl Engine {
    pub(crate) fn shutdown(self: &Arc<Self>) {
        self.update(|books| books.machine.shutdown());
    }

    /// Flags the active jobs, and returns those that now belong to `PendingJob`s.
    pub(crate) fn stop(self: &Arc<Self>) -> Vec<Sighting> {
        let now = Time::now();
        let ((was, mut unstarted, active, backlogs), chores) = self.transact(|books| {
            let was = books.machine.state();
            let unstarted = books.machine.stop(now);
            unstarted.iter().for_each(|it| it.job.custody.hand_over(Custody::Pending));
            let active = books.machine.active_jobs(now).into_iter();
            let active: Vec<_> = active.map(|it| (it.job.flag_cancelled(), it.job)).collect();
            (was, unstarted, active, books.backlogs.all())
        });
        for backlog in backlogs {
            unstarted.extend(backlog.drain().into_iter().map(Sighting::unseen));
            unwind::discard(backlog);
        }
        for (listeners, job) in active {
            listeners.notify();
            unwind::discard(job);
        }
        unstarted.iter().for_each(|it| it.job.drop_attachments());
        if was < RunState::Stop {
            event!(self.log, DEBUG, state = ?RunState::Stop, unstarted = unstarted.len(), "state changed");
        }
        self.perform(chores);
        unstarted
    }

    pub(super) fn announce_shutdown(self: &Arc<Self>) {
        if self.state() == RunState::Shutdown {
            self.log_state(RunState::Shutdown);
        }
        self.timers.schedules.close();
        self.hooks.on_shutdown.call("on_shutdown", &self.log);
        self.release();
    }

    /// Lifts one of the holds that put off termination.
    pub(super) fn release(self: &Arc<Self>) {
        self.update(|books| books.machine.release());
    }

    pub(super) fn tidy_up(&self) {
        self.log_state(RunState::Tidying);
        self.hooks.on_terminated.call("on_terminated", &self.log);
        self.log_state(RunState::Terminated);
        self.consult(Machine::terminate);
        self.milestones.notify_waiters();
    }

    fn log_state(&self, state: RunState) {
        event!(self.log, DEBUG, ?state, "state changed");
    }

    pub(crate) async fn terminated(self: Arc<Self>) {
        self.wait_for(|machine| machine.state() == RunState::Terminated).await;
    }

    pub(crate) async fn idle(self: Arc<Self>) {
        let goal = self.consult(Machine::watch_for_idle);
        self.wait_for(move |machine| machine.times_idle() >= goal).await;
    }

    async fn wait_for(&self, is_reached: impl Fn(&Machine<Job>) -> bool) {
        loop {
            // Made before the look, or a notification just after it would be missed.
            let mut notified = pin!(self.milestones.notified());
            if self.consult(|machine| is_reached(machine)) {
                return;
            }
            poll_fn(|cx| {
                let waker = Waker::from(Arc::new(ShieldedWaker(cx.waker().clone())));
                notified.as_mut().poll(&mut Context::from_waker(&waker))
            })
            .await;
        }
    }
}

/// Keeps one waiter's panicking waker from costing the others their wake-up.
struct ShieldedWaker(Waker);

impl Wake for ShieldedWaker {
    fn wake(self: Arc<Self>) {
        unwind::contain(move || self.0.wake_by_ref());
    }
}
