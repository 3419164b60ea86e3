//! When and where hooks run, and what they are told.

use std::thread;
use std::time::Instant;

use millpond::{Builder, RunState, ThreadPool};

use crate::fixtures::{MOMENT, OwnPool, drain, hold, pending, thread_name, value, woken};
use crate::support::{Gate, Journal, block_on, busy, terminate, wait_for_eq};

#[test]
fn hooks_nest_around_the_jobs_on_their_thread() {
    let journal = Journal::new();
    let note = |what: &'static str| {
        let journal = journal.clone();
        move || journal.push((what, thread_name()))
    };
    let (before, after) = (note("before"), note("after"));
    let builder = Builder::fixed(1)
        .name("p")
        .on_thread_start(note("start"))
        .before_job(move |_| before())
        .after_job(move |_, _| after())
        .on_thread_stop(note("stop"));
    let pool = builder.build().unwrap();
    pool.execute(note("one")).unwrap();
    pool.execute(note("two")).unwrap();
    terminate(&pool);
    let expected = ["start", "before", "one", "after", "before", "two", "after", "stop"];
    assert_eq!(journal.entries(), expected.map(|what| (what, "p-1".to_owned())));
}

#[test]
fn threads_that_retire_get_their_stop_hook() {
    let (starts, stops) = (Journal::new(), Journal::new());
    let builder = Builder::elastic(3).keep_alive(MOMENT);
    let pool = builder.on_thread_start(starts.job(())).on_thread_stop(stops.job(()));
    let pool = pool.build().unwrap();
    drain(&pool, &hold(&pool, 3).0);
    wait_for_eq(|| (starts.entries().len(), stops.entries().len()), (3, 3));
}

#[test]
fn job_hooks_are_told_which_job_and_for_how_long() {
    let infos = Journal::new();
    let (before, after) = (infos.clone(), infos.clone());
    let (pool, gate) = busy(
        Builder::fixed(1)
            .before_job(move |job| before.push(job.clone()))
            .after_job(move |job, _| after.push(job.clone())),
    );
    let start = Instant::now();
    let (handle, line) = (pool.job().name("nap").submit(|| thread::sleep(MOMENT)), line!());
    thread::sleep(2 * MOMENT);
    drain(&pool, &gate);
    let elapsed = start.elapsed();

    let [_, _, before, after] = &infos.entries()[..] else { panic!("two jobs, two hooks each") };
    for info in [before, after] {
        assert_eq!((info.id(), info.name()), (handle.id(), Some("nap")));
        assert_eq!((info.location().file(), info.location().line()), (file!(), line));
        assert!(info.queue_wait() >= 2 * MOMENT);
    }
    assert_eq!(before.queue_wait(), after.queue_wait());
    assert!(after.run_time() >= before.run_time() + MOMENT);
    assert!(after.queue_wait() + after.run_time() <= elapsed);
}

#[test]
fn after_job_is_told_how_the_job_ended() {
    let outcomes = Journal::new();
    let seen = outcomes.clone();
    let builder = Builder::fixed(1).after_job(move |_, outcome| {
        seen.push((outcome.is_panic(), outcome.panic_message().map(str::to_owned)));
    });
    let (pool, number) = (builder.build().unwrap(), 7);
    pool.execute(|| ()).unwrap();
    pool.execute(|| panic!("literal")).unwrap();
    pool.execute(move || panic!("number {number}")).unwrap();
    pool.execute(|| std::panic::panic_any(7)).unwrap();
    terminate(&pool);
    let text = |text: &str| Some(text.to_owned());
    let expected = [(false, None), (true, text("literal")), (true, text("number 7")), (true, None)];
    assert_eq!(outcomes.entries(), expected);
}

#[test]
fn either_job_hook_works_without_the_other() {
    let journal = Journal::new();
    let (before, after) = (journal.job("before"), journal.job("after"));
    for builder in [
        Builder::fixed(1).before_job(move |_| before()),
        Builder::fixed(1).after_job(move |_, _| after()),
    ] {
        value(builder.build().unwrap().submit(journal.job("job")));
    }
    assert_eq!(journal.entries(), ["before", "job", "job", "after"]);
}

#[test]
fn a_job_that_never_starts_gets_no_hooks() {
    let journal = Journal::new();
    let (before, after) = (journal.job("before"), journal.job("after"));
    let builder = Builder::fixed(1).before_job(move |_| before()).after_job(move |_, _| after());
    let (pool, gate) = busy(builder.queue_capacity(1));
    let [queued, _refused] = [(); 2].map(|()| pool.submit(|| ()));
    queued.cancel();
    drain(&pool, &gate);
    assert_eq!(journal.entries(), ["before", "after"]);
}

#[test]
fn each_shutdown_hook_runs_once_whichever_shutdown_comes_first() {
    let graceful: fn(&ThreadPool) = ThreadPool::shutdown;
    let abrupt: fn(&ThreadPool) = |pool| drop(pool.shutdown_now());
    for (first, second) in [(graceful, abrupt), (abrupt, graceful)] {
        let journal = Journal::new();
        let builder = Builder::fixed(1).on_shutdown(journal.job("shutdown"));
        let (pool, gate) = busy(builder.on_terminated(journal.job("terminated")));
        first(&pool);
        assert_eq!(journal.entries(), ["shutdown"]);
        second(&pool);
        gate.open();
        terminate(&pool);
        assert_eq!(journal.entries(), ["shutdown", "terminated"]);
    }
}

#[test]
fn on_terminated_waits_for_on_shutdown_to_return() {
    let (journal, hook) = (Journal::new(), Gate::new());
    let builder = Builder::fixed(1).on_shutdown(hook.then(journal.job("shutdown")));
    let (pool, gate) = busy(builder.on_terminated(journal.job("terminated")));
    thread::scope(|scope| {
        scope.spawn(|| pool.shutdown());
        hook.wait_for(1);
        gate.open();
        wait_for_eq(|| pool.stats().threads, 0);
        pool.shutdown_now();
        assert!(!pool.blocking_await_termination(Some(MOMENT)));
        hook.open();
    });
    block_on(pool.await_termination());
    assert_eq!(journal.entries(), ["shutdown", "terminated"]);
}

#[test]
fn on_terminated_runs_in_tidying_before_waiters_wake() {
    let (own, hook, states) = (OwnPool::default(), Gate::new(), Journal::new());
    let (same, seen) = (own.clone(), states.clone());
    let look = hook.then(move || seen.push(same.get().state()));
    let pool = own.build(Builder::fixed(1).on_terminated(look));
    let waiter = pending(pool.await_termination());
    thread::scope(|scope| {
        scope.spawn(|| pool.shutdown());
        hook.wait_for(1);
        assert!(!waiter.is_woken() && pool.is_terminating() && !pool.is_terminated());
        hook.open();
    });
    woken(waiter);
    assert_eq!(states.entries(), [RunState::Tidying]);
}
