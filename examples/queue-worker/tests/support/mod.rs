//! A `redis-server` and workers in child processes, all on loopback.

use std::collections::HashMap;
use std::fs::{self, File};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::thread;
use std::time::{Duration, Instant};

use redis::streams::StreamPendingId;
use redis::{Connection, TypedCommands};
use rustix::fs::{Mode, OFlags};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

/// Polls until `holds`, for longer than anything takes that works.
pub fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting for: {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

/// A child that is killed when dropped.
pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    fn start(command: &mut Command, log: PathBuf) -> Self {
        let file = File::create(&log).unwrap();
        let child = command.stdout(file.try_clone().unwrap()).stderr(file).spawn();
        Self { child: child.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}")), log }
    }

    pub fn has_logged(&self, text: &str) -> bool {
        fs::read_to_string(&self.log).unwrap().contains(text)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    fn has_exited(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub fn exit_status(&mut self) -> ExitStatus {
        until("the process to exit", || self.has_exited());
        self.child.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

pub struct Broker {
    pub server: Process,
    redis: Connection,
    url: String,
    folder: TempDir,
}

impl Broker {
    pub fn start() -> Self {
        let folder = TempDir::new().unwrap();
        // Somebody else may take a free port before Redis binds it.
        let (server, port) = (0..5)
            .find_map(|_| start_redis(folder.path()))
            .expect("redis-server exited at every start");
        let url = format!("redis://127.0.0.1:{port}");
        let redis = redis::Client::open(&*url).unwrap().get_connection().unwrap();
        Self { server, redis, url, folder }
    }

    pub fn worker(&self, name: &str, options: &[&str]) -> Process {
        let mut command = Command::new(env!("CARGO_BIN_EXE_queue-worker"));
        command.args([&self.url, "--name", name]).args(options);
        Process::start(&mut command, self.path(&format!("{name}.log")))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Adds a message, and returns its id.
    pub fn send(&mut self, field: &str, path: &Path) -> String {
        self.redis.xadd("jobs", "*", &[(field, path.to_str().unwrap())]).unwrap().unwrap()
    }

    pub fn results(&mut self) -> HashMap<String, String> {
        self.redis.hgetall("results").unwrap()
    }

    /// The messages that were taken and are not yet acknowledged.
    pub fn pending(&mut self) -> Vec<StreamPendingId> {
        match self.redis.xpending_count("jobs", "workers", "-", "+", 1000) {
            Err(error) if error.code() == Some("NOGROUP") => Vec::new(),
            reply => reply.unwrap().ids,
        }
    }
}

fn start_redis(folder: &Path) -> Option<(Process, u16)> {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut command = Command::new("redis-server");
    command.args(["--bind", "127.0.0.1", "--save", "", "--port", &port.to_string()]);
    let mut server = Process::start(command.current_dir(folder), folder.join("redis.log"));
    until("Redis to start", || server.has_logged("Ready to accept") || server.has_exited());
    (!server.has_exited()).then_some((server, port))
}

/// A named pipe. A job that reads it blocks until the gate is opened, then finds it empty.
pub struct Gate(pub PathBuf);

impl Gate {
    pub fn new(path: PathBuf) -> Self {
        assert!(Command::new("mkfifo").arg(&path).status().unwrap().success());
        Self(path)
    }

    /// Lets through the jobs that are waiting now, if any.
    pub fn open(&self) {
        _ = rustix::fs::open(
            &self.0,
            OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC,
            Mode::empty(),
        );
    }
}
