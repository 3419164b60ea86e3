//! A caller gives up just as its job starts, ends or is given room.

use std::sync::Arc;
use std::task::{Context, Waker};

use loom::sync::Mutex;
use loom::thread;
use millpond::{Builder, Cancelled, ErrorKind, ThreadPool, current};

use crate::explore::{Count, explore, join, prestarted, terminate};

#[test]
fn cancel_against_start() {
    explore(3, &[(true, Err(ErrorKind::Cancelled)), (false, Ok(()))], || {
        let pool = prestarted(Builder::fixed(1));
        let drops = Count::default();
        let capture = drops.on_drop();
        let handle = pool.submit(move || drop(capture));
        let prevented = handle.cancel();
        if prevented {
            assert_eq!((drops.get(), pool.stats().active), (1, 0));
        }
        let result = join(handle);

        let stats = terminate(&pool);
        assert_eq!((stats.accepted, stats.cancelled, drops.get()), (1, prevented.into(), 1));
        (prevented, result)
    });
}

#[test]
fn dropping_a_handle_against_its_result() {
    explore(5, &[false, true], || {
        let pool = Builder::fixed(1).build().unwrap();
        let drops = Count::default();
        let result = drops.on_drop();
        let handle = pool.submit(move || result);
        // Keeps the job alive, so that a result that was left in it is not dropped by luck.
        let _token = handle.token();
        drop(handle);
        let was_dropped_at_once = drops.get() == 1;
        if pool.stats().completed == 1 {
            assert_eq!(drops.get(), 1);
        }
        terminate(&pool);
        assert_eq!(drops.get(), 1);
        was_dropped_at_once
    });
}

/// Frees a pool's only room on one thread, and drops the future that waits for it on another.
fn give_up_as_room_comes<F: Future>(wait: impl FnOnce(&ThreadPool) -> F) -> ThreadPool {
    let pool = Builder::fixed(1).queue_capacity(0).build().unwrap();
    let permit = pool.try_reserve().unwrap();
    let mut waiter = Box::pin(wait(&pool));
    assert!(waiter.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    let holder = thread::spawn(move || drop(permit));
    drop(waiter);
    holder.join().unwrap();
    pool
}

#[test]
fn a_grant_against_its_waiters_drop() {
    explore(6, &[[true, false]], || {
        let pool = give_up_as_room_comes(ThreadPool::reserve);
        let stats = pool.stats();
        assert_eq!((stats.permits, stats.waiting, stats.rejected), (0, 0, 0));
        let has_room = [pool.try_reserve(), pool.try_reserve()].map(|permit| permit.is_ok());
        terminate(&pool);
        has_room
    });
}

#[test]
fn a_new_thread_against_its_waiters_drop() {
    // Threads, and jobs cancelled and completed.
    explore(4, &[(0, 0, 0), (1, 0, 0), (1, 1, 0), (1, 0, 1)], || {
        let drops = Count::default();
        let capture = drops.on_drop();
        let stats = terminate(&give_up_as_room_comes(|pool| pool.run(move || drop(capture))));
        assert_eq!((drops.get(), stats.rejected), (1, 0));
        (stats.largest_threads, stats.cancelled, stats.completed)
    });
}

#[test]
fn an_interrupt_against_the_end_of_its_body() {
    let endings = [
        (Err(ErrorKind::Cancelled), false),
        (Ok(Err(Cancelled)), false),
        (Ok(Ok(())), false),
        (Ok(Ok(())), true),
    ];
    explore(3, &endings, || {
        let pool = Builder::fixed(1).build().unwrap();
        let log = Arc::new(Mutex::new(Vec::new()));
        let (job_log, interrupt_log) = (Arc::clone(&log), Arc::clone(&log));
        let handle = pool.submit(move || {
            let interrupt = move || interrupt_log.lock().unwrap().push("interrupt");
            let result = current::interruptible(interrupt, || ());
            job_log.lock().unwrap().push("next statement");
            result
        });
        handle.cancel();
        let result = join(handle);
        terminate(&pool);

        let log = log.lock().unwrap();
        assert_ne!(log.last(), Some(&"interrupt"), "it came after `interruptible` had returned");
        (result, log.contains(&"interrupt"))
    });
}
