//! Group commit: the writes that arrive during one commit share the next.
//!
//! `cargo run --example group_commit`

use std::sync::Arc;

use millpond::{Builder, Serial};
use rusqlite::{Connection, TransactionBehavior};
use tokio::sync::{mpsc, oneshot};

/// An `Arc`, since one failed commit is the error of many callers.
pub type Error = Arc<dyn std::error::Error + Send + Sync>;

type Write<T> = Box<dyn FnOnce(&Connection) -> rusqlite::Result<T> + Send>;
type Reply<T> = oneshot::Sender<Result<T, Error>>;

#[derive(Clone)]
pub struct Writer<T>(mpsc::Sender<(Write<T>, Reply<T>)>);

impl<T: Send + 'static> Writer<T> {
    /// Holds one group of up to `limit` writes, and as many for the next. Further callers wait.
    pub fn spawn(db: Serial<Connection>, limit: usize) -> Self {
        let (sender, mut requests) = mpsc::channel::<(Write<T>, Reply<T>)>(limit);
        tokio::spawn(async move {
            let mut group = Vec::new();
            // This takes whatever is there and waits for no more, so a lone write is not delayed.
            while requests.recv_many(&mut group, limit).await > 0 {
                let (writes, replies): (Vec<_>, Vec<_>) = group.drain(..).unzip();
                let committed = db.run(|db| commit(db, writes).map_err(shared)).await;
                match committed.unwrap_or_else(|error| Err(shared(error))) {
                    Ok(results) => {
                        replies.into_iter().zip(results).for_each(|(to, it)| _ = to.send(it))
                    }
                    Err(error) => {
                        replies.into_iter().for_each(|to| _ = to.send(Err(error.clone())))
                    }
                }
            }
        });
        Self(sender)
    }

    /// Gives `Ok` only once the write is committed. If this is dropped, it may still be.
    pub async fn write(
        &self,
        write: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, result) = oneshot::channel();
        // If the task has gone, this drops `reply`, which the next line reports.
        _ = self.0.send((Box::new(write), reply)).await;
        result.await.map_err(shared)?
    }
}

/// One transaction, with a savepoint for each write so that it fails alone.
fn commit<T>(
    db: &mut Connection,
    writes: Vec<Write<T>>,
) -> rusqlite::Result<Vec<Result<T, Error>>> {
    let mut transaction = db.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let mut results = Vec::new();
    for write in writes {
        let savepoint = transaction.savepoint()?;
        results.push(match write(&savepoint) {
            Ok(value) => savepoint.commit().map(|()| Ok(value))?,
            // Some errors, such as a full disk, make SQLite roll the whole transaction back.
            Err(error) if savepoint.is_autocommit() => return Err(error),
            Err(error) => savepoint.finish().map(|()| Err(shared(error)))?,
        });
    }
    transaction.commit()?;
    Ok(results)
}

fn shared(error: impl std::error::Error + Send + Sync + 'static) -> Error {
    Arc::new(error)
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let db = Connection::open(folder.path().join("fish.db"))?;
    db.execute_batch("CREATE TABLE fish (tag INTEGER)")?;

    let pool = Builder::fixed(1).build()?;
    let writer = Writer::spawn(pool.serial(db, 1), 256);
    let insert =
        |tag: i32| writer.write(move |db| db.execute("INSERT INTO fish VALUES (?1)", [tag]));
    let rows = futures::future::try_join_all((0..1000).map(insert)).await?;
    println!("{} inserts took {} commits", rows.len(), pool.stats().completed);
    Ok(())
}
