//! What a panic does to its own job. `user_code` shows that it costs nothing else.

use std::error::Error;
use std::panic::panic_any;

use millpond::{Builder, ErrorKind, RejectionPolicy};

use crate::fixtures::{ending, now, thread_name, value};
use crate::support::{
    Drops, Journal, OnDrop, assert_counts, block_on, busy, busy_pool, fixed, terminate,
};

#[test]
fn a_job_that_panics_gives_its_payload_and_keeps_its_thread() {
    let (pool, drops) = (fixed(1), Drops::new());
    let capture = drops.track();
    let job = pool.submit(move || {
        let _held = capture;
        panic!("boom");
    });
    assert_eq!(block_on(job).unwrap_err().into_panic().downcast_ref(), Some(&"boom"));
    assert_eq!(drops.count(), 1);
    assert_counts!(pool, accepted: 1, panicked: 1);
    assert_eq!(value(pool.submit(thread_name)), "millpond-1");
}

#[test]
fn a_panic_in_before_job_skips_the_job_but_not_after_job() {
    let journal = Journal::new();
    let seen = journal.clone();
    let builder =
        Builder::fixed(1).before_job(|_| panic!("denied")).after_job(move |_, outcome| {
            seen.push(format!("after {:?}", outcome.panic_message()));
        });
    let pool = builder.build().unwrap();
    let error = block_on(pool.submit(journal.job("job".to_owned()))).unwrap_err();
    assert_eq!(error.into_panic().downcast_ref(), Some(&"denied"));
    assert_eq!(journal.entries(), ["after Some(\"denied\")"]);
    assert_counts!(pool, accepted: 1, panicked: 1);
}

#[test]
fn a_panic_in_after_job_lets_the_result_stand() {
    let pool = Builder::fixed(1).after_job(|_, _| panic!("hook")).build().unwrap();
    assert_eq!(value(pool.submit(|| 7)), 7);
    let error = block_on(pool.submit(|| panic!("job"))).unwrap_err();
    assert_eq!(error.into_panic().downcast_ref(), Some(&"job"));
    assert_counts!(pool, accepted: 2, completed: 1, panicked: 1);
}

#[test]
fn a_panic_in_the_factory_is_a_failed_spawn_that_gives_the_message() {
    let pool = Builder::fixed(1).thread_factory(|_, _| panic!("no threads today")).build().unwrap();
    let error = block_on(pool.submit(|| ())).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::SpawnFailed);
    assert!(error.source().unwrap().to_string().contains("no threads today"), "{error}");
}

#[test]
fn a_policy_that_panics_is_applied_again_next_time() {
    let calls = Journal::new();
    let note = calls.job(());
    let policy = RejectionPolicy::custom(move |_job, _| {
        note();
        panic!("boom");
    });
    let (pool, gate) = busy(Builder::fixed(1).queue_capacity(0).rejection(policy));
    for _ in 0..2 {
        assert_eq!(now(pool.submit(|| ())), Err(ErrorKind::Discarded));
    }
    assert_eq!(calls.entries().len(), 2);
    assert_counts!(pool, accepted: 1, active: 1, rejected: 2);
    gate.open();
}

#[test]
fn the_destructor_of_a_refused_job_never_unwinds_into_the_submitter() {
    let bomb = || OnDrop::new(|| panic!("boom")).job();
    let custom =
        [RejectionPolicy::custom(|_, _| Ok(())), RejectionPolicy::custom(|job, _| Err(job))];
    use RejectionPolicy::{Abort, Discard, DiscardOldest};
    for policy in [Abort, Discard, DiscardOldest].into_iter().chain(custom) {
        let (pool, gate) = busy(Builder::fixed(1).queue_capacity(0).rejection(policy));
        now(pool.submit(bomb())).unwrap_err();
        _ = pool.execute(bomb());
        pool.shutdown_now();
        assert_eq!(now(pool.submit(bomb())), Err(ErrorKind::ShutDown));
        assert_eq!(now(pool.force_submit(bomb())), Err(ErrorKind::ShutDown));
        assert_eq!(now(pool.run(bomb())), Err(ErrorKind::ShutDown));
        assert_counts!(pool, accepted: 1, active: 1, rejected: 5);
        gate.open();
    }
}

#[test]
fn many_destructors_that_panic_together_abort_nothing() {
    let (pool, gate) = busy_pool(3);
    let handles = [(); 3].map(|()| pool.submit(OnDrop::new(|| panic!("boom")).job()));
    drop(pool.shutdown_now());
    assert_eq!(handles.map(ending), [Err(ErrorKind::ShutDown); 3]);
    gate.open();
}

#[test]
fn a_payload_that_panics_each_time_it_is_dropped_costs_no_thread() {
    struct Endless;

    impl Drop for Endless {
        fn drop(&mut self) {
            panic_any(Endless);
        }
    }

    let (pool, gate) = busy(Builder::fixed(1).after_job(|_, _| panic_any(Endless)));
    pool.execute(|| panic_any(Endless)).unwrap();
    gate.open();
    assert_eq!(value(pool.submit(thread_name)), "millpond-1");
    terminate(&pool);
    assert_counts!(pool, accepted: 3, completed: 2, panicked: 1);
}

#[test]
fn execute_fails_if_a_panic_in_the_policy_has_cost_the_job() {
    let journal = Journal::new();
    let policy = RejectionPolicy::custom(|job, _| {
        if job.info().name() == Some("lucky") {
            job.run();
        }
        panic!("boom");
    });
    let (pool, gate) = busy(Builder::fixed(1).queue_capacity(0).rejection(policy));
    pool.job().name("lucky").execute(journal.job("lucky")).unwrap();
    assert_eq!(pool.execute(journal.job("lost")).unwrap_err().kind(), ErrorKind::Full);
    assert_eq!(journal.entries(), ["lucky"]);
    gate.open();
}
