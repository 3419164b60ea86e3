//! A server that is down, or that has too many clients.

use std::error::Error;
use std::io;
use std::thread;
use std::time::Instant;

use millpond::{Builder, ErrorKind, JobHandle, Resources, ThreadPool};
use tracing::Level;

use super::server::{Connection, Server};
use super::{Held, open_idle, query};
use crate::common::{MS, outcome};
use crate::support::{
    Drops, Gate, Journal, Logs, block_on, fixed, terminate, wait_for_eq, wait_until,
};

/// Resources whose only connection is held, and a job that has failed to open another.
fn refused(pool: &ThreadPool) -> (Server, Resources<Connection>, Held, JobHandle<usize>) {
    let server = Server::taking(1);
    let db = server.resources(pool, 8);
    let (held, waiter) = (Held::new(&db), db.submit(Connection::query));
    wait_until("it has tried", || server.refusals_dropped() > 0);
    (server, db, held, waiter)
}

/// Gives those that have started time to ask for a value, which shows nowhere.
fn wait_for_running(pool: &ThreadPool, jobs: usize) {
    wait_for_eq(|| pool.running_jobs().len(), jobs);
    thread::sleep(20 * MS);
}

#[test]
fn with_no_value_a_job_is_unavailable_and_the_next_tries_at_once() {
    let (server, drops) = (Server::taking(0), Drops::new());
    let db = server.resources(&Builder::fixed(1).name("db").build().unwrap(), 4);
    let capture = drops.track();
    let error = block_on(db.run(move |_| unreachable!("{capture:?}"))).unwrap_err();
    assert_eq!((error.kind(), error.is_retryable()), (ErrorKind::Unavailable, true));
    let message = r#"pool "db": job not run: cannot open a resource (too many clients)"#;
    assert_eq!((error.to_string().as_str(), drops.count()), (message, 1));
    let source = error.source().unwrap().downcast_ref::<io::Error>().unwrap();
    assert_eq!(source.kind(), io::ErrorKind::ConnectionRefused);

    // With a gap before each, these would take over half an hour.
    (0..1000).for_each(|_| assert_eq!(query(&db), Err(ErrorKind::Unavailable)));
    server.take(1);
    assert_eq!((query(&db), server.attempts()), (Ok(1), 1002));
}

#[test]
fn a_panic_in_open_is_a_failed_open() {
    let pool = fixed(1);
    let db = pool.resources(1, 0, || -> io::Result<()> { panic!("no driver") }, |()| true);
    let error = block_on(db.run(|()| ())).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unavailable);
    assert_eq!(error.source().unwrap().to_string(), "`open` panicked: no driver");
    assert_eq!(pool.stats().panicked, 0);
}

#[test]
fn a_server_that_takes_fewer_connections_than_there_are_threads_fails_no_query() {
    let server = Server::taking(4);
    let db = server.resources(&fixed(8), 8);
    let held = [(); 4].map(|()| Held::new(&db));
    let jobs: Vec<_> = (0..100).map(|_| db.submit(Connection::query)).collect();
    wait_until("one is refused", || server.attempts() > 4);
    held.into_iter().for_each(|job| _ = job.release());
    block_on(futures::future::try_join_all(jobs)).unwrap();
    assert_eq!(db.len(), 4);
}

#[test]
fn waiters_are_served_in_order_and_ahead_of_later_jobs() {
    let (pool, server, order) = (fixed(5), Server::taking(1), Journal::new());
    let db = server.resources(&pool, 5);
    let submit = |number| {
        let note = order.job(number);
        db.submit(move |_| note())
    };
    // While one open is stuck no other is tried, so the waiters do nothing but wait.
    let (held, stuck) = (Held::new(&db), server.gate_opens());
    let opener = db.submit(Connection::query);
    stuck.wait_for(1);
    let waiters = [0, 1, 2].map(|number| {
        let (opening, waiter) = (server.gate_opens(), submit(number));
        opening.wait_for(1);
        (opening, waiter)
    });
    for (refused, (opening, _)) in waiters.iter().rev().enumerate() {
        opening.open();
        wait_for_eq(|| server.refusals_dropped(), refused + 1);
    }

    // It is for the thread that gives the value back, which is awake already.
    let later = submit(3);
    held.release();
    assert_eq!((outcome(later), order.entries()), (Ok(()), vec![0, 1, 2, 3]));
    stuck.open();
    assert_eq!((outcome(opener), server.attempts()), (Ok(1), 5));
}

