//! Starts threads through the user's factory, which may fail, panic or lose the closure.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{env, io, mem};

use super::admit::mark_outside;
use super::join::StandIn;
use super::worker::{self, Role};
use super::{Effects, Engine, Locked, Refused};
use crate::base::log::event;
use crate::base::parker::Parker;
use crate::base::sync::Mutex;
use crate::base::sync::thread::{self, JoinHandle};
use crate::base::time::Time;
use crate::base::unwind;
use crate::machine::WorkerId;

type Main = Box<dyn FnOnce() + Send>;
pub(crate) type Factory =
    Box<dyn Fn(thread::Builder, Main) -> io::Result<JoinHandle<()>> + Send + Sync>;

/// Less would overflow in the pool's own frames, which aborts the process.
const MIN_STACK: usize = 128 * 1024;
/// std panics on a size that overflows when it is rounded up. The OS refuses this one cleanly.
const MAX_STACK: usize = usize::MAX / 4;
/// What std documents for a thread whose builder has no size, unless `RUST_MIN_STACK` is set.
const DEFAULT_STACK: usize = 2 * 1024 * 1024;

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

    pub(super) fn stack_size(&self) -> usize {
        let from_env = || env::var("RUST_MIN_STACK").ok()?.parse().ok();
        self.stack_size.or_else(from_env).unwrap_or(DEFAULT_STACK)
    }

    fn start(&self, pool: &str, main: Main) -> io::Result<JoinHandle<()>> {
        let number = self.last_number.fetch_add(1, Relaxed) + 1;
        let mut builder = thread::Builder::new().name(format!("{pool}-{number}"));
        if let Some(size) = self.stack_size {
            builder = builder.stack_size(size);
        }
        let Some(factory) = &self.factory else { return builder.spawn(main) };
        unwind::catch(|| factory(builder, main)).unwrap_or_else(|payload| {
            let panic = unwind::message(&payload).unwrap_or("no message");
            let error = io::Error::other(format!("the thread factory panicked: {panic}"));
            unwind::drop_safely(payload);
            Err(error)
        })
    }
}

/// What came of starting a worker.
pub(super) struct Spawned {
    pub(super) is_running: bool,
    /// The job that the thread was for comes back if it is refused and its submitter is at hand.
    pub(super) verdict: Result<(), Refused>,
    pub(super) effects: Effects,
}

/// The name and parker of a thread that has started, or why it has not.
type NewThread = Result<(Option<Arc<str>>, Arc<Parker>), Arc<io::Error>>;

impl Engine {
    /// Starts the thread for a worker that the machine has asked for, and reports back to it.
    pub(super) fn spawn_worker(self: &Arc<Self>, worker: WorkerId) -> Spawned {
        let ((is_running, verdict), effects) =
            self.spawn(Role::Worker(worker), |locked, started| {
                let (is_running, now) = (started.is_ok(), Time::now());
                let verdict = match started {
                    Ok((name, parker)) => {
                        locked.parkers.add_worker(worker, parker);
                        locked.machine.thread_started(worker, name, now)
                    }
                    Err(error) => locked.machine.thread_failed(worker, &error, now),
                };
                (is_running, verdict.inspect_err(mark_outside))
            });
        Spawned { is_running, verdict, effects }
    }

    pub(super) fn spawn_stand_in(self: &Arc<Self>, stand_in: StandIn) {
        let errand = stand_in.errand.clone();
        let ((), effects) = self.spawn(Role::StandIn(stand_in), |locked, started| {
            if started.is_err() {
                errand.report_failure(&mut locked.machine);
                locked.machine.cleaned_up();
            }
        });
        self.perform(effects);
    }

