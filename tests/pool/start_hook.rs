//! A panic in `on_thread_start` is a failed spawn.

use std::cell::Cell;
use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{panic, thread};

use millpond::{Builder, ErrorKind, ThreadPool};

use crate::fixtures::{ending, thread_name, value};
use crate::support::{
    Gate, Journal, assert_counts, block_on, gated, terminate, wait_for_eq, wait_until,
};

thread_local!(static IS_SET_UP: Cell<bool> = const { Cell::new(false) });

/// A start hook that the test can make panic, and its stop hook.
#[derive(Clone)]
struct Hook {
    is_broken: Arc<AtomicBool>,
    calls: Journal<&'static str>,
}

impl Hook {
    fn install(builder: Builder) -> (ThreadPool, Self) {
        let hook = Self { is_broken: Arc::default(), calls: Journal::new() };
        let same = hook.clone();
        let builder = builder.on_thread_stop(hook.calls.job("stop")).on_thread_start(move || {
            let is_broken = same.is_broken.load(SeqCst);
            same.calls.push("start");
            if is_broken {
                panic::resume_unwind(Box::new("no licence"));
            }
            IS_SET_UP.set(true);
        });
        (builder.build().unwrap(), hook)
    }

    fn set_broken(&self, is_broken: bool) {
        self.is_broken.store(is_broken, SeqCst);
    }

    fn count(&self, call: &str) -> usize {
        self.calls.entries().into_iter().filter(|it| *it == call).count()
    }
}

fn each_kind_of_pool() -> [Builder; 3] {
    [Builder::fixed(8), Builder::elastic(8), Builder::adaptive(8)]
}

#[test]
fn the_thread_runs_its_stop_hook_and_no_job_and_the_error_gives_the_message() {
    let (pool, hook) = Hook::install(Builder::fixed(1));
    hook.set_broken(true);
    let error = block_on(pool.submit(hook.calls.job("job"))).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::SpawnFailed);
    assert_eq!(error.source().unwrap().to_string(), "`on_thread_start` panicked: no licence");
    wait_for_eq(|| hook.calls.entries(), vec!["start", "stop"]);
    assert_eq!(pool.stats().threads, 0);

    hook.set_broken(false);
    assert!(value(pool.submit(|| IS_SET_UP.get())));
    terminate(&pool);
    assert_counts!(pool, accepted: 2, completed: 1, evicted: 1);
}

#[test]
fn with_no_thread_that_works_every_job_resolves_and_costs_one_thread_at_most() {
    for builder in each_kind_of_pool() {
        let (pool, hook) = Hook::install(builder.queue_capacity(4));
        hook.set_broken(true);
        let results = block_on(pool.invoke_all((0..50).map(|_| || ())));
        assert!(results.into_iter().all(|it| it.unwrap_err().kind() == ErrorKind::SpawnFailed));
        terminate(&pool);
        assert!(hook.count("start") <= 50 && hook.count("stop") == hook.count("start"));
    }
}

#[test]
fn a_hook_that_outlasts_the_pause_does_not_keep_jobs_waiting_for_one_thread_after_another() {
    let pool = Builder::fixed(8).on_thread_start(|| {
        let is_first = thread_name().ends_with("-1");
        thread::sleep(Duration::from_millis(if is_first { 20 } else { 250 }));
        panic::resume_unwind(Box::new("no licence"));
    });
    let pool = pool.build().unwrap();
    assert_eq!([(); 2].map(|()| pool.submit(|| ())).map(ending), [Err(ErrorKind::SpawnFailed); 2]);
}

#[test]
fn a_thread_that_works_gets_all_the_jobs_and_no_storm_of_others_starts() {
    for builder in each_kind_of_pool() {
        let (pool, hook) = Hook::install(builder);
        let ((gate, _job), start) = (gated(&pool), Instant::now());
        hook.set_broken(true);
        let jobs = Vec::from_iter((0..500).map(|_| pool.submit(|| IS_SET_UP.get())));
        let burst = hook.count("start");
        wait_until("the pool has tried again", || hook.count("start") > burst);
        gate.open();
        assert!(jobs.into_iter().all(value));
        terminate(&pool);
        let pauses = start.elapsed().div_duration_f64(Duration::from_millis(100)) as usize;
        assert!(hook.count("start") <= 9 + pauses, "{} in {pauses} pauses", hook.count("start"));
    }
}

#[test]
fn once_the_hook_works_again_the_jobs_that_were_queued_get_their_threads() {
    for builder in each_kind_of_pool() {
        let ((pool, hook), meeting) = (Hook::install(builder), Gate::new());
        let first = pool.submit(meeting.job());
        meeting.wait_for(1);
        hook.set_broken(true);
        let rest = [(); 4].map(|()| pool.submit(meeting.job()));
        wait_until("a thread is lost", || hook.count("stop") > 0);
        hook.set_broken(false);
        meeting.wait_for(5);
        meeting.open();
        assert_eq!((ending(first), rest.map(ending)), (Ok(()), [Ok(()); 4]));
    }
}

#[test]
fn a_joiner_runs_the_job_ahead_itself_if_its_stand_in_is_not_set_up() {
    let (pool, hook) = Hook::install(Builder::fixed(1));
    let (lane, same) = (pool.lane(1, 8), hook.clone());
    let ahead = value(pool.submit(move || {
        same.set_broken(true);
        let ahead = lane.submit(|| IS_SET_UP.get());
        lane.submit(|| ()).blocking_join().unwrap();
        ahead
    }));
    assert!(value(ahead));
    terminate(&pool);
    assert_eq!((hook.count("start"), hook.count("stop")), (2, 2));
}

#[test]
fn a_prestarted_thread_that_is_lost_does_not_hold_up_termination() {
    let (pool, hook) = Hook::install(Builder::fixed(3));
    hook.set_broken(true);
    pool.prestart_all_core_threads();
    terminate(&pool);
    assert_eq!((hook.count("start"), hook.count("stop")), (3, 3));
}