#[test]
fn the_wait_ends_on_cancel_or_at_a_deadline_without_running_the_closure() {
    let pool = fixed(4);
    let (_, db, held, waiter) = refused(&pool);
    let never = |_: &mut Connection| unreachable!();
    let next = db.submit(Connection::query);
    wait_for_running(&pool, 3);
    assert_eq!(
        outcome(db.job().start_within(50 * MS).run(never)),
        Err::<(), _>(ErrorKind::Expired)
    );
    let limited = db.job().cancel_after_running(10 * MS).run(never);
    assert_eq!(outcome(limited), Err::<(), _>(ErrorKind::Cancelled));
    waiter.cancel();
    assert_eq!(outcome(waiter), Err(ErrorKind::Cancelled));
    held.release();
    assert_eq!(outcome(next), Ok(1));
}

#[test]
fn shutdown_now_ends_the_wait_and_shutdown_does_not() {
    let pool = fixed(2);
    let (_, _db, held, waiter) = refused(&pool);
    pool.shutdown();
    assert_eq!((held.release(), outcome(waiter)), (1, Ok(1)));

    let pool = fixed(2);
    let (server, _db, held, waiter) = refused(&pool);
    pool.shutdown_now();
    assert_eq!((outcome(waiter), held.release()), (Err(ErrorKind::Cancelled), 1));
    terminate(&pool);
    assert_eq!(server.connections(), 0);
}

#[test]
fn a_waiter_that_is_cancelled_as_its_retry_succeeds_leaves_the_value_to_others() {
    let (server, db, held, waiter) = refused(&fixed(2));
    let retry = server.gate_opens();
    retry.wait_for(1);
    waiter.cancel();
    server.take(2);
    retry.open();
    assert_eq!(
        (outcome(waiter), query(&db), held.release()),
        (Err(ErrorKind::Cancelled), Ok(2), 1)
    );
}

#[test]
fn a_job_waits_for_another_open_and_shares_its_fate() {
    for (takes, fate) in [(0, Err(ErrorKind::Unavailable)), (1, Ok(1))] {
        let server = Server::taking(0);
        let (db, slow) = (server.resources(&fixed(2), 2), server.gate_opens());
        let opener = db.submit(Connection::query);
        slow.wait_for(1);
        server.gate_opens().open();
        let waiter = db.submit(Connection::query);
        wait_for_eq(|| server.refusals_dropped(), 1);
        assert!(!waiter.is_finished());

        server.take(takes);
        slow.open();
        assert_eq!([outcome(opener), outcome(waiter)], [fate; 2]);
    }
}

#[test]
fn waiters_are_unavailable_once_the_last_value_has_broken() {
    let pool = fixed(4);
    let (server, db, held, first) = refused(&pool);
    let others = [(); 2].map(|()| db.submit(Connection::query));
    server.take(0);
    server.restart();
    held.release();
    assert_eq!(outcome(first), Err(ErrorKind::Unavailable));
    assert_eq!((others.map(outcome), db.len()), ([Err(ErrorKind::Unavailable); 2], 0));
}

#[test]
fn a_job_that_is_refused_while_a_value_is_being_closed_waits_for_its_place() {
    let server = Server::taking(1);
    let (db, closing) = (server.resources(&fixed(1), 4), server.gate_closes());
    open_idle(&db, 1);
    db.invalidate();
    let next = db.submit(Connection::query);
    wait_until("it has tried again", || server.attempts() >= 3);
    closing.open();
    assert_eq!(outcome(next), Ok(2));
}

#[test]
fn a_refusal_that_arrives_after_the_close_that_caused_it_is_not_final() {
    let (server, refusal) = (Server::taking(1), Gate::new());
    let (open, on_its_way) = (server.open(), refusal.clone());
    let open = move || open().inspect_err(|_| on_its_way.pass());
    let (db, closing) = (fixed(1).resources(4, 8, open, |_| true), server.gate_closes());
    open_idle(&db, 1);
    db.invalidate();
    let next = db.submit(Connection::query);
    refusal.wait_for(1);
    closing.open();
    wait_for_eq(|| server.connections(), 0);
    // Gives the pool time to count the close, which shows nowhere.
    thread::sleep(20 * MS);
    refusal.open();
    assert_eq!(outcome(next), Ok(2));
}

