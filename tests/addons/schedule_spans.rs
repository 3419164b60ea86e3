//! The span of a job that a scheduled job schedules.

use std::sync::mpsc::{self, Sender};
use std::time::Duration;

use millpond::ThreadPool;
use tracing::{Span, info_span};
use tracing_subscriber::Registry;
use tracing_subscriber::registry::LookupSpan;

use crate::common::outcome;
use crate::support::{WATCHDOG, fixed, isolated, terminate};

/// The current span and its parents, innermost first.
fn spans() -> Vec<&'static str> {
    let names = Span::current().with_subscriber(|(id, subscriber)| {
        let span = subscriber.downcast_ref::<Registry>().unwrap().span(id).unwrap();
        span.scope().map(|span| span.name()).collect()
    });
    names.unwrap_or_default()
}

fn with_subscriber(test: impl FnOnce()) {
    isolated(|| {
        tracing::subscriber::set_global_default(Registry::default()).unwrap();
        test();
    });
}

/// Books its own next run, on each of the pools in turn.
fn poll(pools: [ThreadPool; 2], runs_left: usize, seen: Sender<Vec<&'static str>>) {
    let _entered = info_span!("poll").entered();
    seen.send(spans()).unwrap();
    if runs_left > 1 {
        let [this, next] = pools;
        let pool = next.clone();
        drop(pool.schedule(Duration::ZERO, move || poll([next, this], runs_left - 1, seen)));
    }
}

fn assert_chain_stays_in(span: Span, pools: [ThreadPool; 2], runs: usize, expected: &[&str]) {
    let ((sender, seen), same) = (mpsc::channel(), pools.clone());
    drop(span.in_scope(|| pools[0].schedule(Duration::ZERO, move || poll(same, runs, sender))));
    drop(span);
    (0..runs).for_each(|_| assert_eq!(seen.recv_timeout(WATCHDOG).unwrap(), expected));
    pools.iter().for_each(terminate);
}

#[test]
fn a_job_that_books_its_own_next_run_stays_at_one_depth() {
    with_subscriber(|| {
        let pool = fixed(1);
        let pools = [pool.clone(), pool];
        assert_chain_stays_in(info_span!("request"), pools, 10_000, &["poll", "request"]);
    });
}

#[test]
fn so_does_one_that_began_in_no_span_or_moves_between_pools() {
    with_subscriber(|| {
        assert_chain_stays_in(Span::none(), [fixed(1), fixed(1)], 10, &["poll"]);
        assert_chain_stays_in(
            info_span!("request"),
            [fixed(1), fixed(1)],
            10,
            &["poll", "request"],
        );
    });
}

#[test]
fn what_a_scheduled_job_submits_is_in_the_spans_that_it_opened() {
    with_subscriber(|| {
        let pool = fixed(1);
        let same = pool.clone();
        let job = move || info_span!("poll").in_scope(|| same.submit(spans));
        let job = info_span!("request").in_scope(|| pool.schedule(Duration::ZERO, job));
        assert_eq!(outcome(outcome(job).unwrap()).unwrap(), ["poll", "request"]);
    });
}

#[test]
fn a_plain_job_schedules_in_its_own_span_after_a_scheduled_one_has_run_on_its_thread() {
    with_subscriber(|| {
        let pool = fixed(1);
        let same = pool.clone();
        let job = pool.submit(move || {
            let joined = info_span!("earlier").in_scope(|| same.schedule(Duration::ZERO, spans));
            assert_eq!(joined.blocking_join().unwrap(), ["earlier"]);
            info_span!("later").in_scope(|| same.schedule(Duration::ZERO, spans))
        });
        assert_eq!(outcome(outcome(job).unwrap()).unwrap(), ["later"]);
    });
}
