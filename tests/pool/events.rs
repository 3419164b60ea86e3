//! The `tracing` events of a pool. Each test has its own process, and so its own global subscriber.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Instant;

use millpond::{Builder, Growth, RejectionPolicy};
use tracing::Level;

use crate::fixtures::{Factory, MOMENT, drain, ending, pending, thread_name, value};
use crate::support::{Event, Logs, block_on, busy, isolated, terminate, wait_until};

fn with_logs(test: impl FnOnce(Builder, &Logs)) {
    isolated(|| test(Builder::fixed(1).name("db"), &Logs::of("db")));
}

fn fields(events: &[Event], name: &str) -> Vec<String> {
    events.iter().filter_map(|event| event.field(name)).map(str::to_owned).collect()
}

/// The messages of the warnings and errors so far.
fn alarms(logs: &Logs) -> Vec<String> {
    let events = logs.all().into_iter().filter(|event| event.level <= Level::WARN);
    fields(&Vec::from_iter(events), "message")
}

#[test]
fn threads_are_logged_by_name_as_they_start_and_retire() {
    with_logs(|builder, logs| {
        let pool = builder.core_threads(0).keep_alive(MOMENT).build().unwrap();
        value(pool.submit(|| ()));
        for event in [logs.wait_for("thread started"), logs.wait_for("thread retired")] {
            assert_eq!((event.level, event.field("thread")), (Level::DEBUG, Some("db-1")));
        }
    });
}

#[test]
fn each_state_is_logged_once_and_a_healthy_pool_raises_no_alarm() {
    with_logs(|builder, logs| {
        let (pool, gate) = busy(builder);
        for _ in 0..3 {
            pool.shutdown();
            pool.shutdown_now();
        }
        gate.open();
        terminate(&pool);
        logs.wait_for("Terminated");
        assert_eq!(fields(&logs.all(), "state"), ["Shutdown", "Stop", "Tidying", "Terminated"]);
        assert_eq!(alarms(logs), [""; 0]);
    });
}

#[test]
fn errors_that_a_caller_reads_are_logged_only_for_debugging() {
    with_logs(|builder, logs| {
        let (pool, gate) = busy(builder.queue_capacity(1));
        let panicking = pool.submit(|| panic!("boom"));
        ending(pool.submit(|| ())).unwrap_err();
        pool.execute(|| ()).unwrap_err();
        pool.try_submit(|| ()).unwrap_err();
        gate.open();
        ending(panicking).unwrap_err();

        assert_eq!(fields(&logs.containing("job refused"), "kind"), ["Full"; 3]);
        assert_eq!(logs.wait_for("job panicked: boom").level, Level::DEBUG);
        assert_eq!(alarms(logs), [""; 0]);
    });
}

#[test]
fn a_panic_that_nobody_reads_is_an_error_with_its_call_site() {
    with_logs(|builder, logs| {
        let pool = builder.build().unwrap();
        let (executed, line) = (pool.execute(|| panic!("executed")), line!());
        executed.unwrap();
        let unread = pool.submit(|| panic!("dropped late"));
        block_on(pool.wait_idle());
        drop(unread);

        let events = logs.containing("a job panicked unobserved");
        let expected = ["executed", "dropped late"];
        assert_eq!(
            fields(&events, "error"),
            expected.map(|it| format!("pool \"db\": job panicked: {it}"))
        );
        assert_eq!(events[0].level, Level::ERROR);
        assert!(events[0].field("location").unwrap().starts_with(&format!("{}:{line}:", file!())));
    });
}

#[test]
fn a_refusal_that_nobody_reads_is_a_warning() {
    with_logs(|builder, logs| {
        let (pool, gate) = busy(builder.queue_capacity(0));
        drop(pool.submit(|| ()));
        pool.reconfigure(|config| config.rejection = RejectionPolicy::Discard).unwrap();
        pool.execute(|| ()).unwrap();

        let events = logs.containing("a job was lost unobserved");
        assert_eq!(fields(&events, "kind"), ["Full", "Discarded"]);
        assert_eq!(events[0].level, Level::WARN);
        gate.open();
    });
}

