//! The moments between asking for a thread and its first job: in the factory, and in the start hook.

use std::thread::{self, JoinHandle};

use millpond::{Builder, ErrorKind, ThreadPool, current};

use crate::fixtures::{ending, ids, now, pending, thread_name, value, woken, woken_ending};
use crate::support::{Gate, assert_counts, block_on, gated, terminate, wait_for_eq};

/// A pool whose factory is held at the gate.
fn slow_to_spawn(builder: Builder) -> (ThreadPool, Gate) {
    let spawning = Gate::new();
    let pass = spawning.job();
    let builder = builder.thread_factory(move |thread, main| {
        pass();
        thread.spawn(main)
    });
    (builder.build().unwrap(), spawning)
}

/// Makes `call` on another thread, and returns once that is in the factory.
fn into_the_factory<T: Send + 'static>(
    pool: &ThreadPool,
    spawning: &Gate,
    call: impl FnOnce(ThreadPool) -> T + Send + 'static,
) -> JoinHandle<T> {
    let pool = pool.clone();
    let caller = thread::spawn(move || call(pool));
    spawning.wait_for(1);
    caller
}

/// A pool whose threads are all counted, and held in their start hook.
fn slow_to_start(builder: Builder) -> (ThreadPool, Gate) {
    let starting = Gate::new();
    let pool = builder.on_thread_start(starting.job()).build().unwrap();
    starting.wait_for(pool.prestart_all_core_threads());
    (pool, starting)
}

#[test]
fn a_job_and_its_thread_are_not_counted_until_the_factory_returns_but_hold_their_room() {
    let (pool, spawning) = slow_to_spawn(Builder::fixed(1).queue_capacity(0));
    let submitter = into_the_factory(&pool, &spawning, |pool| pool.submit(|| 7));
    assert_eq!(now(pool.submit(|| 0)), Err(ErrorKind::Full));
    assert_counts!(pool, rejected: 1);
    assert_eq!(pool.stats().threads, 0);

    let idle = pending(pool.wait_idle());
    spawning.open();
    woken(idle);
    assert_eq!(now(submitter.join().unwrap()), Ok(7));
}

#[test]
fn a_shutdown_during_the_spawn_refuses_the_job_and_waits_for_the_thread() {
    let (pool, spawning) = slow_to_spawn(Builder::fixed(1));
    let submitter = into_the_factory(&pool, &spawning, |pool| pool.try_submit(|| 7));
    pool.shutdown();
    assert!(pool.is_terminating());
    spawning.open();
    let refusal = submitter.join().unwrap().unwrap_err();
    assert_eq!((refusal.kind(), refusal.into_inner()()), (ErrorKind::ShutDown, 7));
    terminate(&pool);
    assert_counts!(pool, rejected: 1);
}

#[test]
fn a_forced_job_outlasts_a_shutdown_during_its_spawn_but_not_a_shutdown_now() {
    for (is_abrupt, expected) in [(false, Ok(7)), (true, Err(ErrorKind::ShutDown))] {
        let (pool, spawning) = slow_to_spawn(Builder::fixed(1));
        let submitter = into_the_factory(&pool, &spawning, |pool| pool.force_submit(|| 7));
        pool.shutdown();
        if is_abrupt {
            assert!(pool.shutdown_now().is_empty());
        }
        spawning.open();
        assert_eq!(ending(submitter.join().unwrap()), expected);
        terminate(&pool);
    }
}

#[test]
fn a_run_dropped_during_its_spawn_counts_nowhere_and_leaves_the_thread_to_the_next() {
    let (pool, spawning) = slow_to_spawn(Builder::fixed(1).queue_capacity(0));
    let permit = pool.try_reserve().unwrap();
    let [dropped, next] = [(); 2].map(|()| pending(pool.run(thread_name)));
    let granter = into_the_factory(&pool, &spawning, |_| drop(permit));
    drop(dropped);
    spawning.open();
    granter.join().unwrap();
    assert_eq!(woken(next).unwrap(), "millpond-1");
    assert_counts!(pool, accepted: 1, completed: 1);
}

