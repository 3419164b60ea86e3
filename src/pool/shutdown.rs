//! Shutting a pool down, and waiting for it.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::future::{self, Either};
use tokio::sync::oneshot;
use tokio::task::coop;

use super::{PendingJob, ThreadPool};
use crate::base::delay::Delay;
use crate::base::error::Cause;
use crate::base::log::Kind;
use crate::base::parker;
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::engine::Engine;
use crate::job::{JobInfo, Listeners};

/// What came of [`ThreadPool::shutdown_gracefully`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ShutdownReport {
    /// Whether the pool terminated in time.
    pub terminated: bool,
    /// The jobs that were still running at the end, each with its name and call site.
    pub stuck: Vec<JobInfo>,
    /// The jobs that had not started when `drain` ran out. Their handles resolved `ShutDown`.
    pub unstarted: Vec<JobInfo>,
    /// The one-shot scheduled jobs that this call ended before they were accepted. Their handles
    /// resolved `ShutDown` too.
    pub scheduled: Vec<JobInfo>,
}

/// Shutting down. The timeouts here use real time and need no time driver.
impl ThreadPool {
    /// Stops accepting jobs, and lets those already accepted finish. It does not wait for them.
    ///
    /// Callers waiting for room, and scheduled jobs that have none yet, resolve `ShutDown`.
    #[doc(alias = "finalize")]
    pub fn shutdown(&self) {
        self.engine().shutdown();
    }

    /// Stops accepting jobs, flags the running ones as [cancelled](crate::current), and returns the
    /// queued ones, by priority and then oldest first, followed by those waiting in lanes. It does not
    /// wait.
    ///
    /// Dropping what it returns resolves those jobs' handles as `ShutDown`.
    #[doc(alias = "shutdownNow")]
    pub fn shutdown_now(&self) -> Vec<PendingJob> {
        stop(self.engine(), Listeners::notify)
    }

    /// Shuts down in two timed steps, and reports what was left.
    ///
    /// It calls [`shutdown`](Self::shutdown) and waits for `drain`. If the pool has not terminated
    /// by then, it calls [`shutdown_now`](Self::shutdown_now) and waits for `grace`. A stuck job,
    /// hook or destructor on another thread cannot make it late. Nor can an
    /// [interrupt](crate::current::interruptible): those run on helper threads, and get 50 ms to
    /// return even if `grace` is shorter. Jobs that are still running at the end are logged.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pool = millpond::Builder::fixed(1).build()?;
    /// let report = pool.shutdown_gracefully(Duration::from_secs(20), Duration::from_secs(5)).await;
    /// for job in &report.stuck {
    ///     eprintln!("still running after {:?}: the job from {}", job.run_time(), job.location());
    /// }
    /// # assert!(report.terminated);
    /// # Ok(()) }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// Nothing happens before the first poll. If dropped later, it leaves the pool at the step that
    /// it had reached.
    #[doc(alias = "shutdown_timeout", alias = "shutdownAndAwaitTermination")]
    pub fn shutdown_gracefully(
        &self,
        drain: Duration,
        grace: Duration,
    ) -> impl Future<Output = ShutdownReport> + Send + use<> {
        let engine = Arc::clone(self.engine());
        async move {
            let scheduled = engine.shutdown();
            let mut unstarted = Vec::new();
            if !terminates_within(&engine, drain).await {
                unstarted = stop_within(&engine, grace).await;
            }
            let terminated = engine.state() == RunState::Terminated;
            let stuck = engine.running_jobs();
            for job in &stuck {
                let (thread, run_time) = (job.thread_name(), job.run_time());
                engine.log().stuck(
                    Kind::StuckAtShutdown,
                    job.subject(),
                    thread,
                    run_time,
                    stuck.len(),
                );
            }
            // A pool with stuck jobs may never terminate, and its process is about to end.
            engine.log().report_suppressed();
            ShutdownReport { terminated, stuck, unstarted, scheduled }
        }
    }

