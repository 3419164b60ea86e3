//! What the jobs do once they run, or are dropped.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use millpond::{ErrorKind, ThreadPool, WeakPool, WorkerLocal, current};

use crate::client::Scene;
use crate::faults::planted_panic;
use crate::lanes::Lanes;
use crate::ledger::{Ledger, Ticket};
use crate::support::HOUR;

pub struct Job {
    ticket: Ticket,
    act: Act,
}

pub enum Act {
    Return,
    Panic,
    Sleep(Duration),
    BlockUntilInterrupted,
    /// Only for jobs with a run limit.
    SleepUntilFlagged,
    JoinSubJob(WeakPool),
    JoinSchedule(WeakPool),
    /// With how many.
    AwaitSubJobs(WeakPool, usize),
    /// Only for jobs outside those lanes, since one that waits for its own lane can deadlock.
    JoinLanes(WeakPool, Weak<Lanes>, Rng),
    UseLocal(WeakPool, WorkerLocal<Arc<()>>),
    CleanUpOnDrop(WeakPool),
    /// Only for calls that never hand the closure back, or the client itself would unwind.
    PanicIfDroppedUnrun,
}

impl Act {
    /// Slow acts are rare, to keep the traffic dense.
    pub fn random(rng: &mut Rng, scene: &Scene) -> Self {
        match rng.u32(..200) {
            0 => Self::join_lanes(rng, scene),
            _ => Self::random_for_inner_lanes(rng, scene),
        }
    }

    pub fn join_lanes(rng: &mut Rng, scene: &Scene) -> Self {
        Self::JoinLanes(scene.pool.downgrade(), Arc::downgrade(&scene.inner_lanes), rng.fork())
    }

    pub fn random_for_inner_lanes(rng: &mut Rng, Scene { pool, local, .. }: &Scene) -> Self {
        match rng.u32(..2000) {
            0..10 => Self::Panic,
            10 => Self::Sleep(Duration::from_micros(rng.u64(..300))),
            11 => Self::BlockUntilInterrupted,
            12 => Self::JoinSchedule(pool.downgrade()),
            13..20 => Self::AwaitSubJobs(pool.downgrade(), rng.usize(1..4)),
            20..30 => Self::JoinSubJob(pool.downgrade()),
            30..50 => Self::UseLocal(pool.downgrade(), local.clone()),
            50..70 => Self::CleanUpOnDrop(pool.downgrade()),
            _ => Self::Return,
        }
    }
}

impl Job {
    pub fn new(ticket: Ticket, act: Act) -> Self {
        Self { ticket, act }
    }

    pub fn ledger(&self) -> &Arc<Ledger> {
        self.ticket.ledger()
    }

    pub fn closure(self) -> impl FnOnce() -> u64 + Send {
        move || self.run()
    }

    pub fn run(self) -> u64 {
        let value = self.ticket.punch(matches!(self.act, Act::Panic));
        match &self.act {
            Act::Return | Act::CleanUpOnDrop(_) | Act::PanicIfDroppedUnrun => {}
            Act::Panic => planted_panic(),
            Act::Sleep(time) => {
                let start = Instant::now();
                let cancelled = current::sleep(*time).is_err();
                assert!(if cancelled { current::is_cancelled() } else { start.elapsed() >= *time });
            }
            Act::BlockUntilInterrupted => block_until_interrupted(),
            Act::SleepUntilFlagged => assert!(current::sleep(HOUR).is_err()),
            Act::JoinSubJob(pool) => on_worker(pool, |pool| self.join_sub_job(pool)),
            Act::JoinSchedule(pool) => on_worker(pool, |pool| self.join_schedule(pool)),
            Act::AwaitSubJobs(pool, count) => on_worker(pool, |it| self.await_sub_jobs(it, *count)),
            Act::JoinLanes(pool, lanes, rng) => on_worker(pool, |pool| {
                lanes.upgrade().inspect(|lanes| self.join_lanes(pool, lanes, rng.clone()));
            }),
            Act::UseLocal(pool, local) => on_worker(pool, |_| local.with(|_| ())),
        }
        assert!(!current::is_cancelled() || self.ticket.may_be_cancelled(), "a cancel flag leaked");
        value
    }

