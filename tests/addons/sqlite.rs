//! `Serial`, `WorkerLocal` and `produce` on a real database.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use futures::{Stream, StreamExt};
use millpond::ErrorKind::{Panicked, Poisoned};
use millpond::{ThreadPool, WorkerLocal, current};
use rusqlite::{Connection, OpenFlags};
use tempfile::{TempDir, tempdir};
use tokio_test::{assert_pending, task};

use crate::common::{kinds, outcome};
use crate::support::{Gate, Journal, WATCHDOG, block_on, fixed, terminate, wait_for_counts};

type BoxError = Box<dyn Error + Send + Sync>;

const ENDLESS: &str = "WITH RECURSIVE t(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM t)";

fn database() -> (TempDir, PathBuf) {
    let dir = tempdir().unwrap();
    let path = dir.path().join("test.db");
    open(&path).execute_batch("CREATE TABLE log (n INTEGER UNIQUE)").unwrap();
    (dir, path)
}

fn open(path: &Path) -> Connection {
    let db = Connection::open(path).unwrap();
    db.pragma_update(None, "synchronous", "off").unwrap();
    db
}

fn insert(n: i64) -> impl FnOnce(&mut Connection) -> rusqlite::Result<usize> + Send {
    move |db| db.execute("INSERT INTO log VALUES (?1)", [n])
}

fn logged(db: &Connection) -> Vec<i64> {
    let mut query = db.prepare("SELECT n FROM log ORDER BY rowid").unwrap();
    query.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
}

/// Streams a cursor, which borrows its statement, which borrows its connection.
fn rows(pool: &ThreadPool, sql: String) -> impl Stream<Item = Result<i64, String>> + use<> {
    let rows = pool.produce(4, move |out| -> Result<(), BoxError> {
        let db = Connection::open_in_memory()?;
        let mut query = db.prepare(&sql)?;
        let mut cursor = query.query([])?;
        while let Some(row) = cursor.next()? {
            out.send(row.get(0)?)?;
        }
        Ok(())
    });
    rows.map(|row| row.map_err(|error| error.to_string()))
}

#[test]
fn every_accepted_write_survives_a_graceful_shutdown() {
    let ((_dir, path), pool, gate) = (database(), fixed(4), Gate::new());
    let (writer, pass) = (pool.serial(open(&path), 100), gate.job());
    drop(writer.submit(move |_| pass()));
    let accepted = (0..150).filter(|&n| writer.try_submit(insert(n)).is_ok());
    assert_eq!(accepted.count(), 100);
    drop(writer);

    let mut shutdown = task::spawn(pool.shutdown_gracefully(WATCHDOG, WATCHDOG));
    assert_pending!(shutdown.poll());
    gate.open();
    let report = block_on(shutdown);
    assert!(report.terminated && report.unstarted.is_empty(), "{report:?}");
    assert_eq!(logged(&open(&path)), Vec::from_iter(0..100));
}

#[test]
fn a_failed_statement_leaves_the_connection_in_service() {
    let (_dir, path) = database();
    let writer = fixed(2).serial(open(&path), 8);
    let writes = [1, 1, 2].map(|n| writer.submit(insert(n)));
    assert_eq!(writes.map(|write| outcome(write).unwrap().is_ok()), [true, false, true]);
    assert_eq!(logged(&block_on(writer.close()).unwrap()), [1, 2]);
}

#[test]
fn nothing_commits_a_transaction_that_a_panic_left_half_done() {
    let ((_dir, path), pool) = (database(), fixed(2));
    let writer = pool.serial(open(&path), 8);
    let half = writer.submit(|db| {
        db.execute_batch("BEGIN; INSERT INTO log VALUES (1)").unwrap();
        panic!("boom")
    });
    let commit = writer.submit(|db| db.execute_batch("COMMIT").unwrap());
    assert_eq!([half, commit].map(outcome), [Err(Panicked), Err(Poisoned)]);

    drop(writer);
    terminate(&pool);
    let mut db = open(&path);
    insert(2)(&mut db).unwrap();
    assert_eq!(logged(&db), [2]);
}

#[test]
fn recovery_rolls_back_what_a_panic_left_half_done_and_the_connection_serves_on() {
    let (_dir, path) = database();
    let writer = fixed(2).serial_with_recovery(open(&path), 8, |db| {
        if !db.is_autocommit() {
            db.execute_batch("ROLLBACK").unwrap();
        }
    });
    let [before, half, outside, after] = [
        writer.submit(insert(1)),
        writer.submit(|db| {
            db.execute_batch("BEGIN; INSERT INTO log VALUES (2)")?;
            panic!("boom")
        }),
        writer.submit(|_| panic!("outside a transaction")),
        writer.submit(insert(3)),
    ];
    assert_eq!([half, outside].map(outcome), [Err(Panicked), Err(Panicked)]);
    assert_eq!([before, after].map(outcome), [Ok(Ok(1)), Ok(Ok(1))]);
    // Another connection sees only what is committed, and can write only if no lock is left.
    let mut other = open(&path);
    insert(4)(&mut other).unwrap();
    assert_eq!(logged(&other), [1, 3, 4]);
}

