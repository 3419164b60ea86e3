//! How each failure reaches the client.

use std::fmt::Display;

use axum::Json;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use millpond::{Cancelled, ErrorKind, JobError};
use serde_json::json;

/// A status and its cause, sent as `{"error": cause}`.
#[derive(Debug)]
pub struct ApiError {
    status: StatusCode,
    cause: String,
}

impl ApiError {
    pub fn new(status: StatusCode, cause: impl Display) -> Self {
        Self { status, cause: cause.to_string() }
    }

    /// Logs a fault of our own, whose details are not for the client.
    pub fn internal(error: impl Display) -> Self {
        tracing::error!(%error, "request failed");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal error")
    }
}

impl From<JobError> for ApiError {
    fn from(error: JobError) -> Self {
        if error.is_retryable() || error.kind() == ErrorKind::ShutDown {
            Self::new(StatusCode::SERVICE_UNAVAILABLE, error)
        } else {
            Self::internal(error)
        }
    }
}

impl From<Cancelled> for ApiError {
    fn from(cancelled: Cancelled) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, cancelled)
    }
}

impl From<rusqlite::Error> for ApiError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(rusqlite::ErrorCode::OperationInterrupted) => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, "the query was interrupted")
            }
            _ => Self::internal(error),
        }
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let retry_after = (self.status == StatusCode::SERVICE_UNAVAILABLE)
            .then_some([(header::RETRY_AFTER, "1")]);
        (self.status, retry_after, Json(json!({ "error": self.cause }))).into_response()
    }
}
