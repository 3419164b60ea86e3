//! Puts the state machine behind a lock, and does what it decides with real threads.
//!
//! No user code runs under the lock. Every change is a [`transaction`](Engine::transact), which
//! returns the [`Chores`] that may run some.

mod admit;
mod backlog;
mod chores;
mod hooks;
mod inbox;
mod inspect;
mod lifecycle;
mod machine;
#[cfg_attr(not(feature = "metrics"), path = "meter_off.rs")]
mod meter;
mod spawn;
mod worker;

use std::sync::Arc;

use crate::base::limits::{self, Limits};
use crate::base::log::Log;
use crate::base::sync::{Mutex, Notify, Padded};
use crate::base::time::Time;
use crate::base::timer::Timer;
use crate::job::{Context, Job, Propagator};

use self::backlog::Backlogs;
pub(crate) use self::backlog::{Backlog, Hold};
pub(crate) use self::chores::Chores;
pub(crate) use self::hooks::Hooks;
use self::inbox::{Inbox, Letter};
pub(crate) use self::machine::Mode;
use self::machine::{Machine, Opaque};
use self::meter::{Meter, Reading};
pub(crate) use self::spawn::Factory;
use self::spawn::{Spawner, Threads};
pub(crate) use self::worker::on_worker_exit;

pub(crate) type Refused = machine::Refused<Job>;
pub(crate) type Sighting = machine::Sighting<Job>;

/// Something that keeps the pool from being dropped.
pub(crate) type Owner = Arc<dyn Send + Sync>;

/// What is fixed for a pool's life.
pub(crate) struct Settings {
    pub(crate) name: String,
    pub(crate) stack_size: Option<usize>,
    pub(crate) factory: Option<Factory>,
    pub(crate) spin: bool,
    pub(crate) hooks: Hooks,
    pub(crate) propagators: Vec<Propagator>,
}

pub(crate) struct Engine {
    books: Padded<Mutex<Books>>,
    inbox: Padded<Inbox>,
    /// Notified when the pool terminates, and when it falls idle while that is being awaited.
    milestones: Notify,
    log: Log,
    hooks: Hooks,
    propagators: Vec<Propagator>,
    spawner: Spawner,
    timers: Timers,
    meter: Meter,
}

/// All that the lock guards.
struct Books {
    machine: Machine<Job>,
    /// An empty buffer, to swap for the inbox's full one.
    spare_letters: Vec<Letter>,
    /// The pool itself, for as long as a `run` or `reserve` waits for room.
    owner: Option<Owner>,
    threads: Threads,
    backlogs: Backlogs,
    reading: Reading,
}

/// Each has a thread of its own, so that none is held up by another's user code.
struct Timers {
    /// Wakes futures.
    timeouts: Arc<Timer>,
    /// Expires jobs, which runs their destructors.
    deadlines: Arc<Timer>,
    /// Admits jobs, which may run the factory. It closes at shutdown.
    schedules: Arc<Timer>,
    /// Joins retired workers, which waits for their thread-local destructors.
    joins: Arc<Timer>,
}

impl Engine {
    pub(crate) fn new(limits: Limits, settings: Settings) -> Arc<Self> {
        let may_spin = settings.spin && limits::cpu_count() > 1;
        let shedder = (limits.shed_target != std::time::Duration::MAX)
            .then(|| machine::Shedder::new(limits.shed_target, limits.shed_interval));
        let books = Books {
            machine: Machine::new(limits, shedder, may_spin),
            spare_letters: Vec::new(),
            owner: None,
            threads: Threads::default(),
            backlogs: Backlogs::default(),
            reading: Reading::default(),
        };
        Arc::new(Self {
            books: Padded(Mutex::new(books)),
            inbox: Padded::default(),
            milestones: Notify::new(),
            log: Log::new(&settings.name),
            hooks: settings.hooks,
            propagators: settings.propagators,
            spawner: Spawner::new(settings.factory, settings.stack_size),
            timers: Timers {
                timeouts: Timer::new("time"),
                deadlines: Timer::new("expire"),
                schedules: Timer::new("sched"),
                joins: Timer::new("join"),
            },
            meter: Meter::new(&settings.name),
        })
    }

    pub(crate) fn log(&self) -> &Log {
        &self.log
    }

    pub(crate) fn propagators(&self) -> &[Propagator] {
        &self.propagators
    }

    /// What a job submitted here and now inherits.
    #[inline]
    #[track_caller]
    pub(crate) fn capture(&self) -> Context {
        Context::capture(&self.propagators)
    }

    pub(crate) fn timeouts(&self) -> &Arc<Timer> {
        &self.timers.timeouts
    }

    pub(crate) fn schedules(&self) -> &Arc<Timer> {
        &self.timers.schedules
    }

    /// Changes the books, and wakes the workers that the change calls for. It runs no user code,
    /// so a caller may hold a lock of its own until it sees to the chores.
    #[inline]
    fn transact<R>(&self, change: impl FnOnce(&mut Books) -> R) -> (R, Chores) {
        let mut books = self.books.lock();
        let tray = self.inbox.close(&mut books);
        let result = change(&mut books);
        self.inbox.reopen(tray, &books.machine);
        (result, Chores::collect(books))
    }

    /// A transaction for a worker that asks what to do next.
    #[inline]
    fn transact_as_worker<R>(&self, ask: impl FnOnce(&mut Books) -> R) -> (R, Chores) {
        let mut books = self.books.lock();
        let tray = self.inbox.close_for_worker(&mut books);
        let result = ask(&mut books);
        if let Some(tray) = tray {
            self.inbox.reopen(tray, &books.machine);
        }
        (result, Chores::collect(books))
    }

    /// A transaction, and its chores.
    #[inline]
    fn update<R>(self: &Arc<Self>, change: impl FnOnce(&mut Books) -> R) -> R {
        let (result, chores) = self.transact(change);
        self.perform(chores);
        result
    }

    /// For calls that leave no effects and take no room, and so have no chores.
    fn consult<R>(&self, query: impl FnOnce(&mut Machine<Job>) -> R) -> R {
        let mut books = self.books.lock();
        drop(self.inbox.close(&mut books));
        query(&mut books.machine)
    }
}

impl Opaque for Job {
    #[inline]
    fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(self, other)
    }

    #[inline]
    fn priority(&self) -> i32 {
        self.header().priority()
    }

    #[inline]
    fn deadline(&self) -> Option<Time> {
        self.header().deadline()
    }

    #[inline]
    fn ticket(&self) -> u64 {
        self.header().ticket()
    }

    #[inline]
    fn set_ticket(&self, ticket: u64) {
        self.header().set_ticket(ticket);
    }
}
