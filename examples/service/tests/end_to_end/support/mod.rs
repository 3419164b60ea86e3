//! The real binary, with a folder of its own for its database, settings and log.

mod server;

use std::fs::{self, File};
use std::ops::Deref;
use std::process::ExitStatus;
use std::time::{Duration, Instant};

use reqwest::{RequestBuilder, StatusCode};
use rusqlite::Connection;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use server::Server;
pub use server::{PASSWORD, WATCHDOG, service_command};

/// With this many users, `/lookalikes` runs for far longer than the watchdog waits.
pub const CROWD: usize = 100_000;

pub struct Service {
    server: Server,
    folder: TempDir,
}

impl Service {
    /// Starts with no settings file and no database.
    pub fn start() -> Self {
        Self::start_in(TempDir::new().unwrap(), WATCHDOG, &[])
    }

    pub fn start_with(settings: &str, users: usize, timeout: Duration) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("pools.toml"), settings).unwrap();
        server::seed(&folder.path().join("users.db"), users);
        Self::start_in(folder, timeout, &["--config", "pools.toml"])
    }

    fn start_in(folder: TempDir, timeout: Duration, args: &[&str]) -> Self {
        let log = File::create(folder.path().join("log")).unwrap();
        let mut command = service_command("users.db".as_ref(), timeout);
        let server = Server::start(command.args(args).current_dir(&folder).stderr(log));
        Self { server, folder }
    }

    pub fn database(&self) -> Connection {
        Connection::open(self.folder.path().join("users.db")).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    pub fn reload(&self, settings: &str) {
        fs::write(self.folder.path().join("pools.toml"), settings).unwrap();
        self.signal(Signal::HUP);
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    pub async fn wait_for_log(&self, text: &str) {
        self.wait_for_line(&[text]).await;
    }

    /// Waits for a line of the log that has all of these.
    pub async fn wait_for_line(&self, parts: &[&str]) {
        let matches = |line: &str| parts.iter().all(|part| line.contains(part));
        until(&parts.join(" and "), async || self.log().lines().any(matches)).await;
    }

    pub async fn pools(&self) -> Value {
        self.get("/debug/pools").send().await.unwrap().json().await.unwrap()
    }

    pub async fn metric(&self, series: &str) -> Option<f64> {
        let (_, text) = fetch(self.get("/metrics")).await;
        text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }

    /// Waits for `/metrics` to have this line.
    pub async fn wait_for_metric(&self, line: &str) {
        until(line, async || fetch(self.get("/metrics")).await.1.lines().any(|l| l == line)).await;
    }

    pub async fn exit_status(&mut self) -> ExitStatus {
        let process = &mut self.server.process;
        until("the service to exit", async || process.try_wait().unwrap().is_some()).await;
        process.wait().unwrap()
    }
}

impl Deref for Service {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.server
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("The service's log:\n{}", self.log());
        }
    }
}

pub async fn fetch(request: RequestBuilder) -> (StatusCode, String) {
    let response = request.send().await.unwrap();
    (response.status(), response.text().await.unwrap())
}

pub async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + WATCHDOG;
    while !holds().await {
        assert!(Instant::now() < deadline, "gave up waiting for: {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
