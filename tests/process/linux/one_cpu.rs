//! With a single CPU, where a thread that spins only keeps the others waiting.

use std::sync::{Arc, Barrier};
use std::{mem, thread};

use futures::future::join_all;
use millpond::{Builder, ThreadPool};

use crate::support::{assert_counts, block_on, fixed, isolated, terminate};

/// Runs `test` in a process whose new threads all share one CPU.
pub fn on_one_cpu(test: impl FnOnce()) {
    isolated(|| {
        // SAFETY: all zeros is an empty set, and the size passed is that of the set.
        let status = unsafe {
            let mut cpus: libc::cpu_set_t = mem::zeroed();
            libc::CPU_SET(libc::sched_getcpu().try_into().unwrap(), &mut cpus);
            libc::sched_setaffinity(0, size_of_val(&cpus), &cpus)
        };
        assert_eq!((status, thread::available_parallelism().unwrap().get()), (0, 1));
        test();
    });
}

#[test]
fn the_default_pool_has_one_thread_and_answers_every_job() {
    on_one_cpu(|| {
        let pool = ThreadPool::builder().build().unwrap();
        assert_eq!((pool.config().core_threads, pool.config().max_threads), (1, 1));
        (0..1000).for_each(|n| assert_eq!(block_on(pool.submit(move || n)).unwrap(), n));
        terminate(&pool);
    });
}

#[test]
fn jobs_that_wait_for_each_other_all_get_a_thread() {
    on_one_cpu(|| {
        let (pool, barrier) = (fixed(8), Arc::new(Barrier::new(8)));
        for _ in 0..100 {
            let meet = |barrier: Arc<Barrier>| pool.submit(move || barrier.wait());
            block_on(join_all([&barrier; 8].map(Arc::clone).map(meet)));
        }
        assert_counts!(pool, accepted: 800, completed: 800);
    });
}

#[test]
fn a_runtimes_tasks_all_get_through_a_small_pool() {
    on_one_cpu(|| {
        let pool = Builder::elastic(4).queue_capacity(2).build().unwrap();
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(2).build().unwrap();
        let tasks = Vec::from_iter((0..1000).map(|n| runtime.spawn(pool.run(move || n))));
        let sum: u32 = tasks.into_iter().map(|task| block_on(task).unwrap().unwrap()).sum();
        assert_eq!(sum, 499_500);
        terminate(&pool);
    });
}
