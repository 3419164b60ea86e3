//! Runs one contender at one size, in all its processes.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use anyhow::{Context, Result, ensure};
use postgres_example::db;
use postgres_example::server::Server;

use crate::replica::{PLAN_VARIABLE, Plan, URL_VARIABLE};

/// How often in a window the server is asked for its number of clients.
const SAMPLES: u32 = 4;

pub struct Trial {
    pub plan: Plan,
    pub per_second: f64,
    pub p99_ms: f64,
    /// The most that the server had, from all processes.
    pub connections: f64,
}

pub fn run(server: &Server, plan: Plan, processes: usize) -> Result<Trial> {
    let mut observer = server.connect()?;
    // No trial inherits the sessions or the dead rows of the one before.
    while db::other_clients(&mut observer)? > 0 {
        thread::sleep(Duration::from_millis(10));
    }
    observer.batch_execute("VACUUM FULL accounts")?;

    let mut command = Command::new(env::current_exe()?);
    command.env(PLAN_VARIABLE, plan.to_text()).env(URL_VARIABLE, server.url());
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut replicas = (0..processes).map(|_| command.spawn()).collect::<Result<Vec<_>, _>>()?;
    for replica in &mut replicas {
        BufReader::new(replica.stdout.as_mut().expect("piped")).read_line(&mut String::new())?;
    }
    for replica in &mut replicas {
        writeln!(replica.stdin.as_mut().expect("piped")).context("a replica has failed")?;
    }

    let (warm_up, window) = plan.contender.times();
    thread::sleep(warm_up);
    let mut connections = 0;
    for _ in 0..SAMPLES {
        thread::sleep(window / (SAMPLES + 1));
        connections = connections.max(db::other_clients(&mut observer)?);
    }

    let (mut queries, mut latencies) = (0, Vec::<u32>::new());
    for replica in replicas {
        let output = replica.wait_with_output()?;
        ensure!(output.status.success(), "a replica has failed");
        let numbers = str::from_utf8(&output.stdout)?.split_whitespace().map(str::parse);
        let numbers: Vec<u32> = numbers.collect::<Result<_, _>>()?;
        queries += numbers[0];
        latencies.extend(&numbers[1..]);
    }
    let rank = latencies.len() * 99 / 100;
    let p99_ms = f64::from(*latencies.select_nth_unstable(rank).1) / 1000.0;
    let per_second = f64::from(queries) / window.as_secs_f64();
    eprintln!(
        "{processes} × {:<26}{per_second:>7.0}/s, p99 {p99_ms:>6.1} ms, {connections:>3} connections",
        plan.to_text()
    );
    Ok(Trial { plan, per_second, p99_ms, connections: connections as f64 })
}
