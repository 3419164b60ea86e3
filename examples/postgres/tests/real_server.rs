//! Each test has a PostgreSQL of its own.

use std::error::Error;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use millpond::{Builder, ErrorKind, JobHandle, Resources, ThreadPool};
use postgres::Client;
use postgres_example::db;
use postgres_example::server::Server;
use tokio::runtime::Runtime;
use tokio::time::timeout;

/// Longer than anything takes that works.
const WATCHDOG: Duration = Duration::from_secs(60);
const LIMIT: usize = 16;

fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < WATCHDOG, "gave up waiting for: {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

fn start(max_connections: usize, builder: Builder) -> (Server, ThreadPool, Resources<Client>) {
    let (server, pool) = (Server::start(max_connections).unwrap(), builder.build().unwrap());
    db::create_accounts(&mut server.connect().unwrap()).unwrap();
    let connections = db::connections(&pool, server.config(), LIMIT);
    (server, pool, connections)
}

fn read(connections: &Resources<Client>) -> anyhow::Result<i64> {
    Ok(connections.submit(|client| db::balance(client, 0)).blocking_join()??)
}

fn pay(connections: &Resources<Client>) -> JobHandle<Result<(), postgres::Error>> {
    connections.submit(|client| db::transfer(client, 1, 0, 1))
}

/// How many sessions wait for something of this type.
fn waiting_for(client: &mut Client, event_type: &str) -> i64 {
    let query = "SELECT count(*) FROM pg_stat_activity \
                 WHERE wait_event_type = $1 AND backend_type = 'client backend'";
    client.query_one(query, &[&event_type]).unwrap().get(0)
}

/// Holds up every transfer to or from account 1, until it is dropped.
fn lock_account_one(server: &Server) -> Client {
    let mut client = server.connect().unwrap();
    client.batch_execute("BEGIN; SELECT FROM accounts WHERE id = 1 FOR UPDATE").unwrap();
    client
}

#[test]
fn a_restart_while_idle_fails_no_query() {
    let (mut server, _pool, connections) = start(100, Builder::fixed(4));
    let (lock, payments) = (lock_account_one(&server), [(); 4].map(|()| pay(&connections)));
    until("four connections", || connections.len() == 4);
    drop(lock);
    payments.into_iter().for_each(|payment| payment.blocking_join().unwrap().unwrap());
    assert_eq!(connections.idle(), 4);

    server.start_again().unwrap();
    let payments = [(); 100].map(|()| pay(&connections));
    payments.into_iter().for_each(|payment| payment.blocking_join().unwrap().unwrap());
    assert_eq!(read(&connections).unwrap(), 104);
}

#[test]
fn a_restart_under_load_is_over_within_two_seconds_of_the_servers_return() {
    let (mut server, pool, connections) = start(100, Builder::adaptive(LIMIT));
    let (is_over, was_unavailable) = (AtomicBool::new(false), AtomicBool::new(false));
    // Gives when its last failure ended, and when the first success after that did.
    let caller = || {
        let (start, mut failed, mut recovered) = (Instant::now(), None, None);
        while !is_over.load(SeqCst) && start.elapsed() < WATCHDOG {
            match read(&connections) {
                Ok(_) => _ = recovered.get_or_insert_with(Instant::now),
                Err(error) => {
                    (failed, recovered) = (Some(Instant::now()), None);
                    was_unavailable.fetch_or(error.is::<millpond::JobError>(), SeqCst);
                    thread::sleep(Duration::from_millis(1));
                }
            }
        }
        (failed, recovered)
    };
    thread::scope(|scope| {
        let callers = [(); 32].map(|()| scope.spawn(caller));
        until("the load to be under way", || pool.stats().completed > 500);
        server.stop().unwrap();
        until("callers to hear of it", || was_unavailable.load(SeqCst));
        server.start_again().unwrap();
        let deadline = Instant::now() + Duration::from_secs(2);
        thread::sleep(Duration::from_millis(2500));
        is_over.store(true, SeqCst);

        for (failed, recovered) in callers.map(|caller| caller.join().unwrap()) {
            let is_in_time = recovered.is_some_and(|recovered| recovered < deadline);
            assert!(is_in_time, "failed {failed:?}, recovered {recovered:?}, due {deadline:?}");
        }
    });
}

