//! Higher priorities go first, and equals go in order.

use std::cmp::Reverse;

use crate::fixtures::{drain, pending};
use crate::support::{Journal, busy_pool};

const PRIORITIES: [i32; 10] = [0, -1, 5, i32::MIN, 0, i32::MAX, 5, -1, i32::MAX, 0];

/// The indices of [`PRIORITIES`] in the order that their jobs must run.
fn by_priority() -> Vec<usize> {
    let mut order = Vec::from_iter(0..PRIORITIES.len());
    order.sort_by_key(|&index| Reverse(PRIORITIES[index]));
    order
}

#[test]
fn the_queue_is_served_by_priority() {
    let (pool, gate) = busy_pool(10);
    let journal = Journal::new();
    for (index, priority) in PRIORITIES.into_iter().enumerate() {
        pool.job().priority(priority).execute(journal.job(index)).unwrap();
    }
    drain(&pool, &gate);
    assert_eq!(journal.entries(), by_priority());
}

#[test]
fn waiters_are_served_by_priority() {
    let (pool, gate) = busy_pool(0);
    let journal = Journal::new();
    let wait = |(index, priority)| pending(pool.job().priority(priority).run(journal.job(index)));
    let _waiters = Vec::from_iter(PRIORITIES.into_iter().enumerate().map(wait));
    drain(&pool, &gate);
    assert_eq!(journal.entries(), by_priority());
}

#[test]
fn the_default_priority_is_zero_and_forced_jobs_are_ranked_too() {
    let (pool, gate) = busy_pool(10);
    let journal = Journal::new();
    drop(pool.job().priority(-1).force_submit(journal.job(6)));
    pool.execute(journal.job(2)).unwrap();
    drop(pool.job().priority(0).force_submit(journal.job(3)));
    pool.job().name("unranked").execute(journal.job(4)).unwrap();
    pool.execute(journal.job(5)).unwrap();
    drop(pool.job().priority(1).force_submit(journal.job(1)));
    drain(&pool, &gate);
    assert_eq!(journal.entries(), [1, 2, 3, 4, 5, 6]);
}

#[test]
fn a_ranked_job_can_be_cancelled_or_removed() {
    let (pool, gate) = busy_pool(10);
    let journal = Journal::new();
    let handles = [1, 2, 3, 4].map(|rank| pool.job().priority(rank).submit(journal.job(rank)));
    assert!(handles[1].cancel());
    assert!(pool.remove(handles[3].id()).is_some());
    drain(&pool, &gate);
    assert_eq!(journal.entries(), [3, 1]);
}
