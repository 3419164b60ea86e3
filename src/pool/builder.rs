//! Everything that can be set before a pool exists.

use std::sync::{Arc, Weak};
use std::time::Duration;
use std::{fmt, io};

use super::{Config, ConfigPatch, RejectionPolicy, Shared, ThreadPool};
use crate::base::limits::{self, ConfigError, Growth, Limits};
use crate::base::sync::{Mutex, thread};
use crate::engine::{Engine, Hooks, Settings};
use crate::job::{JobInfo, Outcome, Propagator};

/// Configures a [`ThreadPool`].
///
/// Start from [`fixed`](Self::fixed), [`elastic`](Self::elastic), [`adaptive`](Self::adaptive), a
/// [`Config`] or [`new`](Self::new). A panic in a hook is logged, and costs no thread and no other
/// job. Any hook may make non-blocking calls into its pool, through a [`WeakPool`](crate::WeakPool).
///
/// ```
/// use std::time::Duration;
/// use millpond::Builder;
///
/// let pool = Builder::elastic(16)
///     .name("db")
///     .queue_capacity(256)
///     .keep_alive(Duration::from_secs(10))
///     .after_job(|job, _| println!("{} took {:?}", job.location(), job.run_time()))
///     .build()?;
/// assert_eq!(pool.config().max_threads, 16);
/// # Ok::<(), millpond::ConfigError>(())
/// ```
#[must_use = "a builder does nothing until `build` is called"]
#[doc(alias = "Executors")]
pub struct Builder {
    /// Its thread counts are not used: these two are, since each defaults to the other.
    limits: Limits,
    core_threads: Option<usize>,
    max_threads: Option<usize>,
    rejection: RejectionPolicy,
    settings: Settings,
}

impl Default for Builder {
    fn default() -> Self {
        let settings = Settings {
            name: "millpond".to_owned(),
            stack_size: None,
            factory: None,
            spin: true,
            holds_paused_clock: true,
            hooks: Hooks::default(),
            propagators: Vec::new(),
        };
        Self {
            limits: Limits::new(0, 0),
            core_threads: None,
            max_threads: None,
            rejection: RejectionPolicy::default(),
            settings,
        }
    }
}

impl From<Config> for Builder {
    fn from(config: Config) -> Self {
        Self::new().patch(&ConfigPatch::setting_all(config))
    }
}

impl Builder {
    /// A builder with the default settings: a thread for each CPU, and a queue of 1024.
    pub fn new() -> Self {
        Self::default()
    }

    /// A pool of `threads` threads, which start as jobs arrive and then stay.
    #[doc(alias = "newFixedThreadPool", alias = "newSingleThreadExecutor")]
    pub fn fixed(threads: usize) -> Self {
        Self::default().core_threads(threads).max_threads(threads)
    }

    /// A pool that grows to `max` threads before it queues, and shrinks to none when idle, as
    /// `spawn_blocking` does.
    #[doc(alias = "newCachedThreadPool")]
    pub fn elastic(max: usize) -> Self {
        Self::default().core_threads(0).max_threads(max).growth(Growth::ThreadsFirst)
    }

    /// An [`elastic`](Self::elastic) pool that finds and follows the number of threads past which
    /// more would not help: about one for each CPU while jobs compute, and more while they wait.
    ///
    /// It has nothing to tune, so give it the most threads that you can afford. Jobs beyond the
    /// number that it has found are queued, and it takes `max` + the queue's capacity in all. While
    /// jobs wait and none ends the number rises, so hung jobs do not stop the rest.
    ///
    /// # Overload
    ///
    /// When the oldest job that waits is cancelled, as by a timeout around [`run`](ThreadPool::run),
    /// the pool serves the newest first until none waits, so that its answers are still in time. It
    /// does so too once several have been cancelled as they ran, after they had mostly waited. A job
    /// that has waited twice as long as the cancelled one goes first all the same, so none is starved.
    /// Priorities come before either, and each [`Lane`](crate::Lane)'s line does the same by itself.
    /// In the pool's queue, the jobs of all lanes are reordered alike.
    /// As with priorities, jobs that wait for earlier ones, except by a join, need `max` to have room
    /// for them all.
    ///
    /// A lane of one and a [`Serial`](crate::Serial) keep strict order. So does the whole pool if its
    /// `max` is 1 or it has [`shed_load`](Self::shed_load).
    pub fn adaptive(max: usize) -> Self {
        Self::elastic(max).growth(Growth::Adaptive)
    }

