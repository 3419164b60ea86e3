//! The HTTP interface.

use std::time::Duration;

use axum::body::HttpBody;
use axum::extract::rejection::{JsonRejection, PathRejection};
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

/// Where the routes send their blocking work. A job's name begins with a word for its kind.
pub trait Offload: Clone + Send + Sync + 'static {
    fn hash<T: Send + 'static>(
        &self,
        name: String,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> impl Future<Output = Result<T, ApiError>> + Send;

    fn read<T: Send + 'static>(
        &self,
        name: String,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> impl Future<Output = Result<T, ApiError>> + Send;

    /// A read that may be slow.
    fn report<T: Send + 'static>(
        &self,
        name: String,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> impl Future<Output = Result<T, ApiError>> + Send {
        self.read(name, query)
    }

    fn write<T: Send + 'static>(
        &self,
        name: String,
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

/// Answers an unknown path or method with the JSON error too. Call it once all routes are added.
pub fn with_json_fallbacks(app: Router) -> Router {
    app.fallback(async || ApiError::new(StatusCode::NOT_FOUND, "no such route"))
        .method_not_allowed_fallback(async || {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
        })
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
    let hash = offload.hash(format!("hash_password {name}"), move || password::hash(&password));
    let hash = hash.await?.map_err(ApiError::internal)?;
    match offload.write(format!("insert_user {name}"), |db| db::insert_user(db, name, hash)).await?
    {
        Some(user) => Ok((StatusCode::CREATED, Json(user))),
        None => Err(ApiError::new(StatusCode::CONFLICT, "that name is taken")),
    }
}

async fn log_in<O: Offload>(
    State(offload): State<O>,
    Credentials { name, password }: Credentials,
) -> Result<StatusCode, ApiError> {
    let user = find_user(&offload, name).await?;
    let job_name = format!("check_password {}", user.name);
    let check = move || password::matches(&password, &user.password_hash);
    if offload.hash(job_name, check).await?.map_err(ApiError::internal)? {
        Ok(StatusCode::NO_CONTENT)
    } else {
        Err(ApiError::new(StatusCode::UNAUTHORIZED, "wrong password"))
    }
}

async fn show_user<O: Offload>(
    State(offload): State<O>,
    name: Result<Path<String>, PathRejection>,
) -> Result<Json<User>, ApiError> {
    let Path(name) = name.map_err(|bad| ApiError::new(bad.status(), bad.body_text()))?;
    find_user(&offload, name).await.map(Json)
}

async fn lookalikes<O: Offload>(State(offload): State<O>) -> Result<Json<Value>, ApiError> {
    let pairs = offload.report("count_lookalikes".to_owned(), db::count_lookalikes).await?;
    Ok(Json(json!({ "pairs": pairs })))
}

async fn find_user(offload: &impl Offload, name: String) -> Result<User, ApiError> {
    // A path can be far longer than any name, and would end up in the job's.
    let user = if name.len() <= MAX_NAME_BYTES {
        offload.read(format!("find_user {name}"), move |db| db::find_user(db, &name)).await?
    } else {
        None
    };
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
        // The body limit alone would wait for the bytes, which may never come.
        if request.body().size_hint().lower() > MAX_BODY_BYTES as u64 {
            return Err(too_large());
        }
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
    match rejection.status() {
        StatusCode::PAYLOAD_TOO_LARGE => too_large(),
        status => ApiError::new(status, rejection.body_text()),
    }
}

fn too_large() -> ApiError {
    let cause = format!("the body is larger than {MAX_BODY_BYTES} bytes");
    ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, cause)
}
