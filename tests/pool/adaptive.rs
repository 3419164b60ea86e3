//! A pool that sizes itself. How well it does so is for the simulation and the benchmark to show.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{iter, thread};

use millpond::{Builder, ErrorKind, Growth, JobHandle, ThreadPool, WorkerLocal, current};

use crate::fixtures::{Factory, MOMENT, drain, ending, hold, pending, value, woken};
use crate::support::{
    Drops, Gate, HOUR, block_on, checked_stats, error_kind, terminate, wait_for_eq, wait_until,
};

/// More blocked jobs than the limit can rise to in the time of a test.
const MANY: usize = 5000;

fn adaptive(max: usize) -> ThreadPool {
    Builder::adaptive(max).build().unwrap()
}

/// Submits `MANY` jobs that wait at the gate, so that the limit holds back any that come later.
fn crowd(pool: &ThreadPool) -> Gate {
    let gate = Gate::new();
    (0..MANY).for_each(|_| pool.execute(gate.job()).unwrap());
    gate
}

fn crowded_pool() -> (ThreadPool, Gate) {
    let pool = adaptive(2 * MANY);
    let gate = crowd(&pool);
    (pool, gate)
}

/// Jobs of which none ends until all have started.
fn party(size: usize) -> impl Iterator<Item = impl FnOnce() + Send> {
    // An open gate only counts arrivals.
    let gate = Gate::new();
    gate.open();
    (0..size).map(move |_| {
        let arrivals = gate.clone();
        gate.then(move || arrivals.wait_for(size))
    })
}

fn submit_party(pool: &ThreadPool, size: usize) -> Vec<JobHandle<()>> {
    party(size).map(|job| pool.submit(job)).collect()
}

/// Keeps a queue of jobs that take turns at one lock, until `is_done`. One thread is enough for them.
fn contend_until(pool: &ThreadPool, what: &str, is_done: impl FnMut() -> bool) {
    fn submit(pool: ThreadPool, lock: Arc<Mutex<()>>, stop: Arc<AtomicBool>) {
        let job = pool.clone().force_submit(move || {
            if !stop.load(SeqCst) {
                let held = lock.lock().unwrap();
                thread::sleep(Duration::from_micros(200));
                drop(held);
                submit(pool, lock, stop);
            }
        });
        drop(job);
    }
    let (lock, stop) = (Arc::default(), Arc::<AtomicBool>::default());
    (0..64).for_each(|_| submit(pool.clone(), Arc::clone(&lock), stop.clone()));
    wait_until(what, is_done);
    stop.store(true, SeqCst);
    block_on(pool.wait_idle());
}

#[test]
fn the_preset_is_an_elastic_pool_with_adaptive_growth() {
    let pool = adaptive(64);
    let config = pool.config();
    assert_eq!((config.core_threads, config.max_threads, config.growth), (0, 64, Growth::Adaptive));
    assert!((1..64).contains(&pool.thread_limit()));
    assert_eq!(pool.stats().threads, 0);
    assert!(Builder::adaptive(0).build().is_err());
}

#[test]
fn under_other_growth_the_limit_is_max() {
    for growth in [Growth::QueueFirst, Growth::ThreadsFirst] {
        assert_eq!(Builder::elastic(64).growth(growth).build().unwrap().thread_limit(), 64);
    }
}

#[test]
fn the_limit_starts_between_core_and_max() {
    assert_eq!(adaptive(1).thread_limit(), 1);
    assert_eq!(Builder::adaptive(64).core_threads(40).build().unwrap().thread_limit(), 40);
    let boundless = adaptive(usize::MAX);
    submit_party(&boundless, 8).into_iter().for_each(value);
}

#[test]
fn new_bounds_clamp_the_limit_at_once_and_config_keeps_the_users_numbers() {
    let pool = adaptive(64);
    pool.reconfigure(|config| config.core_threads = 40).unwrap();
    assert_eq!(pool.thread_limit(), 40);
    pool.reconfigure(|config| (config.core_threads, config.max_threads) = (0, 1)).unwrap();
    assert_eq!(pool.thread_limit(), 1);
    pool.reconfigure(|config| config.max_threads = 64).unwrap();
    submit_party(&pool, 16).into_iter().for_each(value);
    assert_eq!((pool.config().core_threads, pool.config().max_threads), (0, 64));
}

#[test]
fn threads_start_before_jobs_queue() {
    let pool = Builder::adaptive(64).core_threads(8).build().unwrap();
    let gate = Gate::new();
    for started in 1..=8 {
        pool.execute(gate.job()).unwrap();
        let stats = checked_stats(&pool);
        assert_eq!((stats.threads, stats.active, stats.queued), (started, started, 0));
    }
    drain(&pool, &gate);
}

#[test]
fn jobs_past_the_limit_are_queued_even_past_the_capacity() {
    let pool = Builder::adaptive(MANY).queue_capacity(0).build().unwrap();
    let gate = crowd(&pool);
    // While no job ends the limit only rises, so it is read second.
    let (stats, limit) = (checked_stats(&pool), pool.thread_limit());
    assert!(stats.active <= limit && stats.threads <= limit, "{stats:?} under a limit of {limit}");
    assert!(stats.queued > 0 && stats.active + stats.queued == MANY, "{stats:?}");
    drain(&pool, &gate);
}

