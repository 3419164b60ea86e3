//! A custom thread factory, and what happens when it fails.

use std::error::Error;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{fmt, io, thread};

use millpond::{Builder, ErrorKind, Growth, JobHandle, RejectionPolicy, ThreadPool};

use crate::fixtures::{Factory, OwnPool, ending, now, pending, thread_name, value, woken_ending};
use crate::support::{
    Drops, Gate, Journal, assert_counts, block_on, busy, checked_stats, gated, terminate,
    wait_for_eq,
};

/// A pool whose first spawn is held at the gate and will fail, and the job that asked for it.
fn failing_slowly(builder: Builder) -> (ThreadPool, Gate, thread::JoinHandle<JobHandle<()>>) {
    let (spawning, is_first) = (Gate::new(), AtomicBool::new(true));
    let pass = spawning.job();
    let builder = builder.thread_factory(move |thread, main| {
        if is_first.swap(false, SeqCst) {
            pass();
            return Err(Factory::error());
        }
        thread.spawn(main)
    });
    let pool = builder.build().unwrap();
    let same = pool.clone();
    let submitter = thread::spawn(move || same.submit(|| ()));
    spawning.wait_for(1);
    (pool, spawning, submitter)
}

#[test]
fn the_factory_gets_a_named_builder_and_may_wrap_the_worker() {
    let journal = Journal::new();
    let notes = journal.clone();
    let builder = Builder::fixed(1).name("p").thread_factory(move |thread, main| {
        let notes = notes.clone();
        thread.spawn(move || {
            notes.push(thread_name());
            main();
            notes.push("done".to_owned());
        })
    });
    let pool = builder.build().unwrap();
    value(pool.submit(journal.job("job".to_owned())));
    terminate(&pool);
    assert_eq!(journal.entries(), ["p-1", "job", "done"]);
}

#[test]
fn a_failed_spawn_on_an_empty_pool_costs_only_that_job() {
    let (pool, factory) = Factory::broken(Builder::fixed(1));
    let drops = Drops::new();
    let error = block_on(pool.submit(drops.job())).unwrap_err();
    let source = error.source().unwrap().downcast_ref::<io::Error>().unwrap();
    assert_eq!((error.kind(), source.kind()), (ErrorKind::SpawnFailed, io::ErrorKind::WouldBlock));
    assert_eq!((pool.stats().threads, pool.stats().largest_threads, drops.count()), (0, 0, 1));
    assert_counts!(pool, rejected: 1);

    factory.set_broken(false);
    assert_eq!(value(pool.submit(|| 7)), 7);
    terminate(&pool);
    assert_counts!(pool, rejected: 1, accepted: 1, completed: 1);
}

#[test]
fn every_way_in_reports_a_failed_spawn_and_leaks_no_room() {
    let builder = Builder::fixed(1).queue_capacity(0).rejection(RejectionPolicy::CallerRuns);
    let (pool, factory) = Factory::broken(builder);
    let failed = Err(ErrorKind::SpawnFailed);
    assert_eq!(now(pool.submit(|| ())), failed);
    assert_eq!(now(pool.force_submit(|| ())), failed);
    assert_eq!(ending(pool.run(|| ())), failed);
    assert_eq!(now(pool.try_reserve().unwrap().submit(|| ())), failed);
    assert_eq!(pool.execute(|| ()).map_err(|error| error.kind()), failed);
    assert_counts!(pool, rejected: 5);
    factory.set_broken(false);
    assert_eq!(value(pool.submit(|| 7)), 7);
}

#[test]
fn try_submit_gives_the_closure_back_after_a_failed_spawn() {
    let (pool, _factory) = Factory::broken(Builder::fixed(1));
    let refusal = pool.try_submit(|| 7).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::SpawnFailed);
    assert_eq!(refusal.source().unwrap().to_string(), "out of threads");
    assert_eq!(refusal.into_inner()(), 7);
}

#[test]
fn with_a_live_thread_the_job_is_queued_while_there_is_room() {
    for growth in [Growth::QueueFirst, Growth::ThreadsFirst] {
        let factory = Factory::default();
        let (pool, gate) =
            busy(factory.install(Builder::fixed(3).queue_capacity(1).growth(growth)));
        factory.set_broken(true);
        let queued = pool.submit(|| 1);
        assert_eq!(now(pool.submit(|| 2)), Err(ErrorKind::SpawnFailed));
        let forced = pool.force_submit(|| 3);
        assert_counts!(pool, accepted: 3, active: 1, queued: 2, rejected: 1);
        gate.open();
        assert_eq!([queued, forced].map(value), [1, 3]);
    }
}

#[test]
fn with_a_free_thread_the_job_goes_to_it() {
    let factory = Factory::default();
    let pool = factory.install(Builder::fixed(2).queue_capacity(0)).build().unwrap();
    let first = value(pool.submit(thread_name));
    factory.set_broken(true);
    assert_eq!(value(pool.submit(thread_name)), first);
    assert_eq!(pool.stats().threads, 1);
}

#[test]
fn a_job_queued_behind_a_failing_spawn_is_never_stranded() {
    let (pool, spawning, submitter) = failing_slowly(Builder::fixed(1));
    let second = pending(pool.submit(|| ()));
    checked_stats(&pool);
    spawning.open();
    let endings = [ending(submitter.join().unwrap()), woken_ending(second)];
    assert_eq!(endings, [Err(ErrorKind::SpawnFailed); 2]);
    assert_counts!(pool, rejected: 1, accepted: 1, evicted: 1);
    assert_eq!(value(pool.submit(|| 7)), 7);
}

