//! `Builder::hold_paused_clock`.

use std::time::Duration;
use std::{panic, thread};

use futures::StreamExt;
use futures::future::join_all;
use millpond::ErrorKind::{Cancelled, Discarded, Expired, Full, Panicked};
use millpond::{Builder, JobError, RejectionPolicy, ThreadPool};
use tokio::runtime;
use tokio::time::{self, Instant};
use tokio_test::{assert_pending, task};

use crate::common::{MS, kind, kinds, outcome};
use crate::support::{Gate, HOUR, fixed, gated, terminate, wait_for_eq, wait_until};

fn holding(builder: Builder) -> ThreadPool {
    builder.build().unwrap()
}

/// Runs `test` on a paused runtime, and fails if that, or dropping the runtime, never ends.
#[track_caller]
fn paused(test: impl AsyncFnOnce() + Send + 'static) {
    let thread = thread::spawn(|| {
        let mut builder = runtime::Builder::new_current_thread();
        builder.enable_time().start_paused(true).max_blocking_threads(2);
        builder.build().unwrap().block_on(test());
    });
    wait_until("the paused runtime ends", || thread.is_finished());
    thread.join().unwrap_or_else(|panic| panic::resume_unwind(panic));
}

/// Awaits `future` beside a ticker, and checks that no time passes.
async fn in_no_time<T>(future: impl Future<Output = T>) -> T {
    let (start, mut ticker) = (Instant::now(), time::interval_at(Instant::now() + MS, MS));
    let output = tokio::select! {
        output = future => output,
        _ = ticker.tick() => panic!("the clock moved"),
    };
    assert_eq!(start.elapsed(), Duration::ZERO);
    output
}

/// Ends only if nothing holds the clock.
async fn an_hour_passes() {
    time::sleep(HOUR).await;
}

/// Lasts long enough for the runtime to go idle.
fn slow() -> u32 {
    thread::sleep(2 * MS);
    7
}

/// Holds a thread with a job from outside the runtime, which holds no clock.
fn gated_from_outside(pool: &ThreadPool) -> Gate {
    thread::scope(|scope| scope.spawn(|| gated(pool).0).join().unwrap())
}

fn open_soon(gate: Gate) {
    thread::spawn(move || (slow(), gate.open()));
}

#[test]
fn jobs_hold_the_clock_unless_that_is_switched_off() {
    paused(async || {
        in_no_time(fixed(1).run(slow)).await.unwrap();
        let pool = Builder::fixed(1).hold_paused_clock(false).build().unwrap();
        let (gate, job) = gated(&pool);
        assert!(time::timeout(HOUR, job).await.is_err());
        gate.open();
    });
}

#[test]
fn a_job_holds_a_clock_that_is_paused_after_it_was_submitted() {
    let runtime = runtime::Builder::new_current_thread().enable_time().build().unwrap();
    runtime.block_on(async {
        let pool = fixed(1);
        let job = pool.submit(|| thread::sleep(50 * MS));
        time::pause();
        in_no_time(job).await.unwrap();
        an_hour_passes().await;
    });
}

#[test]
fn a_producer_that_waits_for_its_reader_holds_no_clock() {
    paused(async || {
        let mut items = fixed(1)
            .produce(1, |out| (0..20).try_for_each(|_| out.send(slow()).map_err(JobError::from)));
        for _ in 0..10 {
            an_hour_passes().await;
            for _ in 0..2 {
                in_no_time(items.next()).await.unwrap().unwrap();
            }
        }
    });
}

#[test]
fn the_wait_for_termination_holds_no_clock() {
    paused(async || {
        let hook = Gate::new();
        let pool = Builder::fixed(1).on_thread_stop(hook.job()).build().unwrap();
        pool.run(|| ()).await.unwrap();
        pool.shutdown();
        assert!(time::timeout(HOUR, pool.await_termination()).await.is_err());
        hook.open();
    });
}

#[test]
fn no_timeout_fires_around_any_of_many_empty_jobs() {
    paused(async || {
        for spin in [true, false] {
            let pool = holding(Builder::fixed(2).spin(spin));
            for n in 0..1000 {
                assert_eq!(time::timeout(HOUR, pool.submit(move || n)).await.unwrap().unwrap(), n);
            }
        }
    });
}