#[test]
fn the_pool_takes_max_plus_capacity_jobs() {
    let pool = Builder::adaptive(MANY + 1).queue_capacity(2).build().unwrap();
    let gate = crowd(&pool);
    let permit = pool.try_reserve().unwrap();
    let last = [pool.submit(|| ()), pool.submit(|| ())];
    assert_eq!(error_kind(pool.submit(|| ())), ErrorKind::Full);
    let waiter = pending(pool.run(|| 7));
    assert_eq!(pool.stats().waiting, 1);

    drop(permit);
    assert_eq!(pool.stats().waiting, 0);
    gate.open();
    last.into_iter().for_each(value);
    assert_eq!(woken(waiter).unwrap(), 7);
}

#[test]
fn as_many_callers_as_max_are_never_refused() {
    let pool = Builder::adaptive(16).queue_capacity(0).build().unwrap();
    thread::scope(|scope| {
        for _ in 0..16 {
            scope.spawn(|| (0..200).for_each(|_| value(pool.submit(|| ()))));
        }
    });
}

#[test]
fn two_hundred_jobs_that_wait_for_each_other_finish() {
    let pool = Builder::adaptive(200).queue_capacity(0).build().unwrap();
    submit_party(&pool, 200).into_iter().for_each(value);
    assert_eq!(pool.stats().largest_threads, 200);
}

#[test]
fn the_limit_rises_after_shutdown_too() {
    let pool = adaptive(24);
    let jobs = submit_party(&pool, 24);
    terminate(&pool);
    jobs.into_iter().for_each(value);
}

#[test]
fn the_limit_rises_after_the_last_clone_is_dropped() {
    let jobs = submit_party(&adaptive(24), 24);
    jobs.into_iter().for_each(value);
}

#[test]
fn the_limit_rises_again_after_the_pool_has_been_idle() {
    let pool = adaptive(64);
    for size in [8, 24] {
        submit_party(&pool, size).into_iter().for_each(value);
        thread::sleep(5 * MOMENT);
    }
}

#[test]
fn hung_jobs_do_not_stop_the_rest_and_are_reported() {
    let pool = Builder::adaptive(16).stuck_after(MOMENT).build().unwrap();
    let (gate, _hung) = hold(&pool, 12);
    (0..100).for_each(|n| assert_eq!(value(pool.submit(move || n)), n));
    wait_for_eq(|| pool.stats().stuck, 12);
    drain(&pool, &gate);
}

#[test]
fn threads_above_a_fallen_limit_keep_their_state_until_the_keep_alive() {
    let (pool, drops) = (Builder::adaptive(16).keep_alive(HOUR).build().unwrap(), Drops::new());
    let tracker = drops.clone();
    let local = WorkerLocal::new(move || tracker.track());
    let jobs = party(16).zip(iter::repeat(local.clone()));
    let jobs: Vec<_> =
        jobs.map(|(job, local)| pool.submit(move || local.with(|_| job()))).collect();
    jobs.into_iter().for_each(value);

    contend_until(&pool, "the limit binds well below max", || {
        pool.thread_limit() <= 8 && (1..=8).contains(&pool.stats().active)
    });
    assert_eq!((pool.stats().threads, drops.count()), (16, 0));

    // They retire though jobs are queued all the while.
    pool.reconfigure(|config| config.keep_alive = 20 * MOMENT).unwrap();
    contend_until(&pool, "threads retire", || drops.count() >= 4);
}

#[test]
fn the_limit_falls_while_jobs_report_overload() {
    let pool = adaptive(16);
    submit_party(&pool, 16).into_iter().for_each(value);
    assert!(pool.thread_limit() > 8);
    // With never a job queued, nothing else would lower it.
    wait_until("the limit is down to core", || {
        value(pool.submit(current::report_overload));
        pool.thread_limit() == 1
    });
}

#[test]
fn a_report_of_overload_does_nothing_on_another_pool_or_outside_a_job() {
    current::report_overload();
    let pool = Builder::elastic(4).build().unwrap();
    (0..100).for_each(|_| value(pool.submit(current::report_overload)));
    assert_eq!((pool.thread_limit(), checked_stats(&pool).completed), (4, 100));
}

#[test]
fn long_jobs_are_added_to_the_limit_for_as_long_as_they_run() {
    let pool = adaptive(64);
    // A pool that has yet to end a job would keep the threads that it lends.
    wait_until("it has seen quick jobs", || {
        value(pool.submit(|| thread::sleep(MOMENT / 10)));
        pool.stats().busy_time > 10 * MOMENT
    });
    let (gate, _long) = hold(&pool, 12);
    let mut roomy_in_a_row = 0;
    // A loan is taken back as soon as a job ends, so it cannot pass for this.
    wait_until("short jobs always find a thread", || {
        value(pool.submit(|| ()));
        thread::sleep(MOMENT / 10);
        roomy_in_a_row = if pool.thread_limit() > 12 { roomy_in_a_row + 1 } else { 0 };
        roomy_in_a_row == 50
    });
    let with_long_jobs = pool.thread_limit();
    drain(&pool, &gate);
    wait_until("the limit falls", || {
        value(pool.submit(|| ()));
        pool.thread_limit() < with_long_jobs
    });
}

