//! `serial_with_recovery`.

use std::panic::panic_any;
use std::thread;

use millpond::ErrorKind::{Panicked, Poisoned};
use millpond::{Builder, PendingJob, Serial, ThreadPool};
use tokio_test::{assert_pending, task};

use super::{boom, occupy, push};
use crate::common::{MS, outcome};
use crate::support::{
    Drops, Gate, Journal, OnDrop, assert_counts, block_on, busy_pool, fixed, terminate,
};

/// A list to which each recovery adds a 0.
fn recovering(pool: &ThreadPool) -> Serial<Vec<u32>> {
    pool.serial_with_recovery(vec![], 8, |list| list.push(0))
}

fn push_and_panic(list: &mut Vec<u32>) -> usize {
    list.push(13);
    panic!("boom")
}

#[test]
fn each_panic_fails_its_own_job_alone_and_is_recovered_from_once() {
    let (pool, gate) = busy_pool(8);
    let serial = recovering(&pool);
    let jobs = [
        serial.submit(push_and_panic),
        serial.submit(push(1)),
        serial.submit(push_and_panic),
        serial.submit(push_and_panic),
    ];
    let close = task::spawn(serial.close());
    gate.open();
    assert_eq!(jobs.map(outcome), [Err(Panicked), Ok(3), Err(Panicked), Err(Panicked)]);
    assert_eq!((serial.is_poisoned(), outcome(close)), (false, Ok(vec![13, 0, 1, 13, 0, 13, 0])));
    assert_eq!((pool.stats().panicked, pool.stats().rejected), (3, 0));
}

#[test]
fn recovery_runs_on_the_job_s_thread_before_its_handle_its_successor_and_close() {
    let (pool, recovering, threads) = (fixed(3), Gate::new(), Journal::new());
    let pass = recovering.job();
    let serial = pool.serial_with_recovery(threads.clone(), 8, move |threads| {
        threads.push((thread::current().id(), thread::panicking()));
        pass();
    });
    let culprit = serial.submit(|threads| {
        threads.push((thread::current().id(), false));
        panic_any(7_u8)
    });
    let (next, mut close) = (serial.submit(|_| ()), task::spawn(serial.close()));
    recovering.wait_for(1);
    assert_pending!(close.poll());
    let culprit = culprit.blocking_join_timeout(5 * MS).unwrap_err();
    assert_eq!((serial.waiting(), serial.is_poisoned()), (1, false));
    assert_counts!(pool, accepted: 1, active: 1);

    recovering.open();
    assert_eq!(block_on(culprit).unwrap_err().into_panic().downcast_ref(), Some(&7_u8));
    assert_eq!((outcome(next), outcome(close).is_ok()), (Ok(()), true));
    assert_eq!(threads.entries()[0], threads.entries()[1]);
}

#[test]
fn only_a_panic_of_the_job_itself_needs_recovery() {
    let builder = Builder::fixed(1)
        .before_job(|job| assert!(job.name() != Some("before")))
        .after_job(|job, _| assert!(job.name() != Some("after")));
    let serial = recovering(&builder.build().unwrap());
    assert_eq!(outcome(serial.submit(|_| Err::<(), _>("no"))), Ok(Err("no")));
    assert_eq!(outcome(serial.job().name("before").submit(push(1))), Err(Panicked));
    assert_eq!(outcome(serial.job().name("after").submit(push(2))), Ok(1));
    assert_eq!(outcome(serial.close()), Ok(vec![2]));
}

#[test]
fn a_panic_in_recovery_poisons_the_serial_and_the_job_keeps_its_own() {
    let pool = fixed(1);
    let serial = pool.serial_with_recovery((), 8, |()| panic_any(OnDrop::new(boom)));
    let (gate, culprit) = occupy(&serial, boom);
    let in_line = serial.submit(|()| ());
    gate.open();
    assert_eq!(block_on(culprit).unwrap_err().into_panic().downcast_ref(), Some(&"boom"));
    assert!(serial.is_poisoned());
    assert_eq!([in_line, serial.submit(|()| ())].map(outcome), [Err(Poisoned); 2]);
    assert_eq!(outcome(serial.close()), Err(Poisoned));
    assert_counts!(pool, accepted: 1, panicked: 1, rejected: 2);
    terminate(&pool);
}

#[test]
fn a_job_is_recovered_from_when_it_is_flagged_joined_or_run_by_hand() {
    let pool = fixed(1);
    let serial = recovering(&pool);
    let same = serial.clone();
    let joiner = pool.submit(move || same.submit(push_and_panic).blocking_join().is_err());
    assert_eq!(outcome(joiner), Ok(true));

    let (gate, flagged) = occupy(&serial, boom);
    let by_hand = [serial.submit(push_and_panic), serial.submit(push(1))];
    let returned = pool.shutdown_now();
    gate.open();
    assert_eq!(outcome(flagged), Err(Panicked));
    returned.into_iter().for_each(PendingJob::run);
    assert_eq!(by_hand.map(outcome), [Err(Panicked), Ok(6)]);
    assert_eq!(outcome(serial.close()), Ok(vec![13, 0, 0, 13, 0, 1]));
}

#[test]
fn recovery_may_call_its_own_serial() {
    let serial =
        fixed(1).serial_with_recovery(None, 8, |own: &mut Option<Box<dyn Fn() + Send>>| {
            own.take().unwrap()();
        });
    let (same, journal) = (serial.clone(), Journal::new());
    let notes = journal.clone();
    let call = move || notes.push((same.submit(|_| ()).cancel(), same.is_poisoned()));
    drop(serial.submit(|own| *own = Some(Box::new(call))));
    assert_eq!(outcome(serial.submit(|_| boom())), Err(Panicked));
    assert_eq!((journal.entries(), serial.is_poisoned()), (vec![(true, false)], false));
}

#[test]
fn the_recovery_closure_is_dropped_and_its_destructor_may_panic() {
    for closes in [true, false] {
        let (pool, drops) = (fixed(1), Drops::new());
        let captures = (drops.track(), OnDrop::new(boom));
        let serial = pool.serial_with_recovery(7, 0, move |_| _ = &captures);
        if closes {
            assert_eq!(outcome(serial.close()), Ok(7));
        }
        drop(serial);
        terminate(&pool);
        assert_eq!(drops.count(), 1);
    }
}
