//! A shutdown that ends on time, even though one job never does.
//!
//! Run `cargo run --example graceful_shutdown`, then press Ctrl-C or send SIGTERM.

use std::error::Error;
use std::time::Duration;
use std::{io, thread};

use millpond::{Builder, JobError, JobInfo, ThreadPool, current};
use tokio::signal;

/// How long queued and running jobs get to finish by themselves.
const DRAIN: Duration = Duration::from_secs(1);
/// How long running jobs then get to notice that they are cancelled.
const GRACE: Duration = Duration::from_secs(1);

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let stop = stop_signal()?;
    let pool = Builder::fixed(3).name("billing").queue_capacity(6).build()?;

    pool.job().name("reindex").execute(reindex)?;
    pool.job().name("legacy-call").execute(legacy_call)?;
    println!("working; press Ctrl-C or send SIGTERM to process {}", std::process::id());

    tokio::select! {
        result = queue_invoices(&pool) => result?,
        () = stop => println!("stopping: {DRAIN:?} to drain, then {GRACE:?} of grace"),
    }

    let report = pool.shutdown_gracefully(DRAIN, GRACE).await;
    println!("terminated: {}", report.terminated);
    for job in &report.unstarted {
        println!("never started: {}", describe(job));
    }
    for job in &report.stuck {
        println!("stuck: {}, running for {:.1?}", describe(job), job.run_time());
    }
    // The shutdown has given up on the stuck job, so leaving `main` does not wait for it.
    Ok(())
}

/// Keeps the queue full, so that there is a backlog when the signal comes.
async fn queue_invoices(pool: &ThreadPool) -> Result<(), JobError> {
    for number in 1_u64.. {
        let permit = pool.reserve().await?;
        println!("queued invoice-{number}");
        // Dropping the handle lets the job go on.
        drop(permit.job().name(format!("invoice-{number}")).submit(move || send_invoice(number)));
    }
    Ok(())
}

/// A short job: it runs to its end once it has started.
fn send_invoice(number: u64) {
    thread::sleep(Duration::from_millis(400));
    println!("sent invoice-{number}");
}

/// A long job that looks for cancellation between steps.
fn reindex() {
    let mut pages = 0;
    while current::sleep(Duration::from_millis(50)).is_ok() {
        pages += 1;
    }
    println!("reindex was cancelled after {pages} pages");
}

/// A call that hangs, and knows nothing of cancellation.
fn legacy_call() {
    loop {
        thread::park();
    }
}

fn describe(job: &JobInfo) -> String {
    format!("{}, submitted at {}", job.name().unwrap_or("unnamed job"), job.location())
}

/// Listens from this call on, so that an early signal does not kill the process.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use signal::unix::{SignalKind, signal};

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(windows)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = signal::windows::ctrl_c()?;
    Ok(async move {
        interrupt.recv().await;
    })
}
