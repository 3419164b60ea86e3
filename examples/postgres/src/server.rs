//! A throwaway PostgreSQL, on loopback, with its data in a temporary folder.

use std::fs::{self, File, Permissions};
use std::hash::{BuildHasher, RandomState};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, Result, bail, ensure};
use postgres::{Client, Config, NoTls};
use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;

/// PostgreSQL refuses to run as root, so root runs it as this user and group.
const NOBODY: u32 = 65534;
const START_TIMEOUT: Duration = Duration::from_secs(60);

/// Dropping it stops the server and deletes its data.
pub struct Server {
    process: Option<Child>,
    programs: PathBuf,
    port: u16,
    /// Loopback is open to every user of the machine, and a superuser can run any program.
    password: String,
    max_connections: usize,
    folder: TempDir,
}

impl Server {
    pub fn start(max_connections: usize) -> Result<Self> {
        let (programs, folder) = (find_programs()?, TempDir::with_prefix("postgres-")?);
        let password = format!("{:x}{:x}", random(), random());
        let mut server =
            Self { process: None, programs, port: 0, password, max_connections, folder };
        server.create_data()?;
        for _ in 0..10 {
            // Below the ports that the OS hands out, so that it stays free during a restart.
            server.port = 10_000 + (random() % 20_000) as u16;
            match server.start_again() {
                Err(_) if server.log()?.contains("could not bind") => {}
                started => return started.map(|()| server),
            }
        }
        bail!("found no free port for PostgreSQL")
    }

    pub fn url(&self) -> String {
        format!("postgres://postgres:{}@127.0.0.1:{}", self.password, self.port)
    }

    pub fn config(&self) -> Config {
        self.url().parse().expect("the URL is well formed")
    }

    pub fn connect(&self) -> Result<Client> {
        Ok(self.config().connect(NoTls)?)
    }

    /// What it has logged since it was last started.
    pub fn log(&self) -> Result<String> {
        Ok(fs::read_to_string(self.folder.path().join("log"))?)
    }

    /// Ends every session, as `pg_ctl stop` does.
    pub fn stop(&mut self) -> Result<()> {
        if let Some(mut process) = self.process.take() {
            kill_process(Pid::from_child(&process), Signal::INT)?;
            process.wait()?;
        }
        Ok(())
    }

    /// Returns once it takes connections.
    pub fn start_again(&mut self) -> Result<()> {
        self.stop()?;
        let mut command = self.command("postgres")?;
        command.args(["-D", "data", "-h", "127.0.0.1", "-k", "", "-p", &self.port.to_string()]);
        command.args(["-N", &self.max_connections.to_string()]);
        self.process = Some(command.spawn().with_context(|| format!("cannot run {command:?}"))?);

        let start = Instant::now();
        while !self.log()?.contains("ready to accept connections") {
            let has_exited = self.process.take_if(|it| matches!(it.try_wait(), Ok(Some(_))));
            let may_yet_start = has_exited.is_none() && start.elapsed() < START_TIMEOUT;
            ensure!(may_yet_start, "PostgreSQL did not start:\n{}", self.log()?);
            thread::sleep(Duration::from_millis(5));
        }
        Ok(())
    }

    fn create_data(&self) -> Result<()> {
        let password_file = self.folder.path().join("password");
        fs::set_permissions(&self.folder, Permissions::from_mode(0o700))?;
        fs::write(&password_file, &self.password)?;
        if geteuid().is_root() {
            for path in [self.folder.path(), &password_file] {
                chown(path, Some(NOBODY), Some(NOBODY))?;
            }
        }
        let mut command = self.command("initdb")?;
        command.args(["-D", "data", "-U", "postgres", "--auth=password", "--pwfile=password"]);
        command.args(["--no-sync", "--encoding=UTF8"]);
        let status = command.status().with_context(|| format!("cannot run {command:?}"))?;
        ensure!(status.success(), "initdb failed:\n{}", self.log()?);
        Ok(())
    }

    /// One of PostgreSQL's programs, which writes a new log, in English.
    fn command(&self, program: &str) -> Result<Command> {
        let log = File::create(self.folder.path().join("log"))?;
        let mut command = Command::new(self.programs.join(program));
        command.current_dir(&self.folder).env("LC_ALL", "C").stdout(log.try_clone()?).stderr(log);
        if geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        Ok(command)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.stop();
    }
}

/// The folder of the `initdb` and `postgres` on the `PATH`, or else of Debian's, which are not.
fn find_programs() -> Result<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let has_both = |folder: &Path| ["initdb", "postgres"].iter().all(|it| folder.join(it).exists());
    let folder = env::split_paths(&path)
        .chain(versions.map(|version| version.path().join("bin")))
        .find(|folder| has_both(folder))
        .context(
            "cannot find PostgreSQL: install it, or put its `initdb` and `postgres` on the PATH",
        )?;
    Ok(std::path::absolute(folder)?)
}

/// The keys of a `RandomState` come from the OS.
fn random() -> u64 {
    RandomState::new().hash_one(())
}
