//! The same routes, queries and hashes on `spawn_blocking`.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rusqlite::Connection;
use service::{ApiError, Offload, db};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

#[derive(Clone)]
struct SpawnBlocking {
    database: Arc<PathBuf>,
    hashes: Arc<Semaphore>,
    writer: Arc<tokio::sync::Mutex<Connection>>,
    /// Shared, so that a new thread does not pay for a new connection.
    idle_readers: Arc<Mutex<Vec<Connection>>>,
}

/// Serves until killed, with at most `max_hashes` handed to `spawn_blocking` at once.
#[tokio::main]
pub async fn serve(database: &Path, max_hashes: usize, timeout: Duration) -> anyhow::Result<()> {
    let offload = SpawnBlocking {
        database: Arc::new(database.to_owned()),
        hashes: Arc::new(Semaphore::new(max_hashes)),
        writer: Arc::new(db::open_writer(database)?.into()),
        idle_readers: Arc::default(),
    };
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("listening on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, service::router(offload, timeout)).await?)
}

async fn spawn_blocking<T: Send + 'static>(
    job: impl FnOnce() -> T + Send + 'static,
) -> Result<T, ApiError> {
    tokio::task::spawn_blocking(job).await.map_err(ApiError::internal)
}

impl Offload for SpawnBlocking {
    async fn hash<T: Send + 'static>(
        &self,
        _name: String,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, ApiError> {
        let permit = self.hashes.clone().acquire_owned().await.map_err(ApiError::internal)?;
        spawn_blocking(move || {
            let _permit = permit;
            job()
        })
        .await
    }

    async fn read<T: Send + 'static>(
        &self,
        _name: String,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, ApiError> {
        let Self { database, idle_readers, .. } = self.clone();
        let job = move || {
            let idle = idle_readers.lock().unwrap().pop();
            let connection = idle.map_or_else(|| db::open_reader(&database), Ok)?;
            let rows = query(&connection);
            idle_readers.lock().unwrap().push(connection);
            rows
        };
        Ok(spawn_blocking(job).await??)
    }

    async fn write<T: Send + 'static>(
        &self,
        _name: String,
        statement: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, ApiError> {
        let connection = self.writer.clone().lock_owned().await;
        Ok(spawn_blocking(move || statement(&connection)).await??)
    }
}
