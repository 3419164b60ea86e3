//! `invoke_all`, `invoke_all_timeout` and `invoke_any`.

use std::convert::Infallible;
use std::error::Error;
use std::iter;
use std::time::{Duration, Instant};

use millpond::ErrorKind::{Cancelled, Panicked, ShutDown, SpawnFailed};
use millpond::{Builder, InvokeAnyError};
use tokio_test::{assert_pending, task};

use crate::common::{Job, MS, kinds, one_slot_under_each_policy, until_cancelled, without_threads};
use crate::support::{
    Drops, Gate, HOUR, Journal, assert_counts, block_on, busy_pool, fixed, terminate,
    wait_for_counts, wait_for_eq,
};

fn counting(count: usize) -> impl Iterator<Item = impl FnOnce() -> usize + Send> {
    (0..count).map(|n| move || n)
}

#[test]
fn results_are_in_input_order_whichever_job_ends_first() {
    let pool = fixed(3);
    let gates = [Gate::new(), Gate::new(), Gate::new()];
    let jobs: Vec<_> = gates.iter().zip(0..).map(|(gate, n)| gate.then(move || n)).collect();
    let mut batch = task::spawn(pool.invoke_all(jobs));
    for (gate, ended) in gates.iter().rev().zip(1..) {
        assert_pending!(batch.poll());
        gate.open();
        wait_for_eq(|| pool.stats().completed, ended);
    }
    assert_eq!(kinds(block_on(batch)), [Ok(0), Ok(1), Ok(2)]);
}

#[test]
fn an_empty_batch_is_empty() {
    let pool = fixed(1);
    assert_eq!(kinds(block_on(pool.invoke_all(counting(0)))), []);
    assert_eq!(kinds(block_on(pool.invoke_all_timeout(counting(0), HOUR))), []);

    let error = block_on(pool.invoke_any(Vec::<Job<Result<(), Infallible>>>::new())).unwrap_err();
    assert!(matches!(error, InvokeAnyError::Empty));
    assert_eq!(error.to_string(), "`invoke_any` was given no jobs");
    assert!(error.last_error().is_none() && error.last_job_error().is_none());
    assert!(error.into_last().is_none());
    assert_counts!(pool);
}

#[test]
fn a_batch_does_nothing_until_it_is_polled() {
    let (pool, drops) = (fixed(1), Drops::new());
    let job = drops.job();
    let batches = (
        pool.invoke_all([drops.job()]),
        pool.invoke_all_timeout([drops.job()], HOUR),
        pool.invoke_any([move || Ok::<_, ()>(job)]),
    );
    assert_eq!(drops.count(), 0);
    drop(batches);
    assert_eq!(drops.count(), 3);
    assert_counts!(pool);
}

#[test]
fn a_batch_waits_for_room_under_each_policy() {
    for pool in one_slot_under_each_policy() {
        let expected: Vec<_> = (0..100).map(Ok).collect();
        assert_eq!(kinds(block_on(pool.invoke_all(counting(100)))), expected);
        assert_counts!(pool, accepted: 100, completed: 100);
    }
}

#[test]
fn a_batch_uses_every_thread() {
    let (pool, gate) = (Builder::elastic(8).build().unwrap(), Gate::new());
    let mut batch = task::spawn(pool.invoke_all(vec![gate.job(); 8]));
    assert_pending!(batch.poll());
    gate.wait_for(8);
    gate.open();
    assert_eq!(kinds(block_on(batch)), [Ok(()); 8]);
}

#[tokio::test]
async fn a_large_batch_finishes_within_a_runtime_s_budget() {
    let results = fixed(4).invoke_all(counting(20_000)).await;
    assert!(results.into_iter().map(Result::unwrap).eq(0..20_000));
}

#[test]
fn a_panic_takes_only_its_own_place_in_the_results() {
    let results = block_on(fixed(2).invoke_all([3, 0, 4].map(|n| move || 12 / n)));
    assert_eq!(kinds(results), [Ok(4), Err(Panicked), Ok(3)]);
}