#[test]
fn no_time_passes_during_a_job_however_it_was_submitted() {
    paused(async || {
        let pool = holding(Builder::fixed(1).queue_capacity(0));
        let (lane, keyed, serial) = (pool.lane(1, 8), pool.keyed_lanes(1, 8), pool.serial(7, 8));
        for _ in 0..5 {
            in_no_time(pool.submit(slow)).await.unwrap();
            in_no_time(pool.try_submit(slow).unwrap()).await.unwrap();
            in_no_time(pool.force_submit(slow)).await.unwrap();
            in_no_time(pool.run(slow)).await.unwrap();
            in_no_time(pool.job().priority(1).start_within(HOUR).run(slow)).await.unwrap();
            in_no_time(pool.schedule(Duration::ZERO, slow)).await.unwrap();
            pool.execute(|| _ = slow()).unwrap();
            in_no_time(in_no_time(pool.reserve()).await.unwrap().submit(slow)).await.unwrap();
            in_no_time(lane.submit(slow)).await.unwrap();
            in_no_time(keyed.lane(1).run(slow)).await.unwrap();
            in_no_time(serial.run(|_| slow())).await.unwrap();
            pool.execute(|| _ = slow()).unwrap();
            in_no_time(pool.wait_idle()).await;
            an_hour_passes().await;
        }
        drop(serial.submit(|_| slow()));
        assert_eq!(kind(in_no_time(serial.close()).await), Ok(7));
    });
}

#[test]
fn no_time_passes_during_a_batch_or_a_stream() {
    paused(async || {
        let pool = holding(Builder::fixed(2).queue_capacity(0));
        assert_eq!(kinds(in_no_time(pool.invoke_all([slow; 5])).await), [Ok(7); 5]);
        assert_eq!(kinds(in_no_time(pool.invoke_all_timeout([slow; 5], HOUR)).await), [Ok(7); 5]);
        let attempts = [false, false, true].map(|wins| move || wins.then_some(slow()).ok_or(()));
        assert_eq!(in_no_time(pool.invoke_any(attempts)).await.unwrap(), 7);

        let stream = pool.stream((0..7).map(|_| slow()), 3);
        assert_eq!(kinds(in_no_time(stream.collect()).await), [Ok(7); 7]);
        let produced = pool.produce(2, |out| (0..7).try_for_each(|_| Ok(out.send(slow())?)));
        let items: Vec<Result<_, JobError>> = in_no_time(produced.collect()).await;
        assert_eq!(kinds(items), [Ok(7); 7]);
        an_hour_passes().await;
    });
}

#[test]
fn a_job_holds_the_clock_while_it_is_queued_waiting_or_in_line() {
    paused(async || {
        for capacity in [1, 0] {
            let pool = holding(Builder::fixed(1).queue_capacity(capacity));
            open_soon(gated_from_outside(&pool));
            in_no_time(pool.run(|| ())).await.unwrap();
        }
        let (lane, gate) = (holding(Builder::fixed(2)).lane(1, 8), Gate::new());
        thread::scope(|scope| drop(scope.spawn(|| drop(lane.submit(gate.job())))));
        open_soon(gate);
        in_no_time(lane.submit(|| ())).await.unwrap();
    });
}

#[test]
fn a_scheduled_job_holds_the_clock_only_once_it_is_due() {
    paused(async || {
        let pool = holding(Builder::fixed(1).queue_capacity(0));
        let _far_off = pool.schedule(HOUR, || ());
        an_hour_passes().await;

        let gate = gated_from_outside(&pool);
        let due = pool.schedule(MS, slow);
        wait_for_eq(|| pool.stats().waiting, 1);
        open_soon(gate);
        in_no_time(due).await.unwrap();

        let (gate, (sender, mut runs)) = (Gate::new(), tokio::sync::mpsc::unbounded_channel());
        let pass = gate.job();
        let run = move || {
            pass();
            sender.send(()).unwrap();
        };
        let _series = pool.schedule_at_fixed_rate(MS, HOUR, run).unwrap();
        gate.wait_for(1);
        open_soon(gate);
        in_no_time(runs.recv()).await.unwrap();
        an_hour_passes().await;
    });
}

