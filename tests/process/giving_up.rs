//! What a runtime's drop does not wait for. A wait that should not happen shows as a timeout here.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use futures::{FutureExt, StreamExt};
use millpond::{Builder, ErrorKind, JobError, Resources, ThreadPool, current};
use tokio::runtime::Runtime;
use tracing::Level;

use crate::exit::runtime;
use crate::support::{
    Gate, HOUR, Logs, OnDrop, WATCHDOG, fixed, gated, isolated, terminate, wait_until,
};

const MOMENT: Duration = Duration::from_millis(5);
const PATIENCE: Duration = Duration::from_secs(5);

/// Runs `test` for three kinds of runtime at once.
fn on_each(test: impl Fn(Runtime) + Sync) {
    let test = &test;
    thread::scope(|scope| {
        for kind in ["current", "multi", "paused"] {
            scope.spawn(move || test(runtime(kind)));
        }
    });
}

/// Holds a thread with a job of `runtime`, and checks that `leave` returns while it is held.
fn assert_left_behind(leave: impl Fn(Runtime, &ThreadPool) + Sync) {
    on_each(|runtime| {
        let pool = fixed(1);
        let (gate, job) = runtime.block_on(async { gated(&pool) });
        leave(runtime, &pool);
        assert!(!job.is_finished());
        gate.open();
    });
}

#[test]
fn a_timeout_on_the_runtime_bounds_the_wait() {
    assert_left_behind(|runtime, _| runtime.shutdown_timeout(MOMENT));
    assert_left_behind(|runtime, _| runtime.shutdown_background());
}

#[test]
fn a_wait_for_termination_that_times_out_or_is_dropped_releases_the_pool() {
    assert_left_behind(|runtime, pool| {
        pool.shutdown();
        assert!(!runtime.block_on(pool.await_termination_timeout(MOMENT)));
    });
    assert_left_behind(|_runtime, pool| {
        pool.shutdown();
        assert!(!pool.blocking_await_termination(Some(MOMENT)));
    });
    assert_left_behind(|runtime, pool| {
        pool.shutdown();
        runtime.block_on(async { assert!(pool.await_termination().now_or_never().is_none()) });
    });
}

#[test]
fn a_wait_that_times_out_before_the_shutdown_releases_nothing() {
    on_each(|runtime| {
        let pool = fixed(1);
        let job = runtime.block_on(async { gated(&pool) });
        assert!(!pool.blocking_await_termination(Some(MOMENT)));
        thread::spawn(move || (thread::sleep(10 * MOMENT), job.0.open()));
        drop(runtime);
        assert_eq!(pool.stats().completed, 1);
    });
}

#[test]
fn the_process_exits_although_a_job_never_returns() {
    isolated(|| {
        let (pool, started) = (fixed(1), Gate::new());
        started.open();
        let never_returns = started.then(|| {
            loop {
                thread::sleep(HOUR);
            }
        });
        let report = tokio::runtime::Runtime::new().unwrap().block_on(async {
            pool.job().name("stuck").execute(never_returns).unwrap();
            started.wait_for(1);
            let moment = Duration::from_millis(5);
            pool.shutdown_gracefully(moment, moment).await
        });
        assert!(!report.terminated);
        assert_eq!(Vec::from_iter(report.stuck.iter().map(|job| job.name())), [Some("stuck")]);
    });
}

#[test]
fn schedules_permits_pending_jobs_and_the_jobs_of_others_are_not_waited_for() {
    on_each(|runtime| {
        let (pool, other) = (fixed(1), Runtime::new().unwrap());
        let (gate, theirs) = other.block_on(async { gated(&pool) });
        let _kept = runtime.block_on(async {
            let removed = pool.submit(|| ());
            (pool.schedule(HOUR, || ()), pool.reserve().await, pool.remove(removed.id()).unwrap())
        });
        drop(runtime);
        assert!(!theirs.is_finished());
        gate.open();
    });
}

#[test]
fn a_series_that_never_pauses_is_not_waited_for_nor_are_the_jobs_that_it_submits() {
    on_each(|runtime| {
        let (pool, runs) = (fixed(1), Gate::new());
        runs.open();
        let pass = runs.job();
        let (second, mut children) = (fixed(1), VecDeque::new());
        // One child is always queued behind another.
        let run = move || {
            pass();
            children.push_back(second.submit(|| thread::sleep(MOMENT)));
            if children.len() > 2 {
                _ = children.pop_front().unwrap().blocking_join();
            }
        };
        let every = Duration::from_micros(1);
        runtime.block_on(async { drop(pool.schedule_at_fixed_rate(every, every, run).unwrap()) });
        runs.wait_for(2);
        let dropping = thread::spawn(|| drop(runtime));
        wait_until("the runtime is dropped", || dropping.is_finished());
        terminate(&pool);
    });
}

#[test]
fn a_producer_that_waits_for_its_reader_is_not_waited_for() {
    on_each(|runtime| {
        let pool = fixed(1);
        let items = runtime.block_on(async {
            let mut items =
                pool.produce(1, |out| (0..).try_for_each(|n| out.send(n).map_err(JobError::from)));
            items.next().await.unwrap().unwrap();
            items
        });
        let dropping = thread::spawn(|| drop(runtime));
        wait_until("the runtime is dropped", || dropping.is_finished());
        assert!(!pool.running_jobs()[0].is_cancelled());
        drop(items);
    });
}

#[test]
fn a_runtime_that_a_job_builds_waits_for_other_pools_but_not_for_its_own() {
    for kind in ["current", "multi", "paused"] {
        let (pool, other) = (fixed(1), fixed(1));
        let same = pool.clone();
        let job = pool.submit(move || {
            let slow = || thread::sleep(4 * MOMENT);
            let jobs = runtime(kind).block_on(async { [same.submit(slow), other.submit(slow)] });
            jobs.map(|job| job.is_finished())
        });
        assert_eq!(crate::support::block_on(job).unwrap(), [false, true], "{kind}");
    }
}

