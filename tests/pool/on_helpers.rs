//! Destructors and interrupts that block, or drive a runtime as a database driver does.

use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use futures::{FutureExt, StreamExt};
use millpond::{Builder, ErrorKind, JobError, ThreadPool, current};
use tokio::runtime::{self, Handle};

use crate::fixtures::{MOMENT, ending, value};
use crate::support::{
    Gate, HOUR, OnDrop, WATCHDOG, block_on, busy, busy_pool, fixed, terminate, wait_for_eq,
};

/// This panics on an async thread.
fn drive_a_runtime() {
    runtime::Builder::new_current_thread().build().unwrap().block_on(async {});
}

/// A value that rolls back as it is dropped, and then says which runtime it was in.
fn transaction() -> (OnDrop, Receiver<Option<runtime::Id>>) {
    let (sender, rolled_back) = mpsc::channel();
    let roll_back = move || {
        drive_a_runtime();
        sender.send(Handle::try_current().ok().map(|it| it.id())).unwrap();
    };
    (OnDrop::new(roll_back), rolled_back)
}

#[tokio::test]
async fn the_closure_of_any_future_that_is_dropped_may_drive_a_runtime() {
    type GiveUp = fn(&ThreadPool, OnDrop);
    let ways: [GiveUp; 8] = [
        |pool, it| assert!(pool.run(it.job()).now_or_never().is_none()),
        |pool, it| drop(pool.force_submit(it.job()).cancel_on_drop()),
        |pool, it| assert!(pool.lane(1, 1).run(it.job()).now_or_never().is_none()),
        |pool, it| drop(pool.schedule(HOUR, it.job()).cancel_on_drop()),
        |pool, it| assert!(pool.invoke_all([it.job()]).now_or_never().is_none()),
        |pool, it| assert!(block_on(pool.invoke_all_timeout([it.job()], MOMENT))[0].is_err()),
        |pool, it| {
            let mut items = pool.produce::<(), JobError, _>(1, move |_| {
                drop(it);
                Ok(())
            });
            assert!(items.next().now_or_never().is_none());
        },
        |pool, it| {
            let handle = pool.force_submit(it.job()).cancel_on_drop();
            let _pending = pool.remove(handle.id()).unwrap();
            drop(handle);
        },
    ];
    for capacity in [0, 1] {
        let (pool, gate) = busy_pool(capacity);
        for give_up in ways {
            let (capture, rolled_back) = transaction();
            give_up(&pool, capture);
            let stats = pool.stats();
            assert_eq!([stats.queued, stats.waiting, stats.in_lanes, stats.scheduled], [0; 4]);
            assert_eq!(rolled_back.recv_timeout(WATCHDOG), Ok(Some(Handle::current().id())));
        }
        gate.open();
    }
}

/// Leaves the value with the pool, and then lets go of that.
type Leave = fn(ThreadPool, OnDrop);

fn holding(value: OnDrop) -> impl Iterator<Item = u32> + Send {
    (0..).inspect(move |_| _ = &value)
}

const LEAVING: [Leave; 4] = [
    |pool, it| drop(pool.schedule(HOUR, it.job())),
    |pool, it| drop(pool.schedule_at_fixed_rate(HOUR, HOUR, move || _ = &it).unwrap()),
    // A stream between batches, before it has noticed that and after.
    |pool, it| {
        let mut items = pool.stream(holding(it), 1);
        _ = items.next().now_or_never();
        block_on(pool.wait_idle());
    },
    |pool, it| {
        let mut items = pool.stream(holding(it), 3);
        _ = items.next().now_or_never();
        block_on(pool.wait_idle());
        assert!(block_on(items.next()).is_some());
    },
];

#[tokio::test]
async fn what_goes_with_a_pool_or_a_stream_may_drive_a_runtime() {
    for leave in LEAVING {
        let (capture, rolled_back) = transaction();
        leave(fixed(1), capture);
        assert_eq!(rolled_back.recv_timeout(WATCHDOG), Ok(Some(Handle::current().id())));
    }
}

#[test]
fn outside_a_runtime_what_goes_with_a_pool_or_a_stream_is_dropped_at_once() {
    for leave in LEAVING {
        let (capture, rolled_back) = transaction();
        leave(fixed(1), capture);
        assert_eq!(rolled_back.try_recv(), Ok(None));
    }
}

#[tokio::test(start_paused = true)]
async fn a_paused_clock_waits_for_the_schedules_of_a_pool_that_is_dropped() {
    let job = fixed(1).schedule(HOUR, OnDrop::new(|| thread::sleep(MOMENT)).job());
    let ended = tokio::time::timeout(HOUR, job).await.unwrap();
    assert_eq!(ended.unwrap_err().kind(), ErrorKind::ShutDown);
}

#[tokio::test]
async fn termination_waits_for_what_goes_with_a_pool_or_a_stream() {
    for leave in LEAVING {
        let (pool, destructor) = (fixed(1), Gate::new());
        let mut terminated = Box::pin(pool.await_termination());
        leave(pool, OnDrop::new(destructor.job()));
        destructor.wait_for(1);
        thread::sleep(MOMENT);
        assert!((&mut terminated).now_or_never().is_none());
        destructor.open();
        block_on(terminated);
    }
}