#[test]
fn cancelling_raises_no_alarm() {
    with_logs(|builder, logs| {
        let (pool, gate) = busy(builder);
        drop(pool.submit(|| ()).cancel_on_drop());
        drop(pending(pool.run(|| ())));
        drain(&pool, &gate);
        assert_eq!(alarms(logs), [""; 0]);
    });
}

#[test]
fn a_flood_is_logged_at_a_bounded_rate_and_hides_no_panic() {
    with_logs(|builder, logs| {
        let (pool, gate) = busy(builder.queue_capacity(1));
        pool.execute(|| panic!("boom")).unwrap();
        let start = Instant::now();
        (0..5000).for_each(|_| drop(pool.submit(|| ())));
        let seconds_touched = start.elapsed().as_secs() as usize + 2;
        for text in ["a job was lost unobserved", "job refused: the pool is full"] {
            let by_message = fields(&logs.all(), "message");
            let count = by_message.iter().filter(|message| message.starts_with(text)).count();
            assert!((5..=5 * seconds_touched).contains(&count), "{count} times {text:?}");
        }

        wait_until("an event says how many were held back", || {
            drop(pool.submit(|| ()));
            fields(&logs.containing("unobserved"), "suppressed").iter().any(|count| count != "0")
        });
        drain(&pool, &gate);
        assert_eq!(logs.containing("a job panicked unobserved").len(), 1);
    });
}

#[test]
fn a_hook_that_panics_is_named() {
    with_logs(|builder, logs| {
        let is_first = AtomicBool::new(true);
        let builder = builder
            .on_thread_start(move || assert!(!is_first.swap(false, SeqCst), "boom"))
            .after_job(|_, _| panic!("boom"))
            .on_shutdown(|| panic!("boom"))
            .on_thread_stop(|| assert!(thread_name().ends_with("-1"), "boom"))
            .on_terminated(|| panic!("boom"));
        let pool = builder.build().unwrap();
        block_on(pool.submit(|| ())).unwrap_err();
        value(pool.submit(|| ()));
        terminate(&pool);

        let events = logs.containing("a hook panicked");
        let mut hooks = fields(&events, "hook");
        hooks.sort();
        let expected =
            ["after_job", "on_shutdown", "on_terminated", "on_thread_start", "on_thread_stop"];
        assert_eq!(hooks, expected);
        assert_eq!(fields(&events, "panic"), ["boom"; 5]);
        assert_eq!(events[0].level, Level::ERROR);
    });
}

#[test]
fn a_failed_spawn_is_a_warning() {
    with_logs(|builder, logs| {
        assert!(!Factory::broken(builder).0.prestart_core_thread());
        let event = logs.wait_for("cannot start a thread");
        assert_eq!((event.level, event.field("error")), (Level::WARN, Some("out of threads")));
        assert_eq!(logs.containing("thread started").len(), 0);
    });
}

#[test]
fn a_max_that_is_out_of_reach_gets_one_warning() {
    with_logs(|_, logs| {
        let sized = |core, max| Builder::fixed(core).max_threads(max).name("db");
        let within_reach = [
            sized(1, 4),
            sized(4, 4).unbounded_queue(),
            sized(0, 1).unbounded_queue(),
            sized(1, 4).unbounded_queue().growth(Growth::ThreadsFirst),
        ];
        let [reconfigured, ..] = within_reach.map(|builder| builder.build().unwrap());
        assert_eq!(alarms(logs), [""; 0]);

        let pool = sized(1, 4).unbounded_queue().build().unwrap();
        value(pool.submit(|| ()));
        pool.reconfigure(|config| config.keep_alive = MOMENT).unwrap();
        assert_eq!(alarms(logs).len(), 1);
        assert!(alarms(logs)[0].contains("max_threads"), "{:?}", alarms(logs));

        reconfigured.reconfigure(|config| config.queue_capacity = None).unwrap();
        assert_eq!(alarms(logs).len(), 2);
    });
}