#[test]
fn dropping_a_run_interrupts_its_query_and_the_line_moves_on() {
    let ((_dir, path), started) = (database(), Gate::new());
    let (writer, arrive) = (fixed(2).serial(open(&path), 8), started.job());
    started.open();
    let mut endless = task::spawn(writer.run(move |db| {
        let handle = db.get_interrupt_handle();
        let query = || (arrive(), db.execute_batch(&format!("{ENDLESS} SELECT max(n) FROM t")));
        current::interruptible(move || handle.interrupt(), query)
    }));
    assert_pending!(endless.poll());
    let next = writer.submit(insert(1));
    started.wait_for(1);
    drop(endless);
    assert_eq!(outcome(next), Ok(Ok(1)));
}

#[test]
fn readers_open_one_connection_for_each_thread_once_the_file_exists() {
    let (dir, pool, opened, gate) = (tempdir().unwrap(), fixed(3), Journal::new(), Gate::new());
    let (path, journal) = (dir.path().join("late.db"), opened.clone());
    let reader = WorkerLocal::try_new(move || {
        Connection::open_with_flags(&path, OpenFlags::SQLITE_OPEN_READ_ONLY)
            .inspect(|_| journal.push(()))
    });
    let read = move || reader.try_with(|db| Ok::<_, BoxError>(logged(db))).ok();
    assert_eq!(outcome(pool.submit(read.clone())), Ok(None));

    let create = "CREATE TABLE log (n); INSERT INTO log VALUES (7)";
    open(&dir.path().join("late.db")).execute_batch(create).unwrap();
    let mut reads = task::spawn(pool.invoke_all([(); 30].map(|()| gate.then(read.clone()))));
    assert_pending!(reads.poll());
    gate.wait_for(3);
    gate.open();
    assert_eq!(kinds(block_on(reads)), vec![Ok(Some(vec![7])); 30]);
    assert_eq!(opened.entries().len(), 3);
}

#[test]
fn invalidate_moves_every_reader_to_a_new_file() {
    let (pool, [(_old_dir, old), (_new_dir, new)]) = (fixed(3), [database(), database()]);
    insert(1)(&mut open(&old)).unwrap();
    insert(2)(&mut open(&new)).unwrap();
    let (path, opened) = (Arc::new(Mutex::new(old)), Journal::new());
    let (current, journal) = (Arc::clone(&path), opened.clone());
    let reader = WorkerLocal::new(move || (journal.push(()), open(&current.lock().unwrap())).1);
    let read_on_each_thread = || {
        let gate = Gate::new();
        let reads = [(); 3].map(|()| reader.clone());
        let reads = reads.map(|it| pool.submit(gate.then(move || it.with(|db| logged(db)[0]))));
        gate.wait_for(3);
        gate.open();
        reads.map(outcome)
    };

    assert_eq!(read_on_each_thread(), [Ok(1); 3]);
    *path.lock().unwrap() = new;
    assert_eq!(read_on_each_thread(), [Ok(1); 3]);
    reader.invalidate();
    assert_eq!([read_on_each_thread(), read_on_each_thread()], [[Ok(2); 3]; 2]);
    assert_eq!(opened.entries().len(), 6);
}

#[test]
fn a_cursor_streams_every_row() {
    let rows = rows(&fixed(1), format!("{ENDLESS} SELECT n FROM t LIMIT 1000"));
    assert_eq!(block_on(rows.collect::<Vec<_>>()), (0..1000).map(Ok).collect::<Vec<_>>());
}

#[test]
fn a_cursor_that_fails_midway_ends_with_its_error() {
    let sql = format!("{ENDLESS} SELECT iif(n < 2, n, json('{{' || n)) FROM t");
    let rows: Vec<_> = block_on(rows(&fixed(1), sql).collect());
    assert_eq!(rows, [Ok(0), Ok(1), Err("malformed JSON".to_owned())]);
}

#[test]
fn dropping_an_endless_cursor_frees_its_thread() {
    let pool = fixed(1);
    let rows = rows(&pool, format!("{ENDLESS} SELECT n FROM t")).take(3);
    assert_eq!(block_on(rows.collect::<Vec<_>>()), [Ok(0), Ok(1), Ok(2)]);
    wait_for_counts!(pool, accepted: 1, completed: 1);
}
