//! A stand-in for a database, which knows its clients and the threads that they call from.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;
use std::{error, fmt, io, thread};

use millpond::{Resources, ThreadPool};

use crate::support::{Drops, Gate, Tracked};

#[derive(Clone)]
pub struct Server(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    max_connections: usize,
    opened: usize,
    closed: Vec<usize>,
    /// Connections up to this number were opened before a restart.
    last_broken: usize,
    attempts: Vec<Instant>,
    refusals: Drops,
    checks: usize,
    threads: Vec<String>,
    open_gate: Option<Gate>,
    close_gate: Option<Gate>,
}

pub struct Connection {
    /// The first is 1.
    pub number: usize,
    server: Server,
}

#[derive(Debug)]
struct Refusal {
    _tracked: Tracked,
}

impl error::Error for Refusal {}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("too many clients")
    }
}

impl Server {
    pub fn new() -> Self {
        Self::taking(usize::MAX)
    }

    pub fn taking(max_connections: usize) -> Self {
        Self(Arc::new(Mutex::new(State { max_connections, ..State::default() })))
    }

    pub fn resources(&self, pool: &ThreadPool, limit: usize) -> Resources<Connection> {
        pool.resources(limit, 1000, self.open(), |connection| {
            connection.server.called().checks += 1;
            connection.works()
        })
    }

    pub fn open(&self) -> impl Fn() -> io::Result<Connection> + Send + Sync + use<> {
        let server = self.clone();
        move || {
            let gate = {
                let mut state = server.called();
                state.attempts.push(Instant::now());
                state.open_gate.clone()
            };
            gate.inspect(|gate| gate.pass());
            let mut state = server.state();
            if state.opened - state.closed.len() >= state.max_connections {
                let refusal = Refusal { _tracked: state.refusals.track() };
                return Err(io::Error::new(io::ErrorKind::ConnectionRefused, refusal));
            }
            state.opened += 1;
            Ok(Connection { number: state.opened, server: server.clone() })
        }
    }

    pub fn take(&self, max_connections: usize) {
        self.state().max_connections = max_connections;
    }

    pub fn restart(&self) {
        let mut state = self.state();
        state.last_broken = state.opened;
    }

    /// Holds the opens that begin from now on at a new gate.
    pub fn gate_opens(&self) -> Gate {
        self.state().open_gate.insert(Gate::new()).clone()
    }

    pub fn gate_closes(&self) -> Gate {
        self.state().close_gate.insert(Gate::new()).clone()
    }

    pub fn connections(&self) -> usize {
        let state = self.state();
        state.opened - state.closed.len()
    }

    pub fn closed(&self) -> Vec<usize> {
        self.state().closed.clone()
    }

    pub fn attempts(&self) -> usize {
        self.state().attempts.len()
    }

    /// How many refusals have been dropped. A job drops its own once it is among the waiters.
    pub fn refusals_dropped(&self) -> usize {
        self.state().refusals.count()
    }

    pub fn attempt_times(&self) -> Vec<Instant> {
        self.state().attempts.clone()
    }

    pub fn checks(&self) -> usize {
        self.state().checks
    }

    /// The name of the thread of each open, check and close.
    pub fn threads(&self) -> Vec<String> {
        self.state().threads.clone()
    }

    fn called(&self) -> MutexGuard<'_, State> {
        let mut state = self.state();
        state.threads.push(thread::current().name().unwrap_or_default().to_owned());
        state
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }
}

impl Connection {
    /// Gives its number.
    pub fn query(&mut self) -> usize {
        assert!(self.works(), "the connection is broken");
        self.number
    }

    fn works(&self) -> bool {
        self.number > self.server.state().last_broken
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let gate = self.server.called().close_gate.clone();
        gate.inspect(|gate| gate.pass());
        self.server.state().closed.push(self.number);
    }
}
