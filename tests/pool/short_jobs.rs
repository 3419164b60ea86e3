//! A pool that has lately seen only short jobs takes short cuts. None of them may show.

use std::sync::{Arc, Barrier};

use millpond::{Builder, ErrorKind, JobHandle, ThreadPool};

use crate::support::{Drops, Journal, assert_counts, block_on, error_kind, gated, terminate};

const WARM_UP: u64 = 200;

fn warmed_up(builder: Builder) -> ThreadPool {
    let pool = builder.build().unwrap();
    (0..WARM_UP).for_each(|_| block_on(pool.submit(|| ())).unwrap());
    pool
}

#[test]
fn the_queue_holds_exactly_its_capacity_and_is_counted() {
    let pool = warmed_up(Builder::fixed(1).queue_capacity(3));
    let (gate, _job) = gated(&pool);
    let handles = [(); 4].map(|()| pool.submit(|| ()));
    assert_eq!(handles.each_ref().map(JobHandle::is_finished), [false, false, false, true]);
    assert_counts!(pool, accepted: WARM_UP + 4, completed: WARM_UP, active: 1, queued: 3, rejected: 1);
    gate.open();
}

#[test]
fn a_job_can_be_cancelled_or_drained_the_moment_it_is_submitted() {
    let (pool, drops) = (warmed_up(Builder::fixed(1)), Drops::new());
    let (gate, _job) = gated(&pool);
    assert!(pool.submit(drops.job()).cancel());
    assert_eq!(drops.count(), 1);

    let handles = [(); 3].map(|()| pool.submit(|| ()));
    let drained: Vec<_> = pool.shutdown_now().iter().map(|job| job.info().id()).collect();
    assert_eq!(drained, handles.each_ref().map(JobHandle::id));
    assert_eq!(error_kind(pool.submit(|| ())), ErrorKind::ShutDown);
    gate.open();
}

#[test]
fn plain_jobs_keep_their_place_among_priorities() {
    let pool = warmed_up(Builder::fixed(1));
    let (gate, _job) = gated(&pool);
    let order = Journal::new();
    for (number, priority) in [0, -1, -1, -1, 1, 0, 0].into_iter().enumerate() {
        pool.job().priority(priority).execute(order.job(number)).unwrap();
    }
    gate.open();
    terminate(&pool);
    assert_eq!(order.entries(), [4, 0, 5, 6, 1, 2, 3]);
}

#[test]
fn jobs_that_block_in_the_middle_of_a_flood_each_get_a_thread() {
    let pool = warmed_up(Builder::fixed(8).unbounded_queue());
    for _ in 0..20 {
        (0..1000).for_each(|_| pool.execute(|| ()).unwrap());
        let barrier = Arc::new(Barrier::new(8));
        let meetings = [(); 8].map(|()| {
            let barrier = Arc::clone(&barrier);
            pool.submit(move || barrier.wait().is_leader())
        });
        let leaders = meetings.map(|meeting| u8::from(block_on(meeting).unwrap()));
        assert_eq!(leaders.iter().sum::<u8>(), 1);
    }
}
