//! Turns a hang, or a failed check on any thread, into a report on the test's own thread.

use std::panic;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;
use millpond::WeakPool;

use crate::ledger::{Ledger, Tally};
use crate::life::Life;

/// How long a pool may go without a new job before it counts as hung.
pub const PATIENCE: Duration = Duration::from_secs(30);

static FIRST_FAILURE: OnceLock<String> = OnceLock::new();

/// Fails the soak without unwinding, which a destructor could not risk.
pub fn fail(reason: String) {
    FIRST_FAILURE.get_or_init(|| reason);
}

pub fn first_failure() -> Option<&'static str> {
    FIRST_FAILURE.get().map(String::as_str)
}

pub struct Watchdog(());

impl Watchdog {
    /// The pool would swallow an assertion that fails in a job or hook, so every panic is noted
    /// here. Planted panics skip the hook.
    pub fn install() -> Self {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            fail(panic.to_string());
            print(panic);
        }));
        Self(())
    }

    /// Runs one pool's life on another thread, which is left behind if it goes wrong.
    pub fn supervise(&self, rng: Rng, jobs: u64) -> Result<Tally, String> {
        let ledger = Arc::new(Ledger::default());
        let life = Life::new(rng, jobs, ledger.clone());
        let (plan, pool) = (life.describe(), life.weak_pool());
        let (alive, ended) = mpsc::channel::<()>();
        let conductor = thread::spawn(move || {
            life.run();
            drop(alive);
        });

        let mut last_progress = (0, Instant::now());
        loop {
            let ended = ended.recv_timeout(Duration::from_millis(100));
            if ledger.opened() > last_progress.0 {
                last_progress = (ledger.opened(), Instant::now());
            } else if last_progress.1.elapsed() > PATIENCE {
                fail(format!("hung: no new job for {PATIENCE:?}"));
            }
            if let Some(failure) = first_failure() {
                let (open, pool) = (ledger.still_open(), inspect(pool));
                return Err(format!("{failure}\n\n{plan}\n\njobs still open: {open}\n{pool}"));
            }
            if ended == Err(RecvTimeoutError::Disconnected) {
                conductor.join().unwrap();
                return Ok(ledger.tally());
            }
        }
    }
}

/// Asks from yet another thread, in case it is the pool's lock that is stuck.
fn inspect(pool: WeakPool) -> String {
    let (sender, answer) = mpsc::channel();
    thread::spawn(move || {
        let Some(pool) = pool.upgrade() else { return sender.send("the pool is gone".into()) };
        let (running, mut queued) = (pool.running_jobs(), pool.queued_jobs());
        queued.truncate(5);
        let (state, config, stats) = (pool.state(), pool.config(), pool.stats());
        sender.send(format!(
            "{state:?}\n{config:?}\n{stats:?}\nrunning: {running:?}\nfirst queued: {queued:?}"
        ))
    });
    answer.recv_timeout(Duration::from_secs(5)).unwrap_or("the pool does not answer".into())
}
