//! A worker that takes a message from Redis only when it has a thread to run it on.
//!
//! Whatever it has no room for stays in the stream, where any other worker can take it.

mod checksum;
mod connection;
mod entry;
mod process;
mod queue;

use std::num::NonZeroUsize;
use std::time::Duration;
use std::{io, mem};

use anyhow::Context;
use clap::Parser;
use millpond::{Builder, ThreadPool};
use process::{GRACE, Limits, process};
use queue::Inbox;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

/// Checksums the files named in the Redis stream `jobs`, into the hash `results`.
#[derive(Parser)]
struct Args {
    /// The Redis server, as redis://HOST:PORT
    redis_url: String,
    /// This worker's name in the group; give each its own
    #[arg(long, default_value_t = format!("worker-{}", std::process::id()))]
    name: String,
    /// How many messages to work on at once
    #[arg(long, default_value = "4")]
    threads: NonZeroUsize,
    /// How long a worker may be silent before others take over its messages
    #[arg(long, default_value = "30s", value_parser = parse_period)]
    reclaim_after: Duration,
    /// How long a job may run before it is logged as stuck
    #[arg(long, default_value = "30s", value_parser = parse_period)]
    stuck_after: Duration,
    /// How long a job may run before it is cancelled, and its message left for another try
    #[arg(long, default_value = "5m", value_parser = parse_period)]
    run_limit: Duration,
    /// How many tries a message has before it gets an error as its result
    #[arg(long, default_value = "3")]
    max_deliveries: NonZeroUsize,
    /// How long running jobs have to finish after SIGTERM
    #[arg(long, default_value = "20s", value_parser = humantime::parse_duration)]
    drain: Duration,
}

fn parse_period(text: &str) -> anyhow::Result<Duration> {
    let duration = humantime::parse_duration(text)?;
    anyhow::ensure!(duration >= Duration::from_millis(100), "it must be 100ms or more");
    Ok(duration)
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    tracing_subscriber::fmt().with_writer(io::stderr).init();

    // With no queue, a permit stands for a free thread.
    let pool = Builder::fixed(args.threads.get())
        .name("jobs")
        .queue_capacity(0)
        .stuck_after(args.stuck_after)
        .build()?;
    let inbox = Inbox::join(&args.redis_url, args.name, args.reclaim_after)
        .await
        .context("cannot join the consumer group in Redis")?;
    let limits = Limits { run_time: args.run_limit, deliveries: args.max_deliveries.get() };

    let mut in_flight = JoinSet::new();
    let consumed = consume(&pool, inbox, limits, &mut in_flight).await;

    tracing::info!("draining");
    let report = pool.shutdown_gracefully(args.drain, GRACE).await;
    let acknowledged = tokio::time::timeout(GRACE, in_flight.join_all()).await;

    consumed.context("stopped taking messages")?;
    anyhow::ensure!(report.terminated, "jobs are stuck: {:?}", report.stuck);
    acknowledged.context("Redis did not confirm the last results, whose messages stay pending")?;
    Ok(())
}

/// Takes messages until a signal comes.
async fn consume(
    pool: &ThreadPool,
    inbox: Inbox,
    limits: Limits,
    in_flight: &mut JoinSet<()>,
) -> anyhow::Result<()> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    // A result that waits for Redis holds no thread, so the pool alone would not bound them.
    let max_in_flight = pool.config().max_threads.saturating_mul(2);
    let mut pause = Duration::ZERO;
    loop {
        let room = async move {
            if !pause.is_zero() {
                tokio::time::sleep(pause).await;
            }
            pool.reserve().await
        };
        let permit = tokio::select! {
            biased;
            _ = interrupt.recv() => return Ok(()),
            _ = terminate.recv() => return Ok(()),
            Some(processed) = in_flight.join_next() => {
                processed?;
                continue;
            }
            permit = room, if in_flight.len() < max_in_flight => permit?,
        };

        // Room first, message second. If none comes, the dropped permit frees the room.
        match inbox.pull().await {
            Ok(message) => {
                if !mem::take(&mut pause).is_zero() {
                    tracing::info!("taking messages again");
                }
                if let Some(message) = message {
                    in_flight.spawn(process(permit, message, limits));
                }
            }
            Err(error) => {
                pause = connection::longer(pause);
                tracing::warn!(%error, retry_in = ?pause, "cannot take a message");
            }
        }
    }
}
