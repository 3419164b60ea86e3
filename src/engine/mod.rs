//! Puts the state machine behind a lock, and does what it decides with real threads.
//!
//! No user code runs under the lock. Every change is a [transaction](Engine::transact), which
//! returns the [`Effects`] that may run some. The machine's README has the glossary and lock order.

mod admit;
mod alarm;
mod effects;
mod exit;
mod hooks;
mod inbox;
mod inspect;
mod join;
mod keeper;
mod lane_drops;
mod lanes;
mod lend;
mod lifecycle;
#[cfg_attr(not(feature = "metrics"), path = "metrics/off.rs")]
mod metrics;
mod open_values;
mod sampler;
mod spawn;
#[cfg(all(test, not(millpond_loom)))]
mod tests;
mod this_thread;
mod worker;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use crossbeam_utils::CachePadded;

use crate::base::clock::Clock;
use crate::base::limits::{self, Limits};
use crate::base::log::Log;
use crate::base::sync::{Mutex, Notify};
use crate::job::{Context, Job, LaneId, Options, Progress, Propagator};
use crate::machine::{self, JobRef, Machine};

use self::alarm::MachineAlarm;
pub(crate) use self::effects::Effects;
use self::effects::Parkers;
pub(crate) use self::hooks::Hooks;
use self::inbox::{EmptyInbox, Inbox};
pub(crate) use self::join::join;
#[cfg(millpond_loom)]
pub use self::keeper::KeeperModel;
pub(crate) use self::keeper::is_runtime_being_dropped;
use self::lane_drops::LaneDrops;
use self::metrics::{Counts, Metrics};
use self::open_values::OpenValues;
pub(crate) use self::open_values::{CloseAll, TerminationHold};
use self::sampler::Sampler;
pub(crate) use self::spawn::Factory;
use self::spawn::Spawner;
pub(crate) use self::worker::on_worker_exit;

pub(crate) type Refused = machine::Refused<Job>;
pub(crate) type Snapshot = machine::Snapshot<Job>;

/// What the clones of a pool share. Dropping it shuts the pool down.
type PoolClone = dyn Send + Sync;

/// What is fixed for a pool's life.
pub(crate) struct Settings {
    pub(crate) name: String,
    pub(crate) stack_size: Option<usize>,
    pub(crate) factory: Option<Factory>,
    pub(crate) spin: bool,
    pub(crate) holds_paused_clock: bool,
    pub(crate) hooks: Hooks,
    pub(crate) propagators: Vec<Propagator>,
}

pub(crate) struct Engine {
    locked: CachePadded<Mutex<Locked>>,
    inbox: CachePadded<Inbox>,
    /// Notified when the pool terminates, and when it falls idle while that is awaited.
    notify: Notify,
    log: Log,
    hooks: Hooks,
    propagators: Vec<Propagator>,
    spawner: Spawner,
    clock: Arc<Clock>,
    /// For timed waits alone, which must never queue behind a stuck destructor or interrupt.
    timeouts: Arc<Clock>,
    sampler: Sampler,
    open_values: Mutex<OpenValues>,
    holds_paused_clock: bool,
    /// Whether a wait for its termination has been given up, so that no runtime waits for it either.
    is_released: AtomicBool,
    /// Unique in the process, as an address is not.
    number: u64,
    metrics: Metrics,
    weak_pool: Weak<PoolClone>,
    this: Weak<Self>,
}

/// All that the lock guards.
struct Locked {
    machine: Machine<Job>,
    alarm: MachineAlarm,
    parkers: Parkers,
    /// An empty buffer, to swap for the inbox's full one.
    spare_buffer: Vec<Job>,
    /// The pool itself, for as long as a `run` or `reserve` waits for room.
    pool_clone: Option<Arc<PoolClone>>,
    /// By number, the jobs that have ended unstarted, and whose closures the pool has yet to drop.
    dropping: BTreeMap<u64, Job>,
    lane_drops: LaneDrops,
    /// One for each lane that is awaited, so that the end of one does not wake those of all others.
    lane_waits: BTreeMap<LaneId, Arc<tokio::sync::Notify>>,
    counts: Counts,
}

