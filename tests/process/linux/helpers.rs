//! Helper threads stay few, and one that is stuck leaks nothing.

use std::cell::RefCell;
use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, RwLock};
use std::time::{Duration, Instant};

use millpond::{Builder, ErrorKind, current};

use super::procfs;
use crate::support::{
    Gate, OnDrop, block_on, busy_pool, error_kind, isolated, terminate, wait_for_eq, wait_until,
};

/// A loaded machine makes helpers seem stuck, and so adds some.
const FEW: usize = 50;

fn helpers() -> usize {
    procfs::threads().values().filter(|it| it.word("Name").starts_with("millpond:")).count()
}

#[test]
fn a_thousand_jobs_that_no_interrupt_breaks_share_a_few_helpers() {
    static BLOCKED: AtomicUsize = AtomicUsize::new(0);
    static INTERRUPTED: AtomicUsize = AtomicUsize::new(0);

    isolated(|| {
        let pool = Builder::fixed(1000).stack_size(128 << 10).build().unwrap();
        let lock = Arc::new(RwLock::new(()));
        let locked = lock.write().unwrap();
        for lock in vec![Arc::clone(&lock); 1000] {
            let mut calls = 0;
            let interrupt = move || {
                calls += 1;
                INTERRUPTED.fetch_add(usize::from(calls == 2), SeqCst);
            };
            let body = move || drop((BLOCKED.fetch_add(1, SeqCst), lock.read()));
            pool.execute(move || current::interruptible(interrupt, body).unwrap()).unwrap();
        }
        wait_for_eq(|| BLOCKED.load(SeqCst), 1000);
        let report = block_on(pool.shutdown_gracefully(Duration::ZERO, Duration::ZERO));
        assert_eq!(report.stuck.len(), 1000);
        wait_for_eq(|| INTERRUPTED.load(SeqCst), 1000);
        assert!((1..FEW).contains(&helpers()), "{} helpers", helpers());
        drop(locked);
        terminate(&pool);
        wait_for_eq(helpers, 0);
    });
}

#[test]
fn a_burst_of_deadlines_shares_a_few_helpers() {
    isolated(|| {
        let (pool, gate) = busy_pool(2000);
        let deadline = Instant::now() + Duration::from_millis(50);
        let jobs = Vec::from_iter((0..2000).map(|_| pool.job().start_by(deadline).submit(|| ())));
        for (index, job) in jobs.into_iter().enumerate() {
            assert_eq!(error_kind(job), ErrorKind::Expired);
            assert!(index % 200 > 0 || helpers() < FEW);
        }
        gate.open();
    });
}

#[test]
fn retired_threads_are_joined_while_the_thread_local_destructor_of_one_blocks() {
    thread_local!(static LOCAL: RefCell<Option<OnDrop>> = const { RefCell::new(None) });
    // A thread's stack stays mapped until it is joined.
    let mappings = || fs::read_to_string("/proc/self/maps").unwrap().lines().count();

    isolated(|| {
        let builder = Builder::elastic(1).keep_alive(Duration::ZERO).stack_size(1 << 20);
        let (pool, destructor) = (builder.build().unwrap(), Gate::new());
        let local = OnDrop::new(destructor.job());
        pool.execute(|| LOCAL.set(Some(local))).unwrap();
        destructor.wait_for(1);

        let before = mappings();
        for _ in 0..500 {
            block_on(pool.submit(|| ())).unwrap();
            wait_for_eq(|| pool.stats().threads, 0);
        }
        wait_until("their stacks are freed", || mappings() < before + 400);
        pool.shutdown();
        assert!(!pool.is_terminated());
        destructor.open();
        terminate(&pool);
    });
}
