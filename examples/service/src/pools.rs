//! The two pools, and the connections that live on one of them.

use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use millpond::{Builder, Serial, ThreadPool, WorkerLocal, current};
use rusqlite::Connection;

use crate::{ApiError, Offload, Settings, db};

/// How many writes may wait for the writer before more are refused.
const WRITE_BACKLOG: usize = 256;
/// How long a job has to notice that it was cancelled at shutdown.
const GRACE: Duration = Duration::from_secs(1);

/// Hashing has a pool to itself, so that no flood of sign-ups can take a thread from a query.
#[derive(Clone)]
pub struct Pools {
    hash: ThreadPool,
    db: ThreadPool,
    /// SQLite takes one writer at a time. The others wait here, holding no thread.
    writer: Serial<Connection>,
    /// One read-only connection for each thread of `db`.
    readers: WorkerLocal<Connection, rusqlite::Error>,
}

impl Pools {
    pub fn open(database: &Path, settings: Settings) -> anyhow::Result<Self> {
        let hash = Builder::from(settings.hash).name("hash").build()?;
        let db = Builder::from(settings.db).name("db").build()?;

        let connection = db::open_writer(database)
            .with_context(|| format!("cannot open the database {}", database.display()))?;
        let writer = db.serial(connection, WRITE_BACKLOG);
        let database = database.to_owned();
        let readers = WorkerLocal::try_new(move || db::open_reader(&database));

        Ok(Self { hash, db, writer, readers })
    }

    /// Resizes the pools while they run.
    pub fn apply(&self, settings: Settings) -> anyhow::Result<()> {
        self.hash.reconfigure(|config| *config = settings.hash)?;
        self.db.reconfigure(|config| *config = settings.db)?;
        Ok(())
    }

    /// Gives accepted jobs `drain` to finish, cancels the rest and closes the database.
    pub async fn shut_down(self, drain: Duration) -> anyhow::Result<()> {
        let reports = tokio::join!(
            self.hash.shutdown_gracefully(drain, GRACE),
            self.db.shutdown_gracefully(drain, GRACE),
        );
        for report in <[_; 2]>::from(reports) {
            anyhow::ensure!(report.terminated, "jobs are stuck: {:?}", report.stuck);
            if !report.unstarted.is_empty() {
                tracing::warn!(jobs = report.unstarted.len(), "gave up jobs that had not started");
            }
        }
        let connection = self.writer.close().await?;
        connection.close().map_err(|(_, error)| error).context("cannot close the database")
    }
}

// `submit` refuses at once when there is no room, which becomes a 503. `cancel_on_drop` ties a job
// to its request: when that times out or its client hangs up, the job leaves the queue.
impl Offload for Pools {
    async fn hash<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, ApiError> {
        Ok(self.hash.submit(job).cancel_on_drop().await?)
    }

    async fn read<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, ApiError> {
        let readers = self.readers.clone();
        let job = move || {
            readers.try_with(|connection| {
                // A query that is already running is stopped inside SQLite.
                let handle = connection.get_interrupt_handle();
                Ok(current::interruptible(move || handle.interrupt(), || query(connection))??)
            })
        };
        self.db.submit(job).cancel_on_drop().await?
    }

    async fn write<T: Send + 'static>(
        &self,
        statement: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, ApiError> {
        Ok(self.writer.submit(|connection| statement(connection)).cancel_on_drop().await??)
    }
}