    /// Sets the fields that `patch` has, so that a file or the environment can override the code.
    ///
    /// A thread count that was never set still follows the other one.
    ///
    /// ```
    /// use millpond::{Builder, ConfigPatch};
    ///
    /// let mut patch = ConfigPatch::default();
    /// patch.max_threads = Some(4);
    /// let config = Builder::fixed(8).queue_capacity(16).patch(&patch).build()?.config();
    /// assert_eq!((config.core_threads, config.max_threads, config.queue_capacity), (4, 4, Some(16)));
    /// # Ok::<(), millpond::ConfigError>(())
    /// ```
    pub fn patch(mut self, patch: &ConfigPatch) -> Self {
        let patch = patch.fitted_to(self.core_threads, self.max_threads);
        self.limits = patch.applied_to(self.limits);
        self.core_threads = patch.core_threads.or(self.core_threads);
        self.max_threads = patch.max_threads.or(self.max_threads);
        self.rejection = patch.rejection.unwrap_or(self.rejection);
        self
    }

    /// The pool's name, by default `millpond`. Threads are named `{name}-{n}`, from 1.
    ///
    /// Linux shows only the first 15 bytes of a thread's name, so a long one hides the number.
    #[doc(alias = "thread_name")]
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.settings.name = name.into();
        self
    }

    /// How many threads stay when idle. Each job starts one until there are this many.
    ///
    /// The default is [`max_threads`](Self::max_threads), or the CPU count if neither is set.
    #[doc(alias = "corePoolSize")]
    pub fn core_threads(mut self, threads: usize) -> Self {
        self.core_threads = Some(threads);
        self
    }

    /// The most threads that the pool may have. One that is retiring no longer counts.
    ///
    /// The default is [`core_threads`](Self::core_threads), and at least 1.
    #[doc(alias = "maximumPoolSize", alias = "max_blocking_threads")]
    pub fn max_threads(mut self, threads: usize) -> Self {
        self.max_threads = Some(threads);
        self
    }

    /// How long a thread above the core count may be idle before it retires. The default is 60 s.
    ///
    /// On Linux, a child process that has a parent-death signal dies when the thread that started
    /// it retires.
    #[doc(alias = "keepAliveTime", alias = "thread_keep_alive")]
    pub fn keep_alive(mut self, keep_alive: Duration) -> Self {
        self.limits.keep_alive = keep_alive;
        self
    }

    /// Whether core threads retire after [`keep_alive`](Self::keep_alive) too. The default is no.
    #[doc(alias = "allowCoreThreadTimeOut")]
    pub fn allow_core_timeout(mut self, allow: bool) -> Self {
        self.limits.allow_core_timeout = allow;
        self
    }

    /// How many jobs may wait for a thread. The default is 1024, and 0 is direct hand-off.
    ///
    /// Memory follows use, so size it by time: the last job of a full queue waits about
    /// capacity × run time ÷ threads. For 1,024 jobs of 50 ms on 4 threads, that is 13 s.
    #[doc(alias = "ArrayBlockingQueue", alias = "SynchronousQueue")]
    pub fn queue_capacity(mut self, capacity: usize) -> Self {
        self.limits.capacity = Some(capacity);
        self
    }

    /// Lets any number of jobs wait for a thread, so that none is ever refused as `Full`.
    ///
    /// Under [`Growth::QueueFirst`] the pool then never outgrows its core, and warns if its
    /// maximum is higher.
    #[doc(alias = "LinkedBlockingQueue")]
    pub fn unbounded_queue(mut self) -> Self {
        self.limits.capacity = None;
        self
    }

    /// Whether to fill the queue or add threads first. The default is [`Growth::QueueFirst`].
    pub fn growth(mut self, growth: Growth) -> Self {
        self.limits.growth = growth;
        self
    }

    /// What `submit` and `execute` do when the pool is full. The default is to refuse the job.
    #[doc(alias = "RejectedExecutionHandler")]
    pub fn rejection(mut self, policy: RejectionPolicy) -> Self {
        self.limits.evicts = policy == RejectionPolicy::DiscardOldest;
        self.rejection = policy;
        self
    }

    /// Drops stale jobs from a standing backlog, and leaves bursts alone. It is off by default.
    ///
    /// Each unforced job of the lowest queued priority is judged as it leaves the queue. Once all
    /// of them for a whole `interval` have waited longer than `target`, those that waited more
    /// than twice `target` resolve [`Overloaded`](crate::ErrorKind::Overloaded). That ends when one
    /// has waited less than `target`, or the queue is empty.
    ///
    /// A priority that has been starved for a whole `interval` does not count as the lowest, so
    /// background jobs do not switch shedding off. Jobs of lanes and schedules are never shed.
    #[doc(alias = "CoDel")]
    pub fn shed_load(mut self, target: Duration, interval: Duration) -> Self {
        self.limits.shed_target = target;
        self.limits.shed_interval = interval;
        self
    }

    /// Logs a job at `WARN` once it has run for `run_time`. It is off by default.
    ///
    /// The event comes while the job still runs, even if every thread is stuck, and normally
    /// within a quarter of `run_time` or 10 ms, whichever is more. Its fields are `job` (the name),
    /// `location`, `thread` and `run_time`. A job is logged once at most, and the rate is bounded.
    /// The job itself is left alone. If the OS refuses a helper thread, jobs run unwatched.
    #[doc(alias = "watchdog")]
    pub fn stuck_after(mut self, run_time: Duration) -> Self {
        self.limits.stuck_after = run_time;
        self
    }

    /// The stack size of each thread in bytes, by default std's. Less than 128 KiB means 128 KiB.
    #[doc(alias = "thread_stack_size")]
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.settings.stack_size = Some(bytes);
        self
    }

    /// Whether to spend a little CPU to save wake-ups. The default is yes.
    ///
    /// While it has lately paid off, an idle thread looks for work for up to 50 µs before it
    /// sleeps, and a handle's first poll waits up to 40 µs. Neither happens on one CPU.
    pub fn spin(mut self, spin: bool) -> Self {
        self.settings.spin = spin;
        self
    }

    /// For tests under `start_paused`: whether jobs keep tokio's paused clock from advancing by
    /// itself, as those of `spawn_blocking` do. The default is yes.
    ///
    /// While a job is in line, waiting, queued or running, no `timeout` around it fires early. So a
    /// job that waits for a tokio timer waits until the test calls `advance`. Jobs that are not yet
    /// due, `PendingJob`s and producers that wait for their readers hold nothing. `false` lets the
    /// clock run. Either way, dropping the runtime [waits for its jobs](ThreadPool#dropping), but a
    /// paused runtime's `shutdown_timeout` waits only for those that hold its clock.
    #[doc(alias = "start_paused")]
    pub fn hold_paused_clock(mut self, hold: bool) -> Self {
        self.settings.holds_paused_clock = hold;
        self
    }

    /// Starts each worker, given a builder with name and stack size set, and what to run on it.
    ///
    /// An error or a panic is a failed spawn. The factory runs on whichever thread needs a worker,
    /// which is mostly one that submits. It must not make the stack smaller, since
    /// [`blocking_join`](crate::JobHandle::blocking_join) counts on its size.
    ///
    /// While a thread lives, failed spawns fail one waiting job in 100 ms at most, and the pool then
    /// tries again. If the OS refuses its clock a thread too, it tries at its next job or call.
    #[doc(alias = "ThreadFactory", alias = "getThreadFactory", alias = "setThreadFactory")]
    pub fn thread_factory(
        mut self,
        factory: impl Fn(
            thread::Builder,
            Box<dyn FnOnce() + Send>,
        ) -> io::Result<thread::JoinHandle<()>>
        + Send
        + Sync
        + 'static,
    ) -> Self {
        self.settings.factory = Some(Box::new(factory));
        self
    }

    /// Runs on each worker, before its first job and outside any runtime.
    ///
    /// A panic here is a failed spawn: the thread runs its stop hook, and no job. Its job is left to
    /// the other threads, or resolves [`SpawnFailed`](crate::ErrorKind::SpawnFailed) if there is
    /// none. While there are others, the pool tries a new one every 100 ms at most, until one works.
    ///
    /// A new thread inherits the CPU affinity and nice value of the thread that submitted the job
    /// it was started for. Set them here, or [prestart](ThreadPool::prestart_all_core_threads).
    pub fn on_thread_start(mut self, hook: impl Fn() + Send + Sync + 'static) -> Self {
        self.settings.hooks.on_thread_start = Some(Box::new(hook));
        self
    }

    /// Runs on each worker as it retires, even if [`on_thread_start`](Self::on_thread_start)
    /// panicked.
    pub fn on_thread_stop(mut self, hook: impl Fn() + Send + Sync + 'static) -> Self {
        self.settings.hooks.on_thread_stop = Some(Box::new(hook));
        self
    }

    /// Runs ahead of each job, on its thread and in its span. If it panics, the job is skipped and
    /// resolves [`Panicked`](crate::ErrorKind::Panicked).
    #[doc(alias = "beforeExecute")]
    pub fn before_job(mut self, hook: impl Fn(&JobInfo) + Send + Sync + 'static) -> Self {
        self.settings.hooks.before_job = Some(Box::new(hook));
        self
    }

    /// Runs after each job and before its handle resolves, even if the job or
    /// [`before_job`](Self::before_job) panicked. If it panics itself, the result stands.
    #[doc(alias = "afterExecute")]
    pub fn after_job(mut self, hook: impl Fn(&JobInfo, &Outcome) + Send + Sync + 'static) -> Self {
        self.settings.hooks.after_job = Some(Box::new(hook));
        self
    }

    /// Runs once, on the thread that first shuts the pool down in either way. The pool does not
    /// terminate until it returns.
    #[doc(alias = "onShutdown")]
    pub fn on_shutdown(mut self, hook: impl FnOnce() + Send + 'static) -> Self {
        self.settings.hooks.on_shutdown.set(hook);
        self
    }

    /// Runs once, in [`Tidying`](crate::RunState::Tidying): after the last thread has ended, and
    /// before those who await termination wake.
    #[doc(alias = "terminated")]
    pub fn on_terminated(mut self, hook: impl FnOnce() + Send + 'static) -> Self {
        self.settings.hooks.on_terminated.set(hook);
        self
    }

    /// Carries a value, such as a task-local, from each submitter to its job. The `tracing` span
    /// and the tokio runtime are carried without this.
    ///
    /// `capture` runs on the submitter. `around` runs on the job's thread: it puts the value in
    /// place, calls the job, and must restore what it found. Several pairs may be set, and the
    /// first is outermost.
    ///
    /// A second call of the job does nothing. If `around` never calls it, or either closure panics
    /// first, the job resolves [`Panicked`](crate::ErrorKind::Panicked).
    ///
    /// ```
    /// tokio::task_local!(static TENANT: u32);
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pool = millpond::Builder::fixed(2)
    ///     .propagate(|| TENANT.try_get().ok(), |tenant, job| match tenant {
    ///         Some(tenant) => TENANT.sync_scope(tenant, job),
    ///         None => job(),
    ///     })
    ///     .build()?;
    /// let seen = TENANT.scope(7, async { pool.run(|| TENANT.get()).await }).await?;
    /// assert_eq!(seen, 7);
    /// # Ok(()) }
    /// ```
    pub fn propagate<C: Send + 'static>(
        mut self,
        capture: impl Fn() -> C + Send + Sync + 'static,
        around: impl Fn(C, &mut dyn FnMut()) + Send + Sync + 'static,
    ) -> Self {
        self.settings.propagators.push(Propagator::new(capture, around));
        self
    }

    /// Makes the pool. It starts no thread yet.
    ///
    /// With the `metrics` feature, the pool reports to the recorder that is installed at this call.
    ///
    /// # Errors
    ///
    /// If the maximum is 0 or below the core count, if core threads may time out with a keep-alive
    /// of zero, or if the name has a NUL in it.
    pub fn build(self) -> Result<ThreadPool, ConfigError> {
        let limits = self.limits();
        limits.validate()?;
        // std panics on a thread name that has a NUL.
        let name = &self.settings.name;
        if name.contains('\0') {
            return Err(ConfigError(format!("the pool's name ({name:?}) has a NUL in it")));
        }

        let shared = Arc::new_cyclic(|shared: &Weak<Shared>| Shared {
            engine: Engine::new(limits, self.settings, shared.clone()),
            policy: Mutex::new(self.rejection),
        });
        limits.warn_if_max_is_out_of_reach(shared.engine.log());
        Ok(ThreadPool { shared })
    }

    fn limits(&self) -> Limits {
        let (core, max) = limits::thread_counts(self.core_threads, self.max_threads);
        Limits { core, max, ..self.limits }
    }

    /// What the pool's `config` would be, whether or not it is valid.
    pub(super) fn config(&self) -> Config {
        Config::new(self.limits(), self.rejection.clone())
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("name", &self.settings.name)
            .field("config", &self.config())
            .finish_non_exhaustive()
    }
}
