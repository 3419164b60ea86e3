//! `stats`, `queued_jobs` and `running_jobs`.

use std::collections::HashSet;
use std::thread;
use std::time::{Duration, Instant};

use millpond::{Builder, JobHandle, RejectionPolicy};

use crate::fixtures::{MOMENT, drain, ending, hold, ids, pending, value, woken};
use crate::support::{Counts, assert_counts, busy, busy_pool, checked_stats, fixed};

#[test]
fn each_ending_has_its_own_count() {
    let builder = Builder::fixed(1).queue_capacity(4).rejection(RejectionPolicy::DiscardOldest);
    let (pool, gate) = busy(builder);
    (0..2).for_each(|_| assert!(pool.submit(|| ()).cancel()));
    (0..3).for_each(|_| drop(pool.remove(pool.submit(|| ()).id())));
    (0..9).for_each(|_| pool.execute(|| panic!("boom")).unwrap());
    (0..6).for_each(|_| drop(pool.try_submit(|| ())));
    drain(&pool, &gate);
    assert_counts!(
        pool, accepted: 15, completed: 1, cancelled: 2, drained: 3, panicked: 4, evicted: 5, rejected: 6
    );
}

#[test]
fn every_snapshot_of_a_churning_pool_adds_up() {
    let builder = Builder::elastic(3).keep_alive(Duration::ZERO).queue_capacity(2);
    let pool = builder.build().unwrap();
    thread::scope(|scope| {
        let churn = scope.spawn(|| {
            for _ in 0..300 {
                let handles = [(); 7].map(|()| pool.submit(|| ()));
                handles[3].cancel();
                _ = handles.map(ending);
            }
        });
        let mut last = Counts::default();
        while !churn.is_finished() {
            let (next, threads) = (Counts::of(&pool), checked_stats(&pool).threads);
            assert!(next.accepted >= last.accepted && next.completed >= last.completed);
            assert!(threads <= 3 && next.active <= 3, "{threads} threads, {next:?}");
            last = next;
            thread::yield_now();
        }
    });
    assert_eq!(pool.stats().accepted + pool.stats().rejected, 2100);
}

#[test]
fn busy_time_includes_running_jobs_and_stops_when_they_do() {
    let (pool, start) = (fixed(2), Instant::now());
    let (gate, _held) = hold(&pool, 2);
    thread::sleep(MOMENT);
    let while_running = pool.stats().busy_time;
    assert!((2 * MOMENT..=2 * start.elapsed()).contains(&while_running), "{while_running:?}");

    drain(&pool, &gate);
    let at_the_end = pool.stats().busy_time;
    assert!((while_running..=2 * start.elapsed()).contains(&at_the_end), "{at_the_end:?}");
    thread::sleep(MOMENT);
    assert_eq!(pool.stats().busy_time, at_the_end);
}

#[test]
fn idle_time_is_not_busy_time_or_queue_time() {
    let pool = fixed(1);
    value(pool.submit(|| ()));
    thread::sleep(2 * MOMENT);
    let (before, start) = (pool.stats(), Instant::now());
    value(pool.submit(|| ()));
    let after = pool.stats();
    let added = (after.busy_time - before.busy_time) + (after.queue_time - before.queue_time);
    assert!(added <= start.elapsed(), "{added:?}");
}

#[test]
fn queue_time_sums_the_waits_of_started_jobs_including_the_wait_for_room() {
    let (pool, gate) = busy_pool(2);
    let (before, start) = (pool.stats().queue_time, Instant::now());
    let [_queued, cancelled] = [(); 2].map(|()| pool.submit(|| ()));
    let waiter = pending(pool.run(|| ()));
    thread::sleep(2 * MOMENT);
    cancelled.cancel();
    assert_eq!(pool.stats().queue_time, before);
    gate.open();
    woken(waiter).unwrap();
    let added = pool.stats().queue_time - before;
    assert!((4 * MOMENT..=2 * start.elapsed()).contains(&added), "{added:?}");
}

#[test]
fn the_lists_hold_running_and_queued_jobs_and_nothing_else() {
    let pool = Builder::fixed(2).queue_capacity(2).build().unwrap();
    let (gate, running) = hold(&pool, 2);
    let queued = [(); 2].map(|()| pool.submit(|| ()));
    let _waiter = pending(pool.run(|| ()));
    let listed: HashSet<_> = ids(&pool.running_jobs()).into_iter().collect();
    assert_eq!(listed, running.iter().map(JobHandle::id).collect());
    assert_eq!(ids(&pool.queued_jobs()), queued.each_ref().map(JobHandle::id));
    drain(&pool, &gate);
    assert_eq!((pool.running_jobs().len(), pool.queued_jobs().len()), (0, 0));
}

#[test]
fn listed_jobs_show_their_times_so_far() {
    let start = Instant::now();
    let (pool, gate) = busy_pool(1);
    let handle = pool.submit(|| ());
    thread::sleep(MOMENT);
    let (running, queued) = (pool.running_jobs().remove(0), pool.queued_jobs().remove(0));
    let removed = pool.remove(handle.id()).unwrap().info();
    let elapsed = start.elapsed();
    assert!(running.run_time() >= MOMENT && running.queue_wait() + running.run_time() <= elapsed);
    for unstarted in [queued, removed] {
        assert!((MOMENT..=elapsed).contains(&unstarted.queue_wait()), "{unstarted:?}");
        assert_eq!((unstarted.run_time(), unstarted.name()), (Duration::ZERO, None));
    }
    gate.open();
}

#[test]
fn a_name_may_be_borrowed_or_owned() {
    let (pool, gate) = busy_pool(2);
    pool.job().name("literal").execute(|| ()).unwrap();
    pool.job().name(format!("user {}", 7)).execute(|| ()).unwrap();
    let queue = pool.queued_jobs();
    assert_eq!([queue[0].name(), queue[1].name()], [Some("literal"), Some("user 7")]);
    gate.open();
}

#[test]
fn every_way_in_records_the_callers_line() {
    let (pool, gate) = busy_pool(20);
    let first_line = line!() + 1;
    drop(pool.submit(|| ()));
    drop(pool.execute(|| ()));
    drop(pool.try_submit(|| ()));
    drop(pool.force_submit(|| ()));
    let run = pool.run(|| ());
    let job_run = pool.job().run(|| ());
    drop(pool.job().submit(|| ()));
    drop(pool.job().execute(|| ()));
    drop(pool.job().try_submit(|| ()));
    drop(pool.job().force_submit(|| ()));
    drop(pool.try_reserve().unwrap().submit(|| ()));
    drop(pool.try_reserve().unwrap().job().submit(|| ()));
    let _polled = (pending(run), pending(job_run));

    let sites = pool.queued_jobs().into_iter().map(|job| job.location());
    let mut sites = Vec::from_iter(sites.map(|site| (site.file(), site.line())));
    sites.sort_unstable();
    assert_eq!(sites, Vec::from_iter((first_line..first_line + 12).map(|line| (file!(), line))));
    gate.open();
}
