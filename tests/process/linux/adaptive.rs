//! An adaptive pool takes samples only while it has jobs, and gets by where it cannot.

use std::fs::{self, File};
use std::hint::black_box;
use std::sync::{Arc, Barrier};
use std::time::{Duration, Instant};

use millpond::{Builder, Growth, ThreadPool};

use super::idle::NewThreads;
use super::no_threads::NoThreads;
use super::one_cpu::on_one_cpu;
use crate::support::{HOUR, block_on, isolated, terminate, wait_for_eq};

/// Runs jobs of which none ends until all have started.
fn meet(pool: &ThreadPool, size: usize) {
    let barrier = Arc::new(Barrier::new(size));
    let submit = |barrier: Arc<Barrier>| pool.submit(move || _ = barrier.wait());
    let jobs: Vec<_> = vec![barrier; size].into_iter().map(submit).collect();
    jobs.into_iter().for_each(|job| block_on(job).unwrap());
}

#[test]
fn an_idle_adaptive_pool_never_wakes() {
    isolated(|| {
        let threads = NewThreads::from_now();
        let pool = Builder::adaptive(16).keep_alive(HOUR).build().unwrap();
        assert_eq!(threads.names(), [""; 0]);
        meet(&pool, 12);
        threads.assert_fall_silent();
        meet(&pool, 16);
        terminate(&pool);
        wait_for_eq(|| threads.names(), Vec::new());
    });
}

#[test]
fn an_adaptive_pool_whose_workers_have_retired_has_no_threads_at_all() {
    isolated(|| {
        let threads = NewThreads::from_now();
        let pool = Builder::adaptive(8).keep_alive(Duration::from_millis(5)).build().unwrap();
        meet(&pool, 8);
        wait_for_eq(|| threads.names(), Vec::new());
    });
}

#[test]
fn without_a_helper_the_limit_is_max() {
    isolated(|| {
        // The workers start while they still can, and before any helper is wanted.
        let pool = Builder::elastic(6).build().unwrap();
        meet(&pool, 6);
        let _limit = NoThreads::from_now();
        pool.reconfigure(|config| config.growth = Growth::Adaptive).unwrap();
        meet(&pool, 6);
        assert_eq!(pool.thread_limit(), 6);
        terminate(&pool);
    });
}

#[test]
fn sampling_keeps_no_descriptor_for_each_thread() {
    isolated(|| {
        let descriptors = || fs::read_dir("/proc/self/fd").unwrap().count();
        let (before, pool) = (descriptors(), Builder::adaptive(32).build().unwrap());
        meet(&pool, 32);
        wait_for_eq(descriptors, before);
    });
}

#[test]
fn the_limit_rises_when_proc_cannot_be_opened() {
    isolated(|| {
        let limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the pointer is to a live `rlimit`.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &limit) }, 0);
        assert!(File::open("/proc/self/task").is_err(), "the limit does not bind");
        meet(&Builder::adaptive(24).build().unwrap(), 24);
    });
}

#[test]
fn workers_that_wait_for_a_core_are_not_taken_for_blocked() {
    on_one_cpu(|| {
        // SAFETY: it takes no pointer. On Linux, 0 means the calling thread alone.
        let be_nice = || assert_eq!(unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, 19) }, 0);
        let pool = Builder::adaptive(256).on_thread_start(be_nice).build().unwrap();
        let compute = || _ = (0..200_000u64).fold(0, |sum, n| black_box(sum ^ n));
        (0..256).for_each(|_| pool.execute(compute).unwrap());

        // This thread takes nearly all of the CPU.
        let start = Instant::now();
        while start.elapsed() < Duration::from_secs(2) {
            compute();
        }
        let threads = pool.stats().largest_threads;
        pool.shutdown_now();
        assert!(threads <= 12, "{threads} threads");
    });
}
