//! An adaptive pool's limit moves just as a job comes or the pool shuts down.
//!
//! Loom's clock stands still, so no sample is ever taken, and a job moves the limit instead.

use loom::sync::mpsc;
use millpond::{Builder, JobHandle, ThreadPool};

use crate::explore::{explore, join, terminate};

fn with_limit(limit: usize) -> ThreadPool {
    let pool = Builder::adaptive(2).spin(false).build().unwrap();
    pool.set_thread_limit(limit);
    pool
}

/// One job reads the pool with `look`, raises the limit to 2, and waits for a second job.
fn rise_and_meet<T: Send + 'static>(
    pool: &ThreadPool,
    look: fn(&ThreadPool) -> T,
) -> (JobHandle<T>, JobHandle<()>) {
    let (clone, (open, gate)) = (pool.clone(), mpsc::channel());
    let first = pool.submit(move || {
        let seen = look(&clone);
        clone.set_thread_limit(2);
        gate.recv().unwrap();
        seen
    });
    (first, pool.submit(move || open.send(()).unwrap()))
}

#[test]
fn a_rising_limit_against_submit() {
    explore(2, &[Ok(0), Ok(1)], || {
        let pool = with_limit(1);
        let (first, second) = rise_and_meet(&pool, |pool| pool.stats().queued);
        let held_back = join(first);
        assert_eq!((join(second), terminate(&pool).largest_threads), (Ok(()), 2));
        held_back
    });
}

#[test]
fn a_rising_limit_against_shutdown() {
    explore(2, &[Ok(false), Ok(true)], || {
        let pool = with_limit(1);
        let (first, second) = rise_and_meet(&pool, ThreadPool::is_shutdown);
        pool.shutdown();
        let was_shut_down = join(first);
        assert_eq!((join(second), terminate(&pool).completed), (Ok(()), 2));
        was_shut_down
    });
}

#[test]
fn a_falling_limit_against_submit() {
    // Threads started, and jobs accepted by the time that the limit had fallen.
    explore(2, &[(1, 1), (1, 2), (2, 1), (2, 2)], || {
        let pool = with_limit(2);
        let (clone, (open, gate)) = (pool.clone(), mpsc::channel());
        let first = pool.submit(move || {
            clone.set_thread_limit(1);
            let before = clone.stats();
            gate.recv().unwrap();
            let after = clone.stats();
            // The second job has started in time, or not at all.
            assert_eq!(
                after.active as u64 + after.completed,
                before.active as u64 + before.completed
            );
            before.accepted
        });
        let second = pool.submit(|| ());
        open.send(()).unwrap();
        let accepted = join(first).unwrap();
        assert_eq!(join(second), Ok(()));
        (terminate(&pool).largest_threads, accepted)
    });
}
