//! Small tools that several of these modules need.

use std::cell::RefCell;
use std::fmt::Debug;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{io, thread};

use millpond::{Builder, ErrorKind, JobError, JobHandle, JobId, JobInfo, ThreadPool, WeakPool};
use tokio_test::task::{self, Spawn};
use tokio_test::{assert_pending, assert_ready};

use crate::support::{Gate, OnDrop, block_on, wait_until};

/// Long enough to measure, and short enough to wait out.
pub const MOMENT: Duration = Duration::from_millis(10);

/// Drives a future that must succeed.
#[track_caller]
pub fn value<T>(future: impl Future<Output = Result<T, JobError>>) -> T {
    block_on(future).unwrap()
}

/// Drives a future to its end, in a form that can be compared.
#[track_caller]
pub fn ending<T>(future: impl Future<Output = Result<T, JobError>>) -> Result<T, ErrorKind> {
    block_on(future).map_err(|error| error.kind())
}

/// Polls a future that must be ready at once.
#[track_caller]
pub fn now<T>(future: impl Future<Output = Result<T, JobError>>) -> Result<T, ErrorKind> {
    assert_ready!(task::spawn(future).poll()).map_err(|error| error.kind())
}

/// Polls a future that must not be ready yet.
#[track_caller]
pub fn pending<F: Future<Output: Debug>>(future: F) -> Spawn<F> {
    let mut task = task::spawn(future);
    assert_pending!(task.poll());
    task
}

/// Polls a pending future each time that it is woken, so that a lost wake-up fails.
#[track_caller]
pub fn woken<F: Future>(mut task: Spawn<F>) -> F::Output {
    loop {
        wait_until("the task is woken", || task.is_woken());
        if let std::task::Poll::Ready(output) = task.poll() {
            return output;
        }
    }
}

/// As [`woken`], in a form that can be compared.
#[track_caller]
pub fn woken_ending<T>(
    task: Spawn<impl Future<Output = Result<T, JobError>>>,
) -> Result<T, ErrorKind> {
    woken(task).map_err(|error| error.kind())
}

/// Holds `count` more threads at one gate.
#[track_caller]
pub fn hold(pool: &ThreadPool, count: usize) -> (Gate, Vec<JobHandle<()>>) {
    let gate = Gate::new();
    let handles = (0..count).map(|_| pool.submit(gate.job())).collect();
    gate.wait_for(count);
    (gate, handles)
}

/// Opens the gate, and waits until the pool has nothing left to do.
#[track_caller]
pub fn drain(pool: &ThreadPool, gate: &Gate) {
    gate.open();
    block_on(pool.wait_idle());
}

pub fn ids(jobs: &[JobInfo]) -> Vec<JobId> {
    jobs.iter().map(JobInfo::id).collect()
}

pub fn thread_name() -> String {
    thread::current().name().unwrap().to_owned()
}

/// Has a thread-local's destructor call `action` when this thread exits.
pub fn at_thread_exit(action: impl FnOnce() + Send + 'static) {
    thread_local!(static ACTIONS: RefCell<Vec<OnDrop>> = const { RefCell::new(Vec::new()) });
    ACTIONS.with_borrow_mut(|actions| actions.push(OnDrop::new(action)));
}

/// Lets a hook reach the pool that it is built into.
#[derive(Clone, Default)]
pub struct OwnPool(Arc<OnceLock<WeakPool>>);

impl OwnPool {
    pub fn build(&self, builder: Builder) -> ThreadPool {
        let pool = builder.build().unwrap();
        self.0.set(pool.downgrade()).unwrap();
        pool
    }

    pub fn get(&self) -> ThreadPool {
        self.0.get().unwrap().upgrade().unwrap()
    }
}

/// A thread factory that the test can make fail.
#[derive(Clone, Default)]
pub struct Factory(Arc<AtomicBool>);

impl Factory {
    pub fn install(&self, builder: Builder) -> Builder {
        let is_broken = Arc::clone(&self.0);
        builder.thread_factory(move |thread, main| {
            if is_broken.load(SeqCst) { Err(Self::error()) } else { thread.spawn(main) }
        })
    }

    pub fn set_broken(&self, is_broken: bool) {
        self.0.store(is_broken, SeqCst);
    }

    pub fn error() -> io::Error {
        io::Error::new(io::ErrorKind::WouldBlock, "out of threads")
    }

    /// A pool whose factory fails until it is mended.
    pub fn broken(builder: Builder) -> (ThreadPool, Self) {
        let factory = Self::default();
        factory.set_broken(true);
        (factory.install(builder).build().unwrap(), factory)
    }
}
