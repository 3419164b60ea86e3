//! Carrying a context of the user's from submitter to job.

use std::cell::Cell;

use millpond::{Builder, ErrorKind};

use crate::fixtures::{ending, value};
use crate::support::{Drops, Journal, OnDrop, assert_counts, block_on, busy};

tokio::task_local!(static TENANT: &'static str);

fn tenant() -> Option<&'static str> {
    TENANT.try_get().ok()
}

fn carrying_the_tenant(builder: Builder) -> Builder {
    builder.propagate(tenant, |tenant, job| match tenant {
        Some(tenant) => TENANT.sync_scope(tenant, job),
        None => job(),
    })
}

#[test]
fn a_task_local_reaches_its_job_and_no_other() {
    let pool = carrying_the_tenant(Builder::fixed(1)).build().unwrap();
    let submitted = TENANT.sync_scope("a", || pool.submit(tenant));
    let run = TENANT.sync_scope("b", || pool.run(tenant));
    let permitted = TENANT.sync_scope("c", || pool.try_reserve().unwrap().submit(tenant));
    let seen = [value(submitted), value(run), value(permitted), value(pool.submit(tenant))];
    assert_eq!(seen, [Some("a"), Some("b"), Some("c"), None]);
}

#[test]
fn several_nest_with_the_first_outermost() {
    let journal = Journal::new();
    let layer = |builder: Builder, name: &'static str| {
        let journal = journal.clone();
        let around = move |name, job: &mut dyn FnMut()| {
            journal.push(("enter", name));
            job();
            journal.push(("leave", name));
        };
        builder.propagate(move || name, around)
    };
    let pool = layer(layer(Builder::fixed(1), "a"), "b").build().unwrap();
    value(pool.submit(journal.job(("run", "job"))));
    let expected = [("enter", "a"), ("enter", "b"), ("run", "job"), ("leave", "b"), ("leave", "a")];
    assert_eq!(journal.entries(), expected);
}

#[test]
fn a_second_call_of_the_job_does_nothing() {
    let pool = Builder::fixed(1).propagate(|| (), |(), job| (0..2).for_each(|_| job()));
    let pool = pool.build().unwrap();
    assert_eq!(value(pool.submit(|| 7)), 7);
    assert_counts!(pool, accepted: 1, completed: 1);
}

#[test]
fn a_job_that_around_never_calls_resolves_panicked() {
    let (pool, drops) = (Builder::fixed(1).propagate(|| (), |(), _| ()), Drops::new());
    let pool = pool.build().unwrap();
    let error = block_on(pool.submit(drops.job())).unwrap_err();
    assert_eq!(
        error.to_string(),
        "pool \"millpond\": job panicked: `propagate`'s `around` never called the job"
    );
    assert_eq!(drops.count(), 1);
    assert_counts!(pool, accepted: 1, panicked: 1);
}

#[test]
fn around_restores_its_context_even_if_the_job_panics() {
    thread_local!(static DEPTH: Cell<u32> = const { Cell::new(0) });
    let around = |(), job: &mut dyn FnMut()| {
        DEPTH.set(DEPTH.get() + 1);
        job();
        DEPTH.set(DEPTH.get() - 1);
    };
    let pool = Builder::fixed(1).propagate(|| (), around).build().unwrap();
    assert_eq!(ending(pool.submit(|| panic!("boom"))), Err::<(), _>(ErrorKind::Panicked));
    assert_eq!(value(pool.submit(|| DEPTH.get())), 1);
}

#[test]
fn the_captured_value_goes_with_a_job_that_never_starts() {
    let drops = Drops::new();
    let source = drops.clone();
    let (pool, gate) = busy(Builder::fixed(1).propagate(move || source.track(), |_, job| job()));
    let handle = pool.submit(|| ());
    assert_eq!(drops.count(), 0);
    handle.cancel();
    assert_eq!(drops.count(), 1);
    gate.open();
}

#[test]
fn a_pending_job_keeps_what_was_captured() {
    let (pool, gate) = busy(carrying_the_tenant(Builder::fixed(1)));
    let handle = TENANT.sync_scope("a", || pool.submit(tenant));
    pool.remove(handle.id()).unwrap().run();
    assert_eq!(value(handle), Some("a"));
    gate.open();
}

#[test]
fn captured_values_that_all_panic_when_dropped_do_not_abort_a_cancel() {
    let drops = Drops::new();
    let mut builder = Builder::fixed(1);
    for _ in 0..2 {
        let drops = drops.clone();
        let capture = move || (drops.track(), OnDrop::new(|| panic!("boom")));
        builder = builder.propagate(capture, |value, job| {
            job();
            std::mem::forget(value);
        });
    }
    let (pool, gate) = busy(builder);
    assert!(pool.submit(|| ()).cancel());
    assert_eq!(drops.count(), 2);
    gate.open();
}