#[test]
fn dropping_a_batch_cancels_its_running_queued_and_waiting_jobs() {
    let pool = Builder::fixed(1).queue_capacity(2).build().unwrap();
    let (started, seen) = (Gate::new(), Journal::new());
    let jobs: Vec<_> = iter::repeat_with(|| (until_cancelled(&started), seen.clone()))
        .map(|(job, seen)| move || seen.push(job()))
        .take(6)
        .collect();
    let mut batch = task::spawn(pool.invoke_all(jobs));
    assert_pending!(batch.poll());
    started.wait_for(1);

    drop(batch);
    block_on(pool.wait_idle());
    assert_eq!(seen.entries(), [true]);
    assert_counts!(pool, accepted: 3, completed: 1, cancelled: 2);
}

#[test]
fn shutdown_lets_the_admitted_jobs_finish_and_refuses_the_rest() {
    let (pool, gate) = (Builder::fixed(1).queue_capacity(1).build().unwrap(), Gate::new());
    let mut batch = task::spawn(pool.invoke_all(vec![gate.job(); 4]));
    assert_pending!(batch.poll());
    pool.shutdown();
    gate.open();
    assert_eq!(kinds(block_on(batch)), [Ok(()), Ok(()), Err(ShutDown), Err(ShutDown)]);
    assert_eq!(kinds(block_on(pool.invoke_all(counting(2)))), [Err(ShutDown); 2]);
}

#[test]
fn a_failed_spawn_is_each_job_s_result() {
    let (pool, _) = without_threads();
    assert_eq!(kinds(block_on(pool.invoke_all(counting(3)))), [Err(SpawnFailed); 3]);
}

#[test]
fn a_batch_keeps_its_pool_running() {
    let all = fixed(1).invoke_all(counting(2));
    let timed = fixed(1).invoke_all_timeout(counting(2), Duration::MAX);
    let any = fixed(1).invoke_any([|| Ok::<_, ()>(7)]);
    assert_eq!(kinds(block_on(all)), [Ok(0), Ok(1)]);
    assert_eq!(kinds(block_on(timed)), [Ok(0), Ok(1)]);
    assert_eq!(block_on(any).unwrap(), 7);
}

#[test]
fn a_batch_s_jobs_have_its_call_site() {
    let (pool, gate) = (fixed(1), Gate::new());
    let (batch, line) = (pool.invoke_all([gate.job()]), line!());
    let mut batch = task::spawn(batch);
    assert_pending!(batch.poll());
    gate.wait_for(1);
    let site = pool.running_jobs()[0].location();
    assert_eq!((site.file(), site.line()), (file!(), line));
    gate.open();
}

#[test]
fn a_timeout_keeps_finished_results_and_does_not_wait_for_a_stuck_job() {
    let (pool, stuck, drops) = (fixed(1), Gate::new(), Drops::new());
    let jobs: [Job<()>; 3] = [Box::new(|| ()), Box::new(stuck.job()), Box::new(drops.job())];
    let start = Instant::now();
    let mut batch = task::spawn(pool.invoke_all_timeout(jobs, 300 * MS));
    assert_pending!(batch.poll());
    stuck.wait_for(1);

    assert_eq!(kinds(block_on(&mut batch)), [Ok(()), Err(Cancelled), Err(Cancelled)]);
    assert!(start.elapsed() >= 300 * MS);
    wait_for_eq(|| drops.count(), 1);
    assert_counts!(pool, accepted: 3, completed: 1, active: 1, cancelled: 1);
    stuck.open();
}

#[test]
fn a_timeout_cancels_jobs_that_never_had_room() {
    let (pool, gate) = busy_pool(0);
    for limit in [Duration::ZERO, MS] {
        let results = block_on(pool.invoke_all_timeout(counting(3), limit));
        assert_eq!(kinds(results), [Err(Cancelled); 3]);
        assert_counts!(pool, accepted: 1, active: 1);
    }
    gate.open();
}

