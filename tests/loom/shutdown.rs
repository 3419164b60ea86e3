//! A job or a waiter arrives just as the pool ends.

use std::time::Duration;

use loom::thread;
use millpond::ErrorKind::ShutDown;
use millpond::{Builder, PendingJob, current};

use crate::explore::{Count, explore, join, prestarted, terminate};

#[test]
fn submit_against_shutdown() {
    let refused = Err(ShutDown);
    explore(2, &[[Ok(1), Ok(2)], [Ok(1), refused], [refused, refused]], || {
        let pool = Builder::fixed(1).build().unwrap();
        let clone = pool.clone();
        let closer = thread::spawn(move || clone.shutdown());
        // The first starts a thread, and the second finds it.
        let results = [1, 2].map(|value| pool.submit(move || value)).map(join);
        closer.join().unwrap();

        let (stats, ran) = (terminate(&pool), results.iter().flatten().count() as u64);
        assert_eq!((stats.completed, stats.rejected), (ran, 2 - ran));
        results
    });
}

#[test]
fn submit_against_shutdown_now() {
    let (flagged, unrun) = (Ok(true), Err(ShutDown));
    explore(2, &[([unrun, unrun], 0), ([flagged, unrun], 0), ([flagged, unrun], 1)], || {
        let pool = Builder::fixed(1).build().unwrap();
        let clone = pool.clone();
        let closer = thread::spawn(move || clone.shutdown_now());
        let handles = [(); 2].map(|()| pool.submit(|| current::sleep(Duration::MAX).is_err()));
        let handed_back = closer.join().unwrap().len();
        let results = handles.map(join);
        assert_eq!(terminate(&pool).drained, handed_back as u64);
        (results, handed_back)
    });
}

#[test]
fn a_lane_against_shutdown_now() {
    explore(3, &[0, 1, 2], || {
        let pool = Builder::fixed(1).build().unwrap();
        let (lane, turns) = (pool.lane(1, 2), Count::default());
        let handles = [turns.clone(), turns.clone(), turns].map(|it| lane.submit(move || it.add()));
        let unstarted = pool.shutdown_now();
        let handed_back = unstarted.len();
        assert_eq!(terminate(&pool).completed, 3 - handed_back as u64);

        // Each job has either run or been handed back, and they have kept their order.
        unstarted.into_iter().for_each(PendingJob::run);
        assert_eq!(handles.map(join), [Ok(0), Ok(1), Ok(2)]);
        handed_back
    });
}

#[test]
fn termination_against_a_new_waiter() {
    explore(2, &[[2, 2]], || {
        let hooks = Count::default();
        let (stopped, terminated) = (hooks.clone(), hooks.clone());
        let pool = prestarted(
            Builder::fixed(1)
                .on_thread_stop(move || _ = stopped.add())
                .on_terminated(move || _ = terminated.add()),
        );
        pool.shutdown();
        let hooks_run_before_waking = move || {
            assert!(pool.blocking_await_termination(None));
            hooks.get()
        };
        let other = thread::spawn(hooks_run_before_waking.clone());
        [hooks_run_before_waking(), other.join().unwrap()]
    });
}

#[test]
fn the_inbox_against_shutdown() {
    explore(2, &[Ok(3), Err(ShutDown)], || {
        // The first job shows that jobs are short. The second has the worker on its way, which
        // opens the inbox to the third.
        let pool = Builder::fixed(1).spin(false).build().unwrap();
        assert_eq!(join(pool.submit(|| 1)), Ok(1));
        let (second, clone) = (pool.submit(|| 2), pool.clone());
        let closer = thread::spawn(move || clone.shutdown());
        let third = join(pool.submit(|| 3));
        closer.join().unwrap();
        assert_eq!(join(second), Ok(2));
        assert_eq!(terminate(&pool).accepted, 2 + u64::from(third.is_ok()));
        third
    });
}
