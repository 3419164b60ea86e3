//! The schema and its queries. Every function here blocks.

use std::path::Path;

use rusqlite::{Connection, OpenFlags, OptionalExtension, Result};
use serde::Serialize;

#[derive(Debug, Serialize)]
pub struct User {
    pub id: i64,
    pub name: String,
    #[serde(skip)]
    pub password_hash: String,
}

/// Opens the database for writing, and creates it if need be.
pub fn open_writer(path: &Path) -> Result<Connection> {
    let db = Connection::open(path)?;
    // With a write-ahead log, readers never wait for the writer.
    db.execute_batch(
        "PRAGMA journal_mode = WAL;
         CREATE TABLE IF NOT EXISTS users (
             id INTEGER PRIMARY KEY,
             name TEXT NOT NULL UNIQUE,
             password_hash TEXT NOT NULL
         );",
    )?;
    Ok(db)
}

pub fn open_reader(path: &Path) -> Result<Connection> {
    Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)
}

/// Returns the new user, or `None` if the name is taken.
pub fn insert_user(db: &Connection, name: String, password_hash: String) -> Result<Option<User>> {
    let inserted = db
        .prepare_cached("INSERT OR IGNORE INTO users (name, password_hash) VALUES (?1, ?2)")?
        .execute((&name, &password_hash))?;
    Ok((inserted == 1).then(|| User { id: db.last_insert_rowid(), name, password_hash }))
}

pub fn find_user(db: &Connection, name: &str) -> Result<Option<User>> {
    db.prepare_cached("SELECT id, name, password_hash FROM users WHERE name = ?1")?
        .query_one([name], |row| {
            Ok(User { id: row.get(0)?, name: row.get(1)?, password_hash: row.get(2)? })
        })
        .optional()
}

/// Counts the pairs of users of whom one's name contains the other's.
///
/// This takes quadratic time: it is the report that was quick until the table grew.
pub fn count_lookalikes(db: &Connection) -> Result<i64> {
    db.query_one(
        "SELECT count(*) FROM users a JOIN users b ON a.id <> b.id AND instr(a.name, b.name)",
        [],
        |row| row.get(0),
    )
}
