//! `Serial`.

mod recovery;

use std::cell::Cell;
use std::thread;

use millpond::ErrorKind::{Cancelled, Full, Panicked, Poisoned, ShutDown};
use millpond::{JobHandle, PendingJob, Serial, ThreadPool};
use tokio_test::{assert_pending, task};

use crate::common::{Overlap, outcome, without_threads};
use crate::support::{
    Drops, Gate, Journal, OnDrop, assert_counts, block_on, busy_pool, fixed, terminate, wait_for_eq,
};

fn push(n: u32) -> impl FnOnce(&mut Vec<u32>) -> usize + Send {
    move |list| {
        list.push(n);
        list.len()
    }
}

/// Takes the state with a job that has started, and that calls `rest` once the gate opens.
fn occupy<S: Send + 'static>(serial: &Serial<S>, rest: fn()) -> (Gate, JobHandle<()>) {
    let gate = Gate::new();
    let job = gate.then(rest);
    let handle = serial.submit(move |_| job());
    gate.wait_for(1);
    (gate, handle)
}

fn pass() {}

fn boom() {
    panic!("boom");
}

/// State that records, when dropped, whether that happens on one of `pool`'s threads.
fn dropped_on(pool: &ThreadPool, journal: &Journal<bool>) -> OnDrop {
    let (pool, journal) = (pool.clone(), journal.clone());
    OnDrop::new(move || journal.push(pool.owns_current_thread()))
}

#[test]
fn every_kind_of_call_gets_the_state_in_order_on_one_thread_at_a_time() {
    let pool = fixed(4);
    let serial = pool.serial(vec![], 8);
    let (gate, _job) = occupy(&serial, pass);
    let first = serial.submit(push(1));
    let second = serial.clone().try_submit(push(2)).unwrap();
    let mut third = task::spawn(serial.run(push(3)));
    assert_pending!(third.poll());
    let fourth = serial.force_submit(push(4));
    assert_eq!(serial.waiting(), 4);
    assert_counts!(pool, accepted: 1, active: 1);

    gate.open();
    assert_eq!([first, second, fourth].map(outcome), [Ok(1), Ok(2), Ok(4)]);
    assert_eq!(outcome(third), Ok(3));
    assert_eq!(outcome(serial.close()), Ok(vec![1, 2, 3, 4]));
}

#[test]
fn state_that_is_not_sync_can_be_shared_between_threads() {
    let serial = fixed(4).serial(Cell::new(0), 0);
    let add = || block_on(serial.run(|total| total.set(total.get() + 1))).unwrap();
    thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(|| (0..250).for_each(|_| add())))));
    assert_eq!(outcome(serial.close()), Ok(Cell::new(1000)));
}

#[test]
fn a_full_line_gives_the_closure_back() {
    let serial = fixed(2).serial(vec![], 1);
    let (gate, _job) = occupy(&serial, pass);
    drop(serial.submit(push(1)));
    assert_eq!(outcome(serial.submit(push(2))), Err(Full));
    let error = serial.try_submit(push(3)).unwrap_err();
    assert_eq!(error.kind(), Full);
    drop(serial.force_submit(error.into_inner()));
    gate.open();
    assert_eq!(outcome(serial.close()), Ok(vec![1, 3]));
}

#[test]
fn a_cancelled_call_never_touches_the_state() {
    let serial = fixed(2).serial(vec![], 8);
    let (gate, _job) = occupy(&serial, pass);
    let [_, middle, _] = [1, 2, 3].map(|n| serial.submit(push(n)));
    assert!(middle.cancel());
    gate.open();
    assert_eq!((outcome(middle), outcome(serial.close())), (Err(Cancelled), Ok(vec![1, 3])));
}

#[test]
fn a_hundred_waiting_writes_all_run_in_order_before_termination() {
    let (pool, written) = (fixed(4), Journal::new());
    let serial = pool.serial(written.clone(), 100);
    let (gate, _job) = occupy(&serial, pass);
    (0..100).for_each(|n| drop(serial.submit(move |journal| journal.push(n))));
    pool.shutdown();
    assert_eq!(outcome(serial.submit(|journal| journal.push(-1))), Err(ShutDown));
    gate.open();
    terminate(&pool);
    assert_eq!(written.entries(), Vec::from_iter(0..100));
}