#[test]
fn opens_are_tried_at_gaps_that_double_until_one_succeeds() {
    let pool = fixed(6);
    let (server, db, held, first) = refused(&pool);
    wait_until("it has tried again", || server.attempts() >= 3);
    let others = [(); 4].map(|()| db.submit(Connection::query));
    wait_until("it has tried twice more", || server.attempts() >= 5);
    let times = server.attempt_times();
    for (pair, least) in times[1..].windows(2).zip([100, 200, 400]) {
        assert!(pair[1] - pair[0] >= least * MS, "{:?}", pair[1] - pair[0]);
    }
    // Cancelling the one who tries leaves that to the next.
    first.cancel();
    server.take(8);
    others.into_iter().for_each(|job| assert!(outcome(job).is_ok()));

    let opening = server.gate_opens();
    db.invalidate();
    let together = [(); 3].map(|()| db.submit(Connection::query));
    opening.wait_for(3);
    opening.open();
    together.into_iter().for_each(|job| assert!(outcome(job).is_ok()));
    held.release();
}

#[test]
fn with_no_value_opens_are_still_tried_one_at_a_time() {
    let (pool, server) = (fixed(4), Server::taking(0));
    let db = server.resources(&pool, 4);
    assert_eq!(query(&db), Err(ErrorKind::Unavailable));
    let (opening, jobs) = (server.gate_opens(), [(); 4].map(|()| db.submit(Connection::query)));
    opening.wait_for(1);
    wait_for_running(&pool, 4);
    assert_eq!(opening.arrivals(), 1);
    opening.open();
    assert_eq!(jobs.map(outcome), [Err(ErrorKind::Unavailable); 4]);
}

#[test]
fn an_adaptive_pool_does_not_take_failed_opens_for_progress() {
    let pool = Builder::adaptive(256).build().unwrap();
    let first_limit = pool.thread_limit();
    // Each further thread would fail more of these in a second.
    let open = move || {
        thread::sleep(5 * MS);
        Err::<(), _>("timeout")
    };
    // With one each, nothing has a failed open wait for another.
    let all: Vec<_> = (0..256).map(|_| pool.resources(1, 0, open, |()| true)).collect();
    for db in &all {
        (0..100).for_each(|_| drop(db.force_submit(|()| ())));
    }
    wait_until("the pool has had time to grow", || pool.stats().completed > 400);
    assert!(pool.thread_limit() <= 2 * first_limit + 2, "{}", pool.thread_limit());
    pool.shutdown_now();
}

#[test]
fn a_server_that_is_down_does_not_take_threads_from_other_work() {
    let pool = Builder::adaptive(16).build().unwrap();
    let (gate, db) = (Gate::new(), Server::taking(0).resources(&pool, 1));
    (0..16).for_each(|_| drop(pool.submit(gate.job())));
    gate.wait_for(16);
    gate.open();
    block_on(pool.wait_idle());
    // As reports of overload, these would take the limit down to 1 within a second.
    let start = Instant::now();
    wait_until("many samples have been taken", || {
        assert_eq!(query(&db), Err(ErrorKind::Unavailable));
        start.elapsed() > 1000 * MS
    });
    assert!(pool.thread_limit() > 4, "{}", pool.thread_limit());
}

#[test]
fn failed_opens_are_logged_at_a_bounded_rate() {
    let logs = Logs::of("failed-opens");
    let pool = Builder::fixed(1).name("failed-opens").build().unwrap();
    let db = Server::taking(0).resources(&pool, 1);
    (0..500).for_each(|_| assert_eq!(query(&db), Err(ErrorKind::Unavailable)));
    terminate(&pool);
    let events = logs.containing("too many clients");
    assert!(events.iter().all(|event| event.level == Level::WARN) && events.len() < 250);
    assert_eq!(events.len() + logs.suppressed(Level::WARN), 500);
}
