//! Breaking real blocking calls when their job is cancelled.

use std::io::Read;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;

use millpond::current::{self, interruptible};
use millpond::{Cancelled, JobHandle, ThreadPool};
use rusqlite::{Connection, ErrorCode};

use crate::fixtures::{MOMENT, ending, value};
use crate::support::{Drops, Gate, Journal, WATCHDOG, fixed, terminate, wait_until};

const ENDLESS_QUERY: &str =
    "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT max(i) FROM n";

/// Submits `interruptible(interrupt, body)`, and returns once `body` has been entered.
fn blocked_in<T: Send + 'static>(
    pool: &ThreadPool,
    interrupt: impl FnMut() + Send + 'static,
    body: impl FnOnce() -> T + Send + 'static,
) -> JobHandle<T> {
    let entered = Gate::new();
    entered.open();
    let body = entered.then(body);
    let handle = pool.submit(|| interruptible(interrupt, body).unwrap());
    entered.wait_for(1);
    handle
}

fn endless_query(db: &Connection) -> Option<ErrorCode> {
    db.query_row(ENDLESS_QUERY, [], |_| Ok(())).unwrap_err().sqlite_error_code()
}

#[test]
fn it_breaks_a_sqlite_query() {
    let (pool, db) = (fixed(1), Connection::open_in_memory().unwrap());
    let interrupter = db.get_interrupt_handle();
    let query = blocked_in(&pool, move || interrupter.interrupt(), move || endless_query(&db));
    let query = query.blocking_join_timeout(MOMENT).unwrap_err();
    assert!(!query.cancel());
    assert_eq!(value(query), Some(ErrorCode::OperationInterrupted));
}

#[test]
fn it_breaks_a_sqlite_query_that_starts_after_the_cancel() {
    let (pool, db, gate) = (fixed(1), Connection::open_in_memory().unwrap(), Gate::new());
    let interrupter = db.get_interrupt_handle();
    let late_query = gate.then(move || endless_query(&db));
    let query = blocked_in(&pool, move || interrupter.interrupt(), late_query);
    query.cancel();
    gate.open();
    assert_eq!(value(query), Some(ErrorCode::OperationInterrupted));
}

#[test]
fn a_cancel_that_races_with_the_end_never_hits_the_commit() {
    let (pool, mut db) = (fixed(1), Connection::open_in_memory().unwrap());
    db.execute_batch("CREATE TABLE t (n)").unwrap();
    for round in 0..300 {
        let (ending, is_ending) = mpsc::channel();
        let job = pool.submit(move || {
            let (interrupter, returned) =
                (db.get_interrupt_handle(), Arc::new(AtomicBool::new(false)));
            let (has_returned, came_late) = (Arc::clone(&returned), Journal::new());
            let late_calls = came_late.clone();
            let interrupt = move || {
                interrupter.interrupt();
                late_calls.push(has_returned.load(SeqCst));
            };
            db.execute_batch("BEGIN; INSERT INTO t VALUES (1)").unwrap();
            let body = || {
                ending.send(()).unwrap();
                (0..round * 10).for_each(|_| std::hint::spin_loop());
            };
            interruptible(interrupt, body).unwrap();
            returned.store(true, SeqCst);
            db.execute_batch("COMMIT").unwrap();
            (db, came_late)
        });
        is_ending.recv_timeout(WATCHDOG).unwrap();
        job.cancel();
        let came_late;
        (db, came_late) = value(job);
        assert!(!came_late.entries().contains(&true));
    }
    assert_eq!(db.query_row("SELECT count(*) FROM t", [], |row| row.get(0)), Ok(300));
}

#[cfg(unix)]
#[test]
fn it_breaks_the_wait_for_a_child_process() {
    use std::os::unix::process::ExitStatusExt;
    use std::process::{Command, Stdio};
    use std::sync::Mutex;

    let mut child =
        Command::new("cat").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut output = child.stdout.take().unwrap();
    let child = Arc::new(Mutex::new(child));
    let (pool, victim) = (fixed(1), Arc::clone(&child));
    let kill = move || victim.lock().unwrap().kill().unwrap();
    let reader = blocked_in(&pool, kill, move || output.read_to_end(&mut Vec::new()).unwrap());
    reader.cancel();
    assert_eq!(value(reader), 0);
    assert_eq!(child.lock().unwrap().wait().unwrap().signal(), Some(libc::SIGKILL));
}