#[test]
fn a_panic_poisons_the_calls_in_line_and_all_later_ones() {
    let pool = fixed(2);
    let serial = pool.serial(vec![], 8);
    let (gate, culprit) = occupy(&serial, boom);
    let in_line = [1, 2].map(|n| serial.submit(push(n)));
    assert!(!serial.is_poisoned());
    gate.open();

    assert_eq!(outcome(culprit), Err(Panicked));
    assert!(serial.is_poisoned());
    assert_eq!(in_line.map(outcome), [Err(Poisoned); 2]);
    assert_eq!(outcome(serial.submit(push(3))), Err(Poisoned));
    assert_eq!(serial.try_submit(push(4)).unwrap_err().kind(), Poisoned);
    assert_eq!(outcome(serial.run(push(5))), Err(Poisoned));
    assert_eq!(outcome(serial.force_submit(push(6))), Err(Poisoned));
    assert_eq!(outcome(serial.close()), Err(Poisoned));

    assert_eq!(outcome(pool.serial(vec![], 0).submit(push(7))), Ok(1));
    assert_eq!(pool.stats().panicked, 1);
    terminate(&pool);
}

#[test]
fn a_panic_poisons_a_close_that_is_waiting() {
    let serial = fixed(1).serial((), 8);
    let (gate, _culprit) = occupy(&serial, boom);
    let mut close = task::spawn(serial.close());
    assert_pending!(close.poll());
    gate.open();
    assert_eq!(outcome(close), Err(Poisoned));
}

#[test]
fn an_err_does_not_poison() {
    let serial = fixed(1).serial(7, 0);
    assert_eq!(outcome(serial.submit(|_| Err::<(), _>("no"))), Ok(Err("no")));
    assert_eq!((serial.is_poisoned(), outcome(serial.close())), (false, Ok(7)));
}

