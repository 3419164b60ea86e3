//! Shorthand for this binary's tests.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use futures::{Stream, StreamExt};
use millpond::{Builder, ErrorKind, JobError, RejectionPolicy, ThreadPool, current};

use crate::support::{Gate, WATCHDOG, block_on};

pub const MS: Duration = Duration::from_millis(1);

pub type Job<T> = Box<dyn FnOnce() -> T + Send>;

/// A pool with room for one job.
pub fn one_slot() -> ThreadPool {
    Builder::fixed(1).queue_capacity(0).build().unwrap()
}

/// A pool with room for one job, for each rejection policy.
pub fn one_slot_under_each_policy() -> [ThreadPool; 5] {
    use RejectionPolicy::{Abort, CallerRuns, Discard, DiscardOldest};
    let custom = RejectionPolicy::custom(|_, _| Ok(()));
    [Abort, CallerRuns, Discard, DiscardOldest, custom]
        .map(|policy| Builder::fixed(1).queue_capacity(0).rejection(policy).build().unwrap())
}

/// A pool of one thread, which cannot be started while the flag is true, as it is at first.
pub fn without_threads() -> (ThreadPool, Arc<AtomicBool>) {
    let failing = Arc::new(AtomicBool::new(true));
    let flag = Arc::clone(&failing);
    let builder = Builder::fixed(1).thread_factory(move |thread, work| {
        if flag.load(SeqCst) {
            Err(io::Error::other("no threads left"))
        } else {
            thread.spawn(work)
        }
    });
    (builder.build().unwrap(), failing)
}

pub fn kind<T>(result: Result<T, JobError>) -> Result<T, ErrorKind> {
    result.map_err(|error| error.kind())
}

pub fn kinds<T>(results: Vec<Result<T, JobError>>) -> Vec<Result<T, ErrorKind>> {
    results.into_iter().map(kind).collect()
}

#[track_caller]
pub fn outcome<T>(job: impl Future<Output = Result<T, JobError>>) -> Result<T, ErrorKind> {
    kind(block_on(job))
}

#[track_caller]
pub fn items<T>(stream: impl Stream<Item = Result<T, JobError>>) -> Vec<Result<T, ErrorKind>> {
    kinds(block_on(stream.collect()))
}

/// Checks that reading items that are all there already does not starve a current-thread runtime.
pub async fn assert_yields(pool: &ThreadPool, mut stream: impl Stream + Unpin) {
    stream.next().await.unwrap();
    pool.wait_idle().await;
    let other = tokio::spawn(async {});
    while !other.is_finished() {
        assert!(stream.next().await.is_some(), "the stream never yielded");
    }
}

/// A job that says that it has `started`, and gives true once it is cancelled.
pub fn until_cancelled(started: &Gate) -> impl Fn() -> bool + Send + use<> {
    started.open();
    let arrive = started.job();
    move || {
        arrive();
        current::sleep(WATCHDOG).is_err()
    }
}

/// Gives 1, 2, 3 and so on.
pub fn counter() -> impl Fn() -> usize + Clone + Send + Sync {
    let calls = Arc::new(AtomicUsize::new(0));
    move || calls.fetch_add(1, SeqCst) + 1
}

/// Finds how many jobs were ever in progress at once.
#[derive(Clone, Debug, Default)]
pub struct Overlap {
    now: Arc<AtomicUsize>,
    most: Arc<AtomicUsize>,
}

impl Overlap {
    pub fn during<T>(&self, work: impl FnOnce() -> T) -> T {
        self.most.fetch_max(self.now.fetch_add(1, SeqCst) + 1, SeqCst);
        let result = work();
        self.now.fetch_sub(1, SeqCst);
        result
    }

    pub fn most(&self) -> usize {
        self.most.load(SeqCst)
    }
}
