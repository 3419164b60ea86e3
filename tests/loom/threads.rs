//! A job arrives just as a thread sleeps, retires or fails to start.

use std::io;
use std::time::Duration;

use loom::sync::mpsc;
use loom::thread;
use millpond::Builder;
use millpond::ErrorKind::{Full, SpawnFailed};

use crate::explore::{Count, explore, join, prestarted, terminate};

#[test]
fn submit_against_park() {
    explore(3, &[[Ok(1), Ok(2)]], || {
        // With no queue, the second job also shows that the first one's thread was free in time.
        let pool = prestarted(Builder::fixed(1).queue_capacity(0));
        let results = [1, 2].map(|value| join(pool.submit(move || value)));
        assert_eq!(terminate(&pool).completed, 2);
        results
    });
}

#[test]
fn submit_against_the_spinner_giving_up() {
    explore(2, &[[Ok(1), Ok(2), Ok(3)]], || {
        // The first two jobs teach the pool that spinning pays.
        let pool = Builder::fixed(1).queue_capacity(0).build().unwrap();
        let results = [1, 2, 3].map(|value| join(pool.submit(move || value)));
        assert_eq!(terminate(&pool).completed, 3);
        results
    });
}

#[test]
fn submit_against_the_last_thread_retiring() {
    explore(3, &[1, 2], || {
        let threads = Count::default();
        let counted = threads.clone();
        let builder = Builder::elastic(1).on_thread_start(move || _ = counted.add());
        let pool = builder.keep_alive(Duration::ZERO).build().unwrap();
        let handles = [1, 2].map(|value| pool.submit(move || value));
        assert_eq!(handles.map(join), [Ok(1), Ok(2)]);
        assert_eq!(terminate(&pool).largest_threads, 1);
        threads.get()
    });
}

#[test]
fn a_failed_spawn_against_a_second_submit() {
    let failed = Err(SpawnFailed);
    explore(3, &[(failed, Ok(())), (Ok(()), failed), (failed, failed)], || {
        let attempts = Count::default();
        let builder = Builder::fixed(1).thread_factory(move |thread, main| match attempts.add() {
            0 => Err(io::ErrorKind::WouldBlock.into()),
            _ => thread.spawn(main),
        });
        let pool = builder.build().unwrap();
        let clone = pool.clone();
        let other = thread::spawn(move || clone.submit(|| ()));
        let handle = pool.submit(|| ());
        let results = (join(handle), join(other.join().unwrap()));

        // A job that was queued behind the failing thread is evicted.
        let stats = terminate(&pool);
        assert_eq!((stats.rejected, stats.completed + stats.evicted), (1, 1));
        results
    });
}

#[test]
fn shrinking_against_submit() {
    explore(1, &[Ok(()), Err(Full)], || {
        let pool = prestarted(Builder::fixed(2).queue_capacity(0));
        let (clone, (open, gate)) = (pool.clone(), mpsc::channel());
        let shrinker = pool.submit(move || {
            clone.reconfigure(|it| (it.core_threads, it.max_threads) = (1, 1)).unwrap();
            gate.recv().unwrap();
        });
        // If it is accepted it has a thread of its own, and must not wait for the shrinker's.
        let result = join(pool.submit(|| ()));
        open.send(()).unwrap();
        assert_eq!(join(shrinker), Ok(()));
        assert_eq!(terminate(&pool).completed, 1 + u64::from(result.is_ok()));
        result
    });
}