#[test]
fn close_lets_the_line_finish_and_refuses_later_calls() {
    let serial = fixed(2).serial(vec![], 8);
    let (gate, _job) = occupy(&serial, pass);
    drop(serial.submit(push(1)));
    let mut close = task::spawn(serial.close());
    assert_pending!(close.poll());

    let error = block_on(serial.submit(push(2))).unwrap_err();
    assert_eq!(error.to_string(), r#"pool "millpond": job not run: its serial is closed"#);
    assert_eq!(serial.try_submit(push(3)).unwrap_err().kind(), ShutDown);
    assert_eq!(outcome(serial.run(push(4))), Err(ShutDown));
    assert_eq!(outcome(serial.clone().force_submit(push(5))), Err(ShutDown));

    gate.open();
    assert_eq!(outcome(close), Ok(vec![1]));
    assert_eq!(outcome(serial.close()), Err(ShutDown));
}

#[test]
fn of_two_waiting_closes_one_gets_the_state() {
    let serial = fixed(1).serial(7, 8);
    let (gate, _job) = occupy(&serial, pass);
    let mut first = task::spawn(serial.close());
    assert_pending!(first.poll());
    let second = thread::spawn(move || outcome(serial.close()));
    gate.open();
    let mut results = [outcome(first), second.join().unwrap()];
    results.sort_by_key(Result::is_err);
    assert_eq!(results, [Ok(7), Err(ShutDown)]);
}

#[test]
fn close_hands_the_state_back_after_termination() {
    let pool = fixed(1);
    let serial = pool.serial(vec![], 8);
    drop(serial.submit(push(1)));
    terminate(&pool);
    assert_eq!(outcome(serial.close()), Ok(vec![1]));
}

#[test]
fn close_needs_no_thread() {
    assert_eq!(outcome(without_threads().0.serial(7, 0).close()), Ok(7));
}

#[test]
fn close_after_shutdown_now_waits_only_for_the_running_call() {
    let pool = fixed(1);
    let serial = pool.serial(vec![1], 8);
    let (gate, _job) = occupy(&serial, pass);
    let unstarted = serial.submit(push(2));
    let mut close = task::spawn(serial.close());
    assert_pending!(close.poll());

    assert_eq!(pool.shutdown_now().len(), 1);
    assert_pending!(close.poll());
    gate.open();
    assert_eq!((outcome(close), outcome(unstarted)), (Ok(vec![1]), Err(ShutDown)));
}

/// The three calls that `shutdown_now` hands back, with their handles.
fn drained<T: Send + 'static, F: FnOnce(&mut Vec<u32>) -> T + Send + 'static>(
    calls: [F; 3],
) -> (Serial<Vec<u32>>, [PendingJob; 3], [JobHandle<T>; 3]) {
    let (pool, gate) = busy_pool(8);
    let serial = pool.serial(vec![], 8);
    let handles = calls.map(|call| serial.submit(call));
    let pending = pool.shutdown_now().try_into().unwrap();
    gate.open();
    (serial, pending, handles)
}

#[test]
fn pending_calls_run_in_their_holder_s_order() {
    let (serial, pending, handles) = drained([1, 2, 3].map(push));
    pending.into_iter().rev().for_each(PendingJob::run);
    assert_eq!(handles.map(outcome), [Ok(3), Ok(2), Ok(1)]);
    assert_eq!(outcome(serial.close()), Ok(vec![3, 2, 1]));
}

#[test]
fn pending_calls_run_one_at_a_time_on_another_pool_and_outlive_their_serial() {
    let (other, gate, overlap) = (fixed(3), Gate::new(), Overlap::default());
    let calls = [(); 3].map(|()| (overlap.clone(), gate.job()));
    let (_, pending, handles) =
        drained(calls.map(|(overlap, job)| move |_: &mut _| overlap.during(job)));
    pending.into_iter().for_each(|job| other.resubmit(job).unwrap());
    gate.wait_for(1);
    gate.open();
    assert_eq!((handles.map(outcome), overlap.most()), ([Ok(()); 3], 1));
}

#[test]
fn a_panic_in_a_pending_call_poisons_the_next() {
    let (serial, pending, handles) = drained([3, 0, 4].map(|n| move |_: &mut _| 12 / n));
    pending.into_iter().for_each(PendingJob::run);
    assert_eq!(handles.map(outcome), [Ok(4), Err(Panicked), Err(Poisoned)]);
    assert!(serial.is_poisoned());
}

#[test]
fn a_pending_call_that_runs_after_close_is_shut_down() {
    let (serial, [first, second, _], handles) = drained([1, 2, 3].map(push));
    first.run();
    assert_eq!(outcome(serial.close()), Ok(vec![1]));
    second.run();
    assert_eq!(handles.map(outcome), [Ok(1), Err(ShutDown), Err(ShutDown)]);
}

#[test]
fn the_last_clone_has_the_state_dropped_on_the_pool() {
    let (pool, on_pool) = (fixed(1), Journal::new());
    let serial = pool.serial(dropped_on(&pool, &on_pool), 0);
    drop(serial.clone());
    assert_counts!(pool);
    drop(serial);
    terminate(&pool);
    assert_eq!(on_pool.entries(), [true]);
}

#[test]
fn the_state_outlives_the_line_and_is_dropped_before_termination() {
    let (pool, drops) = (fixed(2), Drops::new());
    let (serial, counter) = (pool.serial(drops.track(), 8), drops.clone());
    let (gate, _job) = occupy(&serial, pass);
    let last = serial.submit(move |_| counter.count());
    drop(serial);
    pool.shutdown();
    gate.open();
    terminate(&pool);
    assert_eq!((outcome(last), drops.count()), (Ok(0), 1));
}

#[test]
fn the_state_is_dropped_in_place_if_the_pool_refuses() {
    let terminated = fixed(1);
    terminate(&terminated);
    for pool in [terminated, without_threads().0] {
        let on_pool = Journal::new();
        drop(pool.serial(dropped_on(&pool, &on_pool), 0));
        assert_eq!(on_pool.entries(), [false]);
    }
}

#[test]
fn poisoned_state_is_still_dropped() {
    let (pool, drops) = (fixed(1), Drops::new());
    assert_eq!(outcome(pool.serial(drops.track(), 0).submit(|_| boom())), Err(Panicked));
    wait_for_eq(|| drops.count(), 1);
}

#[test]
fn a_serial_that_is_its_pool_s_last_clone_drops_its_state_on_the_pool_and_then_ends_it() {
    let (pool, thread) = (fixed(1), Journal::new());
    let journal = thread.clone();
    let state = OnDrop::new(move || journal.push(thread::current().name().map(String::from)));
    let (serial, terminated) = (pool.serial(state, 0), pool.await_termination());
    drop(pool);
    assert_eq!(outcome(serial.submit(|_| 7)), Ok(7));
    drop(serial);
    block_on(terminated);
    assert_eq!(thread.entries(), [Some("millpond-1".to_owned())]);
}
