//! A `ConfigPatch`, on a builder and on a live pool.

use std::sync::{Barrier, Mutex};
use std::thread;
use std::time::Duration;

use millpond::{Builder, Config, ConfigPatch, ErrorKind, Growth, RejectionPolicy, ThreadPool};
use tracing::Level;

use crate::fixtures::{drain, ending};
use crate::support::{HOUR, Logs, OnDrop, busy, isolated};

fn patch(edit: impl FnOnce(&mut ConfigPatch)) -> ConfigPatch {
    let mut patch = ConfigPatch::default();
    edit(&mut patch);
    patch
}

fn threads(core: Option<usize>, max: Option<usize>) -> ConfigPatch {
    patch(|it| (it.core_threads, it.max_threads) = (core, max))
}

fn counts(pool: &ThreadPool) -> (usize, usize) {
    (pool.config().core_threads, pool.config().max_threads)
}

/// No setting has its default, so one that is reset shows.
fn unusual() -> Builder {
    Builder::new()
        .core_threads(3)
        .max_threads(7)
        .keep_alive(HOUR)
        .allow_core_timeout(true)
        .queue_capacity(16)
        .growth(Growth::ThreadsFirst)
        .rejection(RejectionPolicy::Discard)
}

/// The settings after `patch`, which must be the same on the builder and on its pool.
#[track_caller]
fn patched(builder: fn() -> Builder, patch: &ConfigPatch) -> Config {
    let pool = builder().build().unwrap();
    pool.patch(patch).unwrap();
    assert_eq!(builder().patch(patch).build().unwrap().config(), pool.config());
    pool.config()
}

/// What each event about a change says.
fn changes(logs: &Logs) -> Vec<String> {
    let events = logs.containing("settings changed");
    assert!(events.iter().all(|event| event.level == Level::INFO));
    events.iter().map(|it| it.field("message").unwrap().replace("settings changed: ", "")).collect()
}

#[test]
fn adaptive_is_elastic_with_another_growth() {
    let expected = Builder::elastic(9).growth(Growth::Adaptive).build().unwrap().config();
    assert_eq!(Builder::adaptive(9).build().unwrap().config(), expected);
    assert_eq!(Builder::new().build().unwrap().config(), Config::default());
}

#[test]
fn a_patch_changes_only_the_fields_that_it_has() {
    let cases = [
        (ConfigPatch::default(), unusual()),
        (threads(Some(5), None), unusual().core_threads(5)),
        (threads(None, Some(5)), unusual().max_threads(5)),
        (patch(|it| it.keep_alive = Some(2 * HOUR)), unusual().keep_alive(2 * HOUR)),
        (patch(|it| it.allow_core_timeout = Some(false)), unusual().allow_core_timeout(false)),
        (patch(|it| it.queue_capacity = Some(Some(0))), unusual().queue_capacity(0)),
        (patch(|it| it.queue_capacity = Some(None)), unusual().unbounded_queue()),
        (patch(|it| it.growth = Some(Growth::Adaptive)), unusual().growth(Growth::Adaptive)),
        (
            patch(|it| it.rejection = Some(RejectionPolicy::Abort)),
            unusual().rejection(RejectionPolicy::Abort),
        ),
        (patch(|it| (it.shed_target, it.stuck_after) = (Some(HOUR), Some(HOUR))), unusual()),
    ];
    for (patch, expected) in cases {
        assert_eq!(patched(unusual, &patch), expected.build().unwrap().config(), "{patch:?}");
    }
}

#[test]
fn a_count_given_alone_moves_the_other_out_of_its_way() {
    for (patch, expected) in [(threads(None, Some(2)), (2, 2)), (threads(Some(9), None), (9, 9))] {
        let config = patched(unusual, &patch);
        assert_eq!((config.core_threads, config.max_threads), expected);
    }
}

#[test]
fn on_a_builder_a_count_that_was_never_set_follows_the_other() {
    let cases = [
        (Builder::new(), threads(None, Some(900)), (900, 900)),
        (Builder::new(), threads(Some(0), None), (0, 1)),
        (Builder::new().max_threads(4), threads(None, Some(8)), (8, 8)),
        (Builder::new().core_threads(4), threads(Some(2), None), (2, 2)),
        (Builder::new().core_threads(4), threads(None, Some(8)), (4, 8)),
        (Builder::new().max_threads(4), threads(Some(2), None), (2, 4)),
    ];
    for (builder, patch, expected) in cases {
        assert_eq!(counts(&builder.patch(&patch).build().unwrap()), expected, "{patch:?}");
    }
    let set_later = Builder::new().patch(&threads(None, Some(8))).max_threads(3);
    assert_eq!(counts(&set_later.build().unwrap()), (3, 3));
}