    /// Waits until the pool has terminated. It does not start a shutdown.
    ///
    /// By then every job has ended or been dropped, and the stop hooks, the workers' thread-local
    /// destructors and `on_terminated` have run. So a job that waits for its own pool waits for ever.
    ///
    /// # Cancel safety
    ///
    /// This is cancel safe.
    #[doc(alias = "awaitTermination", alias = "close")]
    pub fn await_termination(&self) -> impl Future<Output = ()> + Send + use<> {
        Arc::clone(self.engine()).terminated()
    }

    /// As [`await_termination`](Self::await_termination), for `timeout` from now at most. True if
    /// the pool has terminated.
    ///
    /// # Cancel safety
    ///
    /// This is cancel safe.
    #[doc(alias = "awaitTermination")]
    pub fn await_termination_timeout(
        &self,
        timeout: Duration,
    ) -> impl Future<Output = bool> + Send + use<> {
        terminates_within(self.engine(), timeout)
    }

    /// Blocks until the pool has terminated, which is true, or `timeout` has passed. In async code
    /// this stalls the executor, but does not panic.
    #[doc(alias = "awaitTermination")]
    pub fn blocking_await_termination(&self, timeout: Option<Duration>) -> bool {
        let deadline = timeout.map_or(Time::NEVER, |timeout| Time::now() + timeout);
        parker::block_on(self.await_termination(), deadline).is_some()
    }

    /// Waits for a moment, from its first poll on, when no job is queued or active.
    ///
    /// # Cancel safety
    ///
    /// This is cancel safe.
    pub fn wait_idle(&self) -> impl Future<Output = ()> + Send + use<> {
        Arc::clone(self.engine()).idle()
    }

    /// Where the pool is in its life.
    #[must_use]
    pub fn state(&self) -> RunState {
        self.engine().state()
    }

    /// True once the pool has been shut down in either way.
    #[must_use]
    #[doc(alias = "isShutdown")]
    pub fn is_shutdown(&self) -> bool {
        self.state() != RunState::Running
    }

    /// True between shutdown and termination.
    #[must_use]
    #[doc(alias = "isTerminating")]
    pub fn is_terminating(&self) -> bool {
        !matches!(self.state(), RunState::Running | RunState::Terminated)
    }

    /// True once the pool has terminated.
    #[must_use]
    #[doc(alias = "isTerminated")]
    pub fn is_terminated(&self) -> bool {
        self.state() == RunState::Terminated
    }
}

/// How long interrupts get to return, however short the grace. The process may end right after it,
/// and a child that was never killed would outlive it.
const INTERRUPT_GRACE: Duration = Duration::from_millis(50);

fn stop(engine: &Arc<Engine>, notify: impl FnOnce(Listeners)) -> Vec<PendingJob> {
    engine.stop(notify).into_iter().map(|job| PendingJob::new(job, Cause::ShutDown)).collect()
}

/// Stops the pool, drops the jobs that have not started, and waits for `grace`. Returns those jobs.
async fn stop_within(engine: &Arc<Engine>, grace: Duration) -> Vec<JobInfo> {
    // The channel closes when the last interrupt has returned.
    let (interrupting, interrupted) = oneshot::channel::<()>();
    let pending =
        stop(engine, |listeners| listeners.notify_on_helpers(Some(Arc::new(interrupting))));
    let unstarted = pending.into_iter().map(|job| job.info()).collect();

    let patience = Delay::new(engine.timeouts(), INTERRUPT_GRACE);
    if !terminates_within(engine, grace).await {
        future::select(coop::unconstrained(interrupted), patience).await;
    }
    unstarted
}

fn terminates_within(engine: &Arc<Engine>, limit: Duration) -> impl Future<Output = bool> + use<> {
    let (termination, timeout) =
        (Arc::clone(engine).terminated(), Delay::new(engine.timeouts(), limit));
    async { matches!(future::select(pin!(termination), timeout).await, Either::Left(_)) }
}
