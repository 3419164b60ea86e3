//! `stuck_after` finds jobs that run too long, while they still run.

use std::sync::{Arc, RwLock};
use std::thread;
use std::time::{Duration, Instant};

use millpond::{Builder, ConfigPatch, ErrorKind, ThreadPool};
use tracing::Level;
use tracing_subscriber::Registry;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::fixtures::{MOMENT, drain, ending, hold, value};
use crate::support::{
    Event, Gate, HOUR, Journal, Logs, block_on, busy, busy_pool, gated, isolated, terminate,
    wait_for_eq,
};

fn watched(threads: usize) -> Builder {
    Builder::fixed(threads).name("db").stuck_after(MOMENT)
}

fn set_limit(pool: &ThreadPool, limit: Duration) {
    let mut patch = ConfigPatch::default();
    patch.stuck_after = Some(limit);
    pool.patch(&patch).unwrap();
}

#[track_caller]
fn wait_for_stuck(pool: &ThreadPool, count: usize) {
    wait_for_eq(|| pool.stats().stuck, count);
}

fn warnings(logs: &Logs) -> Vec<Event> {
    logs.all().into_iter().filter(|event| event.level == Level::WARN).collect()
}

#[test]
fn a_job_is_logged_once_while_it_runs_with_all_that_finds_it() {
    isolated(|| {
        let (logs, pool, gate) = (Logs::of("db"), watched(1).build().unwrap(), Gate::new());
        let (job, line) = (pool.job().name("vacuum").submit(gate.job()), line!());
        // No call into the pool helps it to notice.
        let event = logs.wait_for("vacuum");
        assert_eq!(event.level, Level::WARN);
        assert_eq!((event.field("job"), event.field("thread")), (Some("vacuum"), Some("db-1")));
        assert!(event.field("location").unwrap().starts_with(&format!("{}:{line}:", file!())));
        assert!(event.field("run_time").is_some());

        thread::sleep(3 * MOMENT);
        set_limit(&pool, MOMENT / 2);
        thread::sleep(2 * MOMENT);
        assert_eq!((warnings(&logs).len(), pool.stats().stuck), (1, 1));
        assert!(!job.token().is_cancelled());
        gate.open();
        value(job);
        assert_eq!(pool.stats().stuck, 0);
    });
}

#[test]
fn it_is_off_by_default_and_never_early() {
    let pools = [busy_pool(0), busy(watched(1).stuck_after(HOUR))];
    thread::sleep(3 * MOMENT);
    for (pool, gate) in pools {
        assert_eq!(pool.stats().stuck, 0);
        gate.open();
    }
}

#[test]
fn each_job_of_a_thread_is_timed_from_its_own_start() {
    let (pool, first) = busy(watched(1).stuck_after(3 * MOMENT));
    let second = Gate::new();
    let _queued = pool.submit(second.job());
    wait_for_stuck(&pool, 1);
    let start = Instant::now();
    first.open();
    second.wait_for(1);
    wait_for_stuck(&pool, 1);
    assert!(start.elapsed() >= 3 * MOMENT);
    second.open();
}

#[test]
fn it_watches_again_after_an_idle_spell_and_after_many_short_jobs() {
    let pool = watched(1).build().unwrap();
    for (short_jobs, idle) in [(1, 5 * MOMENT), (2000, Duration::ZERO)] {
        (0..short_jobs).for_each(|_| value(pool.submit(|| ())));
        thread::sleep(idle);
        let (gate, _job) = gated(&pool);
        wait_for_stuck(&pool, 1);
        drain(&pool, &gate);
    }
}

#[test]
fn hundreds_that_hang_at_once_are_all_counted_and_do_not_flood_the_log() {
    isolated(|| {
        let (logs, start, lock) = (Logs::of("db"), Instant::now(), Arc::new(RwLock::new(())));
        let pool = watched(500).stack_size(128 << 10).build().unwrap();
        let locked = lock.write().unwrap();
        for lock in vec![Arc::clone(&lock); 500] {
            pool.execute(move || drop(lock.read())).unwrap();
        }
        wait_for_stuck(&pool, 500);
        drop(locked);
        terminate(&pool);
        assert_eq!(pool.stats().stuck, 0);

        let (warnings, seconds_touched) = (warnings(&logs), start.elapsed().as_secs() as usize + 2);
        assert!(warnings.len() <= 6 * seconds_touched, "{} warnings", warnings.len());
        let named = warnings.iter().filter(|event| event.field("location").is_some()).count();
        assert_eq!(named + logs.suppressed(Level::WARN), 500);
    });
}