#[test]
fn a_waiter_behind_a_failing_spawn_gets_the_room() {
    let (pool, spawning, submitter) = failing_slowly(Builder::fixed(1).queue_capacity(0));
    let waiter = pending(pool.run(|| 7));
    spawning.open();
    assert_eq!(ending(submitter.join().unwrap()), Err(ErrorKind::SpawnFailed));
    assert_eq!(woken_ending(waiter), Ok(7));
}

#[test]
fn a_spawn_that_fails_during_shutdown_does_not_cost_termination() {
    let (pool, spawning, submitter) = failing_slowly(Builder::fixed(1));
    pool.shutdown();
    spawning.open();
    let kind = ending(submitter.join().unwrap()).unwrap_err();
    assert!(matches!(kind, ErrorKind::SpawnFailed | ErrorKind::ShutDown), "{kind:?}");
    terminate(&pool);
    assert_counts!(pool, rejected: 1);
}

#[test]
fn prestart_reports_a_failed_spawn() {
    let (pool, _factory) = Factory::broken(Builder::fixed(2));
    assert_eq!((pool.prestart_core_thread(), pool.prestart_all_core_threads()), (false, 0));
    assert_eq!(pool.stats().threads, 0);
    terminate(&pool);
}

#[test]
fn growth_that_fails_leaves_the_queue_to_the_live_thread() {
    let factory = Factory::default();
    let pool = factory.install(Builder::fixed(1)).build().unwrap();
    let (gate, _running) = gated(&pool);
    let queued = [1, 2].map(|n| pool.submit(move || n));
    factory.set_broken(true);
    pool.reconfigure(|config| (config.core_threads, config.max_threads) = (3, 3)).unwrap();
    assert_counts!(pool, accepted: 3, active: 1, queued: 2);
    gate.open();
    assert_eq!(queued.map(value), [1, 2]);
}

#[test]
fn a_factory_that_drops_the_worker_or_runs_it_in_place_is_a_failed_spawn() {
    type Main = Box<dyn FnOnce() + Send>;
    let misuses: [fn(Main); 2] = [drop, |main| main()];
    for misuse in misuses {
        let builder = Builder::fixed(1).thread_factory(move |thread, main| {
            misuse(main);
            thread.spawn(|| ())
        });
        let pool = builder.build().unwrap();
        assert_eq!(now(pool.submit(|| ())), Err(ErrorKind::SpawnFailed));
        terminate(&pool);
    }
}

#[test]
fn a_thread_that_the_factory_starts_and_then_disowns_takes_no_job() {
    let exited = Journal::new();
    let note = exited.clone();
    let builder = Builder::fixed(1).thread_factory(move |thread, main| {
        let note = note.job(());
        thread.spawn(move || {
            main();
            note();
        })?;
        Err(Factory::error())
    });
    let pool = builder.build().unwrap();
    assert_eq!(now(pool.submit(|| ())), Err(ErrorKind::SpawnFailed));
    wait_for_eq(|| exited.entries().len(), 1);
    terminate(&pool);
    assert_counts!(pool, rejected: 1);
}

#[test]
fn a_thread_that_dies_before_it_reaches_the_worker_loses_the_jobs_that_counted_on_it() {
    let dying = Gate::new();
    let gate = dying.clone();
    let builder = Builder::fixed(1)
        .thread_factory(move |thread, main| thread.spawn(gate.then(|| drop(main))));
    let pool = builder.build().unwrap();
    let jobs = [(); 2].map(|()| pending(pool.submit(|| ())));
    dying.open();
    assert_eq!(jobs.map(woken_ending), [Err(ErrorKind::SpawnFailed); 2]);
    terminate(&pool);
    assert_counts!(pool, accepted: 2, evicted: 2);
}

#[test]
fn a_long_line_of_waiters_fails_one_by_one_without_overflowing_the_stack() {
    let (pool, _factory) = Factory::broken(Builder::fixed(1).queue_capacity(0));
    let permit = pool.try_reserve().unwrap();
    let waiters = Vec::from_iter((0..5000).map(|_| pending(pool.run(|| ()))));
    drop(permit);
    assert!(waiters.into_iter().all(|run| woken_ending(run) == Err(ErrorKind::SpawnFailed)));
    assert_counts!(pool, rejected: 5000);
}

#[test]
fn the_destructor_of_a_factory_s_error_may_call_into_the_pool() {
    struct Refusal(OwnPool, Journal<usize>);

    impl Drop for Refusal {
        fn drop(&mut self) {
            self.1.push(self.0.get().stats().threads);
        }
    }

    impl fmt::Debug for Refusal {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("refused")
        }
    }

    impl fmt::Display for Refusal {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            fmt::Debug::fmt(self, f)
        }
    }

    impl Error for Refusal {}

    let (own, seen, is_first) = (OwnPool::default(), Journal::new(), AtomicBool::new(true));
    let (pool, journal) = (own.clone(), seen.clone());
    let pool = own.build(Builder::fixed(1).thread_factory(move |thread, main| {
        if is_first.swap(false, SeqCst) {
            return Err(io::Error::other(Refusal(pool.clone(), journal.clone())));
        }
        thread.spawn(main)
    }));
    assert!(!pool.prestart_core_thread());
    thread::spawn(move || pool.prestart_core_thread());
    wait_for_eq(|| seen.entries().len(), 1);
}
