//! The ways to offload a job that are compared.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use millpond::{Builder, ThreadPool};
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;

use crate::common::contender::in_current_span;
use crate::load::{Caller, Job, Work};

// Each setting follows from the 40 ms that a job can wait and still be in time, less a margin.
/// Three jobs for each of four threads: a wait of 30 ms.
const SHORT_QUEUE: usize = 12;
const DEADLINE: Duration = Duration::from_millis(35);
/// Jobs are shed at twice the target: a wait of 30 ms.
const SHED_TARGET: Duration = Duration::from_millis(15);
const SHED_INTERVAL: Duration = Duration::from_millis(100);

/// The max of an adaptive pool that is left to find its own size.
const PLENTY: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub enum Variant {
    SpawnBlocking,
    /// Callers wait for a permit until they give up.
    BehindSemaphore,
    Fixed,
    /// Through `submit`, which a full queue refuses where `run` would wait.
    ShortQueue,
    Deadline,
    Shedding,
    Adaptive,
    AdaptiveLane,
}

impl Variant {
    pub const ALL: [Self; 8] = [
        Self::SpawnBlocking,
        Self::BehindSemaphore,
        Self::Fixed,
        Self::ShortQueue,
        Self::Deadline,
        Self::Shedding,
        Self::Adaptive,
        Self::AdaptiveLane,
    ];

    pub fn name(self, work: Work) -> String {
        match self {
            Self::SpawnBlocking => "spawn_blocking".to_owned(),
            Self::BehindSemaphore => "behind a Semaphore".to_owned(),
            Self::Fixed => format!("fixed({})", work.parallelism()),
            Self::ShortQueue => format!("queue_capacity({SHORT_QUEUE})"),
            Self::Deadline => format!("start_within({DEADLINE:?})"),
            Self::Shedding => format!("shed_load({SHED_TARGET:?}, {SHED_INTERVAL:?})"),
            Self::Adaptive => format!("adaptive({})", adaptive_max(work)),
            Self::AdaptiveLane => format!("lane({}) of adaptive({PLENTY})", lane_limit(work)),
        }
    }

    /// With a new pool behind it.
    pub fn caller(self, work: Work) -> Caller {
        let fixed = Builder::fixed(work.parallelism());
        match self {
            Self::SpawnBlocking => {
                caller((), async |(), job| spawn_blocking(in_current_span(job)).await.is_ok())
            }
            Self::BehindSemaphore => {
                caller(Arc::new(Semaphore::new(work.parallelism())), async |semaphore, job| {
                    let permit = semaphore.acquire_owned().await.unwrap();
                    let job_with_permit = move || {
                        job();
                        drop(permit);
                    };
                    spawn_blocking(in_current_span(job_with_permit)).await.is_ok()
                })
            }
            Self::Fixed => through_run(fixed),
            Self::ShortQueue => {
                caller(build(fixed.queue_capacity(SHORT_QUEUE)), async |pool, job| {
                    pool.submit(job).await.is_ok()
                })
            }
            Self::Deadline => caller(build(fixed), async |pool, job| {
                pool.job().start_within(DEADLINE).run(job).await.is_ok()
            }),
            Self::Shedding => through_run(fixed.shed_load(SHED_TARGET, SHED_INTERVAL)),
            Self::Adaptive => through_run(Builder::adaptive(adaptive_max(work))),
            Self::AdaptiveLane => {
                let lane = build(Builder::adaptive(PLENTY)).lane(lane_limit(work), 0);
                caller(lane, async |lane, job| lane.run(job).await.is_ok())
            }
        }
    }
}

/// Only a limit overloads jobs that sleep. For those that compute, the cores do.
fn adaptive_max(work: Work) -> usize {
    if work == Work::Sleep { work.parallelism() } else { PLENTY }
}

/// Jobs that compute get more turns than there are cores, so they wait in both the line and the queue.
fn lane_limit(work: Work) -> usize {
    if work == Work::Sleep { work.parallelism() } else { 4 * work.parallelism() }
}

fn build(builder: Builder) -> ThreadPool {
    builder.build().unwrap()
}

fn through_run(builder: Builder) -> Caller {
    caller(build(builder), async |pool, job| pool.run(job).await.is_ok())
}

fn caller<S: Clone + 'static, F: Future<Output = bool> + Send + 'static>(
    shared: S,
    call: impl Fn(S, Job) -> F + 'static,
) -> Caller {
    Box::new(move |job| call(shared.clone(), job).boxed())
}
