//! The run states, the two shutdowns and the waits for termination.

use std::thread;
use std::time::Instant;

use millpond::{Builder, ErrorKind, RunState, ThreadPool, current};
use tokio_test::{assert_ready, task};

use crate::fixtures::{MOMENT, at_thread_exit, drain, hold, now, pending, value, woken};
use crate::support::{
    Gate, HOUR, Journal, assert_counts, block_on, busy_pool, fixed, terminate, wait_for_eq,
};

fn phase(pool: &ThreadPool) -> (RunState, [bool; 3]) {
    (pool.state(), [pool.is_shutdown(), pool.is_terminating(), pool.is_terminated()])
}

#[test]
fn states_are_ordered() {
    use RunState::{Running, Shutdown, Stop, Terminated, Tidying};
    assert!([Running, Shutdown, Stop, Tidying, Terminated].is_sorted_by(|a, b| a < b));
}

#[test]
fn the_state_only_advances() {
    let (pool, gate) = busy_pool(1);
    assert_eq!(phase(&pool), (RunState::Running, [false, false, false]));
    pool.shutdown();
    assert_eq!(phase(&pool), (RunState::Shutdown, [true, true, false]));
    pool.shutdown_now();
    pool.shutdown();
    assert_eq!(phase(&pool), (RunState::Stop, [true, true, false]));
    gate.open();
    terminate(&pool);
    assert!(pool.shutdown_now().is_empty());
    pool.shutdown();
    assert_eq!(phase(&pool), (RunState::Terminated, [true, false, true]));
}

#[test]
fn a_pool_that_never_ran_a_job_terminates() {
    let [graceful, abrupt] = [fixed(2), fixed(2)];
    graceful.shutdown();
    abrupt.shutdown_now();
    block_on(graceful.await_termination());
    block_on(abrupt.await_termination());
    assert!(graceful.is_terminated() && abrupt.is_terminated());
}

#[test]
fn idle_threads_leave_at_once_and_busy_ones_when_they_are_done() {
    let pool = Builder::fixed(4).keep_alive(HOUR).build().unwrap();
    pool.prestart_all_core_threads();
    let (gate, _held) = hold(&pool, 1);
    pool.shutdown();
    wait_for_eq(|| pool.stats().threads, 1);
    gate.open();
    terminate(&pool);
}

#[test]
fn shutdown_lets_queued_jobs_finish_unflagged() {
    let (pool, gate) = busy_pool(3);
    let queued = [(); 3].map(|()| pool.submit(current::is_cancelled));
    pool.shutdown();
    gate.open();
    block_on(pool.await_termination());
    assert_eq!(queued.map(now), [Ok(false); 3]);
}

#[test]
fn shutdown_now_hands_back_the_queue_in_order_and_flags_running_jobs() {
    let (pool, gate) = (fixed(1), Gate::new());
    let running = pool.submit(gate.then(current::is_cancelled));
    gate.wait_for(1);
    let queued = [0, -1, 0, 1].map(|priority| pool.job().priority(priority).submit(|| ()));
    let forced = pool.force_submit(|| ());

    let unstarted = Vec::from_iter(pool.shutdown_now().iter().map(|job| job.info().id()));
    let expected = [&queued[3], &queued[0], &queued[2], &forced, &queued[1]];
    assert_eq!(unstarted, expected.map(|handle| handle.id()));
    assert_eq!(queued.map(now), [Err(ErrorKind::ShutDown); 4]);
    assert_counts!(pool, accepted: 6, active: 1, drained: 5);
    gate.open();
    assert!(value(running));
}

#[test]
fn shutdown_now_flags_the_first_job_of_a_new_thread() {
    let starting = Gate::new();
    let pool = Builder::fixed(1).on_thread_start(starting.job()).build().unwrap();
    let ready = pool.submit(current::is_cancelled);
    assert!(pool.shutdown_now().is_empty());
    starting.open();
    terminate(&pool);
    assert_eq!(now(ready), Ok(true));
}

#[test]
fn a_job_may_shut_down_its_own_pool() {
    let pool = fixed(1);
    let same = pool.clone();
    let state = pool.submit(move || {
        same.shutdown();
        same.state()
    });
    assert_eq!(value(state), RunState::Shutdown);
    block_on(pool.await_termination());
}

#[test]
fn waiters_that_come_before_during_and_after_termination_all_wake() {
    let (pool, gate) = busy_pool(0);
    let never_polled = pool.await_termination();
    let before = [(); 3].map(|()| pending(pool.await_termination()));
    let timed = pending(pool.await_termination_timeout(HOUR));
    let same = pool.clone();
    let blocked = thread::spawn(move || same.blocking_await_termination(None));
    pool.shutdown();
    let during = pending(pool.await_termination());
    gate.open();

    before.into_iter().for_each(woken);
    woken(during);
    assert!(woken(timed) && blocked.join().unwrap());
    assert_ready!(task::spawn(never_polled).poll());
    assert_ready!(task::spawn(pool.await_termination()).poll());
}

