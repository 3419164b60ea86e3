//! Durable inserts into a SQLite file: a commit for each, against the recipe for group commit.
//!
//! `cargo bench --bench group_commit [-- FILTER...]`

mod common;
#[path = "../examples/group_commit.rs"]
#[allow(dead_code, reason = "its `main`")]
mod recipe;

use std::time::{Duration, Instant};

use common::Filter;
use common::report::{self, Table};
use common::rounds::{interleave, median};
use millpond::Builder;
use recipe::Writer;
use rusqlite::Connection;
use tokio::runtime::Runtime;
use tokio::task::JoinSet;

const ROUNDS: usize = 5;
const WINDOW: Duration = Duration::from_millis(500);

fn insert(db: &Connection) -> rusqlite::Result<usize> {
    db.prepare_cached("INSERT INTO log VALUES ('a line of an ordinary length')")?.execute([])
}

/// Inserts per second, from `callers` that each await one at a time.
async fn measure(journal: &str, callers: usize, is_grouped: bool) -> f64 {
    // The system's temporary folder may be in memory, where a commit costs nothing.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let db = Connection::open(folder.path().join("log.db")).unwrap();
    let schema = format!(
        "PRAGMA journal_mode = {journal}; PRAGMA synchronous = FULL; CREATE TABLE log (line)"
    );
    db.execute_batch(&schema).unwrap();
    let serial = Builder::fixed(1).build().unwrap().serial(db, callers);
    let writer = Writer::spawn(serial.clone(), 256);

    let start = Instant::now();
    let caller = |_| {
        let (serial, writer) = (serial.clone(), writer.clone());
        async move {
            let mut rows = 0;
            while start.elapsed() < WINDOW {
                rows += if is_grouped {
                    writer.write(insert).await.unwrap()
                } else {
                    serial.run(|db| insert(db)).await.unwrap().unwrap()
                };
            }
            rows
        }
    };
    let rows: usize = JoinSet::from_iter((0..callers).map(caller)).join_all().await.iter().sum();
    let elapsed = start.elapsed();

    let db = serial.close().await.unwrap();
    assert_eq!(db.query_one("SELECT count(*) FROM log", [], |row| row.get(0)), Ok(rows as i64));
    rows as f64 / elapsed.as_secs_f64()
}

fn main() {
    let (filter, runtime) = (Filter::from_args(), Runtime::new().unwrap());
    report::print_hardware();
    let mut table = Table::new(
        format!("Inserts per second with `synchronous = FULL`, as medians of {ROUNDS} rounds."),
        ["Journal and callers", "A commit each", "Grouped", "Speed-up"],
    );
    for (journal, callers) in [("DELETE", 64), ("WAL", 64), ("DELETE", 1), ("WAL", 1)] {
        let name = format!("{journal}, {callers}");
        if filter.keeps(&name) {
            let samples = interleave(ROUNDS, &[false, true], |&is_grouped| {
                runtime.block_on(measure(journal, callers, is_grouped))
            });
            let [each, grouped] = [0, 1].map(|way| median(&samples[way], |&rate| rate));
            let rates = [each, grouped].map(|rate| report::count(rate as usize));
            table.row(&name, rates.into_iter().chain([report::ratio(grouped / each)]));
        }
    }
    table.print();
}