#[test]
fn the_first_success_wins_and_cancels_the_rest() {
    let (pool, started, seen) = (fixed(2), Gate::new(), Journal::new());
    let (slow, journal) = (until_cancelled(&started), seen.clone());
    let jobs: [Job<Result<usize, &str>>; 4] = [
        Box::new(move || {
            journal.push(slow());
            Ok(0)
        }),
        Box::new(|| Err("refused")),
        Box::new(|| panic!("boom")),
        Box::new(move || {
            started.wait_for(1);
            Ok(42)
        }),
    ];
    let mut race = Box::pin(pool.invoke_any(jobs));
    assert_eq!(block_on(&mut race).unwrap(), 42);
    // The losers are cancelled though the future is not yet dropped.
    wait_for_counts!(pool, accepted: 4, completed: 3, panicked: 1);
    assert_eq!(seen.entries(), [true]);
}

#[test]
fn a_race_waits_for_room_under_each_policy() {
    for pool in one_slot_under_each_policy() {
        let jobs = (0..50).map(|n| move || if n == 49 { Ok(n) } else { Err(n) });
        assert_eq!(block_on(pool.invoke_any(jobs)).unwrap(), 49);
        assert_counts!(pool, accepted: 50, completed: 50);
    }
}

#[test]
fn dropping_a_race_cancels_it() {
    let (pool, started) = (fixed(1), Gate::new());
    let jobs = [(); 2].map(|()| until_cancelled(&started)).map(|job| move || Err::<(), _>(job()));
    let mut race = task::spawn(pool.invoke_any(jobs));
    assert_pending!(race.poll());
    started.wait_for(1);
    drop(race);
    wait_for_counts!(pool, accepted: 2, completed: 1, cancelled: 1);
}

#[test]
fn when_all_fail_the_last_error_is_kept() {
    let (pool, gate) = (fixed(2), Gate::new());
    let jobs: [Job<Result<(), &str>>; 2] =
        [Box::new(gate.then(|| Err("last"))), Box::new(|| Err("first"))];
    let mut race = task::spawn(pool.invoke_any(jobs));
    assert_pending!(race.poll());
    // The thread that ran the first failure has told the race before it runs another job.
    block_on(pool.submit(|| ())).unwrap();
    assert_pending!(race.poll());
    gate.open();

    let error = block_on(race).unwrap_err();
    assert!(matches!(error, InvokeAnyError::AllFailed { .. }));
    assert_eq!(error.to_string(), "every job of `invoke_any` failed, the last with: last");
    assert_eq!(error.last_error(), Some(&"last"));
    assert!(error.last_job_error().is_none());
    assert_eq!(error.into_last().unwrap().unwrap(), "last");
}

#[test]
fn when_none_could_run_the_job_error_is_kept() {
    let pool = fixed(1);
    terminate(&pool);
    let error = block_on(pool.invoke_any([|| Ok::<(), Infallible>(()); 2])).unwrap_err();
    assert_eq!(error.last_error(), None);
    assert_eq!(error.last_job_error().unwrap().kind(), ShutDown);
    assert!(error.source().unwrap().to_string().contains("the pool is shut down"));
    assert_eq!(error.into_last().unwrap().unwrap_err().kind(), ShutDown);
}

#[test]
fn a_timeout_keeps_a_result_that_is_behind_a_stuck_job() {
    let (pool, gate) = (fixed(2), Gate::new());
    let jobs: [Job<u32>; 2] = [Box::new(gate.then(|| 0)), Box::new(|| 1)];
    let mut batch = task::spawn(pool.invoke_all_timeout(jobs, 500 * MS));
    assert_pending!(batch.poll());
    wait_for_eq(|| pool.stats().completed, 1);
    assert_eq!(kinds(block_on(batch)), [Err(Cancelled), Ok(1)]);
    gate.open();
}

#[test]
fn an_error_that_is_only_text_still_converts_into_a_boxed_error() {
    let error = block_on(fixed(1).invoke_any([|| Err::<(), _>("no mirror")])).unwrap_err();
    assert!(Box::<dyn Error>::from(error).to_string().ends_with("the last with: no mirror"));
}

#[test]
#[should_panic = "a batch was polled after it resolved"]
fn a_batch_that_has_resolved_cannot_pass_for_an_empty_one() {
    let mut batch = fixed(1).invoke_all(counting(1));
    block_on(&mut batch);
    block_on(batch);
}
