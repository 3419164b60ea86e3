//! `Resources`: who gets which value, and what it has in common with any lane.

mod closing;
mod failed_opens;
mod server;

use std::time::Duration;

use millpond::{Builder, ErrorKind, JobHandle, Resources, current};
use tokio::sync::oneshot;

use self::server::{Connection, Server};
use crate::common::{MS, Overlap, outcome};
use crate::support::{Gate, Journal, block_on, fixed, gated, terminate, wait_for_eq};

/// Runs a job, and gives the number of its connection.
#[track_caller]
fn query(db: &Resources<Connection>) -> Result<usize, ErrorKind> {
    outcome(db.run(Connection::query))
}

/// A job that has a connection, and keeps it until it is released.
struct Held(Gate, JobHandle<usize>);

impl Held {
    #[track_caller]
    fn new(db: &Resources<Connection>) -> Self {
        let gate = Gate::new();
        let pass = gate.job();
        let job = db.submit(move |connection| {
            pass();
            connection.number
        });
        gate.wait_for(1);
        Self(gate, job)
    }

    /// Gives the number of its connection.
    #[track_caller]
    fn release(self) -> usize {
        self.0.open();
        block_on(self.1).unwrap()
    }
}

/// Leaves `count` connections idle, the last opened on top.
#[track_caller]
fn open_idle(db: &Resources<Connection>, count: usize) {
    let held: Vec<_> = (0..count).map(|_| Held::new(db)).collect();
    held.into_iter().for_each(|job| _ = job.release());
    assert_eq!((db.len(), db.idle()), (count, count));
}

#[test]
fn one_job_at_a_time_needs_one_value_which_is_checked_unless_new() {
    let (pool, server) = (fixed(4), Server::new());
    let db = server.resources(&pool, 4);
    assert_eq!((db.len(), server.attempts()), (0, 0));
    assert_eq!((query(&db), server.checks()), (Ok(1), 0));
    (0..20).for_each(|_| assert_eq!(query(&db), Ok(1)));
    assert_eq!((db.len(), db.idle(), server.attempts(), server.checks()), (1, 1, 1, 20));
}

#[test]
fn a_job_takes_the_value_that_was_used_last() {
    let db = Server::new().resources(&fixed(3), 3);
    let [first, second, third] = [(); 3].map(|()| Held::new(&db));
    assert_eq!((db.len(), db.idle()), (3, 0));
    assert_eq!([third.release(), first.release(), second.release()], [3, 1, 2]);
    assert_eq!([query(&db), query(&db)], [Ok(2), Ok(2)]);
    let held = Held::new(&db);
    assert_eq!((query(&db), db.len(), db.idle()), (Ok(1), 3, 2));
    held.release();
}

#[test]
fn a_value_that_fails_its_check_or_makes_it_panic_is_closed_for_the_next() {
    let server = Server::new();
    let check = |connection: &mut Connection| match connection.number {
        3 => false,
        2 => panic!("boom"),
        _ => true,
    };
    let db = fixed(3).resources(3, 0, server.open(), check);
    open_idle(&db, 3);
    assert_eq!((query(&db), db.len(), server.attempts()), (Ok(1), 1, 3));
    assert_eq!(server.closed(), [3, 2]);
}

#[test]
fn a_restart_of_the_server_fails_no_query() {
    let server = Server::new();
    let db = server.resources(&fixed(4), 4);
    open_idle(&db, 4);
    server.restart();
    (0..10).for_each(|_| assert_eq!(query(&db), Ok(5)));
    assert_eq!((db.len(), server.connections()), (1, 1));
}

#[test]
fn a_limit_of_two_on_a_larger_pool_opens_two() {
    let (pool, server, overlap) = (fixed(16), Server::new(), Overlap::default());
    let db = server.resources(&pool, 2);
    open_idle(&db, 2);
    let submit = |_| {
        let overlap = overlap.clone();
        db.force_submit(move |_| overlap.during(std::thread::yield_now))
    };
    block_on(futures::future::try_join_all((0..500).map(submit))).unwrap();
    assert!(overlap.most() <= 2);
    assert_eq!(server.attempts(), 2);
}

#[test]
fn values_follow_the_threads_and_not_the_limit() {
    let server = Server::new();
    let db = server.resources(&fixed(3), 100);
    block_on(futures::future::try_join_all((0..500).map(|_| db.run(Connection::query)))).unwrap();
    assert!(server.attempts() <= 3, "{}", server.attempts());
}

