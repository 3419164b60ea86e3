//! A bounded thread pool for blocking work in tokio services, after Java's `ThreadPoolExecutor`.
//! It can find its own size, keep tenants apart, and stop work that nobody waits for.
//!
//! ```
//! use millpond::Builder;
//!
//! #[tokio::main]
//! async fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     let pool = Builder::adaptive(64).name("disk").queue_capacity(256).build()?;
//!
//!     // `run` waits for room, and dropping it cancels the job.
//!     let manifest = pool.run(|| std::fs::read_to_string("Cargo.toml")).await??;
//!     // `submit` is refused at once if the pool is full.
//!     let lines = pool.submit(move || manifest.lines().count()).await?;
//!     println!("{lines} lines");
//!     Ok(())
//! }
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Move over from tokio with one import | [`spawn_blocking`] |
//! | Make a pool | [`Builder::adaptive`], [`Builder::fixed`], [`Builder::elastic`] |
//! | Offload a job | [`ThreadPool::run`], [`ThreadPool::submit`] |
//! | Survive overload | [`Builder::adaptive`], [`JobBuilder::start_within`], [`Builder::shed_load`], [`Permit`] |
//! | Keep tenants or kinds of job apart | [`KeyedLanes`], [`Lane`] |
//! | Keep to a memory budget | [`JobBuilder::weight`] |
//! | Stop a job | [`JobHandle::cancel`], [`JobBuilder::cancel_after_running`], [`current`] |
//! | Read async input in a job | [`current::block_on`] |
//! | Stop a group of jobs | [`Lane::cancel_all`], [`Lane::wait_idle`] |
//! | Stop the pool | [`ThreadPool::shutdown_gracefully`] |
//! | Run many jobs | [`ThreadPool::invoke_all`], [`ThreadPool::invoke_any`] |
//! | Stream from a blocking source | [`ThreadPool::stream`], [`ThreadPool::produce`] |
//! | Keep connections, or scratch state | [`Resources`], [`Serial`], [`WorkerLocal`] |
//! | Run later, or again and again | [`ThreadPool::schedule`], [`ThreadPool::schedule_at_fixed_rate`] |
//! | See what is going on | [`Stats`], [`ThreadPool::running_jobs`], [`Builder::stuck_after`] |
//! | Change a running pool | [`ThreadPool::patch`], [`ThreadPool::reconfigure`] |
//!
//! # Promises
//!
//! 1. **Every handle resolves**, with the value or the exact reason that there is none. It waits
//!    while user code holds its [`PendingJob`].
//! 2. **A job runs at most once.** One that is accepted runs, unless it is cancelled, expired,
//!    evicted or drained, finds its [`Resources`] unavailable, or a hook's panic stops it.
//! 3. **No job is refused as `Full` while there is room**, which is free threads, plus threads that
//!    may be added, plus free queue slots, less permits.
//! 4. **No job stays queued while a thread stays asleep.** N jobs that wait on one barrier finish
//!    on a fixed pool of N. On an adaptive pool this holds with a delay: while jobs wait and none
//!    ends, its limit rises.
//! 5. **When a handle resolves, its job is over**: its captures are dropped, and `stats()` counts
//!    it. If a worker ran it, `after_job` has run, and that thread is free, on its next job or
//!    retired. N callers that each await one job at a time are never refused by N threads.
//! 6. **The pool blocks its caller only where asked to**: in `blocking_*` methods, the waits of
//!    [`current`], [`Emitter::send`] and under `CallerRuns`, and never in `Drop`. But the factory, a
//!    policy, the shutdown hooks and the destructor of a job that is refused, never polled or
//!    [cancelled](JobHandle::cancel) may run on the caller, and dropping a [`Serial`] after shutdown
//!    may block.
//! 7. **A panic in user code never costs a thread, a count, another job or termination**, short of
//!    where Rust itself aborts, as it always does under `panic = "abort"`. That goes for jobs, hooks,
//!    policies, factories, destructors, panic payloads, wakers and the keys of lanes, all of which
//!    may make non-blocking calls into the pool. The destructor of a refused job never unwinds into
//!    the submitter.
//! 8. **The pool needs no runtime, and serves several at once.** Its timeouts use real time, and
//!    those of shutdown never wait on a stuck job, hook or destructor of another thread.
//!    `shutdown_gracefully` gives interrupts and destructors 50 ms, even if its grace is shorter. Each
//!    destructor or interrupt that is stuck on a helper thread delays another job's deadline or
//!    interrupt, or the joining of a thread, by about 50 ms at most, unless the OS refuses a further
//!    helper. If it refuses them all, nothing hangs: schedules and jobs with deadlines or run limits
//!    resolve `SpawnFailed`, and timed waits may poll.
//!
//! A pool does not survive `fork`: the child has none of its threads.
//!
//! # Features
//!
//! None is on by default.
//!
//! | Feature | Gives |
//! |---|---|
//! | `tower` | `ThreadPool::service`, a service that is ready when the pool has room |
//! | `metrics` | The counts of [`Stats`], the limits, and histograms of queue wait and run time, for version 0.25 of `metrics` |
//! | `serde` | Reads [`Config`] and [`ConfigPatch`] from self-describing formats. Writes `Config`, [`Stats`] and [`JobInfo`] |

#![forbid(unsafe_code)]
#![warn(missing_docs, missing_debug_implementations, unreachable_pub)]
#![warn(clippy::missing_errors_doc)]
#![cfg_attr(docsrs, feature(doc_cfg))]

// From the top layer to the bottom. Each imports only from those below it.
mod addons;

mod pool;

mod engine;

mod machine;

mod sizing;

mod job;

mod base;

#[cfg(feature = "tower")]
pub use crate::addons::PoolService;
pub use crate::addons::{
    Emitter, InvokeAll, InvokeAllTimeout, InvokeAny, InvokeAnyError, IterStream, KeyedLanes, Lane,
    LastFailure, PeriodicHandle, Produce, Resources, ScheduleError, Serial, WorkerLocal,
};
pub use crate::base::error::{Cancelled, ErrorKind, JobError};
pub use crate::base::limits::{ConfigError, Growth};
pub use crate::base::state::RunState;
pub use crate::base::stats::Stats;
#[cfg(millpond_loom)]
pub use crate::engine::KeeperModel;
pub use crate::job::{CancelToken, JobId, JobInfo, Outcome, current};
pub use crate::pool::{
    Builder, Config, ConfigPatch, CustomPolicy, JobBuilder, JobHandle, PendingJob, Permit,
    RejectionPolicy, Run, ShutdownReport, ThreadPool, TrySubmitError, WeakPool, global,
    spawn_blocking,
};

/// Has `cargo test` compile the snippets of the manual.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    mod readme {}
    #[doc = include_str!("../docs/addons.md")]
    mod addons {}
    #[doc = include_str!("../docs/cancellation.md")]
    mod cancellation {}
    #[cfg(feature = "serde")]
    #[doc = include_str!("../docs/configuration.md")]
    mod configuration {}
    #[doc = include_str!("../docs/migrating.md")]
    mod migrating {}
    #[cfg(all(feature = "metrics", feature = "serde"))]
    #[doc = include_str!("../docs/observing.md")]
    mod observing {}
    #[doc = include_str!("../docs/sizing.md")]
    mod sizing {}
    #[doc = include_str!("../docs/submitting.md")]
    mod submitting {}
    #[doc = include_str!("../docs/testing-with-a-pool.md")]
    mod testing_with_a_pool {}
}