#[test]
fn it_reaches_a_joined_job_beside_its_joiner() {
    isolated(|| {
        let (logs, pool, gate) = (Logs::of("db"), watched(1).build().unwrap(), Gate::new());
        let (same, pass) = (pool.clone(), gate.job());
        let join = move || same.job().name("inner").submit(pass).blocking_join().unwrap();
        let outer = pool.job().name("outer").submit(join);
        for name in ["outer", "inner"] {
            assert_eq!(logs.wait_for(name).field("thread"), Some("db-1"));
        }
        assert_eq!(pool.stats().stuck, 2);
        gate.open();
        value(outer);
        assert_eq!(pool.stats().stuck, 0);
    });
}

#[test]
fn it_reaches_a_job_that_is_joined_after_its_joiner_was_found() {
    let (pool, first, second) = (watched(1).build().unwrap(), Gate::new(), Gate::new());
    let (same, pass) = (pool.clone(), second.job());
    let outer = pool.submit(first.then(move || same.submit(pass).blocking_join().unwrap()));
    wait_for_stuck(&pool, 1);
    thread::sleep(3 * MOMENT);
    first.open();
    wait_for_stuck(&pool, 2);
    second.open();
    value(outer);
}

#[test]
fn it_reaches_the_jobs_of_lanes_serials_and_schedules_but_none_that_waits() {
    let (pool, gate) = (watched(4).build().unwrap(), Gate::new());
    let (lane, serial, pass) = (pool.lane(1, 1), pool.serial((), 1), gate.job());
    let _running = (lane.submit(gate.job()), serial.submit(move |()| pass()));
    let _due = pool.schedule(MOMENT, gate.job());
    let _series = pool.schedule_with_fixed_delay(MOMENT, HOUR, gate.job());
    gate.wait_for(4);
    let _waiting = (lane.submit(|| ()), pool.submit(|| ()));
    wait_for_stuck(&pool, 4);
    drain(&pool, &gate);
    assert_eq!(pool.stats().stuck, 0);
}

#[test]
fn a_patch_reaches_jobs_that_are_already_running() {
    for builder in [Builder::fixed(2), Builder::fixed(2).stuck_after(HOUR), Builder::adaptive(2)] {
        let pool = builder.build().unwrap();
        let (gate, _jobs) = hold(&pool, 2);
        set_limit(&pool, MOMENT);
        wait_for_stuck(&pool, 2);
        gate.open();
    }
}

#[test]
fn a_patch_switches_it_off() {
    let (pool, gate) = busy(watched(1));
    wait_for_stuck(&pool, 1);
    set_limit(&pool, Duration::MAX);
    drain(&pool, &gate);
    let (gate, _job) = gated(&pool);
    thread::sleep(3 * MOMENT);
    assert_eq!(pool.stats().stuck, 0);
    gate.open();
}

#[test]
fn it_goes_on_after_shutdown_and_does_not_delay_termination() {
    let (pool, gate) = busy(watched(1).stuck_after(3 * MOMENT));
    pool.shutdown_now();
    wait_for_stuck(&pool, 1);
    set_limit(&pool, HOUR);
    gate.open();
    terminate(&pool);
}

#[test]
fn a_limit_of_zero_finds_every_job_and_hinders_none() {
    let (pool, gate) = busy(watched(1).stuck_after(Duration::ZERO));
    wait_for_stuck(&pool, 1);
    gate.open();
    (0..200).for_each(|_| value(pool.submit(|| ())));
    terminate(&pool);
    assert_eq!(pool.stats().stuck, 0);
}

#[test]
fn a_subscriber_that_blocks_on_the_warning_holds_up_no_clock() {
    struct Blocker(Gate, Journal<()>);

    impl Layer<Registry> for Blocker {
        fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, Registry>) {
            if event.fields().any(|field| field.name() == "run_time") {
                self.0.pass();
                self.1.push(());
            }
        }
    }

    isolated(|| {
        let (subscriber, returned) = (Gate::new(), Journal::new());
        let blocker = Blocker(subscriber.clone(), returned.clone());
        tracing::subscriber::set_global_default(Registry::default().with(blocker)).unwrap();
        let (pool, gate) = busy(watched(2));
        subscriber.wait_for(1);
        let _second = pool.submit(gate.job());
        wait_for_stuck(&pool, 2);
        assert_eq!(ending(pool.job().start_within(MOMENT).submit(|| ())), Err(ErrorKind::Expired));
        assert!(!block_on(pool.await_termination_timeout(MOMENT)));
        subscriber.open();
        gate.open();
        wait_for_eq(|| returned.entries().len(), 2);
    });
}