#[test]
fn a_run_keeps_the_pool_open_while_its_thread_is_spawned() {
    let (pool, spawning) = slow_to_spawn(Builder::fixed(1).queue_capacity(0));
    let (permit, terminated) = (pool.try_reserve().unwrap(), pool.await_termination());
    let run = pending(pool.run(|| 7));
    drop(pool);
    let granter = thread::spawn(|| drop(permit));
    spawning.wait_for(1);
    spawning.open();
    granter.join().unwrap();
    assert_eq!(woken_ending(run), Ok(7));
    block_on(terminated);
}

#[test]
fn a_thread_that_is_being_prestarted_is_room_for_one_job() {
    let (pool, spawning) = slow_to_spawn(Builder::fixed(1).queue_capacity(0));
    let prestarter = into_the_factory(&pool, &spawning, |pool| pool.prestart_core_thread());
    let [first, second] = [1, 2].map(|n| pool.submit(move || n));
    assert!(!pool.prestart_core_thread());
    spawning.open();
    assert!(prestarter.join().unwrap());
    assert_eq!([first, second].map(ending), [Ok(1), Err(ErrorKind::Full)]);
}

#[test]
fn growth_counts_on_a_thread_that_is_already_on_its_way() {
    let (pool, spawning) = slow_to_spawn(Builder::fixed(1));
    let prestarter = into_the_factory(&pool, &spawning, |pool| pool.prestart_core_thread());
    let job = pool.submit(|| 7);
    pool.reconfigure(|config| (config.core_threads, config.max_threads) = (4, 4)).unwrap();
    spawning.open();
    assert!(prestarter.join().unwrap());
    assert_eq!((value(job), pool.stats().largest_threads), (7, 1));
}

#[test]
fn a_job_that_has_a_free_thread_is_active_and_can_be_cancelled_but_not_removed() {
    let (pool, starting) = slow_to_start(Builder::fixed(1));
    let [ready, queued] = [1, 2].map(|n| pool.submit(move || n));
    assert_counts!(pool, accepted: 2, active: 1, queued: 1);
    assert_eq!(ids(&pool.running_jobs()), [ready.id()]);
    assert!(pool.remove(ready.id()).is_none());
    assert!(ready.cancel());
    assert_counts!(pool, accepted: 2, active: 1, cancelled: 1);
    starting.open();
    assert_eq!(value(queued), 2);
}

#[test]
fn shutdown_now_flags_a_job_that_is_about_to_start() {
    let (pool, starting) = slow_to_start(Builder::fixed(1));
    let ready = pool.submit(current::is_cancelled);
    assert!(pool.shutdown_now().is_empty());
    starting.open();
    assert!(value(ready));
    terminate(&pool);
}

#[test]
fn lowering_max_breaks_no_promise() {
    let (pool, starting) = slow_to_start(Builder::fixed(3));
    let meeting = Gate::new();
    let ready = [(); 2].map(|()| pool.submit(meeting.job()));
    pool.reconfigure(|config| (config.core_threads, config.max_threads) = (1, 1)).unwrap();
    starting.open();
    meeting.wait_for(2);
    wait_for_eq(|| pool.stats().threads, 2);
    meeting.open();
    assert_eq!(ready.map(ending), [Ok(()); 2]);
    wait_for_eq(|| pool.stats().threads, 1);
}

#[test]
fn a_job_does_not_wait_for_a_slow_starter_while_another_thread_sleeps() {
    let starting = Gate::new();
    let pass = starting.job();
    let builder = Builder::fixed(2).on_thread_start(move || {
        if thread_name() == "millpond-2" {
            pass();
        }
    });
    let pool = builder.build().unwrap();
    pool.prestart_all_core_threads();
    starting.wait_for(1);
    (0..20).for_each(|_| assert_eq!(value(pool.submit(thread_name)), "millpond-1"));
    starting.open();
}

#[test]
fn a_job_left_to_a_thread_that_dies_goes_to_one_that_lives() {
    let dying = Gate::new();
    let gate = dying.clone();
    let builder = Builder::fixed(2).thread_factory(move |thread, main| {
        let pass = gate.job();
        thread.spawn(move || if thread_name() == "millpond-1" { main() } else { pass() })
    });
    let pool = builder.build().unwrap();
    let (running, _first) = gated(&pool);
    assert!(pool.prestart_core_thread());
    let ready = pool.submit(thread_name);
    dying.open();
    wait_for_eq(|| pool.stats().threads, 1);
    assert_counts!(pool, accepted: 2, active: 1, queued: 1);
    running.open();
    assert_eq!(value(ready), "millpond-1");
    terminate(&pool);
}