#[test]
fn a_limit_of_zero_means_one() {
    assert_eq!(query(&Server::new().resources(&fixed(1), 0)), Ok(1));
}

#[test]
fn it_has_a_lanes_line_and_options() {
    let (pool, order) = (fixed(4), Journal::new());
    let db = pool.resources(1, 2, Server::new().open(), |_| true);
    let note = |entry| {
        let note = order.job(entry);
        move |_: &mut Connection| note()
    };
    let held = Held::new(&db);
    assert_eq!(outcome(db.job().start_within(MS).run(note("late"))), Err(ErrorKind::Expired));
    let (plain, cancelled) = (db.submit(note("plain")), db.try_submit(note("cancelled")).unwrap());
    assert_eq!(outcome(db.submit(note("refused"))), Err(ErrorKind::Full));
    let handed_back = db.try_submit(note("urgent")).unwrap_err().into_inner();
    let urgent = db.job().priority(1).force_submit(handed_back);
    assert_eq!((db.waiting(), pool.stats().in_lanes), (3, 3));
    assert!(cancelled.cancel());

    held.release();
    assert_eq!([outcome(plain), outcome(urgent)], [Ok(()), Ok(())]);
    assert_eq!(order.entries(), ["urgent", "plain"]);
}

#[test]
fn it_counts_as_a_clone_of_the_pool() {
    let pool = fixed(1);
    let (db, terminated) = (Server::new().resources(&pool, 1), pool.await_termination());
    drop(pool);
    assert_eq!(query(&db.clone()), Ok(1));
    drop(db);
    block_on(terminated);
}

#[test]
fn a_job_can_join_one_of_them_on_a_pool_of_one() {
    let pool = fixed(1);
    let db = Server::new().resources(&pool, 1);
    let joiner = pool.submit(move || db.submit(Connection::query).blocking_join().unwrap());
    assert_eq!(outcome(joiner), Ok(1));
}

#[test]
fn a_pending_job_gets_a_value_only_on_the_pools_own_threads() {
    let (pool, server) = (fixed(1), Server::new());
    let (db, (gate, _)) = (server.resources(&pool, 3), gated(&pool));
    let [here, elsewhere, at_home] = [(); 3].map(|()| db.submit(Connection::query));
    pool.remove(here.id()).unwrap().run();
    fixed(1).resubmit(pool.remove(elsewhere.id()).unwrap()).unwrap();
    assert_eq!([outcome(here), outcome(elsewhere)], [Err(ErrorKind::ShutDown); 2]);
    assert_eq!(server.attempts(), 0);

    pool.resubmit(pool.remove(at_home.id()).unwrap()).unwrap();
    gate.open();
    assert_eq!(outcome(at_home), Ok(1));
}

#[test]
fn a_job_that_has_left_the_lane_still_keeps_to_the_limit() {
    let (pool, server) = (fixed(2), Server::new());
    let (db, gates) = (server.resources(&pool, 1), [gated(&pool).0, gated(&pool).0]);
    let stray = db.submit(Connection::query);
    let pending = pool.remove(stray.id()).unwrap();
    gates.iter().for_each(Gate::open);

    let held = Held::new(&db);
    pool.resubmit(pending).unwrap();
    wait_for_eq(|| pool.running_jobs().len(), 2);
    std::thread::sleep(20 * MS);
    assert_eq!((held.release(), outcome(stray), server.attempts()), (1, Ok(1), 1));
}

#[test]
fn a_graceful_shutdown_lets_a_transaction_that_awaits_input_commit() {
    let (pool, server) = (Builder::adaptive(4).build().unwrap(), Server::new());
    let (db, (input, awaited)) = (server.resources(&pool, 4), oneshot::channel());
    let transaction = db.submit(|connection| (current::block_on(awaited), connection.query()));
    wait_for_eq(|| db.len(), 1);

    let minute = Duration::from_secs(60);
    let (report, _) =
        block_on(futures::future::join(pool.shutdown_gracefully(minute, minute), async {
            assert!(pool.is_shutdown());
            input.send("commit")
        }));
    assert!(report.terminated);
    assert_eq!((outcome(transaction), server.connections()), (Ok((Ok(Ok("commit")), 1)), 0));
    terminate(&pool);
}
