//! Cancelling through a handle or a token, and what a running job sees of it.

use std::thread;
use std::time::Instant;

use millpond::{Builder, Cancelled, ErrorKind, current};

use crate::fixtures::{MOMENT, drain, ending, hold, ids, now, pending, value, woken_ending};
use crate::support::{Drops, Gate, HOUR, Journal, assert_counts, busy_pool, fixed, terminate};

#[test]
fn cancelling_a_queued_job_wakes_its_handle() {
    let (pool, gate) = busy_pool(1);
    let journal = Journal::new();
    let handle = pending(pool.submit(journal.job("ran")));
    assert!(handle.cancel());
    assert!(!handle.cancel(), "only the first call kept it from starting");
    assert_eq!(woken_ending(handle), Err(ErrorKind::Cancelled));
    drain(&pool, &gate);
    assert_counts!(pool, accepted: 2, completed: 1, cancelled: 1);
    assert_eq!(journal.entries(), [""; 0]);
}

#[test]
fn cancelling_a_full_queue_frees_its_room_and_captures_at_once() {
    let (pool, gate) = busy_pool(50);
    let drops = Drops::new();
    for round in 1..=3 {
        let handles = Vec::from_iter((0..50).map(|_| pool.try_submit(drops.job()).unwrap()));
        assert!(handles.iter().all(|handle| handle.cancel()));
        assert_eq!(drops.count(), 50 * round);
    }
    assert_counts!(pool, accepted: 151, active: 1, cancelled: 150);
    gate.open();
}

#[test]
fn cancelling_from_the_middle_keeps_the_order_of_the_rest() {
    let (pool, gate) = busy_pool(300);
    let journal = Journal::new();
    let handles = Vec::from_iter((0..300).map(|n| pool.submit(journal.job(n))));
    let is_kept = |n: &usize| n % 7 == 3;
    (0..300).rev().filter(|n| !is_kept(n)).for_each(|n| assert!(handles[n].cancel()));
    let last = pool.submit(journal.job(304));
    assert!(handles[3].cancel());

    let kept = Vec::from_iter((4..300).filter(is_kept));
    let kept_ids = Vec::from_iter(kept.iter().map(|&n| handles[n].id()).chain([last.id()]));
    assert_eq!(ids(&pool.queued_jobs()), kept_ids);
    drain(&pool, &gate);
    assert_eq!(journal.entries(), [kept, vec![304]].concat());
}

#[test]
fn the_first_job_of_a_new_thread_is_active_yet_can_be_cancelled() {
    let starting = Gate::new();
    let pool = Builder::fixed(1).on_thread_start(starting.job()).build().unwrap();
    let [ready, next] = [1, 2].map(|n| pool.submit(move || n));
    assert_counts!(pool, accepted: 2, active: 1, queued: 1);
    assert!(ready.cancel());
    assert_eq!(now(ready), Err(ErrorKind::Cancelled));
    assert_counts!(pool, accepted: 2, active: 1, cancelled: 1);
    starting.open();
    assert_eq!(value(next), 2);
}

#[test]
fn a_running_job_is_flagged_and_keeps_its_result() {
    let (pool, gate) = (fixed(1), Gate::new());
    let pass = gate.then(current::is_cancelled);
    let handle = pool.submit(move || (current::is_cancelled(), pass()));
    gate.wait_for(1);
    assert!(!handle.cancel());
    assert!(!handle.is_finished());
    gate.open();
    assert_eq!(value(handle), (false, true));
    assert_counts!(pool, accepted: 1, completed: 1);
}

#[test]
fn cancelling_a_job_that_has_ended_changes_nothing() {
    let (pool, gate) = busy_pool(1);
    let [finished, refused] = [1, 2].map(|n| pool.submit(move || n));
    drain(&pool, &gate);
    assert!(!finished.cancel() && !refused.cancel());
    assert_eq!((now(finished), now(refused)), (Ok(1), Err(ErrorKind::Full)));
    assert_counts!(pool, accepted: 2, completed: 2, rejected: 1);
}

