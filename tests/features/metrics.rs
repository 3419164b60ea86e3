//! What a pool tells a `metrics` recorder.

use std::collections::{BTreeMap, BTreeSet};
use std::thread;
use std::time::{Duration, Instant};

use metrics::Unit;
use millpond::{Builder, ErrorKind, RejectionPolicy, ThreadPool};
use tokio_test::{assert_pending, task};

use crate::recorder::Recording;
use crate::support::{
    Gate, assert_counts, block_on, error_kind, gated, terminate, wait_for_eq, wait_until,
};

const QUEUE_WAIT: &str = r#"millpond_queue_wait_seconds{pool="millpond"}"#;
const RUN_TIME: &str = r#"millpond_run_time_seconds{pool="millpond"}"#;

/// The series that the pool's counts and limits call for.
fn series_of(pool: &ThreadPool) -> BTreeMap<String, f64> {
    let (stats, config) = (pool.stats(), pool.config());
    let limit = |limit: usize| if pool.is_terminated() { 0 } else { limit as u64 };
    let values = [
        ("threads", stats.threads as u64),
        ("largest_threads", stats.largest_threads as u64),
        ("jobs_active", stats.active as u64),
        ("jobs_queued", stats.queued as u64),
        ("jobs_waiting", stats.waiting as u64),
        ("permits", stats.permits as u64),
        ("jobs_in_lanes", stats.in_lanes as u64),
        ("jobs_scheduled", stats.scheduled as u64),
        ("jobs_stuck", stats.stuck as u64),
        ("core_threads", limit(config.core_threads)),
        ("max_threads", limit(config.max_threads)),
        ("thread_limit", limit(pool.thread_limit())),
        ("queue_capacity", limit(config.queue_capacity.unwrap())),
        ("jobs_accepted_total", stats.accepted),
        ("jobs_rejected_total", stats.rejected),
        ("jobs_completed_total", stats.completed),
        ("jobs_panicked_total", stats.panicked),
        ("jobs_cancelled_total", stats.cancelled),
        ("jobs_expired_total", stats.expired),
        ("jobs_evicted_total", stats.evicted),
        ("jobs_drained_total", stats.drained),
        ("jobs_abandoned_total", stats.abandoned),
        ("jobs_shed_total", stats.shed),
        ("jobs_flagged_total", stats.flagged),
    ];
    let series = |name| format!("millpond_{name}{{pool={:?}}}", pool.name());
    values.into_iter().map(|(name, value)| (series(name), value as f64)).collect()
}

/// Call it while the pool is at rest.
#[track_caller]
fn assert_mirrors(recording: &Recording, pool: &ThreadPool) {
    wait_for_eq(|| recording.values(), series_of(pool));
}

#[test]
fn every_series_exists_from_the_start() {
    let recording = Recording::default();
    let pool = recording.build(Builder::fixed(1));
    assert_eq!(recording.values(), series_of(&pool));
    assert_eq!(recording.samples(), [QUEUE_WAIT, RUN_TIME].map(|it| (it.into(), vec![])).into());
}

#[test]
fn every_metric_has_a_unit_a_description_and_a_row_in_the_docs() {
    let recording = Recording::default();
    let _pool = recording.build(Builder::fixed(1));
    let descriptions = recording.descriptions();

    let series = recording.values().into_keys().chain(recording.samples().into_keys());
    let names: BTreeSet<_> = series.map(|it| it.split_once('{').unwrap().0.to_owned()).collect();
    assert_eq!(names, descriptions.keys().cloned().collect());
    let texts: BTreeSet<_> = descriptions.values().map(|it| &it.text).collect();
    assert_eq!(texts.iter().filter(|text| !text.is_empty()).count(), 26);

    for (name, description) in &descriptions {
        let (kind, unit) = match name.rsplit_once('_').unwrap().1 {
            "total" => ("counter", Unit::Count),
            "seconds" => ("histogram", Unit::Seconds),
            _ => ("gauge", Unit::Count),
        };
        assert_eq!((description.kind, description.unit), (kind, Some(unit)), "{name}");
        let row = format!("| `{name}` | {kind} |");
        assert!(include_str!("../../docs/observing.md").contains(&row), "no row {row}");
    }
}

