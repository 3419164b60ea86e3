//! Lanes and schedules against cancel and both shutdowns, from several threads at once.

use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use millpond::ErrorKind::{Cancelled, ShutDown};
use millpond::{ErrorKind, JobHandle, PendingJob, ScheduleError, ThreadPool};

use crate::common::{Overlap, one_slot, outcome};
use crate::support::{Drops, Journal, block_on, fixed, terminate, wait_for_eq};

const ROUNDS: u32 = 100;
const JOBS: usize = 20;

/// Starts both at once. Each round gives the second a different handicap.
fn race<A: Send, B>(
    round: u32,
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B,
) -> (A, B) {
    let start = Barrier::new(2);
    thread::scope(|scope| {
        let first = scope.spawn(|| {
            start.wait();
            first()
        });
        start.wait();
        (0..round * 40).for_each(|_| std::hint::spin_loop());
        let second = second();
        (first.join().unwrap(), second)
    })
}

/// Even rounds use `shutdown`, and odd ones `shutdown_now`.
fn either_shutdown(round: u32, pool: &ThreadPool) -> Vec<PendingJob> {
    if round.is_multiple_of(2) {
        pool.shutdown();
        Vec::new()
    } else {
        pool.shutdown_now()
    }
}

/// Awaits all the jobs, and gives the positions of those that ran. The rest must have met `fate`.
#[track_caller]
fn survivors<T>(jobs: Vec<JobHandle<T>>, fate: ErrorKind) -> Vec<usize> {
    let ran = |job| outcome(job).inspect_err(|&kind| assert_eq!(kind, fate)).is_ok();
    jobs.into_iter().enumerate().filter_map(|(n, job)| ran(job).then_some(n)).collect()
}

/// Cancels every job, and gives the positions of those for which it came too late.
fn cancel_all<'a, T: 'a>(jobs: impl Iterator<Item = (usize, &'a JobHandle<T>)>) -> Vec<usize> {
    let mut late: Vec<_> = jobs.filter(|(_, job)| !job.cancel()).map(|(n, _)| n).collect();
    late.sort_unstable();
    late
}

fn micros(n: usize) -> Duration {
    Duration::from_micros(n as u64)
}

#[test]
fn a_lane_runs_exactly_the_jobs_that_cancel_missed_and_loses_no_turn() {
    let pool = fixed(2);
    let lane = pool.lane(1, JOBS);
    for _ in 0..ROUNDS {
        let ran = Journal::new();
        let jobs: Vec<_> = (0..JOBS).map(|n| lane.submit(ran.job(n))).collect();
        let late = cancel_all(jobs.iter().enumerate());
        assert_eq!(survivors(jobs, Cancelled), late);
        assert_eq!((ran.entries(), lane.waiting()), (late, 0));
        assert_eq!(outcome(lane.submit(|| 7)), Ok(7));
    }
}

#[test]
fn a_lane_keeps_its_limit_while_threads_submit_and_cancel() {
    let (pool, overlap) = (fixed(4), Overlap::default());
    let lane = pool.lane(2, 0);
    let client = || {
        for n in 0..500 {
            let overlap = overlap.clone();
            let job = lane.force_submit(move || overlap.during(thread::yield_now));
            let expected = if n % 3 == 0 && job.cancel() { Err(Cancelled) } else { Ok(()) };
            assert_eq!(outcome(job), expected);
        }
    };
    thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(client))));
    assert!(overlap.most() <= 2, "{overlap:?}");
    terminate(&pool);
}

#[test]
fn what_a_lane_accepts_around_a_shutdown_runs_in_order_or_is_handed_back_in_order() {
    for round in 0..2 * ROUNDS {
        let (pool, ran) = (fixed(2), Journal::new());
        let lane = pool.lane(1, JOBS);
        let submit = || (0..JOBS).map_while(|n| lane.try_submit(ran.job(n)).ok()).collect();
        let (jobs, pending): (Vec<_>, _) = race(round, submit, || either_shutdown(round, &pool));
        terminate(&pool);
        assert_eq!((ran.entries().len() + pending.len(), lane.waiting()), (jobs.len(), 0));

        pending.into_iter().for_each(PendingJob::run);
        assert_eq!(ran.entries(), Vec::from_iter(0..jobs.len()));
        assert_eq!(survivors(jobs, ShutDown), ran.entries());
    }
}