#[test]
fn the_flag_never_reaches_the_next_job() {
    let pool = fixed(1);
    let first = value(pool.submit(|| {
        current::token().cancel();
        current::token()
    }));
    let next = pool.submit(move || (first.cancel(), first.is_cancelled(), current::is_cancelled()));
    assert_eq!(value(next), (false, true, false));
}

#[test]
fn cancel_on_drop_cancels_a_queued_job_and_flags_a_running_one() {
    let pool = fixed(1);
    let (gate, mut running) = hold(&pool, 1);
    let running = running.remove(0).cancel_on_drop();
    let token = running.token();
    drop(pool.submit(|| ()).cancel_on_drop());
    assert!(!token.is_cancelled());
    drop(running);
    assert!(token.is_cancelled());
    assert_counts!(pool, accepted: 2, active: 1, cancelled: 1);
    gate.open();
}

#[test]
fn cancel_on_drop_leaves_an_awaited_job_alone() {
    assert!(!value(fixed(1).submit(current::is_cancelled).cancel_on_drop()));
}

#[test]
fn a_token_cancels_from_another_thread_after_the_handle_is_gone() {
    let (pool, gate) = busy_pool(1);
    let token = pool.submit(|| ()).token();
    let clone = token.clone();
    assert!(!token.is_cancelled());
    assert!(thread::spawn(move || clone.cancel()).join().unwrap());
    assert!(token.is_cancelled());
    assert_counts!(pool, accepted: 2, active: 1, cancelled: 1);
    gate.open();
}

#[test]
fn sleep_lasts_its_time_unless_cancelled() {
    let slept = fixed(1).submit(|| {
        let start = Instant::now();
        current::sleep(MOMENT).map(|()| start.elapsed())
    });
    assert!(value(slept).unwrap() >= MOMENT);
}

#[test]
fn cancel_cuts_a_sleep_short_and_every_later_one() {
    let (pool, started) = (fixed(1), Gate::new());
    started.open();
    let handle = pool.submit(started.then(|| [current::sleep(HOUR), current::sleep(HOUR)]));
    started.wait_for(1);
    let handle = handle.blocking_join_timeout(MOMENT).unwrap_err();
    handle.cancel();
    assert_eq!(value(handle), [Err(Cancelled); 2]);
}

#[test]
fn shutdown_now_cuts_every_sleep_short_but_shutdown_does_not() {
    let (pool, started) = (fixed(3), Gate::new());
    started.open();
    let sleepers = [(); 3].map(|()| pool.submit(started.then(|| current::sleep(HOUR))));
    started.wait_for(3);
    pool.shutdown();
    assert!(sleepers.iter().all(|sleeper| !sleeper.token().is_cancelled()));
    pool.shutdown_now();
    assert_eq!(sleepers.map(value), [Err(Cancelled); 3]);
    terminate(&pool);
}

#[test]
fn outside_a_job_nothing_is_ever_cancelled() {
    let token = current::token();
    assert!(!token.cancel());
    assert!(!token.is_cancelled() && !current::is_cancelled());
    let start = Instant::now();
    assert_eq!(current::sleep(MOMENT), Ok(()));
    assert!(start.elapsed() >= MOMENT);
}

#[test]
fn a_stop_hook_is_outside_the_last_job() {
    let flags = Journal::new();
    let seen = flags.clone();
    let builder = Builder::fixed(1).on_thread_stop(move || seen.push(current::is_cancelled()));
    let pool = builder.build().unwrap();
    value(pool.submit(|| current::token().cancel()));
    pool.shutdown_now();
    terminate(&pool);
    assert_eq!(flags.entries(), [false]);
}

#[test]
fn cancel_answers_truly_when_it_races_with_the_start() {
    let (pool, mut prevented) = (fixed(2), 0);
    for n in 0..5000 {
        let handle = pool.submit(move || n);
        (0..n % 200).for_each(|_| std::hint::spin_loop());
        if handle.cancel() {
            assert_eq!(now(handle), Err(ErrorKind::Cancelled));
            prevented += 1;
        } else {
            assert_eq!(ending(handle), Ok(n));
        }
    }
    assert_counts!(pool, accepted: 5000, cancelled: prevented, completed: 5000 - prevented);
}
