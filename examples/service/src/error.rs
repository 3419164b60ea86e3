//! How each failure reaches the client.

use std::fmt::Display;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use millpond::{Cancelled, ErrorKind, JobError};
use serde_json::json;

/// A status and its cause, sent as `{"error": cause}`.
#[derive(Debug)]
pub struct ApiError {
    status: StatusCode,
    cause: String,
}

/// Goes with an error's response, for the log.
#[derive(Clone)]
pub(crate) struct Cause(pub String);

impl ApiError {
    pub fn new(status: StatusCode, cause: impl Display) -> Self {
        Self { status, cause: cause.to_string() }
    }

    /// A fault of our own, whose details are for the log and not for the client.
    pub fn internal(error: impl Display) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, error)
    }
}

impl From<JobError> for ApiError {
    fn from(error: JobError) -> Self {
        match error.kind() {
            // The database file cannot be opened, and the message has its path.
            ErrorKind::Unavailable => Self::internal(error),
            kind if error.is_retryable() || kind == ErrorKind::ShutDown => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, error)
            }
            _ => Self::internal(error),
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
            Some(rusqlite::ErrorCode::DatabaseBusy) => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, error)
            }
            _ => Self::internal(error),
        }
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let retry_after = (self.status == StatusCode::SERVICE_UNAVAILABLE)
            .then_some([(header::RETRY_AFTER, "1")]);
        let body = match self.status {
            StatusCode::INTERNAL_SERVER_ERROR => json!({ "error": "internal error" }),
            _ => json!({ "error": self.cause }),
        };
        (self.status, retry_after, Extension(Cause(self.cause)), Json(body)).into_response()
    }
}