#[test]
fn a_refused_patch_changes_nothing() {
    isolated(|| {
        let logs = Logs::of("db");
        let pool = unusual().name("db").build().unwrap();
        let before = pool.config();
        let no_keep_alive = patch(|it| it.keep_alive = Some(Duration::ZERO));
        for mut patch in [threads(Some(8), Some(2)), threads(None, Some(0)), no_keep_alive] {
            patch.queue_capacity = Some(None);
            patch.rejection = Some(RejectionPolicy::CallerRuns);
            (patch.shed_target, patch.stuck_after) = (Some(HOUR), Some(HOUR));
            assert_eq!(pool.patch(&patch), unusual().patch(&patch).build().map(drop));
            assert!(pool.patch(&patch).is_err());
            assert_eq!(pool.config(), before);
        }
        // `config` does not show these two, but the event gives their old values.
        pool.patch(&patch(|it| (it.shed_target, it.stuck_after) = (Some(HOUR), Some(HOUR))))
            .unwrap();
        assert_eq!(changes(&logs), ["shed_target off -> 3600s, stuck_after off -> 3600s"]);
    });
}

#[test]
fn a_patched_policy_is_the_one_that_a_full_pool_applies() {
    let evicting = patch(|it| it.rejection = Some(RejectionPolicy::DiscardOldest));
    let (pool, gate) = busy(Builder::fixed(1).queue_capacity(1).patch(&evicting));
    let (oldest, newest) = (pool.submit(|| ()), pool.submit(|| ()));
    assert_eq!(ending(oldest), Err(ErrorKind::Discarded));

    pool.patch(&patch(|it| it.rejection = Some(RejectionPolicy::Abort))).unwrap();
    assert_eq!(ending(pool.submit(|| ())), Err(ErrorKind::Full));
    drain(&pool, &gate);
    assert_eq!(ending(newest), Ok(()));
}

#[test]
fn a_replaced_policy_may_call_the_pool_and_panic_as_it_is_dropped() {
    let pool = Builder::fixed(1).build().unwrap();
    let weak = pool.downgrade();
    let guard = Mutex::new(OnDrop::new(move || {
        weak.upgrade().unwrap().patch(&threads(None, Some(5))).unwrap();
        panic!("boom");
    }));
    let custom = RejectionPolicy::custom(move |job, _| {
        let _ = &guard;
        Err(job)
    });
    pool.patch(&patch(|it| it.rejection = Some(custom))).unwrap();
    pool.patch(&patch(|it| it.rejection = Some(RejectionPolicy::Abort))).unwrap();
    assert_eq!(counts(&pool), (1, 5));
}

#[test]
fn patches_that_race_are_never_refused_and_lose_no_field() {
    let pool = Builder::fixed(4).build().unwrap();
    let start = Barrier::new(2);
    let patch_often = |patch_for: fn(usize) -> ConfigPatch| {
        start.wait();
        (1..=500).for_each(|round| pool.patch(&patch_for(round)).unwrap());
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            patch_often(|n| {
                patch(|it| (it.core_threads, it.queue_capacity) = (Some(n), Some(Some(n))))
            });
        });
        patch_often(|n| {
            patch(|it| (it.max_threads, it.keep_alive) = (Some(1), Some(HOUR * n as u32)))
        });
    });
    assert_eq!((pool.config().queue_capacity, pool.config().keep_alive), (Some(500), HOUR * 500));
}

#[test]
fn what_changed_is_logged_and_nothing_else_is() {
    isolated(|| {
        let logs = Logs::of("db");
        let pool = unusual().name("db").build().unwrap();
        let lower = patch(|it| (it.max_threads, it.keep_alive) = (Some(2), Some(HOUR)));
        for _ in 0..2 {
            pool.patch(&lower).unwrap();
            pool.reconfigure(|config| config.rejection = RejectionPolicy::Abort).unwrap();
            pool.reconfigure(|config| {
                (config.keep_alive, config.allow_core_timeout) = (HOUR, false);
                (config.queue_capacity, config.growth) = (None, Growth::Adaptive);
            })
            .unwrap();
        }
        pool.reconfigure(|config| config.keep_alive = Duration::from_millis(250)).unwrap();
        let expected = [
            "core_threads 3 -> 2, max_threads 7 -> 2",
            "rejection Discard -> Abort",
            "allow_core_timeout true -> false, queue_capacity 16 -> unbounded, growth ThreadsFirst -> Adaptive",
            "keep_alive 3600s -> 250ms",
        ];
        assert_eq!(changes(&logs), expected);
    });
}

#[test]
fn reconfigure_keeps_shedding_and_stuck_after() {
    isolated(|| {
        let logs = Logs::of("db");
        let [one, two, three] = [1, 2, 3].map(Duration::from_secs);
        let pool =
            Builder::new().name("db").shed_load(one, two).stuck_after(three).build().unwrap();
        pool.reconfigure(|config| *config = unusual().build().unwrap().config()).unwrap();

        let off = Some(Duration::MAX);
        pool.patch(&patch(|it| (it.shed_target, it.stuck_after) = (off, off))).unwrap();
        pool.patch(&patch(|it| it.shed_interval = Some(three))).unwrap();
        let expected = ["shed_target 1s -> off, stuck_after 3s -> off", "shed_interval 2s -> 3s"];
        assert_eq!(changes(&logs)[1..], expected);
    });
}

#[test]
fn the_interval_is_100_ms_until_it_is_set() {
    isolated(|| {
        let logs = Logs::of("db");
        let target = patch(|it| it.shed_target = Some(HOUR));
        let pool = Builder::new().name("db").patch(&target).build().unwrap();
        pool.patch(&patch(|it| it.shed_interval = Some(HOUR))).unwrap();
        assert_eq!(changes(&logs), ["shed_interval 100ms -> 3600s"]);
    });
}
