//! An open-loop client: requests go out on schedule, however many are still unanswered.

use std::time::Duration;

use reqwest::RequestBuilder;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

pub struct Answers {
    /// Of every request, failed ones too, in ascending order.
    latencies: Vec<Duration>,
    succeeded: usize,
}

impl Answers {
    pub fn percentile_ms(&self, percent: usize) -> f64 {
        let rank = (self.latencies.len() * percent).div_ceil(100);
        self.latencies[rank - 1].as_secs_f64() * 1e3
    }

    pub fn percent_succeeded(&self) -> f64 {
        100.0 * self.succeeded as f64 / self.latencies.len() as f64
    }
}

/// Sends `request(0)`, `request(1)` and so on at even intervals, and waits for all the answers.
pub async fn offer(
    per_second: f64,
    length: Duration,
    request: impl Fn(usize) -> RequestBuilder,
) -> Answers {
    let start = Instant::now();
    let mut in_flight = JoinSet::new();
    for n in 0..(per_second * length.as_secs_f64()).ceil() as usize {
        let due = start + Duration::from_secs_f64(n as f64 / per_second);
        sleep_until(due).await;
        let response = request(n).send();
        in_flight.spawn(async move {
            let response = response.await.expect("the server did not answer");
            let succeeded = response.status().is_success();
            response.bytes().await.expect("the answer was cut short");
            // From when it was due, so that a late start cannot hide a slow server.
            (due.elapsed(), succeeded)
        });
    }

    let answers = in_flight.join_all().await;
    let mut latencies: Vec<_> = answers.iter().map(|&(latency, _)| latency).collect();
    latencies.sort_unstable();
    Answers { latencies, succeeded: answers.iter().filter(|&&(_, succeeded)| succeeded).count() }
}