#[test]
fn cancelling_a_line_during_a_shutdown_strands_no_job() {
    for round in 0..2 * ROUNDS {
        let (pool, ran) = (fixed(2), Journal::new());
        let lane = pool.lane(1, JOBS);
        let jobs: Vec<_> = (0..JOBS).map(|n| lane.submit(ran.job(n))).collect();
        let tokens: Vec<_> = jobs.iter().map(JobHandle::token).collect();
        let spared = || (0..JOBS).filter(|&n| n % 2 == 1 || !tokens[n].cancel()).collect();
        let (spared, pending): (Vec<_>, _) = race(round, spared, || either_shutdown(round, &pool));
        terminate(&pool);
        pending.into_iter().for_each(PendingJob::run);
        assert_eq!((survivors(jobs, Cancelled), ran.entries()), (spared.clone(), spared));
    }
}

#[test]
fn close_gets_exactly_the_writes_that_were_accepted() {
    let pool = fixed(2);
    for round in 0..ROUNDS {
        let serial = pool.serial(Vec::new(), JOBS);
        let write = || (0..JOBS).map(|n| serial.submit(move |list| list.push(n))).collect();
        let (writes, state) = race(round, write, || outcome(serial.close()));
        assert_eq!(Ok(survivors(writes, ShutDown)), state);
    }
}

#[test]
fn a_serial_dropped_during_a_shutdown_drops_its_state_once() {
    for round in 0..2 * ROUNDS {
        let (pool, drops) = (fixed(2), Drops::new());
        let serial = pool.serial(drops.track(), JOBS);
        let last_use = move || (0..3).for_each(|_| drop(serial.submit(|_| ())));
        race(round, last_use, || drop(either_shutdown(round, &pool)));
        terminate(&pool);
        assert_eq!(drops.count(), 1);
    }
}

#[test]
fn exactly_the_scheduled_jobs_that_cancel_missed_run() {
    let pool = one_slot();
    for _ in 0..ROUNDS {
        let ran = Journal::new();
        let jobs: Vec<_> = (0..JOBS).map(|n| pool.schedule(micros(5 * n), ran.job(n))).collect();
        let late = cancel_all(jobs.iter().enumerate().rev());
        assert_eq!(survivors(jobs, Cancelled), late);
        assert_eq!(ran.entries(), late);
    }
    terminate(&pool);
}

#[test]
fn a_job_scheduled_around_a_shutdown_runs_or_is_shut_down() {
    for round in 0..2 * ROUNDS {
        let (pool, ran) = (fixed(1), Journal::new());
        // The last ones are never due, so they hang the test if the shutdown misses them.
        let delay = |n| if n < JOBS / 2 { micros(5 * n) } else { Duration::MAX };
        let schedule = || (0..JOBS).map(|n| pool.schedule(delay(n), ran.job(n))).collect();
        let (jobs, ()) = race(round, schedule, || drop(either_shutdown(round, &pool)));
        terminate(&pool);
        assert_eq!(survivors(jobs, ShutDown), ran.entries());
    }
}

#[test]
fn no_run_follows_the_end_of_a_cancelled_series() {
    let pool = fixed(2);
    for round in 0..ROUNDS {
        let (runs, drops) = (Journal::new(), Drops::new());
        let (job, capture) = (runs.job(()), drops.track());
        let series =
            pool.schedule_at_fixed_rate(micros(0), micros(1), move || _ = (job(), &capture));
        let series = series.unwrap();
        let (first, second) = race(round, || series.cancel(), || series.cancel());
        assert_ne!(first, second);
        assert_eq!(block_on(series).kind(), Cancelled);
        let at_the_end = runs.entries().len();
        assert_eq!(drops.count(), 1);
        block_on(pool.wait_idle());
        assert_eq!(runs.entries().len(), at_the_end);
    }
}

#[test]
fn a_series_started_around_a_shutdown_is_refused_or_ended() {
    for round in 0..2 * ROUNDS {
        let (pool, drops) = (fixed(1), Drops::new());
        let capture = drops.track();
        let start = || pool.schedule_with_fixed_delay(micros(0), micros(1), move || _ = &capture);
        match race(round, start, || drop(either_shutdown(round, &pool))).0 {
            Ok(series) => assert_eq!(block_on(series).kind(), ShutDown),
            Err(error) => assert!(matches!(error, ScheduleError::ShutDown)),
        }
        terminate(&pool);
        wait_for_eq(|| drops.count(), 1);
    }
}
