//! The events that explain an incident: which job, how many, and what had been changed.

use std::io::{Read, Seek};
use std::panic::resume_unwind;
use std::thread;
use std::time::{Duration, Instant};

use millpond::{Builder, ConfigPatch, JobInfo, RejectionPolicy, ThreadPool};
use tracing::Level;

use crate::fixtures::{MOMENT, drain, ending, hold};
use crate::support::{Event, Gate, HOUR, Logs, block_on, busy, isolated, terminate};

fn with_logs(test: impl FnOnce(Builder, &Logs)) {
    isolated(|| test(Builder::fixed(1).name("db"), &Logs::of("db")));
}

fn at(level: Level, logs: &Logs) -> Vec<Event> {
    logs.all().into_iter().filter(|event| event.level == level).collect()
}

#[test]
fn every_event_about_a_job_has_its_name() {
    with_logs(|builder, logs| {
        let fail_if = |name, job: &JobInfo| assert_ne!(job.name(), Some(name));
        let builder = builder
            .queue_capacity(4)
            .before_job(move |job| fail_if("skipped", job))
            .after_job(move |job, _| fail_if("hooked", job));
        let (pool, gate) = busy(builder);
        let job = |name: &'static str| pool.job().name(name);
        ending(job("expired").start_within(MOMENT).submit(|| ())).unwrap_err();
        job("panicked").execute(|| panic!("boom")).unwrap();
        let read_late = job("dropped late").submit(|| panic!("boom"));
        let _hooked = ["skipped", "hooked"].map(|name| job(name).submit(|| ()));
        drop(job("lost").submit(|| ()));
        job("handed back").try_submit(|| ()).unwrap_err();
        let lane = pool.lane(1, 0);
        let _in_lane = ["first", "lane"].map(|name| lane.job().name(name).submit(|| ()));
        drain(&pool, &gate);
        drop(read_late);

        let about_jobs = logs
            .all()
            .into_iter()
            .filter(|event| event.field("location").is_some() || event.field("hook").is_some());
        let name = |event: Event| event.field("job").unwrap_or_else(|| panic!("{event:?}")).into();
        let mut names: Vec<String> = about_jobs.map(name).collect();
        names.sort();
        names.dedup();
        let expected = [
            "dropped late",
            "expired",
            "handed back",
            "hooked",
            "lane",
            "lost",
            "panicked",
            "skipped",
        ];
        assert_eq!(names, expected);
    });
}

#[test]
fn a_name_cannot_forge_a_line_of_the_log() {
    isolated(|| {
        let mut file = tempfile::tempfile().unwrap();
        let subscriber = tracing_subscriber::fmt().with_writer(file.try_clone().unwrap());
        tracing::subscriber::set_global_default(subscriber.finish()).unwrap();
        let (pool, gate) = (Builder::fixed(1).build().unwrap(), Gate::new());
        let job = || pool.job().name("x\" kind=Full\nERROR \x1b[31m");
        job().execute(gate.then(|| panic!("boom"))).unwrap();
        gate.wait_for(1);
        job().execute(|| ()).unwrap();
        block_on(pool.shutdown_gracefully(Duration::ZERO, Duration::ZERO));
        gate.open();
        terminate(&pool);

        let mut text = String::new();
        file.rewind().unwrap();
        file.read_to_string(&mut text).unwrap();
        let quoted = r#"job="x\" kind=Full\nERROR \u{1b}[31m""#;
        assert_eq!(text.lines().map(|line| line.contains(quoted)).collect::<Vec<_>>(), [true; 3]);
    });
}

#[test]
fn what_a_flood_held_back_is_counted_in_the_log_by_termination() {
    with_logs(|builder, logs| {
        let (pool, gate) = busy(builder.queue_capacity(1981));
        (0..1981).for_each(|_| pool.execute(|| resume_unwind(Box::new("boom"))).unwrap());
        (0..700).for_each(|_| drop(pool.submit(|| ())));
        gate.open();
        terminate(&pool);
        for (level, count) in [(Level::ERROR, 1981), (Level::WARN, 700)] {
            let events = at(level, logs);
            let shown = events.iter().filter(|event| event.field("location").is_some()).count();
            assert_eq!(shown + logs.suppressed(level), count, "{events:?}");
        }
    });
}

#[test]
fn a_graceful_shutdown_logs_each_stuck_job() {
    with_logs(|builder, logs| {
        let (pool, gate) = (builder.core_threads(2).max_threads(2).build().unwrap(), Gate::new());
        let _jobs = ["export", "import"].map(|name| pool.job().name(name).submit(gate.job()));
        gate.wait_for(2);
        block_on(pool.shutdown_gracefully(Duration::ZERO, MOMENT));
        for (name, thread) in [("export", "db-1"), ("import", "db-2")] {
            let event = logs.wait_for(name);
            assert_eq!((event.level, event.field("thread")), (Level::WARN, Some(thread)));
            assert!(event.field("location").and(event.field("run_time")).is_some());
        }
        gate.open();
    });
}