#[test]
fn an_idle_pool_keeps_its_limit() {
    let pool = Builder::adaptive(16).keep_alive(5 * MOMENT).build().unwrap();
    submit_party(&pool, 16).into_iter().for_each(value);
    wait_for_eq(|| pool.stats().threads, 0);
    let limit = pool.thread_limit();
    thread::sleep(10 * MOMENT);
    assert_eq!(pool.thread_limit(), limit);
}

#[test]
fn switching_to_other_growth_starts_the_jobs_that_were_held_back() {
    for growth in [Growth::ThreadsFirst, Growth::QueueFirst] {
        let pool = Builder::adaptive(40).queue_capacity(0).build().unwrap();
        let jobs = submit_party(&pool, 40);
        pool.reconfigure(|config| config.growth = growth).unwrap();
        assert_eq!(pool.thread_limit(), 40);
        jobs.into_iter().for_each(value);
    }
}

#[test]
fn switching_to_adaptive_growth_takes_hold_of_a_busy_pool() {
    let pool = Builder::elastic(2 * MANY).build().unwrap();
    let (first_gate, _running) = hold(&pool, 8);
    pool.reconfigure(|config| config.growth = Growth::Adaptive).unwrap();
    let gate = crowd(&pool);
    assert!(pool.stats().queued > 0);
    gate.wait_for(8);
    first_gate.open();
    drain(&pool, &gate);
}

#[test]
fn switching_to_adaptive_growth_reaches_jobs_that_are_queued() {
    let pool = Builder::fixed(1).max_threads(12).build().unwrap();
    let jobs = submit_party(&pool, 12);
    pool.reconfigure(|config| config.growth = Growth::Adaptive).unwrap();
    jobs.into_iter().for_each(value);
}

#[test]
fn a_job_that_is_held_back_can_be_cancelled_or_expire() {
    let (pool, gate) = crowded_pool();
    let job = pool.submit(|| ());
    assert!(job.cancel());
    assert_eq!(ending(job), Err(ErrorKind::Cancelled));
    assert_eq!(ending(pool.job().start_within(MOMENT).submit(|| ())), Err(ErrorKind::Expired));
    drain(&pool, &gate);
}

#[test]
fn a_rise_of_the_limit_goes_to_the_highest_priority() {
    let (pool, gate) = crowded_pool();
    let ordinary = pool.submit(|| ());
    value(pool.job().priority(1).submit(|| ()));
    assert!(!ordinary.is_finished());
    drain(&pool, &gate);
}

#[test]
fn shutdown_now_returns_the_jobs_that_are_held_back() {
    let pool = adaptive(MANY);
    (0..MANY).for_each(|_| pool.execute(|| _ = current::sleep(HOUR)).unwrap());
    let returned = pool.shutdown_now().len() as u64;
    terminate(&pool);
    let stats = pool.stats();
    assert!(returned > 0);
    assert_eq!((stats.drained, stats.completed), (returned, MANY as u64 - returned));
}

#[test]
fn a_joiner_runs_a_job_that_is_held_back() {
    let (pool, start) = (adaptive(2 * MANY), Gate::new());
    let inner = pool.clone();
    let parent = pool.submit(start.then(move || {
        inner.submit(|| thread::current().id()).blocking_join().unwrap() == thread::current().id()
    }));
    start.wait_for(1);
    let gate = crowd(&pool);
    start.open();
    assert!(value(parent));
    drain(&pool, &gate);
}

#[test]
fn the_limit_rises_for_the_jobs_of_a_lane_as_far_as_the_lane_allows() {
    let (pool, gate) = (adaptive(64), Gate::new());
    let lane = pool.lane(12, 8);
    let jobs: Vec<_> = (0..20).map(|_| lane.submit(gate.job())).collect();
    gate.wait_for(12);
    thread::sleep(5 * MOMENT);
    assert_eq!((pool.stats().active, lane.waiting()), (12, 8));
    assert!(pool.thread_limit() < 20, "the limit rose for jobs that it does not hold back");
    gate.open();
    jobs.into_iter().for_each(value);
}

#[test]
fn jobs_that_are_held_back_outlast_a_factory_that_fails() {
    let factory = Factory::default();
    let pool = factory.install(Builder::adaptive(16)).build().unwrap();
    let (gate, _running) = hold(&pool, 1);
    factory.set_broken(true);
    let jobs: Vec<_> = (0..12).map(|_| pool.submit(|| ())).collect();
    thread::sleep(5 * MOMENT);
    gate.open();
    jobs.into_iter().for_each(value);
    assert_eq!(pool.stats().largest_threads, 1);
}
