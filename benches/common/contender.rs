//! The ways to offload a job from tokio, behind one call.
//!
//! As in a service, a subscriber is installed, and every job runs in its caller's span. millpond
//! sees to that itself. For the others, the caller wraps the job.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{io, thread};

use cpu_time::ProcessTime;
use futures::future::{FutureExt, try_join_all};
use millpond::{Builder, ThreadPool};
use tokio::runtime::{self, Runtime};
use tokio::sync::oneshot;
use tracing::{Instrument, Span, info_span};

/// Long enough for threads to start, and for the last contender's to exit.
const WARM_UP: Duration = Duration::from_millis(30);

/// tracing's usual subscriber, at its usual level, for the whole process.
pub fn install_subscriber() {
    tracing_subscriber::fmt().with_writer(io::sink).init();
}

/// What users of the other pools write to keep a job in its caller's span.
pub fn in_current_span<T>(job: impl FnOnce() -> T) -> impl FnOnce() -> T {
    let span = Span::current();
    move || span.in_scope(job)
}

#[derive(Clone, Copy)]
pub enum Contender {
    SpawnBlocking {
        threads: usize,
    },
    Millpond {
        threads: usize,
        configure: fn(Builder) -> Builder,
    },
    /// `millpond::spawn_blocking`. Its threads outlast a round.
    Global,
    Rayon {
        threads: usize,
    },
}

/// What one contender did in one round.
pub struct Round<T> {
    pub wall: Duration,
    /// Of the whole process: the callers, the runtime and the pool.
    pub cpu: Duration,
    /// What each caller returned.
    pub callers: Vec<T>,
}

impl Contender {
    /// Starts a runtime and a pool, warms them up, and runs `callers` tasks for about `window`.
    pub fn round<F>(
        self,
        callers: usize,
        window: Duration,
        caller: impl Fn(Caller) -> F,
    ) -> Round<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let (runtime, pool) = self.start();
        let probe = Caller { pool: pool.clone(), stop: Arc::default() };
        runtime.block_on(probe.assert_span_is_carried().instrument(info_span!("request")));
        let run_for = |window| {
            let stop = Arc::new(AtomicBool::new(false));
            let (wall, cpu) = (Instant::now(), ProcessTime::now());
            let tasks: Vec<_> = (0..callers)
                .map(|_| caller(Caller { pool: pool.clone(), stop: stop.clone() }))
                .map(|task| runtime.spawn(task.instrument(info_span!("request"))))
                .collect();
            thread::sleep(window);
            stop.store(true, Relaxed);
            let callers = runtime.block_on(try_join_all(tasks)).unwrap();
            Round { wall: wall.elapsed(), cpu: cpu.elapsed(), callers }
        };
        run_for(WARM_UP);
        run_for(window)
    }

    fn start(self) -> (Runtime, Pool) {
        let mut runtime = runtime::Builder::new_multi_thread();
        let pool = match self {
            Self::SpawnBlocking { threads } => {
                runtime.max_blocking_threads(threads);
                Pool::SpawnBlocking
            }
            Self::Millpond { threads, configure } => {
                // The others have no bound on their queues either.
                let builder = configure(Builder::elastic(threads).unbounded_queue());
                Pool::Millpond(builder.build().unwrap())
            }
            Self::Global => Pool::Global,
            Self::Rayon { threads } => {
                let builder = rayon::ThreadPoolBuilder::new().num_threads(threads);
                Pool::Rayon(Arc::new(builder.build().unwrap()))
            }
        };
        (runtime.enable_all().build().unwrap(), pool)
    }
}

#[derive(Clone)]
enum Pool {
    SpawnBlocking,
    Millpond(ThreadPool),
    Global,
    Rayon(Arc<rayon::ThreadPool>),
}

/// One task's way into the pool under test.
pub struct Caller {
    pool: Pool,
    stop: Arc<AtomicBool>,
}

impl Caller {
    pub fn time_is_up(&self) -> bool {
        self.stop.load(Relaxed)
    }

    async fn assert_span_is_carried(&self) {
        let span = Span::current().id().expect("no subscriber is installed");
        assert_eq!(self.run(|| Span::current().id()).await, Some(span));
    }

    /// Offloads `job`, and waits for its value.
    pub async fn run<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> T {
        match &self.pool {
            Pool::Millpond(pool) => pool.run(job).await.unwrap(),
            Pool::SpawnBlocking | Pool::Global | Pool::Rayon(_) => self.submit(job).await,
        }
    }

    /// Submits `job` now, and gives a future of its value.
    pub fn submit<T, F>(&self, job: F) -> impl Future<Output = T> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce() -> T + Send + 'static,
    {
        match &self.pool {
            Pool::SpawnBlocking => {
                let handle = tokio::task::spawn_blocking(in_current_span(job));
                handle.map(Result::unwrap).left_future().left_future()
            }
            Pool::Millpond(pool) => {
                pool.submit(job).map(Result::unwrap).right_future().left_future()
            }
            Pool::Global => {
                millpond::spawn_blocking(job).map(Result::unwrap).right_future().left_future()
            }
            Pool::Rayon(pool) => {
                let ((sender, receiver), job) = (oneshot::channel(), in_current_span(job));
                pool.spawn(move || drop(sender.send(job())));
                receiver.map(Result::unwrap).right_future()
            }
        }
    }
}
