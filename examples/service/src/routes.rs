//! The HTTP interface.

use std::time::Duration;

use axum::extract::rejection::JsonRejection;
use axum::extract::{DefaultBodyLimit, FromRequest, Path, Request, State};
use axum::http::StatusCode;
use axum::middleware::{self, Next};
use axum::response::Response;
use axum::routing::{get, post};
use axum::{Json, Router};
use rusqlite::Connection;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::db::{self, User};
use crate::{ApiError, password};

const MAX_BODY_BYTES: usize = 4096;
const MAX_NAME_BYTES: usize = 64;

/// Where the routes send their blocking work.
pub trait Offload: Clone + Send + Sync + 'static {
    fn hash<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> impl Future<Output = Result<T, ApiError>> + Send;

    fn read<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> impl Future<Output = Result<T, ApiError>> + Send;

    fn write<T: Send + 'static>(
        &self,
        statement: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> impl Future<Output = Result<T, ApiError>> + Send;
}

/// The service's routes, each of which has `timeout` to answer.
pub fn router<O: Offload>(offload: O, timeout: Duration) -> Router {
    Router::new()
        .route("/health", get("ok\n"))
        .route("/users", post(sign_up::<O>))
        .route("/users/{name}", get(show_user::<O>))
        .route("/login", post(log_in::<O>))
        .route("/lookalikes", get(lookalikes::<O>))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(middleware::from_fn_with_state(timeout, time_out))
        .with_state(offload)
}

/// Drops a handler that takes too long, and with it the handle of the job that it awaits.
async fn time_out(
    State(limit): State<Duration>,
    request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    tokio::time::timeout(limit, next.run(request)).await.map_err(|_| {
        ApiError::new(StatusCode::GATEWAY_TIMEOUT, format_args!("timed out after {limit:?}"))
    })
}

async fn sign_up<O: Offload>(
    State(offload): State<O>,
    Credentials { name, password }: Credentials,
) -> Result<(StatusCode, Json<User>), ApiError> {
    let hash =
        offload.hash(move || password::hash(&password)).await?.map_err(ApiError::internal)?;
    match offload.write(|db| db::insert_user(db, name, hash)).await? {
        Some(user) => Ok((StatusCode::CREATED, Json(user))),
        None => Err(ApiError::new(StatusCode::CONFLICT, "that name is taken")),
    }
}

async fn log_in<O: Offload>(
    State(offload): State<O>,
    Credentials { name, password }: Credentials,
) -> Result<StatusCode, ApiError> {
    let user = find_user(&offload, name).await?;
    let check = move || password::matches(&password, &user.password_hash);
    if offload.hash(check).await?.map_err(ApiError::internal)? {
        Ok(StatusCode::NO_CONTENT)
    } else {
        Err(ApiError::new(StatusCode::UNAUTHORIZED, "wrong password"))
    }
}

async fn show_user<O: Offload>(
    State(offload): State<O>,
    Path(name): Path<String>,
) -> Result<Json<User>, ApiError> {
    find_user(&offload, name).await.map(Json)
}

async fn lookalikes<O: Offload>(State(offload): State<O>) -> Result<Json<Value>, ApiError> {
    let pairs = offload.read(db::count_lookalikes).await?;
    Ok(Json(json!({ "pairs": pairs })))
}

async fn find_user(offload: &impl Offload, name: String) -> Result<User, ApiError> {
    let user = offload.read(move |db| db::find_user(db, &name)).await?;
    user.ok_or_else(|| ApiError::new(StatusCode::NOT_FOUND, "no such user"))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Credentials {
    name: String,
    password: String,
}

impl<S: Sync + Send> FromRequest<S> for Credentials {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> Result<Self, ApiError> {
        let Json(body) = Json::<Self>::from_request(request, state).await.map_err(bad_body)?;
        let cause = if !(1..=MAX_NAME_BYTES).contains(&body.name.len()) {
            format!("`name` must be 1 to {MAX_NAME_BYTES} bytes long")
        } else if body.password.is_empty() {
            "`password` must not be empty".to_owned()
        } else {
            return Ok(body);
        };
        Err(ApiError::new(StatusCode::UNPROCESSABLE_ENTITY, cause))
    }
}

fn bad_body(rejection: JsonRejection) -> ApiError {
    let cause = match rejection.status() {
        StatusCode::PAYLOAD_TOO_LARGE => format!("the body is larger than {MAX_BODY_BYTES} bytes"),
        _ => rejection.body_text(),
    };
    ApiError::new(rejection.status(), cause)
}