#[test]
fn while_the_server_is_down_a_job_is_unavailable_and_has_the_drivers_error() {
    let (mut server, _pool, connections) = start(100, Builder::fixed(1));
    read(&connections).unwrap();
    server.stop().unwrap();
    let error = pay(&connections).blocking_join().unwrap_err();
    assert_eq!((error.kind(), connections.len()), (ErrorKind::Unavailable, 0));
    assert!(error.source().unwrap().is::<postgres::Error>());
}

#[test]
fn with_max_connections_below_the_limit_no_query_fails() {
    for builder in [Builder::fixed(LIMIT), Builder::adaptive(LIMIT)] {
        let (server, _pool, connections) = start(5, builder);
        let (lock, payments) = (lock_account_one(&server), [(); 300].map(|()| pay(&connections)));
        until("a refusal", || server.log().unwrap().contains("too many clients"));
        drop(lock);
        payments.into_iter().for_each(|payment| payment.blocking_join().unwrap().unwrap());
        assert_eq!(read(&connections).unwrap(), 300);
        assert!(connections.len() <= 5);
    }
}

#[test]
fn a_timeout_stops_a_running_query_and_its_connection_is_not_reused() {
    let (server, _pool, connections) = start(100, Builder::adaptive(LIMIT));
    let (runtime, mut observer) = (Runtime::new().unwrap(), server.connect().unwrap());
    let session = || {
        let job = connections.submit(|client| client.query_one("SELECT pg_backend_pid()", &[]));
        job.blocking_join().unwrap().unwrap().get::<_, i32>(0)
    };
    let first = session();
    assert_eq!(session(), first);

    let sleep = |client: &mut Client| client.batch_execute("SELECT pg_sleep(3600)");
    let mut slow = connections.run(move |client| db::cancellable(client, sleep));
    let moment = Duration::from_millis(10);
    // Only borrowed here, so that these timeouts do not drop it before its query has begun.
    until("the query to run", || {
        assert!(runtime.block_on(async { timeout(moment, &mut slow).await }).is_err());
        waiting_for(&mut observer, "Timeout") == 1
    });
    assert!(runtime.block_on(async { timeout(moment, slow).await }).is_err());

    until("its session to end", || db::other_clients(&mut observer).unwrap() == 0);
    assert!(server.log().unwrap().contains("canceling statement due to user request"));
    assert_ne!(session(), first);
}

#[test]
fn a_graceful_shutdown_commits_the_transaction_in_flight_and_leaves_no_connection() {
    let (server, pool, connections) = start(100, Builder::fixed(2));
    let (lock, mut observer) = (lock_account_one(&server), server.connect().unwrap());
    let in_flight = pay(&connections);
    until("its second update to wait", || waiting_for(&mut observer, "Lock") == 1);
    assert_eq!((read(&connections).unwrap(), connections.len(), connections.idle()), (0, 2, 1));

    let (runtime, same) = (Runtime::new().unwrap(), pool.clone());
    let shutdown = runtime.spawn(async move { same.shutdown_gracefully(WATCHDOG, WATCHDOG).await });
    until("the shutdown to begin", || pool.is_shutdown());
    drop(lock);
    assert!(runtime.block_on(shutdown).unwrap().terminated);

    in_flight.blocking_join().unwrap().unwrap();
    assert_eq!([0, 1].map(|account| db::balance(&mut observer, account).unwrap()), [1, -1]);
    until("no connection to be left", || db::other_clients(&mut observer).unwrap() == 0);
}

#[test]
fn the_program_runs() {
    let output = Command::new(env!("CARGO_BIN_EXE_postgres-example")).output().unwrap();
    let [printed, errors] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert!(output.status.success() && errors.is_empty(), "{printed}{errors}");
    assert!(printed.contains("The balance is 4000.") && printed.ends_with("left 0 open.\n"));
}