#[test]
fn gauges_follow_stats_up_and_down() {
    let recording = Recording::default();
    let pool = recording.build(Builder::fixed(2).queue_capacity(8));
    let ((first, _), (second, last)) = (gated(&pool), gated(&pool));
    assert_mirrors(&recording, &pool);
    let _queued: Vec<_> = (0..3).map(|_| pool.submit(|| ())).collect();
    assert_mirrors(&recording, &pool);
    let permits: Vec<_> = (0..5).map(|_| pool.try_reserve().unwrap()).collect();
    assert_mirrors(&recording, &pool);
    let mut waiters: Vec<_> = (0..4).map(|_| task::spawn(pool.run(|| ()))).collect();
    waiters.iter_mut().for_each(|waiter| assert_pending!(waiter.poll()));
    assert_counts!(pool, accepted: 5, active: 2, queued: 3, waiting: 4, permits: 5);
    assert_mirrors(&recording, &pool);

    drop(waiters);
    assert_mirrors(&recording, &pool);
    drop(permits);
    assert_mirrors(&recording, &pool);
    first.open();
    wait_until("one job is left", || pool.stats().completed == 4);
    assert_mirrors(&recording, &pool);
    second.open();
    block_on(last).unwrap();
    terminate(&pool);
    assert_mirrors(&recording, &pool);
}

#[test]
fn each_way_for_a_job_to_end_has_its_own_counter() {
    let recording = Recording::default();
    let builder = Builder::fixed(1).queue_capacity(1).rejection(RejectionPolicy::DiscardOldest);
    let pool = recording.build(builder);
    let times = |times, action: &dyn Fn()| {
        (0..times).for_each(|_| action());
        assert_mirrors(&recording, &pool);
    };

    times(2, &|| assert!(block_on(pool.submit(|| panic!("boom"))).is_err()));
    times(3, &|| block_on(pool.submit(|| ())).unwrap());
    let (gate, _job) = gated(&pool);
    times(4, &|| assert!(pool.submit(|| ()).cancel()));
    times(5, &|| assert!(pool.remove(pool.submit(|| ()).id()).is_some()));
    while pool.stats().expired == 0 {
        // On a slow machine the deadline can pass before the job is accepted.
        let job = pool.job().start_within(Duration::from_millis(5)).submit(|| ());
        assert_eq!(error_kind(job), ErrorKind::Expired);
    }
    assert_mirrors(&recording, &pool);
    times(7, &|| pool.execute(|| ()).unwrap());
    times(8, &|| assert!(pool.try_submit(|| ()).is_err()));

    let s = pool.stats();
    let ends = [s.expired, s.panicked, s.completed, s.cancelled, s.drained, s.evicted];
    assert_eq!(ends, [1, 2, 3, 4, 5, 6]);
    gate.open();
}

#[test]
fn the_thread_gauge_falls_when_an_idle_thread_retires() {
    let recording = Recording::default();
    let pool = recording.build(Builder::elastic(1).keep_alive(Duration::from_millis(1)));
    block_on(pool.submit(|| ())).unwrap();
    wait_for_eq(|| pool.stats().threads, 0);
    assert_mirrors(&recording, &pool);
}

#[test]
fn no_update_is_lost_or_left_stale_under_contention() {
    let recording = Recording::default();
    let pool = recording.build(Builder::fixed(3).queue_capacity(2));
    for _ in 0..50 {
        thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| (0..20).for_each(|_| drop(pool.submit(|| ()))));
            }
        });
        block_on(pool.wait_idle());
        assert_mirrors(&recording, &pool);
    }
    terminate(&pool);
    assert_eq!(recording.samples()[RUN_TIME].len() as u64, pool.stats().completed);
}

#[test]
fn histograms_get_one_sample_in_seconds_from_each_job_that_starts() {
    let recording = Recording::default();
    let pool = recording.build(Builder::fixed(1));
    let (start, held) = (Instant::now(), Duration::from_millis(20));
    let (gate, _slow) = gated(&pool);
    let _late = pool.submit(|| panic!("boom"));
    assert!(pool.submit(|| ()).cancel());
    wait_until("the second job has waited", || pool.queued_jobs()[0].queue_wait() >= held);
    gate.open();
    terminate(&pool);

    let (samples, stats) = (recording.samples(), pool.stats());
    let (waits, runs) = (&samples[QUEUE_WAIT], &samples[RUN_TIME]);
    assert_eq!((waits.len(), runs.len()), (2, 2));
    let possible = held.as_secs_f64()..=start.elapsed().as_secs_f64();
    assert!(possible.contains(&waits[1]) && possible.contains(&runs[0]), "{samples:?}");
    assert!((waits.iter().sum::<f64>() - stats.queue_time.as_secs_f64()).abs() < 1e-6);
}