    fn join_sub_job(&self, pool: &ThreadPool) {
        let (ticket, receipt) = self.ticket.ledger().open();
        let handle = pool.submit(Self::new(ticket, Act::Return).closure());
        receipt.excuse(ErrorKind::Full);
        if pool.is_shutdown() {
            receipt.excuse(ErrorKind::ShutDown);
        }
        receipt.settle(handle.blocking_join());
    }

    fn await_sub_jobs(&self, pool: &ThreadPool, count: usize) {
        let run = |_| {
            let (ticket, receipt) = self.ledger().open();
            // This job's own cancel drops the future.
            receipt.excuse(ErrorKind::Cancelled);
            let run = pool.run(Self::new(ticket, Act::Return).closure());
            run.map(move |result| {
                if pool.is_shutdown() {
                    receipt.excuse(ErrorKind::ShutDown);
                }
                receipt.settle(result);
            })
        };
        let runs = FuturesUnordered::from_iter((0..count).map(run));
        assert!(current::block_on(runs.count()).is_ok() || current::is_cancelled());
    }

    fn join_schedule(&self, pool: &ThreadPool) {
        let (ticket, receipt) = self.ledger().open();
        receipt.protect();
        let job = Self::new(ticket, Act::Return).closure();
        let result = pool.schedule(Duration::from_micros(50), job).blocking_join();
        if pool.is_shutdown() {
            receipt.excuse(ErrorKind::ShutDown);
        }
        receipt.settle(result);
    }

    /// Joins the last first, so that it waits behind jobs that nobody is joining yet.
    fn join_lanes(&self, pool: &ThreadPool, lanes: &Lanes, mut rng: Rng) {
        let submit = |_| {
            let (ticket, receipt) = self.ledger().open();
            let act =
                if rng.u8(..8) == 0 { Act::JoinSubJob(pool.downgrade()) } else { Act::Return };
            let handle = lanes.submit(Self::new(ticket, act), &receipt, &mut rng);
            if pool.is_shutdown() {
                receipt.excuse(ErrorKind::ShutDown);
            }
            (handle, receipt)
        };
        for (handle, receipt) in Vec::from_iter((0..3).map(submit)).into_iter().rev() {
            receipt.settle(handle.blocking_join());
        }
    }

    fn force_clean_up(&self, pool: &ThreadPool) {
        let (ticket, receipt) = self.ticket.ledger().open();
        drop(pool.force_submit(Self::new(ticket, Act::Return).closure()));
        if pool.is_shutdown() {
            receipt.excuse(ErrorKind::ShutDown);
        }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        match &self.act {
            Act::CleanUpOnDrop(pool) => {
                pool.upgrade().inspect(|pool| self.force_clean_up(pool));
            }
            Act::PanicIfDroppedUnrun if !self.ticket.is_punched() && !thread::panicking() => {
                planted_panic();
            }
            _ => {}
        }
    }
}

/// A job may also run on a client, which must not block its runtime or outlive the pool's threads.
fn on_worker(pool: &WeakPool, action: impl FnOnce(&ThreadPool)) {
    pool.upgrade().filter(ThreadPool::owns_current_thread).inspect(action);
}

fn block_until_interrupted() {
    let returned = Arc::new(AtomicBool::new(false));
    let interrupt = {
        let (returned, blocked) = (returned.clone(), thread::current());
        move || {
            blocked.unpark();
            assert!(!returned.load(SeqCst), "an interrupt came after its body had returned");
        }
    };
    let body = || thread::park_timeout(Duration::from_micros(200));
    let refused = current::interruptible(interrupt, body).is_err();
    returned.store(true, SeqCst);
    assert!(!refused || current::is_cancelled());
}