#[test]
fn shutdown_now_breaks_a_socket_read() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let _silent_peer = listener.accept().unwrap();
    let (pool, clone) = (fixed(1), socket.try_clone().unwrap());
    let hang_up = move || _ = clone.shutdown(Shutdown::Both);
    let reader = blocked_in(&pool, hang_up, move || socket.read(&mut [0]).unwrap_or(0));
    let reader = reader.blocking_join_timeout(MOMENT).unwrap_err();
    pool.shutdown_now();
    assert_eq!(value(reader), 0);
    terminate(&pool);
}

#[test]
fn without_a_cancel_only_the_body_runs_inside_a_job_or_not() {
    let (journal, drops) = (Journal::new(), Drops::new());
    let job = || {
        let (interrupt, drops) = (journal.job("interrupt"), drops.clone());
        let capture = drops.track();
        let interrupt = move || {
            let _ = &capture;
            interrupt();
        };
        move || (interruptible(interrupt, || 7), drops.count())
    };
    assert_eq!(job()(), (Ok(7), 1));
    assert_eq!(value(fixed(1).submit(job())), (Ok(7), 2));
    assert_eq!(journal.entries(), [""; 0]);
}

#[test]
fn in_a_job_already_flagged_nothing_runs() {
    let journal = Journal::new();
    let (interrupt, body) = (journal.job("interrupt"), journal.job("body"));
    let job = fixed(1).submit(|| {
        current::token().cancel();
        interruptible(interrupt, body)
    });
    assert_eq!(value(job), Err(Cancelled));
    assert_eq!(journal.entries(), [""; 0]);
}

#[test]
fn the_interrupt_repeats_until_the_body_returns_and_never_after() {
    let (pool, gate, calls) = (fixed(1), Gate::new(), Journal::new());
    let job = blocked_in(&pool, calls.job(()), gate.job());
    job.cancel();
    wait_until("the interrupt repeats", || calls.entries().len() >= 4);
    gate.open();
    value(job);
    let at_the_end = calls.entries().len();
    thread::sleep(MOMENT);
    assert_eq!(calls.entries().len(), at_the_end);
}

#[test]
fn it_waits_for_an_interrupt_in_progress() {
    let (pool, body, interrupt) = (fixed(1), Gate::new(), Gate::new());
    let job = blocked_in(&pool, interrupt.job(), body.job());
    let token = job.token();
    let canceller = thread::spawn(move || token.cancel());
    interrupt.wait_for(1);
    body.open();
    let job = job.blocking_join_timeout(2 * MOMENT).unwrap_err();
    interrupt.open();
    value(job);
    assert!(!canceller.join().unwrap());
}

#[test]
fn a_cancel_reaches_the_scopes_that_are_open_and_no_others() {
    let journal = Journal::new();
    let [outer, ended, unwound, inner] =
        ["outer", "ended", "unwound", "inner"].map(|it| journal.job(it));
    let seen = journal.clone();
    let job = fixed(1).submit(move || {
        interruptible(outer, || {
            interruptible(ended, || ()).unwrap();
            let unwind = AssertUnwindSafe(|| interruptible(unwound, || panic!("boom")));
            catch_unwind(unwind).unwrap_err();
            interruptible(inner, || {
                current::token().cancel();
                wait_until("both are called", || {
                    ["outer", "inner"].iter().all(|name| seen.entries().contains(name))
                });
            })
        })
    });
    assert_eq!(value(job), Ok(Ok(())));
    assert!(journal.entries().iter().all(|name| ["outer", "inner"].contains(name)));
}

#[test]
fn a_stuck_interrupt_holds_up_no_other() {
    let (pool, gate, stuck, calls) = (fixed(2), Gate::new(), Gate::new(), Journal::new());
    let (pass, caller) = (stuck.job(), thread::current().id());
    let stick_when_repeated = move || {
        if thread::current().id() != caller {
            pass();
        }
    };
    let first = blocked_in(&pool, stick_when_repeated, gate.job());
    let second = blocked_in(&pool, calls.job(()), gate.job());
    first.cancel();
    stuck.wait_for(1);
    second.cancel();
    wait_until("the other interrupt repeats", || calls.entries().len() >= 3);
    stuck.open();
    gate.open();
    assert_eq!([first, second].map(ending), [Ok(()); 2]);
}