#[test]
fn the_label_keeps_pools_apart() {
    let recording = Recording::default();
    let [db, hash] = ["db", "hash"].map(|name| recording.build(Builder::fixed(1).name(name)));
    block_on(db.submit(|| ())).unwrap();
    let gate = Gate::new();
    let _jobs = [hash.submit(gate.job()), hash.submit(gate.job())];
    gate.wait_for(1);
    wait_for_eq(
        || recording.values(),
        series_of(&db).into_iter().chain(series_of(&hash)).collect(),
    );
    gate.open();
}

#[test]
fn a_pool_built_again_under_the_same_name_goes_on_counting() {
    let recording = Recording::default();
    for jobs in [3, 2] {
        let pool = recording.build(Builder::fixed(1));
        (0..jobs).for_each(|_| pool.execute(|| ()).unwrap());
        terminate(&pool);
    }
    wait_for_eq(|| recording.values()[r#"millpond_jobs_completed_total{pool="millpond"}"#], 5.0);
}

#[test]
fn a_recorder_that_comes_after_build_hears_nothing() {
    let (pool, recording) = (Builder::fixed(1).build().unwrap(), Recording::default());
    metrics::with_local_recorder(&recording, || block_on(pool.submit(|| ())).unwrap());
    assert_eq!(recording.values(), BTreeMap::new());
}

#[test]
fn the_jobs_of_a_lane_show_as_queued_or_in_line_while_every_thread_is_held_up() {
    let recording = Recording::default();
    let pool = recording.build(Builder::fixed(2));
    let lane = pool.lane(2, 100);
    let short_jobs: Vec<_> = (0..100).map(|_| lane.submit(|| ())).collect();
    short_jobs.into_iter().for_each(|job| block_on(job).unwrap());
    let gates = [gated(&pool), gated(&pool)];
    let _waiting = [(); 5].map(|()| lane.submit(|| ()));
    // Not through `stats()`, which would itself bring the gauges up to date.
    let gauge = |name| recording.values()[&format!(r#"millpond_jobs_{name}{{pool="millpond"}}"#)];
    wait_for_eq(|| ["queued", "in_lanes"].map(gauge), [2.0, 3.0]);
    gates.iter().for_each(|(gate, _)| gate.open());
    terminate(&pool);
    assert_mirrors(&recording, &pool);
}

#[test]
fn jobs_that_queue_up_after_many_short_ones_show_at_once() {
    let recording = Recording::default();
    let pool = recording.build(Builder::fixed(1));
    (0..200).for_each(|_| block_on(pool.submit(|| ())).unwrap());
    let (gate, _job) = gated(&pool);
    let _queued = [(); 3].map(|()| pool.submit(|| ()));
    // Not through `stats()`, which would itself bring the gauges up to date.
    wait_for_eq(|| recording.values()[r#"millpond_jobs_queued{pool="millpond"}"#], 3.0);
    gate.open();
    terminate(&pool);
    assert_mirrors(&recording, &pool);
}

#[cfg(feature = "tower")]
#[test]
fn the_time_that_a_service_waited_for_room_is_in_its_job_s_sample() {
    use tower::ServiceExt;

    let (recording, held) = (Recording::default(), Duration::from_millis(20));
    let pool = recording.build(Builder::fixed(1).queue_capacity(0));
    // Room lapses if the machine stalls, and the wait then begins afresh.
    wait_until("a wait is recorded", || {
        let ((gate, _job), mut call) = (gated(&pool), task::spawn(pool.service(drop).oneshot(())));
        assert_pending!(call.poll());
        thread::sleep(held);
        gate.open();
        block_on(call).unwrap();
        recording.samples()[QUEUE_WAIT].iter().any(|&wait| wait >= held.as_secs_f64())
    });
}
