//! What the service logs and counts, beside what its pools do.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use axum::extract::{MatchedPath, Request};
use axum::middleware::Next;
use axum::response::Response;
use metrics::{counter, histogram};
use millpond::JobInfo;
use rusqlite::ErrorCode;

use crate::error::Cause;

/// Counts every response by route and status, and logs the cause of a 5xx.
pub async fn responses(request: Request, next: Next) -> Response {
    let route = request.extensions().get().map_or("none", MatchedPath::as_str).to_owned();
    let response = next.run(request).await;
    let status = response.status().as_u16();
    if response.status().is_server_error()
        && let Some(Cause(cause)) = response.extensions().get()
        && let Some(suppressed) = once_a_second(format!("{route} {status}"))
    {
        tracing::error!(route, status, cause, suppressed, "request failed");
    }
    counter!("service_responses_total", "route" => route, "status" => status.to_string())
        .increment(1);
    response
}

/// Called inside the job, since by the time that it fails its request may be gone.
pub(crate) fn database_error(job: &str, error: &rusqlite::Error) {
    let code = match error.sqlite_error_code() {
        // The service's own doing, which the pool counts as `flagged`.
        Some(ErrorCode::OperationInterrupted) => return,
        Some(code) => format!("{code:?}"),
        None => "Other".to_owned(),
    };
    if let Some(suppressed) = once_a_second(code.clone()) {
        tracing::error!(job, cause = error.to_string(), suppressed, "query failed");
    }
    counter!("service_database_errors_total", "code" => code).increment(1);
}

/// Records a job's times under the first word of its name. The rest may be a user's name, and
/// there would be a series for each.
pub(crate) fn job_times(job: &JobInfo) {
    let kind = job.name().and_then(|name| name.split(' ').next()).unwrap_or("unnamed");
    let labels = [("kind", kind.to_owned())];
    histogram!("service_job_wait_seconds", &labels).record(job.queue_wait());
    histogram!("service_job_run_seconds", &labels).record(job.run_time());
}

/// If an event of this sort may be logged, how many were left out since the last.
fn once_a_second(sort: String) -> Option<u64> {
    static NEXT: Mutex<BTreeMap<String, (Instant, u64)>> = Mutex::new(BTreeMap::new());

    let mut next = NEXT.lock().unwrap();
    let now = Instant::now();
    let (due, suppressed) = next.entry(sort).or_insert((now, 0));
    if now < *due {
        *suppressed += 1;
        return None;
    }
    *due = now + Duration::from_secs(1);
    Some(mem::take(suppressed))
}