#[test]
fn a_job_that_fails_holds_the_clock_until_its_handle_is_woken_and_no_longer() {
    paused(async || {
        let policy = RejectionPolicy::DiscardOldest;
        let pool = holding(Builder::fixed(1).queue_capacity(1).rejection(policy));
        assert_eq!(kind(in_no_time(pool.submit(|| slow() / (slow() - 7))).await), Err(Panicked));
        let (gate, lane) = (gated_from_outside(&pool), pool.lane(1, 1));
        let late = pool.job().start_within(2 * MS).submit(|| ());
        assert_eq!(kind(in_no_time(late).await), Err(Expired));
        let late = [2, 1].map(|ms| lane.job().start_within(ms * MS).submit(|| ()));
        assert_eq!(kinds(in_no_time(join_all(late)).await), [Err(Expired); 2]);

        let (evicted, cancelled) = (pool.submit(|| ()), pool.submit(|| ()));
        let refusal = pool.try_submit(|| ()).unwrap_err();
        let mut abandoned = task::spawn(pool.run(|| ()));
        assert_pending!(abandoned.poll());
        drop(abandoned);
        let token = cancelled.token();
        thread::spawn(move || (slow(), token.cancel()));
        assert_eq!(kind(in_no_time(cancelled).await), Err(Cancelled));
        an_hour_passes().await;
        assert_eq!((kind(evicted.await), refusal.kind()), (Err(Discarded), Full));
        gate.open();
    });
}

#[test]
fn permits_unpolled_runs_and_pending_jobs_hold_nothing() {
    paused(async || {
        let (shelf, shelved) = std::sync::mpsc::channel();
        let policy = RejectionPolicy::custom(move |job, _| shelf.send(job).map_err(|it| it.0));
        let pool = holding(Builder::fixed(1).queue_capacity(2).rejection(policy));
        let (gate, lane) = (gated_from_outside(&pool), pool.lane(1, 1));
        let _unused = (pool.try_reserve().unwrap(), pool.run(slow), lane.run(slow));
        let [removed, refused] = [(); 2].map(|()| pool.submit(slow));
        let mut jobs = vec![pool.remove(removed.id()).unwrap(), shelved.recv().unwrap()];
        an_hour_passes().await;
        let [queued, in_line] = [(); 2].map(|()| lane.submit(slow));
        jobs.extend(pool.shutdown_now());
        an_hour_passes().await;

        let other = holding(Builder::fixed(1));
        for (job, handle) in jobs.into_iter().zip([removed, refused, queued, in_line]) {
            other.resubmit(job).unwrap();
            in_no_time(handle).await.unwrap();
        }
        an_hour_passes().await;
        gate.open();
    });
}

#[test]
fn a_sub_job_holds_the_clock_of_its_parent_s_runtime() {
    paused(async || {
        let pool = holding(Builder::fixed(1));
        let (same, serial) = (pool.clone(), pool.serial((), 8));
        let parent = pool.submit(move || {
            let [_, joined] = [(); 2].map(|()| serial.submit(|()| slow()));
            joined.blocking_join().unwrap();
            same.submit(slow)
        });
        in_no_time(in_no_time(parent).await.unwrap()).await.unwrap();
        an_hour_passes().await;
    });
}

#[test]
fn a_job_that_waits_for_a_timer_goes_on_when_the_test_advances_the_clock() {
    paused(async || {
        let (pool, timer) = (holding(Builder::fixed(1)), time::sleep(HOUR));
        let job = pool.submit(move || crate::support::block_on(timer));
        in_no_time(pool.lane(1, 0).job().start_within(2 * MS).submit(|| ())).await.unwrap_err();
        assert!(!job.is_finished());
        time::advance(HOUR + MS).await;
        in_no_time(job).await.unwrap();
    });
}

#[test]
fn many_jobs_park_one_task_and_hold_no_other_runtime_s_clock() {
    paused(async || {
        let (pool, gate) = (holding(Builder::fixed(2)), Gate::new());
        let first = pool.submit(gate.job());
        let same = pool.clone();
        paused(async move || {
            in_no_time(same.submit(slow)).await.unwrap();
            an_hour_passes().await;
        });
        (0..20).for_each(|_| pool.execute(gate.job()).unwrap());
        // The runtime has two blocking threads.
        tokio::task::spawn_blocking(move || gate.open()).await.unwrap();
        in_no_time(first).await.unwrap();
    });
}

#[test]
fn a_runtime_that_is_gone_is_left_alone() {
    let pool = fixed(1);
    let gone = runtime::Builder::new_current_thread().build().unwrap().handle().clone();
    let _entered = gone.enter();
    assert_eq!([pool.submit(slow), pool.schedule(MS, slow)].map(outcome), [Ok(7); 2]);
    terminate(&pool);
}
