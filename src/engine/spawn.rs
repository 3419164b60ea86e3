//! Starts worker threads through the user's factory, which may fail, panic or lose the closure.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::machine::WorkerId;
use super::{Books, Chores, Engine, Refused, worker};
use crate::base::log::event;
use crate::base::parker::Parker;
use crate::base::sync::Mutex;
use crate::base::sync::thread::{self, JoinHandle};
use crate::base::time::Time;
use crate::base::unwind;

type Main = Box<dyn FnOnce() + Send>;
pub(crate) type Factory =
    Box<dyn Fn(thread::Builder, Main) -> io::Result<JoinHandle<()>> + Send + Sync>;

/// Less would overflow in the pool's own frames, which aborts the process.
const MIN_STACK: usize = 128 * 1024;
/// std panics on a size that overflows when it is rounded up. The OS refuses this one cleanly.
const MAX_STACK: usize = usize::MAX / 4;

pub(super) struct Spawner {
    factory: Option<Factory>,
    stack_size: Option<usize>,
    last_number: AtomicU64,
}

impl Spawner {
    pub(super) fn new(factory: Option<Factory>, stack_size: Option<usize>) -> Self {
        let stack_size = stack_size.map(|size| size.clamp(MIN_STACK, MAX_STACK));
        Self { factory, stack_size, last_number: AtomicU64::new(0) }
    }

    fn start(&self, name: String, main: Main) -> io::Result<JoinHandle<()>> {
        let mut builder = thread::Builder::new().name(name);
        if let Some(size) = self.stack_size {
            builder = builder.stack_size(size);
        }
        let Some(factory) = &self.factory else { return builder.spawn(main) };
        unwind::catch(|| factory(builder, main)).unwrap_or_else(|payload| {
            let panic = unwind::message(&payload).unwrap_or("no message");
            let error = io::Error::other(format!("the thread factory panicked: {panic}"));
            unwind::discard(payload);
            Err(error)
        })
    }
}

/// The real threads behind the machine's workers, by `WorkerId`.
#[derive(Default)]
pub(super) struct Threads(Vec<Option<(Arc<Parker>, JoinHandle<()>)>>);

impl Threads {
    fn insert(&mut self, worker: WorkerId, parker: Arc<Parker>, handle: JoinHandle<()>) {
        self.0.resize_with(self.0.len().max(worker + 1), || None);
        self.0[worker] = Some((parker, handle));
    }

    pub(super) fn parker(&self, worker: WorkerId) -> Arc<Parker> {
        Arc::clone(&self.0[worker].as_ref().expect("a sleeper has a thread").0)
    }

    pub(super) fn remove(&mut self, worker: WorkerId) -> JoinHandle<()> {
        self.0[worker].take().expect("a worker retires once").1
    }
}

/// What came of starting a thread.
pub(super) struct Spawned {
    pub(super) is_running: bool,
    /// The job that the thread was for, if it is not admitted after all.
    pub(super) refused: Option<Refused>,
    pub(super) chores: Chores,
}

impl Engine {
    /// Starts the thread for a worker that the machine has enlisted, and reports back to it.
    pub(super) fn spawn(self: &Arc<Self>, worker: WorkerId) -> Spawned {
        let launch = Arc::new(Launch::default());
        let recruit = Recruit {
            engine: Arc::clone(self),
            worker,
            launch: Arc::clone(&launch),
            spawner: thread::current().id(),
            has_begun: false,
        };
        let number = self.spawner.last_number.fetch_add(1, Relaxed) + 1;
        let name = format!("{}-{number}", self.log.pool());
        let handle = self.spawner.start(name.clone(), Box::new(move || recruit.begin()));

        // Held across the transaction, so that the closure is lost either before it or after it.
        let mut phase = launch.phase.lock();
        let handle = match handle {
            Ok(_) if *phase == Phase::Failed => Err(Arc::new(closure_lost())),
            other => other.map_err(Arc::new),
        };
        let (now, error) = (Time::now(), handle.as_ref().err().cloned());
        let (verdict, chores) = self.transact(|books| {
            let verdict = match handle {
                Ok(handle) => {
                    books.threads.insert(worker, Arc::clone(&launch.parker), handle);
                    books.machine.thread_started(worker, now)
                }
                Err(error) => books.machine.thread_failed(worker, &error, now),
            };
            verdict.inspect_err(Books::let_loose)
        });
        *phase = if error.is_none() { Phase::Counted } else { Phase::Failed };
        drop(phase);
        launch.parker.unpark();

        match &error {
            None => event!(self.log, DEBUG, thread = name, "thread started"),
            Some(error) => self.log.spawn_failed(error),
        }
        Spawned { is_running: error.is_none(), refused: verdict.err(), chores }
    }

    /// Starts one idle core thread. False if none is missing, or it cannot be started.
    pub(crate) fn prestart(self: &Arc<Self>) -> bool {
        self.update(|books| books.machine.prestart()).is_some_and(|worker| {
            let spawned = self.spawn(worker);
            self.perform(spawned.chores);
            spawned.is_running
        })
    }

    pub(crate) fn prestart_all(self: &Arc<Self>) -> usize {
        // Bounded, since core threads that time out could otherwise retire as fast as they start.
        let missing = self.consult(|machine| machine.missing_core_threads());
        (0..missing).take_while(|_| self.prestart()).count()
    }

    /// Lifts a retired worker's hold once its thread has ended. False if there is no helper to
    /// wait for that, which leaves the hold to the caller.
    pub(super) fn join_later(self: &Arc<Self>, handle: JoinHandle<()>) -> bool {
        let engine = Arc::clone(self);
        let join = move || {
            unwind::discard(handle.join());
            engine.release();
        };
        self.timers.joins.post(join).is_ok()
    }

    fn write_off(self: &Arc<Self>, worker: WorkerId) {
        let (error, now) = (Arc::new(closure_lost()), Time::now());
        self.log.spawn_failed(&error);
        let handle = self.update(|books| {
            books.machine.thread_lost(worker, &error, now);
            books.threads.remove(worker)
        });
        if !self.join_later(handle) {
            self.release();
        }
    }
}

fn closure_lost() -> io::Error {
    io::Error::other("the thread factory did not run its closure on the new thread")
}

/// Keeps a new thread from working until the factory has returned and the thread is counted.
#[derive(Default)]
struct Launch {
    phase: Mutex<Phase>,
    parker: Arc<Parker>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    InFactory,
    Counted,
    Failed,
}

/// The state of the closure that the factory is given. It notices if it is dropped unused.
struct Recruit {
    engine: Arc<Engine>,
    worker: WorkerId,
    launch: Arc<Launch>,
    spawner: thread::ThreadId,
    has_begun: bool,
}

impl Recruit {
    fn begin(mut self) {
        // Called by the factory itself, this would wait for ever for the factory to return.
        if thread::current().id() == self.spawner {
            return;
        }
        self.launch.parker.park_until(Time::NEVER);
        self.has_begun = *self.launch.phase.lock() == Phase::Counted;
        if self.has_begun {
            worker::main(&self.engine, self.worker, &self.launch.parker);
        }
    }
}

impl Drop for Recruit {
    fn drop(&mut self) {
        if self.has_begun {
            return;
        }
        let phase = std::mem::replace(&mut *self.launch.phase.lock(), Phase::Failed);
        if phase == Phase::Counted {
            self.engine.write_off(self.worker);
        }
    }
}
