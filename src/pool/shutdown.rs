//! Shutting a pool down, and waiting for it.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::future::{self, Either, FutureExt};
use tokio::sync::oneshot;
use tokio::task::coop;

use super::{PendingJob, ThreadPool};
use crate::base::delay::Delay;
use crate::base::error::Cause;
use crate::base::log::Kind;
use crate::base::parker;
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::engine::{self, Engine};
use crate::job::{AnyArc, JobInfo};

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
        self.engine().stop().into_iter().map(|job| PendingJob::new(job, Cause::ShutDown)).collect()
    }

    /// Shuts down in two timed steps, and reports what was left.
    ///
    /// It calls [`shutdown`](Self::shutdown) and waits for `drain`. If the pool has not terminated
    /// by then, it calls [`shutdown_now`](Self::shutdown_now) and waits for `grace`. A stuck job,
    /// hook or destructor on another thread cannot make it late. Helper threads call the
    /// [interrupts](crate::current::interruptible) and drop the jobs that it ends, and get 50 ms for
    /// that even if `grace` is shorter. Jobs that are still running at the end are logged, and no
    /// runtime's drop waits for them.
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
    /// it had reached, and releases it as [`await_termination`](Self::await_termination) does.
    #[doc(alias = "shutdown_timeout", alias = "shutdownAndAwaitTermination")]
    pub fn shutdown_gracefully(
        &self,
        drain: Duration,
        grace: Duration,
    ) -> impl Future<Output = ShutdownReport> + Send + use<> {
        let engine = Arc::clone(self.engine());
        async move {
            // The channel closes when the last destructor and the last interrupt have returned.
            let (helping, helped) = oneshot::channel::<()>();
            let (guard, wait): (AnyArc, _) =
                (Arc::new(helping), TerminationWait(Arc::clone(&engine)));
            let scheduled = engine.shutdown_on_helpers(&guard);
            let mut unstarted = Vec::new();
            if !terminates_within(&engine, drain).await {
                unstarted = engine.stop_on_helpers(&guard);
                drop(guard);
                let patience = Delay::new(engine.timeouts(), HELPERS_GRACE);
                if !terminates_within(&engine, grace).await {
                    future::select(coop::unconstrained(helped), patience).await;
                }
            }
            let terminated = wait.end();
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
    /// This is cancel safe. But once the pool is shut down, to drop this is to give up on it: no
    /// [runtime's drop](Self#dropping) then waits for its jobs. A runtime that drops it along with its
    /// tasks does not give up.
    #[doc(alias = "awaitTermination", alias = "close")]
    pub fn await_termination(&self) -> impl Future<Output = ()> + Send + use<> {
        let wait = TerminationWait(Arc::clone(self.engine()));
        async move {
            Arc::clone(&wait.0).terminated().await;
            drop(wait);
        }
    }

    /// As [`await_termination`](Self::await_termination), for `timeout` from now at most. True if
    /// the pool has terminated. If not, and it is shut down, no runtime's drop waits for it any more.
    ///
    /// # Cancel safety
    ///
    /// As `await_termination`.
    #[doc(alias = "awaitTermination")]
    pub fn await_termination_timeout(
        &self,
        timeout: Duration,
    ) -> impl Future<Output = bool> + Send + use<> {
        let wait = TerminationWait(Arc::clone(self.engine()));
        terminates_within(self.engine(), timeout).map(|_| wait.end())
    }

    /// Blocks until the pool has terminated, which is true, or `timeout` has passed. In async code
    /// this stalls the executor, but does not panic. A timeout releases the pool, as in
    /// [`await_termination_timeout`](Self::await_termination_timeout).
    #[doc(alias = "awaitTermination")]
    pub fn blocking_await_termination(&self, timeout: Option<Duration>) -> bool {
        let deadline = timeout.map_or(Time::NEVER, |timeout| Time::now() + timeout);
        parker::block_on(Arc::clone(self.engine()).terminated(), deadline);
        TerminationWait(Arc::clone(self.engine())).end()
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

/// How long interrupts and destructors get, however short the grace. The process may end right after it,
/// and a child that was never killed would outlive it.
const HELPERS_GRACE: Duration = Duration::from_millis(50);

/// A program that has said how long it will wait for a pool that is shut down is taken at its word.
struct TerminationWait(Arc<Engine>);

impl TerminationWait {
    /// For a wait that has run its course. True if the pool has terminated.
    fn end(self) -> bool {
        let state = self.0.state();
        if state != RunState::Running && state != RunState::Terminated {
            self.0.release_runtimes();
        }
        state == RunState::Terminated
    }
}

impl Drop for TerminationWait {
    fn drop(&mut self) {
        let is_terminating = !matches!(self.0.state(), RunState::Running | RunState::Terminated);
        if is_terminating && !engine::is_runtime_being_dropped() {
            self.0.release_runtimes();
        }
    }
}

fn terminates_within(engine: &Arc<Engine>, limit: Duration) -> impl Future<Output = bool> + use<> {
    let (termination, timeout) =
        (Arc::clone(engine).terminated(), Delay::new(engine.timeouts(), limit));
    async { matches!(future::select(pin!(termination), timeout).await, Either::Left(_)) }
}
