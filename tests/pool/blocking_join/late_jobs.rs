//! Joining a job that is not in the queue yet.

use std::thread;
use std::time::Instant;

use millpond::ErrorKind::{Cancelled, Expired, ShutDown};
use millpond::{Builder, JobHandle, ThreadPool};

use super::inside;
use crate::fixtures::{MOMENT, pending, thread_name, value};
use crate::support::{Gate, HOUR, assert_counts, busy_pool, fixed, terminate, wait_for_counts};

/// Has a job of `pool` join `handle`, and checks that it is kept waiting.
#[track_caller]
fn joining<T: Send + std::fmt::Debug + 'static>(
    pool: &ThreadPool,
    handle: JobHandle<T>,
) -> JobHandle<Result<T, millpond::ErrorKind>> {
    let started = Gate::new();
    started.open();
    let joiner = pool.submit(started.then(|| handle.blocking_join().map_err(|it| it.kind())));
    started.wait_for(1);
    joiner.blocking_join_timeout(MOMENT).unwrap_err()
}

#[test]
fn two_hundred_jobs_that_each_join_a_serial_all_finish() {
    for builder in [Builder::fixed(8), Builder::elastic(8), Builder::fixed(1)] {
        let pool = builder.build().unwrap();
        let serial = pool.serial(0, 200);
        let write = |serial: millpond::Serial<u32>| {
            pool.submit(move || serial.submit(|total| *total += 1).blocking_join().unwrap())
        };
        [(); 200].map(|()| write(serial.clone())).into_iter().for_each(value);
        assert_eq!(value(serial.close()), 200);
        assert_counts!(pool, accepted: 400, completed: 400);
        terminate(&pool);
    }
}

#[test]
fn a_joiner_runs_a_scheduled_job_when_it_is_due_with_or_without_room() {
    for capacity in [0, 8] {
        let pool = Builder::fixed(1).queue_capacity(capacity).build().unwrap();
        inside(&pool, |pool| {
            let _rival = pending(pool.job().priority(9).run(|| ()));
            let start = Instant::now();
            let job = pool.schedule(MOMENT, move || (thread::current().id(), start.elapsed()));
            let (thread, delay) = job.blocking_join().unwrap();
            assert!(thread == thread::current().id() && delay >= MOMENT);
            let stats = pool.stats();
            assert_eq!((stats.completed, stats.queued + stats.waiting, stats.scheduled), (1, 1, 0));
        });
        terminate(&pool);
    }
}

#[test]
fn a_joiner_runs_its_job_when_the_turn_comes_and_the_freed_thread_has_other_work() {
    let (pool, ahead, other) = (fixed(2), Gate::new(), Gate::new());
    let lane = pool.lane(1, 8);
    drop(lane.submit(ahead.job()));
    ahead.wait_for(1);
    let joiner = joining(&pool, lane.submit(thread_name));
    pool.job().priority(1).execute(other.job()).unwrap();
    ahead.open();
    assert_eq!(value(joiner).unwrap(), "millpond-2");
    other.open();
}

#[test]
fn a_joiner_runs_its_job_when_a_heavy_one_ahead_of_it_is_cancelled() {
    let (pool, gate) = (fixed(2), Gate::new());
    let lane = pool.lane(2, 8);
    drop(lane.submit(gate.job()));
    gate.wait_for(1);
    let heavy = lane.job().weight(2).submit(|| ());
    let joiner = joining(&pool, lane.submit(thread_name));
    assert!(heavy.cancel());
    assert_eq!(value(joiner).unwrap(), "millpond-2");
    gate.open();
}

#[test]
fn a_joiner_runs_a_job_that_is_resubmitted_to_its_pool() {
    let (pool, gate) = busy_pool(8);
    let job = pool.submit(|| 7);
    let removed = pool.remove(job.id()).unwrap();
    gate.open();
    let joiner = joining(&pool, job);
    pool.resubmit(removed).unwrap();
    assert_eq!(value(joiner), Ok(7));
}

#[test]
fn a_joiner_runs_a_job_that_is_resubmitted_from_another_pool() {
    let ((home, gate), pool) = (busy_pool(8), fixed(1));
    let joiner = joining(&pool, home.submit(|| 7));
    home.shutdown_now().into_iter().for_each(|job| pool.resubmit(job).unwrap());
    assert_eq!(value(joiner), Ok(7));
    gate.open();
}

#[test]
fn a_job_may_join_its_own_lane_while_the_limit_has_room() {
    let lane = fixed(1).lane(2, 0);
    let same = lane.clone();
    assert_eq!(value(lane.submit(move || same.submit(|| 7).blocking_join().unwrap())), 7);
}

#[test]
fn a_join_ends_when_its_job_is_cancelled_expires_or_meets_shutdown() {
    let (pool, gate) = (fixed(3), Gate::new());
    let lane = pool.lane(1, 8);
    drop(lane.submit(gate.job()));
    for job in [lane.submit(|| ()), pool.schedule(HOUR, || ())] {
        let (token, joiner) = (job.token(), joining(&pool, job));
        token.cancel();
        assert_eq!(value(joiner), Err(Cancelled));
    }
    let late = lane.job().start_within(MOMENT).submit(|| ());
    assert_eq!(value(pool.submit(|| late.blocking_join().unwrap_err().kind())), Expired);

    let jobs = [pool.schedule(HOUR, || ()), lane.submit(|| ())];
    let [of_scheduled, of_in_line] = jobs.map(|job| joining(&pool, job));
    pool.shutdown();
    assert_eq!(value(of_scheduled), Err(ShutDown));
    drop(pool.shutdown_now());
    assert_eq!(value(of_in_line), Err(ShutDown));
    gate.open();
    terminate(&pool);
}

#[test]
fn blocking_reserve_in_a_job_waits_for_real_room() {
    let (pool, gate) = (Builder::fixed(1).queue_capacity(1).build().unwrap(), Gate::new());
    let same = pool.clone();
    let reserver = pool.submit(gate.then(move || same.blocking_reserve().is_ok()));
    let queued = pool.submit(|| ());
    gate.open();
    wait_for_counts!(pool, accepted: 2, active: 1, queued: 1, waiting: 1);
    let reserver = reserver.blocking_join_timeout(3 * MOMENT).unwrap_err();
    assert!(queued.cancel());
    assert!(value(reserver));
}
