//! A worker that takes a message from Redis only when it has a thread to run it on.
//!
//! Whatever it has no room for stays in the stream, where any other worker can take it.

mod checksum;
mod queue;

use std::io;
use std::num::NonZeroUsize;
use std::time::Duration;

use anyhow::Context;
use clap::Parser;
use millpond::{Permit, ThreadPool};
use queue::{Inbox, Message};
use redis::RedisResult;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

/// After the drain: how long jobs have to see that they are cancelled, and results to be stored.
const GRACE: Duration = Duration::from_secs(2);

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
    #[arg(long, default_value = "30s", value_parser = parse_reclaim_after)]
    reclaim_after: Duration,
    /// How long running jobs have to finish after SIGTERM
    #[arg(long, default_value = "20s", value_parser = humantime::parse_duration)]
    drain: Duration,
}

fn parse_reclaim_after(text: &str) -> anyhow::Result<Duration> {
    let duration = humantime::parse_duration(text)?;
    anyhow::ensure!(duration >= Duration::from_millis(100), "it must be 100ms or more");
    Ok(duration)
}

type InFlight = JoinSet<RedisResult<()>>;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    tracing_subscriber::fmt().with_writer(io::stderr).init();

    // With no queue, a permit stands for a free thread.
    let pool =
        millpond::Builder::fixed(args.threads.get()).name("jobs").queue_capacity(0).build()?;
    let inbox = Inbox::join(&args.redis_url, args.name, args.reclaim_after)
        .await
        .context("cannot join the consumer group in Redis")?;

    let mut in_flight = InFlight::new();
    let consumed = consume(&pool, inbox, &mut in_flight).await;

    tracing::info!("draining");
    let report = pool.shutdown_gracefully(args.drain, GRACE).await;
    let acknowledged = tokio::time::timeout(GRACE, in_flight.join_all()).await;

    consumed.context("stopped taking messages")?;
    anyhow::ensure!(report.terminated, "jobs are stuck: {:?}", report.stuck);
    acknowledged
        .context("Redis did not confirm the last results")?
        .into_iter()
        .collect::<RedisResult<()>>()
        .context("cannot store a result")
}

/// Takes messages until a signal comes or Redis fails.
async fn consume(
    pool: &ThreadPool,
    mut inbox: Inbox,
    in_flight: &mut InFlight,
) -> anyhow::Result<()> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    loop {
        tokio::select! {
            biased;
            _ = interrupt.recv() => return Ok(()),
            _ = terminate.recv() => return Ok(()),
            Some(processed) = in_flight.join_next() => processed??,
            permit = pool.reserve() => {
                // Room first, message second. If none comes, the dropped permit frees the room.
                let permit = permit?;
                if let Some(message) = inbox.pull().await? {
                    in_flight.spawn(process(permit, message));
                }
            }
        }
    }
}

/// Submits the job at once. The future acknowledges the message when the job has ended.
fn process(permit: Permit, message: Message) -> impl Future<Output = RedisResult<()>> {
    let Message { path, mut receipt } = message;
    let job = permit.submit(move || {
        let path = path.context("the message has no `path` field")?;
        checksum::sha256(&path).context(path)
    });

    async move {
        let outcome = tokio::select! {
            outcome = job => outcome,
            error = receipt.keep_claimed() => return Err(error),
        };
        match outcome {
            Ok(Ok(Some(digest))) => receipt.acknowledge(&digest).await,
            // A job that failed would fail on every worker in turn, so its error is its result.
            Ok(Err(error)) => receipt.acknowledge(&format!("error: {error:#}")).await,
            Err(error) if error.is_panic() => receipt.acknowledge(&format!("error: {error}")).await,
            // Cut short, or never started.
            Ok(Ok(None)) | Err(_) => {
                receipt.abandon();
                Ok(())
            }
        }
    }
}