impl Locked {
    fn new(limits: Limits, cores: usize, may_spin: bool, metrics: &Metrics) -> Self {
        let mut locked = Self {
            machine: Machine::new(limits, cores, may_spin),
            alarm: MachineAlarm::default(),
            parkers: Parkers::default(),
            spare_buffer: Vec::new(),
            pool_clone: None,
            dropping: BTreeMap::new(),
            lane_drops: LaneDrops::default(),
            lane_waits: BTreeMap::new(),
            counts: Counts::default(),
        };
        metrics.publish(locked.counts.update(&locked.machine));
        locked
    }
}

impl Engine {
    pub(crate) fn new(limits: Limits, settings: Settings, weak_pool: Weak<PoolClone>) -> Arc<Self> {
        static POOLS: AtomicU64 = AtomicU64::new(0);
        let cores = limits::cpu_count();
        let metrics = Metrics::new(&settings.name);
        Arc::new_cyclic(|this| Self {
            locked: CachePadded::new(Mutex::new(Locked::new(
                limits,
                cores,
                settings.spin,
                &metrics,
            ))),
            inbox: CachePadded::default(),
            notify: Notify::new(),
            log: Log::new(&settings.name),
            hooks: settings.hooks,
            propagators: settings.propagators,
            spawner: Spawner::new(settings.factory, settings.stack_size),
            clock: Clock::new("clock", "help"),
            timeouts: Clock::new("time", "wake"),
            sampler: Sampler::new(cores),
            open_values: Mutex::default(),
            holds_paused_clock: settings.holds_paused_clock,
            is_released: AtomicBool::new(false),
            number: POOLS.fetch_add(1, Relaxed),
            metrics,
            weak_pool,
            this: Weak::clone(this),
        })
    }

    pub(crate) fn log(&self) -> &Log {
        &self.log
    }

    pub(crate) fn clock(&self) -> &Arc<Clock> {
        &self.clock
    }

    pub(crate) fn timeouts(&self) -> &Arc<Clock> {
        &self.timeouts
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

    /// Changes the machine, and wakes the threads that the change calls for. It runs no user code,
    /// so a caller may hold a lock of its own until it sees to the effects.
    #[inline]
    fn transact<R>(&self, change: impl FnOnce(&mut Locked) -> R) -> (R, Effects) {
        let mut locked = self.locked.lock();
        let inbox = self.inbox.empty_into(&mut locked);
        let result = change(&mut locked);
        self.follow_machine(&mut locked, Some(inbox));
        (result, Effects::collect(locked))
    }

    /// Brings the alarm and the inbox's room into step with a machine that has changed.
    #[inline(always)]
    fn follow_machine(&self, locked: &mut Locked, inbox: Option<EmptyInbox<'_>>) {
        self.follow_alarm(locked);
        if let Some(inbox) = inbox {
            self.inbox.renew_room(inbox, &locked.machine);
        }
    }

    /// A transaction, and its effects.
    #[inline]
    fn update<R>(self: &Arc<Self>, change: impl FnOnce(&mut Locked) -> R) -> R {
        let (result, effects) = self.transact(change);
        self.perform(effects);
        result
    }

    /// A transaction for calls that move no job, and so leave no effects and wake nobody.
    pub(crate) fn read<R>(&self, query: impl FnOnce(&mut Machine<Job>) -> R) -> R {
        self.read_all(|locked| query(&mut locked.machine))
    }

    fn read_all<R>(&self, query: impl FnOnce(&mut Locked) -> R) -> R {
        let mut locked = self.locked.lock();
        drop(self.inbox.empty_into(&mut locked));
        query(&mut locked)
    }
}

impl JobRef for Job {
    #[inline]
    fn number(&self) -> u64 {
        self.id().number()
    }

    #[inline]
    fn options(&self) -> &Options {
        self.header().options()
    }

    #[inline]
    fn is_cancelled(&self) -> bool {
        self.header().is_cancelled()
    }

    #[inline]
    fn is_given_up(&self) -> bool {
        self.header().is_given_up()
    }

    #[inline]
    fn progress(&self) -> &Progress {
        &self.progress
    }
}
