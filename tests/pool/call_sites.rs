//! Small things that code written for tokio, and its mocks, expect to find.

use std::io;

use millpond::ErrorKind::*;
use millpond::{Builder, JobError, Run, Stats, ThreadPool, current};

use crate::fixtures::{Factory, ids, now, pending, value, woken_ending};
use crate::support::{Drops, Gate, busy_pool, fixed};

#[test]
fn a_new_builder_has_the_defaults() {
    let [new, usual] = [Builder::new(), ThreadPool::builder()].map(|it| it.build().unwrap());
    assert_eq!((new.name(), new.config()), (usual.name(), usual.config()));
}

#[test]
fn a_run_has_one_id_and_one_token_from_before_its_first_poll_to_its_end() {
    let (pool, gate) = (fixed(1), Gate::new());
    let mut run = pool.run(gate.then(current::is_cancelled));
    let (id, token) = (run.id(), run.token());
    let task = pending(&mut run);
    gate.wait_for(1);
    assert_eq!(ids(&pool.running_jobs()), [id]);
    token.cancel();
    gate.open();
    assert_eq!(woken_ending(task), Ok(true));
    assert_eq!((run.id(), run.token().is_cancelled()), (id, true));
}

#[test]
fn a_run_that_is_cancelled_before_its_first_poll_counts_nowhere() {
    let (pool, drops) = (fixed(1), Drops::new());
    let (lane, serial) = (pool.lane(1, 0), pool.serial((), 0));
    let cancel = |run: Run<()>| {
        run.token().cancel();
        assert_eq!(now(run), Err(Cancelled));
    };
    for round in 1..=2 {
        let job = drops.job();
        cancel(pool.run(drops.job()));
        cancel(pool.job().start_by(std::time::Instant::now()).run(drops.job()));
        cancel(lane.run(drops.job()));
        cancel(serial.run(|()| job()));
        assert_eq!((drops.count(), pool.stats()), (4 * round, Stats::default()));
        pool.shutdown();
    }
}

#[test]
fn a_token_wakes_a_run_that_is_waiting_in_line_or_queued() {
    let (pool, gate) = busy_pool(1);
    let lane = pool.lane(1, 0);
    let runs = [pool.run(|| ()), pool.run(|| ()), lane.run(|| ()), lane.run(|| ())];
    for (token, task) in runs.map(|run| (run.token(), pending(run))).into_iter().rev() {
        token.cancel();
        assert_eq!(woken_ending(task), Err(Cancelled));
    }
    assert_eq!((pool.stats().cancelled, pool.stats().abandoned), (2, 2));
    gate.open();
    value(lane.submit(|| ()));
}

#[test]
fn a_refusal_that_returns_its_closure_says_whether_to_retry() {
    let refusal = |pool: &ThreadPool| {
        let error = pool.try_submit(|| ()).unwrap_err();
        (error.kind(), error.is_retryable())
    };
    let (pool, gate) = busy_pool(0);
    assert_eq!(refusal(&pool), (Full, true));
    pool.shutdown();
    assert_eq!(refusal(&pool), (ShutDown, false));
    assert_eq!(refusal(&Factory::broken(Builder::fixed(1)).0), (SpawnFailed, true));
    gate.open();
}

#[test]
fn an_error_made_from_a_kind_behaves_as_a_real_one() {
    let retryable = [Full, SpawnFailed, Discarded, Expired, Overloaded];
    let mut messages = std::collections::HashSet::new();
    for kind in retryable.into_iter().chain([ShutDown, Cancelled, Panicked, Poisoned]) {
        let error = JobError::from(kind);
        assert_eq!((error.kind(), error.is_retryable()), (kind, retryable.contains(&kind)));
        assert_eq!((error.is_panic(), error.is_cancelled()), (kind == Panicked, kind == Cancelled));
        assert!(messages.insert(error.to_string()), "{kind:?} has another kind's message");
        let inner = io::Error::from(error).downcast::<JobError>().unwrap();
        let payload = inner.try_into_panic().ok();
        assert_eq!(payload.map(|it| it.is::<&'static str>()), (kind == Panicked).then_some(true));
    }
}