/// On a server that takes one, and is slow to refuse more.
fn one_connection() -> Resources<()> {
    let is_taken = AtomicBool::new(false);
    let refuse = || (thread::sleep(MOMENT), Err("too many clients")).1;
    let open = move || if is_taken.swap(true, SeqCst) { refuse() } else { Ok(()) };
    fixed(16).resources(16, 0, open, |()| true)
}

/// These each take 5 s, so they share them.
#[test]
fn after_five_seconds_cancelled_jobs_are_left_behind_and_others_are_flagged() {
    isolated(|| {
        let logs = Logs::of("flagged at exit");
        let cancelled_job = |runtime: Runtime, in_lane: bool| {
            let builder = Builder::fixed(1 + usize::from(in_lane)).name("flagged at exit");
            let (pool, gate) = (builder.build().unwrap(), Gate::new());
            let lane = pool.lane(1, 8);
            // Another runtime's job, which does not stand in the lane's way.
            let other = in_lane.then(|| gated(&pool).0);
            let backlog = {
                let _entered = runtime.enter();
                let stuck = lane.submit(gate.job());
                gate.wait_for(1);
                stuck.cancel();
                if in_lane { lane.submit(|| ()) } else { (pool.submit(|| ()), pool.shutdown()).0 }
            };
            let start = Instant::now();
            drop(runtime);
            assert!(start.elapsed() >= PATIENCE && !backlog.is_finished());
            other.iter().chain([&gate]).for_each(Gate::open);
        };
        let slow_job = |runtime: Runtime| {
            let pool = Builder::fixed(1).name("flagged at exit").build().unwrap();
            let job = || {
                current::sleep(6 * PATIENCE).unwrap_err();
                thread::sleep(10 * MOMENT);
            };
            let jobs = runtime.block_on(async {
                [pool.submit(job), pool.submit(|| assert!(!current::is_cancelled()))]
            });
            let start = Instant::now();
            drop(runtime);
            assert!(start.elapsed() >= PATIENCE);
            assert_eq!(jobs.map(|job| job.now_or_never().map(|it| it.is_ok())), [Some(true); 2]);
        };
        // The job that has the connection goes on until it is flagged, or hangs.
        let waiting_job = |runtime: Runtime, holder_hangs: bool| {
            let (gate, db) = (Gate::new(), one_connection());
            let hold = gate.then(|| (current::sleep(HOUR), thread::sleep(10 * MOMENT)));
            let waiters = {
                let _entered = runtime.enter();
                let holder = db.submit(|()| hold());
                gate.wait_for(1);
                if holder_hangs {
                    _ = holder.cancel()
                } else {
                    gate.open()
                }
                [(); 15].map(|()| db.submit(|()| current::is_cancelled()))
            };
            let start = Instant::now();
            drop(runtime);
            assert!(start.elapsed() < WATCHDOG, "each waiter has had its own 5 s");
            let ended = waiters.map(|job| job.now_or_never().unwrap().map_err(|it| it.kind()));
            let expected = if holder_hangs { Err(ErrorKind::Cancelled) } else { Ok(false) };
            assert_eq!(ended, [expected; 15]);
            gate.open();
        };
        let late_job = || {
            let logs = Logs::of("late at exit");
            let pool = Builder::fixed(1).name("late at exit").build().unwrap();
            let (gate, (sender, submitted)) = (Gate::new(), mpsc::channel());
            let (runtime, job) = (runtime("multi"), gate.job());
            let late = OnDrop::new(move || sender.send(pool.submit(job)).unwrap());
            runtime.spawn(futures::future::pending().map(move |()| drop(late)));
            runtime.shutdown_timeout(Duration::from_secs(1));
            assert!(!submitted.recv().unwrap().is_finished());
            assert_eq!(logs.wait_for("came too late").level, Level::WARN);
            gate.open();
        };
        let unseen_owner = || {
            let pool = fixed(1);
            let same = pool.clone();
            let job = pool.submit(move || {
                let runtime = runtime("multi");
                runtime.block_on(runtime.spawn(async move { same.execute(|| ()) })).unwrap()
            });
            crate::support::block_on(job).unwrap().unwrap();
        };
        let unseen_owner_with_connection = || {
            let db = one_connection();
            let same = db.clone();
            let job = db.submit(move |()| {
                let runtime = runtime("multi");
                runtime.block_on(runtime.spawn(async move { drop(same.submit(|()| ())) })).unwrap()
            });
            crate::support::block_on(job).unwrap();
        };
        thread::scope(|scope| {
            scope.spawn(unseen_owner);
            scope.spawn(unseen_owner_with_connection);
            scope.spawn(|| on_each(|runtime| cancelled_job(runtime, false)));
            scope.spawn(|| on_each(|runtime| cancelled_job(runtime, true)));
            scope.spawn(|| on_each(slow_job));
            scope.spawn(|| on_each(|runtime| waiting_job(runtime, false)));
            scope.spawn(|| on_each(|runtime| waiting_job(runtime, true)));
            scope.spawn(late_job);
        });
        let warnings = logs.containing("keeping its runtime");
        assert_eq!(Vec::from_iter(warnings.iter().map(|it| it.level)), [Level::WARN; 3]);
        let left = logs.containing("left jobs queued");
        let left = Vec::from_iter(left.iter().map(|it| (it.level, it.field("jobs"))));
        assert_eq!(left, [(Level::WARN, Some("1")); 6]);
    });
}
