//! One message's way from a permit to its acknowledgement.

use std::time::Duration;

use anyhow::Context;
use millpond::{JobHandle, Permit};

use crate::checksum;
use crate::queue::{Message, Receipt};

/// How long a job has to see that it is cancelled, and at shutdown a result to be stored.
pub const GRACE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub struct Limits {
    pub run_time: Duration,
    pub deliveries: usize,
}

enum Work {
    Running(JobHandle<anyhow::Result<Option<String>>>),
    Malformed(anyhow::Error),
    /// Its earlier tries ran too long, or their workers stopped or died.
    OutOfTries,
}

/// Submits the job at once. The future holds the claim until the message is dealt with.
pub fn process(permit: Permit, message: Message, limits: Limits) -> impl Future<Output = ()> {
    let Message { path, earlier_deliveries, receipt } = message;
    let work = match path {
        Err(error) => Work::Malformed(error),
        Ok(_) if earlier_deliveries >= limits.deliveries => Work::OutOfTries,
        Ok(path) => Work::Running(
            permit
                .job()
                .name(format!("{} {}", receipt.id, path.display()))
                .cancel_after_running(limits.run_time)
                .submit(move || checksum::sha256(&path).context(path.display().to_string())),
        ),
    };
    async move {
        tokio::select! {
            () = conclude(work, &receipt, limits) => {}
            never = receipt.keep_claimed() => match never {},
        }
    }
}

async fn conclude(work: Work, receipt: &Receipt, limits: Limits) {
    let job = match work {
        Work::Running(job) => job,
        Work::Malformed(error) => return receipt.finish(&format!("error: {error:#}")).await,
        Work::OutOfTries => {
            let cause = format!("not finished in {} deliveries", limits.deliveries);
            tracing::error!(id = receipt.id, cause, "gave up a message");
            return receipt.give_up(&format!("error: {cause}")).await;
        }
    };

    // A job that hangs inside the kernel never sees its flag, and must not keep its message.
    let cause = match tokio::time::timeout(limits.run_time.saturating_add(GRACE), job).await {
        Ok(Ok(Ok(Some(digest)))) => return receipt.finish(&digest).await,
        // A job that failed would fail on every worker in turn, so its error is its result.
        Ok(Ok(Err(error))) => return receipt.finish(&format!("error: {error:#}")).await,
        Ok(Err(error)) if error.is_panic() => {
            return receipt.finish(&format!("error: {error}")).await;
        }
        Ok(Err(error)) => error.to_string(),
        Ok(Ok(Ok(None))) => "the job was cancelled, by the run limit or by shutdown".to_owned(),
        Err(_) => "the job is past the run limit, and still holds its thread".to_owned(),
    };
    tracing::warn!(id = receipt.id, cause, "left a message for another worker");
}