#[test]
fn termination_waits_for_the_closure_of_a_dropped_future_and_its_caller_does_not() {
    let ((pool, gate), destructor) = (busy_pool(1), Gate::new());
    drop(pool.submit(OnDrop::new(destructor.job()).job()).cancel_on_drop());
    destructor.wait_for(1);
    gate.open();
    pool.shutdown();
    wait_for_eq(|| pool.stats().threads, 0);
    assert!(!pool.blocking_await_termination(Some(MOMENT)));
    destructor.open();
    terminate(&pool);
}

#[test]
fn cancel_and_a_future_that_was_never_polled_drop_the_closure_in_place() {
    let ((pool, gate), (sender, threads)) = (busy_pool(1), mpsc::channel());
    let job = || {
        let sender = sender.clone();
        OnDrop::new(move || sender.send(thread::current().id()).unwrap()).job()
    };
    assert!(pool.submit(job()).cancel());
    drop(pool.run(job()));
    assert_eq!(Vec::from_iter(threads.try_iter()), [thread::current().id(); 2]);
    gate.open();
}

#[tokio::test]
async fn an_interrupt_may_drive_a_runtime_whoever_cancels() {
    for by_shutdown in [false, true] {
        let (pool, query) = (fixed(1), Gate::new());
        let (server, body) = (query.clone(), query.job());
        let interrupt = move || (drive_a_runtime(), server.open()).1;
        let job = pool.submit(|| current::interruptible(interrupt, body));
        query.wait_for(1);
        if by_shutdown {
            drop(pool.shutdown_now())
        } else {
            _ = job.cancel()
        }
        assert_eq!(value(job), Ok(()));
    }
}

#[tokio::test]
async fn the_state_of_a_serial_that_outlives_its_pool_may_drive_a_runtime() {
    let (pool, (state, closed)) = (fixed(1), transaction());
    let serial = pool.serial(state, 1);
    terminate(&pool);
    drop(serial);
    assert_eq!(closed.try_recv(), Ok(Some(Handle::current().id())));
}

#[test]
fn a_graceful_shutdown_does_not_wait_for_the_destructors_of_the_jobs_that_it_ends() {
    let ((pool, gate), destructor) = (busy_pool(2), Gate::new());
    let job = || OnDrop::new(destructor.job()).job();
    let (queued, scheduled) = ([(); 2].map(|()| pool.submit(job())), pool.schedule(HOUR, job()));
    let report = block_on(pool.shutdown_gracefully(MOMENT, MOMENT));
    assert_eq!((report.unstarted.len(), report.scheduled.len()), (2, 1));
    destructor.wait_for(3);
    gate.open();
    assert!(!pool.blocking_await_termination(Some(MOMENT)));
    destructor.open();
    terminate(&pool);
    assert!(queued.into_iter().chain([scheduled]).all(|it| ending(it) == Err(ErrorKind::ShutDown)));
}

/// None is ever stuck, since each takes less than a helper is given. Yet they must get many threads.
#[test]
fn helpers_are_added_for_as_long_as_slow_destructors_wait() {
    let (pool, gate) = busy(Builder::fixed(1).unbounded_queue());
    let (running, enough) = (Arc::new(()), Gate::new());
    let slow = || {
        let (running, enough) = (Arc::downgrade(&running), enough.clone());
        OnDrop::new(move || {
            let mine = running.upgrade();
            if running.strong_count() > 16 && enough.arrivals() == 0 {
                enough.open();
                enough.pass();
            } else if enough.arrivals() == 0 {
                thread::sleep(Duration::from_millis(5));
            }
            drop(mine);
        })
    };
    let jobs = Vec::from_iter((0..5000).map(|_| pool.submit(slow().job()).cancel_on_drop()));
    drop(jobs);
    enough.wait_for(1);
    gate.open();
    terminate(&pool);
}

#[test]
fn hundreds_of_stuck_destructors_hold_up_no_deadline_and_no_worker() {
    let (pool, gate) = busy(Builder::fixed(1).unbounded_queue().shed_load(MOMENT / 4, MOMENT));
    let (all_stuck, deadline) = (Arc::new(Barrier::new(101)), Instant::now() + HOUR);
    pool.execute(|| thread::sleep(MOMENT)).unwrap();
    for barrier in vec![Arc::clone(&all_stuck); 100] {
        drop(pool.job().start_by(deadline).submit(OnDrop::new(move || _ = barrier.wait()).job()));
    }
    thread::sleep(MOMENT);
    gate.open();
    wait_for_eq(|| pool.stats().shed, 100);
    let (gate, _running) = crate::support::gated(&pool);
    assert_eq!(ending(pool.job().start_within(MOMENT).submit(|| ())), Err(ErrorKind::Expired));
    all_stuck.wait();
    gate.open();
    terminate(&pool);
}