#[test]
fn a_waiter_that_races_with_termination_wakes() {
    for _ in 0..300 {
        let pool = fixed(1);
        pool.execute(|| ()).unwrap();
        pool.shutdown();
        block_on(pool.await_termination());
        assert!(pool.is_terminated());
    }
}

#[test]
fn timed_waits_are_never_early_and_start_no_shutdown() {
    let pool = fixed(1);
    let start = Instant::now();
    assert!(!block_on(pool.await_termination_timeout(MOMENT)));
    assert!(start.elapsed() >= MOMENT);
    assert!(!pool.blocking_await_termination(Some(MOMENT)));
    assert!(start.elapsed() >= 2 * MOMENT);
    assert_eq!(pool.state(), RunState::Running);
}

#[test]
fn a_short_timeout_is_not_held_up_by_a_longer_one() {
    let pool = fixed(1);
    let _long = pending(pool.await_termination_timeout(HOUR));
    for _ in 0..2 {
        assert!(!block_on(pool.await_termination_timeout(MOMENT)));
    }
}

#[test]
fn a_timeout_wakes_the_task_that_polled_it_last() {
    let pool = fixed(1);
    let mut wait = Box::pin(pool.await_termination_timeout(5 * MOMENT));
    if task::spawn(&mut wait).poll().is_pending() {
        assert!(!block_on(wait));
    }
}

#[test]
fn timeouts_need_no_time_driver() {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    assert!(!runtime.block_on(fixed(1).await_termination_timeout(MOMENT)));
}

#[tokio::test(start_paused = true)]
async fn timeouts_ignore_a_paused_clock() {
    let (pool, start) = (fixed(1), Instant::now());
    assert!(!pool.await_termination_timeout(MOMENT).await);
    assert!(start.elapsed() >= MOMENT);
}

/// Checks that a pool does not terminate while one of its threads is held at `gate`.
fn assert_termination_waits_for(gate: &Gate, pool: &ThreadPool) {
    gate.wait_for(1);
    pool.shutdown();
    assert!(!block_on(pool.await_termination_timeout(MOMENT)));
    gate.open();
    terminate(pool);
}

#[test]
fn termination_waits_for_stop_hooks() {
    let hook = Gate::new();
    let pool = Builder::fixed(1).on_thread_stop(hook.job()).build().unwrap();
    pool.prestart_core_thread();
    pool.shutdown();
    assert_termination_waits_for(&hook, &pool);
}

#[test]
fn termination_waits_for_thread_local_destructors() {
    let (pool, destructor) = (fixed(1), Gate::new());
    let pass = destructor.job();
    pool.execute(|| at_thread_exit(pass)).unwrap();
    pool.shutdown();
    assert_termination_waits_for(&destructor, &pool);
}

#[test]
fn termination_waits_for_the_thread_locals_of_a_thread_that_retired_earlier() {
    let (pool, destructor) = (Builder::elastic(1).keep_alive(MOMENT).build().unwrap(), Gate::new());
    let pass = destructor.job();
    pool.execute(|| at_thread_exit(pass)).unwrap();
    destructor.wait_for(1);
    value(pool.submit(|| ()));
    assert_termination_waits_for(&destructor, &pool);
}

#[test]
fn on_terminated_comes_after_every_workers_thread_locals() {
    let journal = Journal::new();
    let exit = journal.clone();
    let builder = Builder::fixed(3).on_thread_start(move || at_thread_exit(exit.job("exit")));
    let pool = builder.on_terminated(journal.job("terminated")).build().unwrap();
    pool.prestart_all_core_threads();
    terminate(&pool);
    assert_eq!(journal.entries(), ["exit", "exit", "exit", "terminated"]);
}

#[test]
fn wait_idle_is_ready_at_once_on_an_idle_pool() {
    let pool = fixed(1);
    let _permit = pool.try_reserve().unwrap();
    assert_ready!(task::spawn(pool.wait_idle()).poll());
}

#[test]
fn wait_idle_waits_for_active_and_queued_jobs_each_time() {
    let pool = fixed(1);
    for round in 1..=2 {
        let (first, second) = (hold(&pool, 1).0, Gate::new());
        pool.execute(second.job()).unwrap();
        let mut waiters = [(); 2].map(|()| pending(pool.wait_idle()));
        first.open();
        second.wait_for(1);
        assert!(waiters[0].poll().is_pending());
        second.open();
        waiters.into_iter().for_each(woken);
        assert_counts!(pool, accepted: 2 * round, completed: 2 * round);
    }
    assert_eq!(pool.state(), RunState::Running);
}

#[test]
fn wait_idle_wakes_when_the_last_job_is_cancelled() {
    let starting = Gate::new();
    let pool = Builder::fixed(1).on_thread_start(starting.job()).build().unwrap();
    let ready = pool.submit(|| ());
    let waiter = pending(pool.wait_idle());
    assert!(ready.cancel());
    woken(waiter);
    drain(&pool, &starting);
}

#[test]
fn wait_idle_sees_an_idle_moment_that_is_over_before_it_is_polled() {
    let (pool, gate) = busy_pool(0);
    let waiter = pending(pool.wait_idle());
    drain(&pool, &gate);
    let (gate, _busy_again) = hold(&pool, 1);
    woken(waiter);
    gate.open();
}
