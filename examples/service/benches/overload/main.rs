//! Offers twice as many sign-ups as the server can hash, and times reads and health checks.

mod baseline;
mod load;
mod machine;
#[path = "../../tests/end_to_end/support/server.rs"]
mod server;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use clap::Parser;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use server::{PASSWORD, Server};
use tokio::sync::Semaphore;

const LENGTH: Duration = Duration::from_secs(12);
const TIMEOUT: Duration = Duration::from_secs(2);
const PROBES_PER_SECOND: f64 = 100.0;
const USERS: usize = 10_000;

#[derive(Parser)]
struct Args {
    /// Sign-ups offered, as a multiple of what the server can hash
    #[arg(long, default_value_t = 2.0)]
    load: f64,
    /// Be a `spawn_blocking` server on this database
    #[arg(long, hide = true)]
    baseline: Option<PathBuf>,
    #[arg(long, hide = true, default_value_t = Semaphore::MAX_PERMITS)]
    max_hashes: usize,
    /// Passed by `cargo bench`, and not by `cargo test`
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    if let Some(database) = args.baseline {
        return baseline::serve(&database, args.max_hashes, TIMEOUT);
    }
    if !args.bench {
        return Ok(());
    }
    anyhow::ensure!((0.01..=10.0).contains(&args.load), "--load must be from 0.01 to 10");

    // Every unanswered request holds a socket.
    let files = getrlimit(Resource::Nofile);
    _ = setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files });

    let cpus = machine::on_server_cpus(thread::available_parallelism)?.get();
    let capacity = machine::on_server_cpus(|| hashes_per_second(cpus));
    let sign_ups = args.load * capacity;
    println!("Server CPUs: {cpus}, which hash {capacity:.0} passwords a second.");
    println!("Offering {sign_ups:.0} sign-ups a second for {LENGTH:?}.\n");

    println!("| Server | Read p50 | Read p99 | Reads served | Health p99 | Sign-ups served |");
    println!("|---|--:|--:|--:|--:|--:|");
    measure("millpond", sign_ups, |database| server::service_command(database, TIMEOUT))?;
    measure("`spawn_blocking`", sign_ups, baseline_command)?;
    measure("`spawn_blocking`, hashes behind a `Semaphore`", sign_ups, |database| {
        let mut command = baseline_command(database);
        command.arg(format!("--max-hashes={cpus}"));
        command
    })
}

fn baseline_command(database: &Path) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.arg("--baseline").arg(database);
    command
}

fn hashes_per_second(threads: usize) -> f64 {
    const EACH: usize = 100;
    let start = Instant::now();
    thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| (0..EACH).for_each(|_| _ = service::password::hash(PASSWORD).unwrap()));
        }
    });
    (threads * EACH) as f64 / start.elapsed().as_secs_f64()
}

/// Starts a server on a fresh database, loads it, and prints its row.
fn measure(label: &str, sign_ups: f64, command: impl Fn(&Path) -> Command) -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let database = folder.path().join("users.db");
    server::seed(&database, USERS);
    let mut command = command(&database);
    let server = machine::on_server_cpus(|| Server::start(command.stderr(Stdio::null())));

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (sign_ups, reads, health) = machine::on_client_cpu(|| {
        let read = |n| server.get(&format!("/users/user-{}", n % USERS));
        runtime.block_on(async {
            tokio::join!(
                load::offer(sign_ups, LENGTH, |n| server.sign_up(&format!("new-{n}"))),
                load::offer(PROBES_PER_SECOND, LENGTH, read),
                load::offer(PROBES_PER_SECOND, LENGTH, |_| server.get("/health")),
            )
        })
    });

    println!(
        "| {label} | {:.1} ms | {:.1} ms | {:.0}% | {:.1} ms | {:.0}% |",
        reads.percentile_ms(50),
        reads.percentile_ms(99),
        reads.percent_succeeded(),
        health.percentile_ms(99),
        sign_ups.percent_succeeded(),
    );
    Ok(())
}
