//! The connections, and the queries that run on them.

use std::time::Duration;

use millpond::{Resources, ThreadPool, current};
use postgres::types::Type;
use postgres::{Client, Config, Error, GenericClient, NoTls};

/// How many jobs may be in line before `submit` refuses more.
const BACKLOG: usize = 1000;
/// A server that has vanished answers nothing, and must not keep a thread for long.
const PATIENCE: Duration = Duration::from_secs(5);

pub const ACCOUNTS: i32 = 10_000;

/// Up to `limit` connections, which open as they are needed.
pub fn connections(pool: &ThreadPool, mut config: Config, limit: usize) -> Resources<Client> {
    config.connect_timeout(PATIENCE);
    pool.resources(limit, BACKLOG, move || config.connect(NoTls), |client| check(client).is_ok())
}

/// A round trip. `is_closed` would learn of a restart only from a query that fails.
pub fn check(client: &mut Client) -> Result<(), Error> {
    client.is_valid(PATIENCE)
}

/// Runs `queries`, and has the server stop them if the job is cancelled.
pub fn cancellable<T>(
    client: &mut Client,
    queries: impl FnOnce(&mut Client) -> Result<T, Error>,
) -> anyhow::Result<T> {
    let token = client.cancel_token();
    Ok(current::interruptible(move || _ = token.cancel_query(NoTls), || queries(client))??)
}

/// Creates the accounts, numbered from 0, with nothing in them.
pub fn create_accounts(client: &mut Client) -> Result<(), Error> {
    client.batch_execute(&format!(
        "CREATE TABLE accounts (id int PRIMARY KEY, balance bigint NOT NULL);
         INSERT INTO accounts SELECT id, 0 FROM generate_series(0, {ACCOUNTS} - 1) AS id;
         ANALYZE accounts;"
    ))
}

pub fn balance(client: &mut Client, account: i32) -> Result<i64, Error> {
    let query = "SELECT balance FROM accounts WHERE id = $1";
    client.query_typed_one(query, &[(&account, Type::INT4)])?.try_get(0)
}

/// Gives the new balance.
pub fn deposit(client: &mut impl GenericClient, account: i32, amount: i64) -> Result<i64, Error> {
    let query = "UPDATE accounts SET balance = balance + $2 WHERE id = $1 RETURNING balance";
    client.query_typed_one(query, &[(&account, Type::INT4), (&amount, Type::INT8)])?.try_get(0)
}

/// A transaction is one job: all of it runs on one connection, and a graceful shutdown waits for it.
pub fn transfer(client: &mut Client, from: i32, to: i32, amount: i64) -> Result<(), Error> {
    let mut changes = [(from, -amount), (to, amount)];
    // Locking rows in order keeps two transfers from deadlocking.
    changes.sort_unstable();
    let mut transaction = client.transaction()?;
    for (account, amount) in changes {
        deposit(&mut transaction, account, amount)?;
    }
    transaction.commit()
}

/// How many clients the server has, apart from this one.
pub fn other_clients(client: &mut Client) -> Result<i64, Error> {
    let query = "SELECT count(*) - 1 FROM pg_stat_activity WHERE backend_type = 'client backend'";
    client.query_one(query, &[])?.try_get(0)
}
