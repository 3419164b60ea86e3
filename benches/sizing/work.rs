//! The jobs.

use std::cell::OnceCell;
use std::hint::black_box;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use argon2::{Algorithm, Argon2, Params, Version};
use rusqlite::Connection;

use crate::server;

const ORDERS: u32 = 20_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    Hash,
    Query,
    Call,
    Nothing,
}

impl Work {
    pub fn name(self) -> &'static str {
        match self {
            Self::Hash => "argon2",
            Self::Query => "SQLite",
            Self::Call => "TCP client",
            Self::Nothing => "empty jobs",
        }
    }

    pub fn run(self, world: &World) {
        match self {
            Self::Hash => hash(),
            Self::Query => query(&world.database),
            Self::Call => server::call(world.server),
            Self::Nothing => {}
        }
    }
}

/// What the jobs read and call.
pub struct World {
    pub database: PathBuf,
    pub server: SocketAddr,
}

impl World {
    pub fn create(folder: &Path, server: SocketAddr) -> Self {
        let database = folder.join("orders.db");
        let fill = format!(
            "PRAGMA journal_mode = WAL;
             CREATE TABLE orders (id INTEGER PRIMARY KEY, cents INTEGER);
             WITH RECURSIVE ids(id) AS (SELECT 1 UNION SELECT id + 1 FROM ids WHERE id < {ORDERS})
             INSERT INTO orders SELECT id, id * 37 % 5000 FROM ids;"
        );
        Connection::open(&database).unwrap().execute_batch(&fill).unwrap();
        Self { database, server }
    }
}

fn hash() {
    let mut hash = [0; 32];
    Argon2::new(Algorithm::Argon2id, Version::V0x13, Params::new(4096, 2, 1, None).unwrap())
        .hash_password_into(black_box(b"a long passphrase"), b"a pinch of salt", &mut hash)
        .unwrap();
    black_box(hash);
}

/// Sums 500 rows, on this thread's connection.
fn query(database: &Path) {
    thread_local!(static CONNECTION: OnceCell<Connection> = const { OnceCell::new() });
    CONNECTION.with(|cell| {
        let connection = cell.get_or_init(|| Connection::open(database).unwrap());
        let sql = "SELECT sum(cents) FROM orders WHERE id > ?1 AND id <= ?1 + 500";
        let mut statement = connection.prepare_cached(sql).unwrap();
        let sum = statement.query_row([fastrand::u32(..ORDERS - 500)], |row| row.get::<_, i64>(0));
        black_box(sum.unwrap());
    });
}
