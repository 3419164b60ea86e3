//! The ways to offload a job from tokio, behind one call.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use cpu_time::ProcessTime;
use futures::future::{FutureExt, try_join_all};
use millpond::{Builder, ThreadPool};
use tokio::runtime::{self, Runtime};
use tokio::sync::oneshot;

/// Long enough for threads to start, and for the last contender's to exit.
const WARM_UP: Duration = Duration::from_millis(20);

#[derive(Clone, Copy)]
pub enum Contender {
    SpawnBlocking { threads: usize },
    Millpond { threads: usize, spin: bool },
    Rayon { threads: usize },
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
        let run_for = |window| {
            let stop = Arc::new(AtomicBool::new(false));
            let (wall, cpu) = (Instant::now(), ProcessTime::now());
            let tasks: Vec<_> = (0..callers)
                .map(|_| runtime.spawn(caller(Caller { pool: pool.clone(), stop: stop.clone() })))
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
            Self::Millpond { threads, spin } => {
                // The others have no bound on their queues either.
                let builder = Builder::elastic(threads).unbounded_queue().spin(spin);
                Pool::Millpond(builder.build().unwrap())
            }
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

    /// Submits `job` now, and gives a future of its value.
    pub fn offload<T, F>(&self, job: F) -> impl Future<Output = T> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce() -> T + Send + 'static,
    {
        match &self.pool {
            Pool::SpawnBlocking => {
                tokio::task::spawn_blocking(job).map(Result::unwrap).left_future().left_future()
            }
            Pool::Millpond(pool) => {
                pool.submit(job).map(Result::unwrap).right_future().left_future()
            }
            Pool::Rayon(pool) => {
                let (sender, receiver) = oneshot::channel();
                pool.spawn(move || drop(sender.send(job())));
                receiver.map(Result::unwrap).right_future()
            }
        }
    }
}
