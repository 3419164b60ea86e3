//! The series that show a pool's limits and troubles. No test here calls `stats()`, which could
//! bring them up to date.

use std::thread;
use std::time::Duration;

use millpond::{Builder, ConfigPatch, Growth, ThreadPool, current};
use tokio_test::{assert_pending, task};

use crate::recorder::Recording;
use crate::support::{Gate, HOUR, block_on, gated, terminate, wait_for_eq};

const MOMENT: Duration = Duration::from_millis(10);
const LIMITS: [&str; 4] = ["core_threads", "max_threads", "thread_limit", "queue_capacity"];

#[track_caller]
fn assert_reads<const N: usize>(recording: &Recording, names: [&str; N], expected: [i32; N]) {
    let series = names.map(|name| format!("millpond_{name}{{pool=\"millpond\"}}"));
    wait_for_eq(|| series.each_ref().map(|it| recording.values()[it]), expected.map(f64::from));
}

fn recorded(builder: Builder) -> (Recording, ThreadPool) {
    let recording = Recording::default();
    let pool = recording.build(builder);
    (recording, pool)
}

#[test]
fn the_limits_follow_every_change_and_go_to_zero_at_termination() {
    let (recording, pool) = recorded(Builder::fixed(2).max_threads(5).queue_capacity(16));
    assert_reads(&recording, LIMITS, [2, 5, 5, 16]);
    pool.reconfigure(|config| (config.core_threads, config.queue_capacity) = (5, None)).unwrap();
    assert_reads(&recording, LIMITS, [5, 5, 5, -1]);
    let mut patch = ConfigPatch::default();
    (patch.max_threads, patch.queue_capacity) = (Some(3), Some(Some(0)));
    pool.patch(&patch).unwrap();
    assert_reads(&recording, LIMITS, [3, 3, 3, 0]);

    let (gate, _job) = gated(&pool);
    pool.shutdown();
    pool.reconfigure(|config| config.queue_capacity = None).unwrap();
    assert_reads(&recording, LIMITS, [3, 3, 3, -1]);
    gate.open();
    terminate(&pool);
    assert_reads(&recording, LIMITS, [0; 4]);
    _ = pool.reconfigure(|config| config.max_threads = 9);
    assert_reads(&recording, LIMITS, [0; 4]);
}

#[test]
fn a_pool_that_replaces_another_shows_only_its_own_limits() {
    let (recording, old) = recorded(Builder::fixed(2).unbounded_queue());
    let _new = recording.build(Builder::fixed(3).queue_capacity(8));
    drop(old);
    assert_reads(&recording, LIMITS, [3, 3, 3, 8]);
}

#[test]
fn the_peaks_of_pools_that_follow_one_another_do_not_add_up() {
    let recording = Recording::default();
    let full = |threads| {
        let pool = recording.build(Builder::fixed(threads));
        pool.prestart_all_core_threads();
        pool
    };
    let _ended = [(); 5].map(|()| Some(full(4)).inspect(terminate));
    assert_reads(&recording, ["largest_threads", "threads"], [4, 0]);
    let (first, _second) = (full(2), full(3));
    assert_reads(&recording, ["largest_threads", "threads"], [5, 5]);
    terminate(&first);
    assert_reads(&recording, ["largest_threads", "threads"], [3, 3]);
}

