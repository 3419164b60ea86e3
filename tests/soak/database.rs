//! `Resources` that all clients of a pool share, on a server that fails now and then.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use millpond::{Resources, ThreadPool};

use crate::faults::planted_panic;
use crate::job::Job;
use crate::watchdog::fail;

const LIMIT: usize = 3;

pub struct Database {
    pub resources: Resources<Connection>,
    pub server: Arc<Server>,
}

/// Counts the values that are open, or being opened or closed.
#[derive(Default)]
pub struct Server(AtomicUsize);

pub struct Connection {
    server: Arc<Server>,
    /// Whether a job is, or died, in the middle of its work, or a check has failed.
    is_unfit: bool,
}

impl Database {
    pub fn new(pool: &ThreadPool) -> Self {
        let server = Arc::<Server>::default();
        let same = server.clone();
        Self { resources: pool.resources(LIMIT, 32, move || same.connect(), check), server }
    }
}

impl Server {
    pub fn connections(&self) -> usize {
        self.0.load(SeqCst)
    }

    fn connect(self: &Arc<Self>) -> Result<Connection, &'static str> {
        if self.0.fetch_add(1, SeqCst) >= LIMIT {
            fail("more values than the limit".to_owned());
        }
        let connection = Connection { server: self.clone(), is_unfit: false };
        match fastrand::u8(..32) {
            0 => planted_panic(),
            1..4 => Err("planted"),
            _ => Ok(connection),
        }
    }
}

fn check(connection: &mut Connection) -> bool {
    if connection.is_unfit {
        fail("a value was kept after a panic or a failed check".to_owned());
    }
    connection.is_unfit = fastrand::u8(..16) == 0;
    if connection.is_unfit && fastrand::bool() {
        planted_panic();
    }
    !connection.is_unfit
}

impl Connection {
    pub fn run(&mut self, job: Job) -> u64 {
        assert!(!self.is_unfit, "a job has a value that failed its check");
        self.is_unfit = true;
        let value = job.run();
        self.is_unfit = false;
        value
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.server.0.fetch_sub(1, SeqCst);
        let thread = thread::current();
        if !thread.name().is_some_and(|it| it.starts_with("soak-") || it == "millpond:help") {
            fail(format!("a value was closed on {thread:?}"));
        }
        if !thread::panicking() && fastrand::u8(..16) == 0 {
            planted_panic();
        }
    }
}
