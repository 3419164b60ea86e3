//! A `redis-server` and workers in child processes, all on loopback.

use std::collections::HashMap;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{self, Child, Command, ExitStatus};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use redis::streams::StreamPendingId;
use redis::{Connection, TypedCommands};
use rustix::fs::{Mode, OFlags};
use rustix::process::{Pid, Signal, kill_process};
use sha2::{Digest, Sha256};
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

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into_owned()
    }

    pub fn has_logged(&self, text: &str) -> bool {
        self.log().contains(text)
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

/// Message ids, each with the result that it should get.
pub type Expected = HashMap<String, String>;

pub struct Broker {
    server: Process,
    port: u16,
    /// What workers connect to.
    pub url: String,
    folder: TempDir,
}

impl Broker {
    pub fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let (server, port) = (0..20)
            .map(|_| next_port())
            .find_map(|port| Some((start_redis(folder.path(), port)?, port)))
            .expect("redis-server exited at every start");
        Self { server, port, url: format!("redis://127.0.0.1:{port}"), folder }
    }

    pub fn kill(&mut self) {
        self.server.signal(Signal::KILL);
        self.server.exit_status();
    }

    pub fn start_again(&mut self) {
        self.server = start_redis(self.folder.path(), self.port).expect("the port was taken");
    }

    /// Moves this broker's address to a new primary. The former one keeps its clients, as a replica.
    pub fn fail_over(&mut self) -> Self {
        let run = |broker: &Self, command: String| {
            let mut words = command.split(' ');
            let mut command = redis::cmd(words.next().unwrap());
            command.arg(Vec::from_iter(words)).query::<String>(&mut broker.redis())
        };
        let (mut other, address) = (Self::start(), self.port);
        run(self, "CONFIG SET repl-diskless-sync-delay 0".into()).unwrap();
        run(&other, format!("REPLICAOF 127.0.0.1 {address}")).unwrap();
        until("the replica to have the data", || {
            run(&other, "INFO replication".into()).unwrap().contains("master_link_status:up")
        });
        run(&other, "REPLICAOF NO ONE".into()).unwrap();

        let mut ports = (0..20).map(|_| next_port());
        self.port =
            ports.find(|port| run(self, format!("CONFIG SET port {port}")).is_ok()).unwrap();
        run(&other, format!("CONFIG SET port {address}")).unwrap();
        other.port = address;
        run(self, format!("REPLICAOF 127.0.0.1 {address}")).unwrap();
        other
    }

    /// A new connection, so that restarts and idle timeouts trouble only the workers.
    pub fn redis(&self) -> Connection {
        redis::Client::open(("127.0.0.1", self.port)).unwrap().get_connection().unwrap()
    }

    pub fn worker(&self, name: &str, options: &[&str]) -> Process {
        let mut command = Command::new(env!("CARGO_BIN_EXE_queue-worker"));
        command.args([&self.url, "--name", name]).args(options);
        Process::start(&mut command, self.path(format!("{name}.log")))
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Adds a message, and returns its id.
    pub fn send_fields(&self, fields: &[(&[u8], &[u8])]) -> String {
        self.redis().xadd("jobs", "*", fields).unwrap().unwrap()
    }

    pub fn send(&self, path: &Path) -> String {
        self.send_fields(&[(b"path", path.as_os_str().as_bytes())])
    }

    pub fn send_files(&self, count: usize) -> Expected {
        let send = |n| {
            let (path, content) =
                (self.path(format!("file-{n}")), format!("{n} ").repeat(n * 1000));
            fs::write(&path, &content).unwrap();
            (self.send(&path), hex::encode(Sha256::digest(content)))
        };
        (0..count).map(send).collect()
    }

    pub fn send_gated(&self, count: usize) -> (Gate, Expected) {
        let gate = Gate::new(self.path("gate"));
        let send = |_| (self.send(&gate.0), hex::encode(Sha256::digest("")));
        let expected = (0..count).map(send).collect();
        (gate, expected)
    }

    pub fn results(&self) -> HashMap<String, String> {
        self.redis().hgetall("results").unwrap()
    }

    /// The results, once there are this many and no message is pending.
    pub fn wait_for_results(&self, count: usize) -> HashMap<String, String> {
        until("every result, and nothing pending", || {
            self.results().len() >= count && self.pending().is_empty()
        });
        self.results()
    }

    /// The messages that were taken and are not yet acknowledged.
    pub fn pending(&self) -> Vec<StreamPendingId> {
        match self.redis().xpending_count("jobs", "workers", "-", "+", 1000) {
            Err(error) if error.code() == Some("NOGROUP") => Vec::new(),
            reply => reply.unwrap().ids,
        }
    }
}

/// A port below those that the OS hands out, so that it stays free while its server restarts.
fn next_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    10_000 + ((process::id() % 300 * 64 + NEXT.fetch_add(1, Relaxed)) % 20_000) as u16
}

/// Runs the README's command, on another port. `None` if that is taken.
fn start_redis(folder: &Path, port: u16) -> Option<Process> {
    let mut readme = include_str!("../../README.md").lines();
    let options = readme.find_map(|line| line.strip_prefix("redis-server ")?.strip_suffix(" &"));
    fs::create_dir_all(folder.join("target/redis")).unwrap();

    let mut command = Command::new("redis-server");
    command.args(options.unwrap().split(' ')).args(["--port", &port.to_string()]);
    let mut server = Process::start(command.current_dir(folder), folder.join("redis.log"));
    until("Redis to start", || server.has_logged("Ready to accept") || server.has_exited());
    (!server.has_exited()).then_some(server)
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