#[test]
fn no_sum_of_capacities_hides_an_unbounded_queue() {
    let recording = Recording::default();
    // A name of its own, since other tests' pools would write the gauge afresh and hide a fault.
    let build = |builder: Builder| recording.build(builder.name("capacities"));
    let capacity = || recording.values()[r#"millpond_queue_capacity{pool="capacities"}"#];
    let unbounded = build(Builder::fixed(1).unbounded_queue());
    let _bounded = build(Builder::fixed(1).queue_capacity(16));
    wait_for_eq(capacity, -1.0);
    let second = build(Builder::fixed(1).unbounded_queue());
    wait_for_eq(capacity, -1.0);
    terminate(&second);
    wait_for_eq(capacity, -1.0);
    unbounded.reconfigure(|config| config.queue_capacity = Some(4)).unwrap();
    wait_for_eq(capacity, 20.0);
}

#[test]
fn a_huge_limit_leaves_no_error_in_its_gauge() {
    let (recording, pool) = recorded(Builder::elastic(usize::MAX).queue_capacity(usize::MAX));
    assert!(recording.values().values().all(|&value| value >= 0.0), "{:?}", recording.values());
    pool.reconfigure(|config| (config.max_threads, config.queue_capacity) = (3, Some(7))).unwrap();
    assert_reads(&recording, LIMITS, [0, 3, 3, 7]);
}

#[test]
fn the_thread_limit_follows_a_pool_that_sizes_itself() {
    let ((recording, pool), gate) = (recorded(Builder::adaptive(64)), Gate::new());
    let assert_follows = || {
        let gauge = || recording.values()[r#"millpond_thread_limit{pool="millpond"}"#];
        wait_for_eq(|| gauge() - pool.thread_limit() as f64, 0.0);
    };
    assert_follows();
    let jobs = (pool.thread_limit() + 2).min(64);
    (0..jobs).for_each(|_| pool.execute(gate.job()).unwrap());
    gate.wait_for(jobs);
    assert_follows();
    pool.reconfigure(|config| config.growth = Growth::ThreadsFirst).unwrap();
    assert_reads(&recording, LIMITS, [0, 64, 64, 1024]);
    gate.open();
}

#[test]
fn a_pool_whose_threads_all_hang_does_not_read_as_idle() {
    let (recording, pool) = recorded(Builder::fixed(2).stuck_after(MOMENT));
    let gates = [(); 2].map(|()| gated(&pool).0);
    assert_reads(&recording, ["jobs_active", "jobs_stuck"], [2, 2]);
    gates.iter().for_each(Gate::open);
    assert_reads(&recording, ["jobs_active", "jobs_stuck"], [0, 0]);
}

#[test]
fn jobs_outside_the_queue_show_where_they_wait_and_when_they_give_up() {
    let (recording, pool) = recorded(Builder::fixed(1).queue_capacity(0));
    let names = ["jobs_scheduled", "jobs_in_lanes", "jobs_waiting", "jobs_abandoned_total"];
    let ((gate, _job), lane) = (gated(&pool), pool.lane(1, 8));
    let far_off = [(); 2].map(|()| pool.schedule(HOUR, || ()));
    assert_reads(&recording, names, [2, 0, 0, 0]);
    let in_lane = [(); 4].map(|()| lane.submit(|| ()));
    let _due = pool.schedule(MOMENT, || ());
    let mut waiter = task::spawn(pool.run(|| ()));
    assert_pending!(waiter.poll());
    assert_reads(&recording, names, [2, 3, 2, 0]);
    drop(waiter);
    assert!(in_lane[3].cancel() && far_off[0].cancel());
    assert_reads(&recording, names, [1, 2, 1, 2]);
    pool.shutdown_now();
    assert_reads(&recording, names, [0, 0, 0, 2]);
    gate.open();
}

#[test]
fn shed_and_flagged_jobs_have_counters_of_their_own() {
    let (recording, pool) = recorded(Builder::fixed(1).shed_load(MOMENT / 4, MOMENT));
    block_on(pool.job().cancel_after_running(MOMENT).submit(|| current::sleep(HOUR))).unwrap().ok();
    let (gate, _job) = gated(&pool);
    let _backlog = [(); 3].map(|()| pool.submit(|| thread::sleep(MOMENT)));
    thread::sleep(MOMENT);
    gate.open();
    let names = ["jobs_flagged_total", "jobs_shed_total", "jobs_expired_total"];
    assert_reads(&recording, names, [1, 2, 2]);
}
