//! What the jobs do once they run, or are dropped.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;
use millpond::{ErrorKind, ThreadPool, WeakPool, WorkerLocal, current};

use crate::faults::planted_panic;
use crate::ledger::Ticket;

pub struct Job {
    ticket: Ticket,
    act: Act,
}

pub enum Act {
    Return,
    Panic,
    Sleep(Duration),
    BlockUntilInterrupted,
    JoinSubJob(WeakPool),
    UseLocal(WeakPool, WorkerLocal<Arc<()>>),
    CleanUpOnDrop(WeakPool),
    /// Only for calls that never hand the closure back, or the client itself would unwind.
    PanicIfDroppedUnrun,
}

impl Act {
    /// Slow acts are rare, to keep the traffic dense.
    pub fn random(rng: &mut Rng, pool: &ThreadPool, local: &WorkerLocal<Arc<()>>) -> Self {
        match rng.u32(..2000) {
            0..10 => Self::Panic,
            10 => Self::Sleep(Duration::from_micros(rng.u64(..300))),
            11 => Self::BlockUntilInterrupted,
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
            Act::JoinSubJob(pool) => on_worker(pool, |pool| self.join_sub_job(pool)),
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
