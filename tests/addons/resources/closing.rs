//! When and where values are closed.

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use millpond::{Builder, ErrorKind, Resources, ThreadPool, current};
use tokio::runtime::Handle;

use super::server::{Connection, Server};
use super::{Held, open_idle, query};
use crate::common::{MS, outcome};
use crate::support::{
    Gate, Journal, OnDrop, WATCHDOG, block_on, fixed, gated, terminate, wait_for_eq, wait_until,
};

#[test]
fn the_value_of_a_job_that_panics_is_closed_before_its_handle_resolves() {
    let server = Server::new();
    let db = server.resources(&fixed(1), 1);
    assert_eq!(outcome(db.run(|_| panic!("boom"))), Err::<(), _>(ErrorKind::Panicked));
    assert_eq!((server.closed(), db.len(), query(&db)), (vec![1], 0, Ok(2)));
}

#[test]
fn a_value_is_closed_if_an_interrupt_of_its_job_was_called() {
    let server = Server::new();
    let db = server.resources(&fixed(1), 1);
    let job = db.run(|_| {
        let (interrupt, calls) = mpsc::channel();
        let body = || (current::token().cancel(), calls.recv_timeout(WATCHDOG)).1;
        current::interruptible(move || _ = interrupt.send(()), body)
    });
    assert_eq!(outcome(job), Ok(Ok(Ok(()))));
    assert_eq!((server.closed(), query(&db)), (vec![1], Ok(2)));
}

#[test]
fn a_value_is_kept_if_its_job_was_cancelled_but_not_interrupted() {
    let db = Server::new().resources(&fixed(1), 1);
    let job = db.run(|_| {
        let before = current::interruptible(|| (), || ());
        current::token().cancel();
        (before.is_ok(), current::interruptible(|| (), || ()).is_ok())
    });
    assert_eq!((outcome(job), query(&db)), (Ok((true, false)), Ok(1)));
}

#[test]
fn an_idle_value_is_closed_though_no_job_comes_and_no_thread_is_free() {
    let (pool, server) = (fixed(1), Server::new());
    let db = server.resources(&pool, 1);
    db.set_max_idle(50 * MS);
    let last_used = block_on(db.run(|_| Instant::now())).unwrap();
    let (gate, _) = gated(&pool);
    wait_for_eq(|| server.closed(), vec![1]);
    assert!(last_used.elapsed() >= 50 * MS);
    assert_eq!((db.len(), db.idle()), (0, 0));
    gate.open();
}

#[test]
fn values_that_a_light_load_no_longer_needs_are_closed() {
    let server = Server::new();
    let db = server.resources(&fixed(4), 4);
    open_idle(&db, 4);
    db.set_max_idle(100 * MS);
    wait_until("one is left", || query(&db).is_ok() && server.connections() == 1);
}

#[test]
fn a_value_that_is_used_all_the_time_is_closed_when_it_is_too_old() {
    let (db, start) = (Server::new().resources(&fixed(1), 1), Instant::now());
    db.set_max_age(50 * MS);
    wait_until("it is replaced", || query(&db) == Ok(2));
    assert!(start.elapsed() >= 50 * MS);
}

#[test]
fn each_rule_applies_to_open_values_but_spares_one_until_its_job_ends() {
    let rules: [fn(&Resources<Connection>); 4] = [
        |db| db.set_max_idle(Duration::ZERO),
        |db| db.set_max_age(Duration::ZERO),
        |db| db.set_max_age(30 * MS),
        Resources::invalidate,
    ];
    for apply in rules {
        let server = Server::new();
        let db = server.resources(&fixed(2), 2);
        let held = Held::new(&db);
        assert_eq!(query(&db), Ok(2));
        apply(&db);
        wait_for_eq(|| server.closed(), vec![2]);
        assert_eq!((db.len(), held.release()), (1, 1));
        assert_eq!((db.len(), server.closed(), query(&db)), (0, vec![2, 1], Ok(3)));
    }
}

#[test]
fn by_default_a_value_may_idle_for_a_minute_and_live_for_half_an_hour() {
    let text = format!("{:?}", Server::new().resources(&fixed(1), 1));
    assert!(text.contains("max_idle: 60s, max_age: 1800s"), "{text}");
}

#[test]
fn the_longest_duration_calls_off_a_limit_that_was_set() {
    let server = Server::new();
    let db = server.resources(&fixed(1), 1);
    // On a slow machine the limits can pass before they are lifted.
    let number = loop {
        db.set_max_idle(30 * MS);
        db.set_max_age(30 * MS);
        let number = query(&db);
        db.set_max_idle(Duration::MAX);
        db.set_max_age(Duration::MAX);
        if db.idle() == 1 {
            break number;
        }
    };
    thread::sleep(60 * MS);
    assert_eq!(query(&db), number);
}

#[test]
fn a_value_that_was_being_opened_during_invalidate_serves_only_its_opener() {
    let server = Server::new();
    let (db, opening) = (server.resources(&fixed(1), 1), server.gate_opens());
    let opener = db.submit(Connection::query);
    opening.wait_for(1);
    assert_eq!(db.len(), 0);
    db.invalidate();
    opening.open();
    assert_eq!([outcome(opener), query(&db), query(&db)], [Ok(1), Ok(2), Ok(2)]);
}

