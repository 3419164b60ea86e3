//! Puts one pool under load, and records it against time.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, RwLock};
use std::thread;
use std::time::{Duration, Instant};

use futures::future::try_join_all;
use millpond::{Builder, ThreadPool};
use tokio::runtime;

use crate::work::{Work, World};

pub const CLIENTS: usize = 200;
pub const MAX: usize = 256;
/// The time between two points of a trace.
pub const STEP: Duration = Duration::from_millis(25);

#[derive(Clone, Copy)]
pub enum Pool {
    Adaptive,
    Elastic(usize),
    Fixed(usize),
    SpawnBlocking,
}

impl Pool {
    fn build(self) -> Option<ThreadPool> {
        let builder = match self {
            Self::Adaptive => Builder::adaptive(MAX),
            Self::Elastic(max) => Builder::elastic(max),
            Self::Fixed(threads) => Builder::fixed(threads),
            Self::SpawnBlocking => return None,
        };
        Some(builder.build().unwrap())
    }
}

/// Who submits jobs.
#[derive(Clone, Copy)]
pub struct Callers {
    /// Each awaits one job at a time.
    pub clients: usize,
    /// Besides, a job comes at this interval that blocks until the run is over, as a long poll does.
    pub poll_every: Option<Duration>,
}

#[derive(Clone, Copy)]
pub struct Point {
    /// Seconds since the run began.
    pub at: f64,
    /// Jobs so far.
    pub ended: u64,
    /// The pool's thread limit. For `spawn_blocking`, the jobs that are running.
    pub limit: usize,
    /// The threads that millpond has at this moment. None retires in a run this short.
    pub threads: usize,
}

/// The points of one phase, from its start to its end.
pub struct Trace(pub Vec<Point>);

impl Trace {
    /// Jobs a second over the whole phase, learning included.
    pub fn rate(&self) -> f64 {
        rate(&self.0)
    }

    pub fn second_half(&self) -> &[Point] {
        &self.0[self.0.len() / 2..]
    }

    /// The mean limit in the second half.
    pub fn settled_limit(&self) -> f64 {
        let points = self.second_half();
        points.iter().map(|point| point.limit).sum::<usize>() as f64 / points.len() as f64
    }
}

pub fn rate(points: &[Point]) -> f64 {
    let (first, last) = (points[0], points[points.len() - 1]);
    (last.ended - first.ended) as f64 / (last.at - first.at)
}

#[derive(Default)]
struct Progress {
    phase: AtomicUsize,
    running: AtomicUsize,
    ended: AtomicU64,
    /// Locked for writing until the run is over.
    polls: RwLock<()>,
}

/// Gives one new pool each kind of work in turn, for `length` each.
pub fn run(pool: Pool, phases: &[Work], length: Duration, world: &'static World) -> Vec<Trace> {
    run_for(Callers { clients: CLIENTS, poll_every: None }, pool, phases, length, world)
}

pub fn run_for(
    callers: Callers,
    pool: Pool,
    phases: &[Work],
    length: Duration,
    world: &'static World,
) -> Vec<Trace> {
    let mut runtime = runtime::Builder::new_multi_thread();
    let runtime = runtime.max_blocking_threads(MAX).enable_time().build().unwrap();
    let (pool, progress) = (pool.build(), Arc::new(Progress::default()));
    let (start, polls_wait) = (Instant::now(), progress.polls.write().unwrap());
    let clients: Vec<_> = (0..callers.clients)
        .map(|_| runtime.spawn(client(pool.clone(), phases.to_vec(), progress.clone(), world)))
        .collect();
    let poller =
        callers.poll_every.map(|gap| runtime.spawn(poll(pool.clone(), gap, progress.clone())));

    let point = || Point {
        at: start.elapsed().as_secs_f64(),
        ended: progress.ended.load(Relaxed),
        limit: pool.as_ref().map_or(progress.running.load(Relaxed), ThreadPool::thread_limit),
        threads: pool.as_ref().map_or(0, |pool| pool.stats().threads),
    };
    let mut traces = Vec::new();
    for phase in 1..=phases.len() {
        let mut points = vec![point()];
        while points.len() < 3 || start.elapsed() < length * phase as u32 {
            thread::sleep(STEP);
            points.push(point());
        }
        progress.phase.store(phase, Relaxed);
        traces.push(Trace(points));
    }
    poller.inspect(|poller| poller.abort());
    drop(polls_wait);
    runtime.block_on(try_join_all(clients)).unwrap();
    if let Some(pool) = pool {
        pool.shutdown();
        pool.blocking_await_termination(None);
    }
    traces
}

async fn poll(pool: Option<ThreadPool>, gap: Duration, progress: Arc<Progress>) {
    loop {
        tokio::time::sleep(gap).await;
        let progress = progress.clone();
        let job = move || drop(progress.polls.read());
        match &pool {
            Some(pool) => drop(pool.submit(job)),
            None => drop(tokio::task::spawn_blocking(job)),
        }
    }
}

async fn client(
    pool: Option<ThreadPool>,
    phases: Vec<Work>,
    progress: Arc<Progress>,
    world: &'static World,
) {
    let phases: Arc<[Work]> = phases.into();
    while progress.phase.load(Relaxed) < phases.len() {
        let (phases, progress) = (phases.clone(), progress.clone());
        // A job looks up its work as it starts, so that a queue does not carry one phase into the next.
        let job = move || {
            if let Some(work) = phases.get(progress.phase.load(Relaxed)) {
                progress.running.fetch_add(1, Relaxed);
                work.run(world);
                progress.running.fetch_sub(1, Relaxed);
                progress.ended.fetch_add(1, Relaxed);
            }
        };
        match &pool {
            Some(pool) => pool.run(job).await.unwrap(),
            None => tokio::task::spawn_blocking(job).await.unwrap(),
        }
    }
}