    /// Calls the factory, and then `report` in a transaction. The thread waits for that.
    fn spawn<R>(
        self: &Arc<Self>,
        role: Role,
        report: impl FnOnce(&mut Locked, NewThread) -> R,
    ) -> (R, Effects) {
        let launch = Arc::new(Launch::default());
        let main = ThreadMain {
            engine: Arc::clone(self),
            role,
            launch: Arc::clone(&launch),
            spawner: thread::current().id(),
        };
        let handle = self.spawner.start(self.log.pool(), Box::new(move || main.run()));

        // Held across the transaction, so that the closure is lost either before it or after it.
        let mut phase = launch.phase.lock();
        let started = match handle {
            Ok(_) if matches!(*phase, Phase::Over) => Err(Arc::new(closure_lost())),
            Ok(handle) => {
                let name = handle.thread().name().map(Arc::from);
                *phase = Phase::Counted(handle);
                Ok((name, Arc::clone(&launch.parker)))
            }
            Err(error) => Err(Arc::new(error)),
        };
        let ((former_error, reported), effects) =
            self.transact(|locked| (locked.machine.spawn_error(), report(locked, started.clone())));
        drop(phase);
        launch.parker.unpark();
        unwind::drop_safely(former_error);

        match started {
            Ok((name, _)) => event!(self.log, DEBUG, thread = name.as_deref(), "thread started"),
            Err(error) => self.log.spawn_failed(&error),
        }
        (reported, effects)
    }

    /// Starts one idle core thread. False if none is missing, or it cannot be started.
    pub(crate) fn prestart(self: &Arc<Self>) -> bool {
        self.update(|locked| locked.machine.prestart()).is_some_and(|worker| {
            let spawned = self.spawn_worker(worker);
            self.perform(spawned.effects);
            spawned.is_running
        })
    }

    pub(crate) fn prestart_all(self: &Arc<Self>) -> usize {
        // Bounded, since core threads that time out could otherwise retire as fast as they start.
        let missing = self.read(|machine| machine.missing_core_threads());
        (0..missing).take_while(|_| self.prestart()).count()
    }

    /// Has a helper wait for a thread to end, and then report that. False if there is no helper,
    /// which leaves the report to the caller.
    pub(super) fn join_later(self: &Arc<Self>, handle: JoinHandle<()>) -> bool {
        let engine = Arc::clone(self);
        let join = move || {
            unwind::drop_safely(handle.join());
            engine.cleaned_up();
        };
        self.clock.post(join).is_ok()
    }

    /// For a thread that was counted, but whose closure has been dropped unused.
    fn write_off(self: &Arc<Self>, role: &Role, handle: JoinHandle<()>) {
        self.thread_lost(role, closure_lost());
        if !self.join_later(handle) {
            self.cleaned_up();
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

#[derive(Default)]
enum Phase {
    /// It stays so if the factory fails.
    #[default]
    InFactory,
    Counted(JoinHandle<()>),
    /// The closure has been called or dropped.
    Over,
}

impl Launch {
    /// The thread's own handle, if it was counted. Only the first call can have it.
    fn end(&self) -> Option<JoinHandle<()>> {
        match mem::replace(&mut *self.phase.lock(), Phase::Over) {
            Phase::Counted(handle) => Some(handle),
            _ => None,
        }
    }
}

/// The state of the closure that the factory is given. It notices if it is dropped unused.
struct ThreadMain {
    engine: Arc<Engine>,
    role: Role,
    launch: Arc<Launch>,
    spawner: thread::ThreadId,
}

impl ThreadMain {
    fn run(self) {
        // Called by the factory itself, this would wait for ever for the factory to return.
        if thread::current().id() == self.spawner {
            return;
        }
        self.launch.parker.park_until(Time::NEVER);
        if let Some(handle) = self.launch.end() {
            worker::main(&self.engine, &self.role, &self.launch.parker, handle);
        }
    }
}

impl Drop for ThreadMain {
    fn drop(&mut self) {
        if let Some(handle) = self.launch.end() {
            self.engine.write_off(&self.role, handle);
        }
    }
}
