//! Starts a throwaway server, and takes a pool of connections through load, a restart, a timeout and
//! a shutdown.

use std::time::Duration;

use anyhow::{Result, ensure};
use millpond::{Builder, Resources};
use postgres::Client;
use postgres_example::db;
use postgres_example::server::Server;
use tokio::task::{JoinSet, block_in_place};
use tokio::time::timeout;

/// The only size that there is to choose, and it need only be generous.
const LIMIT: usize = 64;
const TRANSFERS: i32 = 2000;

#[tokio::main]
async fn main() -> Result<()> {
    let mut server = block_in_place(|| Server::start(100))?;
    let pool = Builder::adaptive(LIMIT).name("db").build()?;
    let connections = db::connections(&pool, server.config(), LIMIT);
    connections.run(db::create_accounts).await??;

    pay_account_zero(&connections).await?;
    println!("{TRANSFERS} transfers at once took {} of {LIMIT} connections.", connections.len());

    block_in_place(|| server.start_again())?;
    pay_account_zero(&connections).await?;
    let balance = connections.run(|client| db::balance(client, 0)).await??;
    println!("The server restarted, and none of as many more failed. The balance is {balance}.");

    let sleep = |client: &mut Client| client.batch_execute("SELECT pg_sleep(3600)");
    let slow = connections.run(move |client| db::cancellable(client, sleep));
    ensure!(timeout(Duration::from_millis(500), slow).await.is_err(), "an hour's query has ended");
    pool.wait_idle().await;
    println!("A timeout stopped a query that would have taken an hour.");

    let last = connections.submit(|client| db::transfer(client, 1, 0, 1));
    let report = pool.shutdown_gracefully(Duration::from_secs(20), Duration::from_secs(5)).await;
    ensure!(report.terminated, "jobs are stuck: {:?}", report.stuck);
    last.await??;
    println!("A shutdown let the last transfer commit, and left {} open.", connections.len());

    block_in_place(|| server.stop())
}

async fn pay_account_zero(connections: &Resources<Client>) -> Result<()> {
    let pay = |from| connections.run(move |client| db::transfer(client, from, 0, 1));
    for transfer in (1..=TRANSFERS).map(pay).collect::<JoinSet<_>>().join_all().await {
        transfer??;
    }
    Ok(())
}