#[test]
fn a_value_that_is_being_closed_counts_against_the_limit() {
    let (pool, server) = (fixed(2), Server::new());
    let (db, closing) = (server.resources(&pool, 1), server.gate_closes());
    open_idle(&db, 1);
    db.invalidate();
    closing.wait_for(1);
    let next = db.submit(Connection::query);
    wait_for_eq(|| pool.running_jobs().len(), 1);
    thread::sleep(20 * MS);
    assert_eq!((server.attempts(), db.len()), (1, 0));
    closing.open();
    assert_eq!(outcome(next), Ok(2));
}

#[test]
fn values_are_closed_once_the_last_clone_and_its_jobs_have_gone() {
    let (pool, server) = (fixed(2), Server::new());
    let db = server.resources(&pool, 2);
    open_idle(&db, 2);
    let held = Held::new(&db);
    drop(db);
    held.release();
    wait_for_eq(|| server.connections(), 0);
    assert!(!pool.is_shutdown());
}

#[test]
fn termination_and_its_hook_wait_for_every_value_though_clones_live_on() {
    let (server, left_at_the_hook) = (Server::new(), Journal::new());
    let (same, note) = (server.clone(), left_at_the_hook.clone());
    let builder = Builder::fixed(3).on_terminated(move || note.push(same.connections()));
    let (pool, closing) = (builder.build().unwrap(), server.gate_closes());
    let [kept, invalidated, dropped] = [(); 3].map(|()| server.resources(&pool, 3));
    [&kept, &invalidated, &dropped].into_iter().for_each(|db| open_idle(db, 2));
    invalidated.invalidate();
    drop(dropped);

    pool.shutdown();
    closing.wait_for(6);
    assert!(!block_on(pool.await_termination_timeout(10 * MS)));
    closing.open();
    terminate(&pool);
    assert_eq!((left_at_the_hook.entries(), kept.len()), (vec![0], 0));
    assert_eq!(query(&kept), Err(ErrorKind::ShutDown));
}

#[test]
fn termination_waits_for_the_value_of_resources_that_have_gone() {
    let (pool, server) = (fixed(1), Server::new());
    let closing = server.gate_closes();
    open_idle(&server.resources(&pool, 1), 1);
    closing.wait_for(1);
    pool.shutdown();
    assert!(!block_on(pool.await_termination_timeout(50 * MS)));
    closing.open();
    terminate(&pool);
}

#[test]
fn termination_finds_the_values_among_many_resources_that_have_come_and_gone() {
    let (pool, server) = (fixed(1), Server::new());
    let all = (0..100).map(|_| server.resources(&pool, 1)).inspect(|db| open_idle(db, 1));
    let _kept: Vec<_> = all.step_by(7).collect();
    terminate(&pool);
    assert_eq!(server.connections(), 0);
}

#[test]
fn the_line_keeps_its_value_after_shutdown() {
    let (pool, server) = (fixed(2), Server::new());
    let db = server.resources(&pool, 1);
    let (held, line) = (Held::new(&db), [(); 5].map(|()| db.submit(Connection::query)));
    pool.shutdown();
    held.release();
    assert_eq!(line.map(outcome), [Ok(1); 5]);
    terminate(&pool);
    assert_eq!(server.closed(), [1]);
}

#[test]
fn only_workers_and_helpers_open_check_and_close() {
    let endings: [fn(&ThreadPool, Resources<Connection>) -> _; 5] = [
        |_, db| (drop(db), None).1,
        |_, db| (db.invalidate(), Some(db)).1,
        |_, db| (db.set_max_age(Duration::ZERO), Some(db)).1,
        |pool, db| (pool.shutdown(), Some(db)).1,
        |pool, db| (pool.shutdown_now(), Some(db)).1,
    ];
    for end in endings {
        let (pool, server) = (Builder::elastic(1).name("db").keep_alive(MS).build(), Server::new());
        let pool = pool.unwrap();
        let db = server.resources(&pool, 1);
        assert_eq!([query(&db), query(&db)], [Ok(1), Ok(1)]);
        // With no worker left, a shutdown's own caller finds that the pool is done.
        wait_for_eq(|| pool.stats().threads, 0);
        let _db = end(&pool, db);
        wait_for_eq(|| server.connections(), 0);
        let threads = server.threads();
        let is_the_pools = |name: &String| name.starts_with("db-") || name == "millpond:help";
        assert!(threads.len() == 3 && threads.iter().all(is_the_pools), "{threads:?}");
    }
}

#[tokio::test]
async fn a_destructor_on_a_helper_finds_the_runtime_of_the_job_that_opened_its_value() {
    let (runtimes, closed) = (Journal::new(), Gate::new());
    closed.open();
    let (note, arrive) = (runtimes.clone(), closed.clone());
    let open = move || {
        let (note, arrive) = (note.clone(), arrive.clone());
        Ok::<_, String>(OnDrop::new(move || {
            note.push(Handle::try_current().ok().map(|runtime| runtime.id()));
            arrive.pass();
        }))
    };
    fixed(1).resources(1, 0, open, |_| true).run(|_| ()).await.unwrap();
    closed.wait_for(1);
    assert_eq!(runtimes.entries(), [Some(Handle::current().id())]);
}
