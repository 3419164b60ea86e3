//! A server in a child process, on a free loopback port. The benchmark uses this too.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use reqwest::{Client, RequestBuilder};
use serde_json::json;

/// Longer than anything takes that works.
pub const WATCHDOG: Duration = Duration::from_secs(60);
pub const PASSWORD: &str = "correct horse";

pub struct Server {
    pub process: Child,
    pub url: String,
    client: Client,
}

/// The command that starts the real binary.
pub fn service_command(database: &Path, timeout: Duration) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_service"));
    command.args(["--listen", "127.0.0.1:0", "--database"]).arg(database);
    command.arg("--timeout").arg(humantime::format_duration(timeout).to_string());
    command
}

impl Server {
    /// Returns once the server has printed its address.
    pub fn start(command: &mut Command) -> Self {
        let client = Client::builder().no_proxy().timeout(WATCHDOG).build().unwrap();
        let process = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut server = Self { process, url: String::new(), client };

        let mut line = String::new();
        BufReader::new(server.process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let url = line.trim_end().strip_prefix("listening on ").expect("the server did not start");
        server.url = url.to_owned();
        server
    }

    pub fn get(&self, path: &str) -> RequestBuilder {
        self.client.get(format!("{}{path}", self.url))
    }

    pub fn post(&self, path: &str) -> RequestBuilder {
        self.client.post(format!("{}{path}", self.url))
    }

    pub fn sign_up(&self, name: &str) -> RequestBuilder {
        self.post("/users").json(&json!({ "name": name, "password": PASSWORD }))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

/// Creates the database, with users named `user-0`, `user-1` and so on.
pub fn seed(database: &Path, users: usize) {
    let mut connection = service::db::open_writer(database).unwrap();
    let transaction = connection.transaction().unwrap();
    for n in 0..users {
        service::db::insert_user(&transaction, format!("user-{n}"), String::new()).unwrap();
    }
    transaction.commit().unwrap();
}
