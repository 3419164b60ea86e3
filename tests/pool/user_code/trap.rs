//! User code that misbehaves once, and the checks that the pool is none the worse.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock};
use std::task::{Wake, Waker};
use std::thread;

use millpond::{Builder, ErrorKind, JobHandle, ThreadPool};

use super::bystanders;
use crate::fixtures::{drain, ending, hold};
use crate::support::{Gate, OnDrop, block_on, checked_stats, gated, terminate, wait_until};

pub type Ending = Result<(), ErrorKind>;

#[derive(Clone, Copy, PartialEq)]
pub enum Mischief {
    Panic,
    CallIn,
    ShutDown,
    Block,
}

#[derive(Clone)]
pub struct Trap(Arc<Inner>);

struct Inner {
    mischief: Mischief,
    pool: OnceLock<ThreadPool>,
    is_armed: AtomicBool,
    /// Set only if the mischief went as planned: the pool would hide a failed assertion in it.
    has_fired: AtomicBool,
    nested_job: Mutex<Option<JobHandle<()>>>,
    blocked_at: Gate,
}

impl Trap {
    /// Runs `place`, which must fire the trap, and gives the ending of the job that it was about.
    pub fn spring(mischief: Mischief, place: fn(&Self) -> Ending) -> Ending {
        let trap = Self(Arc::new(Inner {
            mischief,
            pool: OnceLock::new(),
            is_armed: AtomicBool::new(true),
            has_fired: AtomicBool::new(false),
            nested_job: Mutex::new(None),
            blocked_at: Gate::new(),
        }));
        let ending = if mischief == Mischief::Block { trap.block_in(place) } else { place(&trap) };
        trap.wait_until_fired();
        trap.assert_no_harm();
        ending
    }

    /// Runs `place` on a thread of its own, since it may be the one that blocks.
    fn block_in(&self, place: fn(&Self) -> Ending) -> Ending {
        let same = self.clone();
        let place = thread::spawn(move || place(&same));
        self.0.blocked_at.wait_for(1);
        bystanders::assert_they_go_on(self.0.pool.get().unwrap());
        // Had the gate's own watchdog let them go on, the trap would now never fire.
        self.0.blocked_at.open();
        place.join().unwrap()
    }

    pub fn pool(&self, builder: Builder) -> &ThreadPool {
        self.0.pool.get_or_init(|| builder.build().unwrap())
    }

    /// A pool whose only thread is held at the gate.
    pub fn busy_pool(&self, builder: Builder) -> (&ThreadPool, Gate) {
        let pool = self.pool(builder);
        (pool, gated(pool).0)
    }

    pub fn fire(&self) {
        if !self.0.is_armed.swap(false, SeqCst) {
            return;
        }
        let pool = self.0.pool.get().unwrap();
        match self.0.mischief {
            Mischief::Panic => {}
            Mischief::CallIn => *self.0.nested_job.lock().unwrap() = Some(call_into(pool)),
            Mischief::ShutDown => drop(pool.shutdown_now()),
            Mischief::Block => self.0.blocked_at.pass(),
        }
        self.0.has_fired.store(true, SeqCst);
        assert!(self.0.mischief != Mischief::Panic, "the trap panics, as planned");
    }

    #[track_caller]
    pub fn wait_until_fired(&self) {
        wait_until("the trap has fired", || self.0.has_fired.load(SeqCst));
    }

    pub fn closure(&self) -> impl Fn() + Send + Sync + use<> {
        let trap = self.clone();
        move || trap.fire()
    }

    pub fn on_drop(&self) -> OnDrop {
        OnDrop::new(self.closure())
    }

    pub fn waker(&self) -> Waker {
        Waker::from(Arc::new(self.clone()))
    }

    /// Checks that the pool has all of its threads and room, and can still terminate.
    fn assert_no_harm(&self) {
        let pool = self.0.pool.get().unwrap();
        if let Some(nested_job) = self.0.nested_job.lock().unwrap().take() {
            let ending = ending(nested_job);
            assert!(ending.is_ok() || pool.is_shutdown(), "the nested job gave {ending:?}");
        }
        block_on(pool.wait_idle());
        if !pool.is_shutdown() {
            drain(pool, &hold(pool, pool.config().max_threads).0);
        }
        terminate(pool);
        assert_eq!(pool.stats().permits, 0);
    }
}

impl Wake for Trap {
    fn wake(self: Arc<Self>) {
        self.fire();
    }
}

/// Makes one of each kind of call that does not block.
fn call_into(pool: &ThreadPool) -> JobHandle<()> {
    checked_stats(pool);
    drop((pool.running_jobs(), pool.queued_jobs(), format!("{pool:?}"), pool.try_reserve()));
    pool.reconfigure(|config| config.keep_alive *= 2).unwrap();
    pool.prestart_core_thread();
    pool.force_submit(|| ()).cancel();
    drop(pool.remove(pool.force_submit(|| ()).id()));
    pool.force_submit(|| ())
}
