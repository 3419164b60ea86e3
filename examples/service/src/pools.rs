//! The two pools, and the connections that live on one of them.

use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use metrics::NoopRecorder;
use millpond::{
    Builder, Config, ConfigPatch, Growth, RejectionPolicy, Resources, Serial, ThreadPool, current,
};
use rusqlite::Connection;
use serde_json::{Value, json};

use crate::{ApiError, Offload, Settings, db, observe};

/// How many writes may wait for the writer before more are refused.
const WRITE_BACKLOG: usize = 256;
/// Generous, since there are only as many as `db` has threads that read.
const MAX_READERS: usize = 256;
/// How many reports may wait for the one that is running.
const REPORT_BACKLOG: usize = 8;
/// Less than a request's default timeout, so that a job is logged before it is cancelled.
const STUCK_AFTER: Duration = Duration::from_secs(1);
/// How long a job has to notice that it was cancelled at shutdown.
const GRACE: Duration = Duration::from_secs(1);

/// Hashing has a pool to itself, so that no flood of sign-ups can take a thread from a query.
#[derive(Clone)]
pub struct Pools {
    hash: ThreadPool,
    db: ThreadPool,
    /// A read-only connection for each quick read that is running.
    readers: Resources<Connection>,
    /// Slow reads share one connection, and so leave the other threads of `db` to quick ones.
    reports: Resources<Connection>,
    /// SQLite takes one writer at a time. The others wait here, holding no thread.
    writer: Serial<Connection>,
}

impl Pools {
    pub fn open(database: &Path) -> anyhow::Result<Self> {
        // One thread for each CPU, and a short queue: a prompt 503 beats a late answer.
        let cpus = Config::default().max_threads;
        let hash = pool("hash", cpus).queue_capacity(8 * cpus).build()?;
        let db = pool("db", 4).queue_capacity(256).build()?;

        let connection = db::open_writer(database)
            .and_then(wait_for_locks_until_cancelled)
            .with_context(|| format!("cannot open the database {}", database.display()))?;
        let writer = db.serial(connection, WRITE_BACKLOG);
        let database = database.to_owned();
        let open = move || {
            let connection = db::open_reader(&database).and_then(wait_for_locks_until_cancelled);
            connection.inspect_err(|error| observe::database_error("open_reader", error))
        };
        // A file has no server to lose, so all that can be wrong is a transaction left open.
        let is_sound = |connection: &mut Connection| connection.is_autocommit();
        let readers = db.resources(MAX_READERS, 0, open.clone(), is_sound);
        let reports = db.resources(1, REPORT_BACKLOG, open, is_sound);

        Ok(Self { hash, db, readers, reports, writer })
    }

    /// Changes both pools while they run, or neither.
    pub fn apply(&self, settings: &Settings) -> anyhow::Result<()> {
        check(&self.hash, &settings.hash).context("in [hash]")?;
        check(&self.db, &settings.db).context("in [db]")?;
        self.hash.patch(&settings.hash)?;
        self.db.patch(&settings.db)?;
        Ok(())
    }

    /// Each pool's limits, counts and running jobs.
    pub fn describe(&self) -> Value {
        let describe = |pool: &ThreadPool| {
            json!({
                "limits": pool.config(),
                "thread_limit": pool.thread_limit(),
                "counts": pool.stats(),
                "running": pool.running_jobs(),
            })
        };
        let mut db = describe(&self.db);
        db["in_lanes"] =
            json!({ "reports": self.reports.waiting(), "writer": self.writer.waiting() });
        json!({ "hash": describe(&self.hash), "db": db })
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

type Answer<T> = Result<T, ApiError>;

/// Runs `query` so that SQLite stops it if its job is cancelled.
fn interruptibly<T>(
    job: &str,
    connection: &Connection,
    query: impl FnOnce(&Connection) -> rusqlite::Result<T>,
) -> Answer<T> {
    let handle = connection.get_interrupt_handle();
    let rows = current::interruptible(move || handle.interrupt(), || query(connection))?;
    Ok(rows.inspect_err(|error| observe::database_error(job, error))?)
}

fn pool(name: &str, threads: usize) -> Builder {
    // `ThreadsFirst`, so that a patch which raises only `max_threads` adds threads at once.
    Builder::fixed(threads)
        .name(name)
        .growth(Growth::ThreadsFirst)
        .stuck_after(STUCK_AFTER)
        .after_job(|job, _| observe::job_times(job))
}

/// Tries a patch on a copy of the pool, which costs little since threads start lazily.
fn check(pool: &ThreadPool, patch: &ConfigPatch) -> anyhow::Result<()> {
    anyhow::ensure!(
        patch.rejection != Some(RejectionPolicy::CallerRuns),
        "`rejection` cannot be caller_runs, which would block the async runtime"
    );
    let trial = Builder::from(pool.config()).name(pool.name()).patch(patch);
    metrics::with_local_recorder(&NoopRecorder, || trial.build())?;
    Ok(())
}

/// SQLite's own wait for a lock knows nothing of the request, and would outlast it.
fn wait_for_locks_until_cancelled(connection: Connection) -> rusqlite::Result<Connection> {
    connection.busy_handler(Some(|_tries| current::sleep(Duration::from_millis(10)).is_ok()))?;
    Ok(connection)
}

// `submit` refuses at once when there is no room, which becomes a 503. `cancel_on_drop` ties a job
// to its request: when that times out or its client hangs up, the job leaves the queue.
impl Offload for Pools {
    async fn hash<T: Send + 'static>(
        &self,
        name: String,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Answer<T> {
        Ok(self.hash.job().name(name).submit(job).cancel_on_drop().await?)
    }

    async fn read<T: Send + 'static>(
        &self,
        name: String,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Answer<T> {
        // A lane's jobs need no room in the pool. Holding some until it starts keeps a read within
        // the queue's capacity, which SIGHUP can change.
        let room = self.db.try_reserve()?;
        let job = self.readers.job().name(name.clone()).force_submit(move |connection| {
            drop(room);
            interruptibly(&name, connection, query)
        });
        job.cancel_on_drop().await?
    }

    async fn report<T: Send + 'static>(
        &self,
        name: String,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Answer<T> {
        let job = self.reports.job().name(name.clone());
        job.submit(move |connection| interruptibly(&name, connection, query))
            .cancel_on_drop()
            .await?
    }

    async fn write<T: Send + 'static>(
        &self,
        name: String,
        statement: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Answer<T> {
        let job = self.writer.job().name(name.clone()).submit(move |connection| {
            statement(connection).inspect_err(|error| observe::database_error(&name, error))
        });
        Ok(job.cancel_on_drop().await??)
    }
}
