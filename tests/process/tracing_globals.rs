//! The pool leaves `tracing`'s process-wide state as it found it, and survives a bad subscriber.

use std::sync::{LazyLock, OnceLock};

use millpond::{Builder, ErrorKind, ThreadPool};
use tracing::span::Id;
use tracing_subscriber::Registry;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::support::{
    Journal, assert_counts, block_on, checked_stats, error_kind, fixed, gated, isolated, terminate,
};

#[test]
fn without_a_subscriber_events_still_reach_a_log_logger() {
    static LINES: LazyLock<Journal<String>> = LazyLock::new(Journal::new);

    struct Logger;

    impl log::Log for Logger {
        fn enabled(&self, _: &log::Metadata<'_>) -> bool {
            true
        }

        fn log(&self, record: &log::Record<'_>) {
            LINES.push(record.args().to_string());
        }

        fn flush(&self) {}
    }

    isolated(|| {
        log::set_logger(&Logger).unwrap();
        log::set_max_level(log::LevelFilter::Info);
        block_on(fixed(1).submit(|| tracing::info!("inside"))).unwrap();
        tracing::info!("after");
        assert_eq!(LINES.entries(), ["inside", "after"]);
    });
}

static POOL: OnceLock<ThreadPool> = OnceLock::new();

/// Calls a function on each event, and as each span closes.
struct Meddler(fn());

impl Layer<Registry> for Meddler {
    fn on_event(&self, _: &tracing::Event<'_>, _: Context<'_, Registry>) {
        self.0();
    }

    fn on_close(&self, _: Id, _: Context<'_, Registry>) {
        self.0();
    }
}

/// Takes a pool through each thing that it logs, and drops spans on each path that a job can take.
fn assert_pool_works_under(meddler: Meddler) {
    tracing::subscriber::set_global_default(Registry::default().with(meddler)).unwrap();
    let pool = POOL.get_or_init(|| Builder::fixed(1).queue_capacity(3).build().unwrap());
    let (gate, _running) = gated(pool);
    let in_span = |name| {
        let _entered = tracing::info_span!("request", name).entered();
        pool.submit(|| 7)
    };
    let [finished, cancelled] = ["finished", "cancelled"].map(in_span);
    pool.execute(|| panic!("boom")).unwrap();
    assert_eq!(error_kind(pool.submit(|| ())), ErrorKind::Full);
    drop(pool.submit(|| ()));
    assert!(cancelled.cancel());
    gate.open();
    assert_eq!(block_on(finished).unwrap(), 7);
    terminate(pool);
    assert_counts!(*pool, accepted: 4, completed: 2, panicked: 1, cancelled: 1, rejected: 2);
}

#[test]
fn a_subscriber_may_panic() {
    isolated(|| assert_pool_works_under(Meddler(|| panic!("boom"))));
}

#[test]
fn a_subscriber_may_call_into_the_pool() {
    isolated(|| assert_pool_works_under(Meddler(|| _ = POOL.get().map(checked_stats))));
}
