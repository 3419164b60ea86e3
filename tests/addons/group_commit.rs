//! The recipe in examples/group_commit.rs, on a real database.
//!
//! The runtime has one thread, so the writes of one `join_all` reach the writer's task together.

#[path = "../../examples/group_commit.rs"]
#[allow(dead_code, reason = "its `main`")]
mod recipe;

use std::fs;

use futures::FutureExt;
use futures::future::join_all;
use millpond::{Serial, ThreadPool};
use rusqlite::Connection;
use tempfile::NamedTempFile;
use tokio::task::{coop, yield_now};
use tokio::time::timeout;

use self::recipe::Writer;
use crate::support::{Drops, Gate, WATCHDOG, fixed, wait_for_eq};

const LIMIT: usize = 8;

struct Database {
    file: NamedTempFile,
    pool: ThreadPool,
    serial: Serial<Connection>,
    writer: Writer<usize>,
}

impl Database {
    fn new() -> Self {
        let (file, pool) = (NamedTempFile::new().unwrap(), fixed(1));
        let db = Connection::open(&file).unwrap();
        let schema = "PRAGMA synchronous = off; PRAGMA foreign_keys = on;
            CREATE TABLE t (n INTEGER UNIQUE, parent REFERENCES t (n) DEFERRABLE INITIALLY DEFERRED)";
        db.execute_batch(schema).unwrap();
        let serial = pool.serial(db, 1);
        Self { file, pool, writer: Writer::spawn(serial.clone(), LIMIT), serial }
    }

    /// Runs the statements at once, and gives each one's count of rows or its error.
    async fn write(&self, statements: &[&str]) -> Vec<Result<usize, String>> {
        let writes = statements.iter().map(|&sql| sql.to_owned()).map(|sql| {
            let write = self.writer.write(move |db| db.execute(&sql, []));
            write.map(|result| result.map_err(|error| error.to_string()))
        });
        timeout(WATCHDOG, coop::unconstrained(join_all(writes))).await.unwrap()
    }

    /// What another connection sees.
    fn rows(&self) -> Vec<i64> {
        let db = Connection::open(&self.file).unwrap();
        let mut query = db.prepare("SELECT n FROM t ORDER BY n").unwrap();
        query.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
    }

    /// The change counter in the file's header, less the commit that made the table.
    fn commits(&self) -> u32 {
        u32::from_be_bytes(fs::read(&self.file).unwrap()[24..28].try_into().unwrap()) - 1
    }
}

#[track_caller]
fn assert_all_fail(results: Vec<Result<usize, String>>, cause: &str) {
    assert!(
        results.iter().all(|it| it.as_ref().is_err_and(|it| it.contains(cause))),
        "{results:?}"
    );
}

#[tokio::test]
async fn each_caller_gets_its_own_result_from_one_commit() {
    let db = Database::new();
    // By itself, `OR FAIL` would keep the row that it had inserted before it failed.
    let half = "INSERT OR FAIL INTO t (n) VALUES (9), (1)";
    let results = db
        .write(&["INSERT INTO t (n) VALUES (1)", half, "INSERT INTO t (n) VALUES (2), (3)"])
        .await;
    assert_eq!(results, [Ok(1), Err("UNIQUE constraint failed: t.n".to_owned()), Ok(2)]);
    assert_eq!((db.rows(), db.commits()), (vec![1, 2, 3], 1));
}

#[tokio::test]
async fn a_failed_transaction_reaches_every_caller_of_its_group_and_no_other() {
    let fails_at_commit = ("INSERT INTO t VALUES (2, 99)", "FOREIGN KEY");
    let rolls_back_midway = ("INSERT OR ROLLBACK INTO t (n) VALUES (1)", "UNIQUE");
    for (culprit, cause) in [fails_at_commit, rolls_back_midway] {
        let db = Database::new();
        let group = ["INSERT INTO t (n) VALUES (1)", culprit, "INSERT INTO t (n) VALUES (3)"];
        assert_all_fail(db.write(&group).await, cause);
        assert_eq!(db.write(&["INSERT INTO t (n) VALUES (4)"]).await, [Ok(1)]);
        assert_eq!(db.rows(), [4]);
    }
}

#[tokio::test]
async fn a_refusal_by_the_pool_reaches_every_caller() {
    let db = Database::new();
    db.pool.shutdown();
    assert_all_fail(db.write(&["INSERT INTO t (n) VALUES (1)"; 3]).await, "shut down");
    assert_eq!(db.commits(), 0);
}

#[tokio::test]
async fn a_lone_write_waits_for_no_timer_and_no_company() {
    let db = Database::new();
    let mut write = Box::pin(db.writer.write(|db| db.execute("INSERT INTO t (n) VALUES (1)", [])));
    assert!((&mut write).now_or_never().is_none());
    // The writer's task gets one turn. After that the runtime stands still, and its timers too.
    yield_now().await;
    wait_for_eq(|| db.pool.stats().completed, 1);
    assert_eq!((db.rows(), write.await.unwrap()), (vec![1], 1));
}

#[tokio::test]
async fn a_stalled_database_holds_two_groups_at_most() {
    let (db, gate, drops) = (Database::new(), Gate::new(), Drops::new());
    let pass = gate.job();
    drop(db.serial.submit(move |_| pass()));
    let impatient_write = |n: i32| {
        let capture = drops.track();
        let write =
            move |db: &Connection| (db.execute("INSERT INTO t (n) VALUES (?1)", [n]), capture).0;
        coop::unconstrained(db.writer.write(write)).now_or_never()
    };
    for round in 0..10 {
        assert!((0..100).all(|n| impatient_write(100 * round + n).is_none()));
        yield_now().await;
    }
    assert_eq!(1000 - drops.count(), 2 * LIMIT);

    gate.open();
    assert_eq!(db.write(&["INSERT INTO t (n) VALUES (-1)"]).await, [Ok(1)]);
    assert_eq!((db.rows().len(), db.commits()), (2 * LIMIT + 1, 3));
}