#[test]
fn a_graceful_shutdown_with_many_stuck_jobs_does_not_flood_the_log_or_hide_how_many() {
    with_logs(|builder, logs| {
        let pool = builder.core_threads(60).max_threads(60).build().unwrap();
        let ((gate, _jobs), start) = (hold(&pool, 60), Instant::now());
        block_on(pool.shutdown_gracefully(Duration::ZERO, Duration::ZERO));
        let events = at(Level::WARN, logs);
        let shown = events.iter().filter(|event| event.field("location").is_some()).count();
        assert!(shown <= 5 * (start.elapsed().as_secs() as usize + 2), "{shown} warnings");
        // The process is likely to exit next, so the count cannot wait for termination.
        assert_eq!(events[0].field("stuck"), Some("60"));
        assert_eq!(shown + logs.suppressed(Level::WARN), 60);
        gate.open();
    });
}

#[test]
fn a_change_of_settings_is_logged_with_the_fields_that_changed_and_no_others() {
    with_logs(|builder, logs| {
        let pool = builder.queue_capacity(16).build().unwrap();
        pool.reconfigure(|config| {
            (config.max_threads, config.queue_capacity) = (37, Some(16));
            config.rejection = RejectionPolicy::Discard;
        })
        .unwrap();
        let mut patch = ConfigPatch::default();
        (patch.stuck_after, patch.shed_target) = (Some(HOUR), Some(MOMENT));
        pool.patch(&patch).unwrap();

        let texts = Vec::from_iter(at(Level::INFO, logs).iter().map(|it| format!("{it:?}")));
        let words = ["max_threads", "37", "rejection", "queue_capacity", "stuck_after", "shed_"];
        let found = Vec::from_iter(texts.iter().map(|text| words.map(|it| text.contains(it))));
        let expected =
            [[true, true, true, false, false, false], [false, false, false, false, true, true]];
        assert_eq!(found, expected, "{texts:?}");
    });
}

#[test]
fn a_change_that_is_none_or_is_refused_is_not_logged() {
    with_logs(|builder, logs| {
        let pool = builder.stuck_after(HOUR).build().unwrap();
        pool.reconfigure(|config| *config = config.clone()).unwrap();
        pool.reconfigure(|config| config.max_threads = 0).unwrap_err();
        let mut patch = ConfigPatch::default();
        pool.patch(&patch).unwrap();
        (patch.max_threads, patch.stuck_after) = (Some(1), Some(HOUR));
        patch.rejection = Some(RejectionPolicy::Abort);
        pool.patch(&patch).unwrap();
        assert_eq!(at(Level::INFO, logs).len(), 0);
    });
}

#[test]
fn a_queue_that_stands_for_a_second_below_max_gets_one_warning() {
    with_logs(|_, _| {
        let backed_up = |name: &str, builder: Builder| {
            let (pool, gate) = busy(builder.name(name));
            (0..2).for_each(|_| pool.execute(|| ()).unwrap());
            (pool, gate)
        };
        let below_max = || Builder::fixed(1).max_threads(4);
        let [comes, goes, at_max, warned] = [
            backed_up("comes", below_max()),
            backed_up("goes", below_max()),
            backed_up("at max", Builder::fixed(1)),
            backed_up("warned when built", below_max().unbounded_queue()),
        ];
        // On a slow machine a backlog may last a second before it is drained, so it is tried again.
        let brief_backlog = |attempt| {
            let start = Instant::now();
            let (pool, gate) = backed_up(&format!("emptied {attempt}"), below_max());
            drain(&pool, &gate);
            (start.elapsed() < Duration::from_secs(1)).then_some((pool, gate))
        };
        let emptied = (0..30).find_map(brief_backlog).expect("every backlog lasted a second");
        let warnings = |pool: &ThreadPool| at(Level::WARN, &Logs::of(pool.name()));
        thread::sleep(Duration::from_secs(1));

        for (pool, _) in [&comes, &emptied, &at_max, &warned] {
            (0..3).for_each(|_| pool.execute(|| ()).unwrap());
        }
        assert!(warnings(&comes.0)[0].contains("max_threads"));
        let counts = [comes, goes, at_max, warned, emptied].map(|(pool, gate)| {
            gate.open();
            terminate(&pool);
            warnings(&pool).len()
        });
        assert_eq!(counts, [1, 1, 0, 1, 0]);
    });
}
