//! The destructor of a job that never started may block. Termination waits for it; nothing else does.

use std::sync::mpsc;
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use futures::FutureExt;
use millpond::{Builder, ErrorKind, JobError, RejectionPolicy, ThreadPool};

use crate::fixtures::{MOMENT, ending, now};
use crate::support::{Gate, HOUR, OnDrop, WATCHDOG, block_on, busy, busy_pool, terminate};

/// Has `submit` let in a job that expires, and returns once its destructor is held at the gate.
fn stuck_expiring<H>(destructor: &Gate, submit: impl Fn(Duration, OnDrop) -> H) -> H {
    let (caller, arrivals) = (thread::current().id(), destructor.arrivals());
    loop {
        let ((dropping, dropped_on), pass) = (mpsc::channel::<ThreadId>(), destructor.job());
        let capture = OnDrop::new(move || {
            dropping.send(thread::current().id()).unwrap();
            if thread::current().id() != caller {
                pass();
            }
        });
        let handle = submit(MOMENT, capture);
        // On a slow machine the deadline passes first, and the job is refused on this thread.
        if dropped_on.try_recv() != Ok(caller) {
            destructor.wait_for(arrivals + 1);
            return handle;
        }
    }
}

/// Checks that only `destructor` keeps the pool from terminating, and then how its job ended.
#[track_caller]
fn assert_termination_waits(
    pool: &ThreadPool,
    destructor: &Gate,
    job: impl Future<Output = Result<(), JobError>>,
    kind: ErrorKind,
) {
    destructor.wait_for(1);
    pool.shutdown();
    assert!(!block_on(pool.await_termination_timeout(3 * MOMENT)));
    destructor.open();
    terminate(pool);
    assert_eq!(now(job), Err(kind));
}

#[test]
fn other_jobs_expire_however_many_destructors_are_stuck() {
    let ((pool, gate), destructor) = (busy_pool(8), Gate::new());
    let submit = |limit, it: OnDrop| pool.job().start_within(limit).submit(it.job());
    let stuck = [(); 4].map(|()| stuck_expiring(&destructor, submit));

    let (lane, (other_pool, other_gate)) = (pool.lane(1, 1), busy_pool(0));
    let _first = lane.submit(|| ());
    let expired = Err(ErrorKind::Expired);
    assert_eq!(ending(pool.job().start_within(MOMENT).submit(|| ())), expired);
    assert_eq!(ending(lane.job().start_within(MOMENT).submit(|| ())), expired);
    assert_eq!(ending(other_pool.job().start_within(MOMENT).run(|| ())), expired);

    assert!(!stuck.iter().any(|job| job.is_finished()));
    [destructor, gate, other_gate].iter().for_each(Gate::open);
    assert_eq!(stuck.map(ending), [expired; 4]);
}

#[test]
fn a_job_is_not_held_up_by_the_destructor_of_one_with_the_same_deadline() {
    let ((pool, gate), destructor) = (busy_pool(8), Gate::new());
    let (_stuck, innocent) = stuck_expiring(&destructor, |limit, it| {
        let deadline = Instant::now() + limit;
        let job = || pool.job().start_by(deadline);
        (job().submit(it.job()), job().submit(|| ()))
    });
    assert!(innocent.blocking_join_timeout(WATCHDOG / 2).is_ok());
    destructor.open();
    gate.open();
}

#[test]
fn termination_waits_for_a_job_that_expired_in_the_queue() {
    let ((pool, gate), destructor) = (busy_pool(1), Gate::new());
    let job =
        stuck_expiring(&destructor, |limit, it| pool.job().start_within(limit).submit(it.job()));
    gate.open();
    assert_termination_waits(&pool, &destructor, job, ErrorKind::Expired);
}

#[test]
fn termination_waits_for_a_waiter_that_expired() {
    let ((pool, gate), destructor) = (busy_pool(0), Gate::new());
    let job = stuck_expiring(&destructor, |limit, it| {
        let mut run = pool.job().start_within(limit).run(it.job()).boxed().fuse();
        let early = (&mut run).now_or_never();
        async { if let Some(result) = early { result } else { run.await } }
    });
    gate.open();
    assert_termination_waits(&pool, &destructor, job, ErrorKind::Expired);
}

#[test]
fn termination_waits_for_a_job_that_expired_in_line() {
    let ((pool, gate), destructor) = (busy_pool(0), Gate::new());
    let lane = pool.lane(1, 1);
    let _first = lane.submit(|| ());
    let job =
        stuck_expiring(&destructor, |limit, it| lane.job().start_within(limit).submit(it.job()));
    gate.open();
    assert_termination_waits(&pool, &destructor, job, ErrorKind::Expired);
}

#[test]
fn termination_waits_for_a_job_that_was_shed() {
    let (pool, gate) = busy(Builder::fixed(1).shed_load(MOMENT / 4, MOMENT));
    let destructor = Gate::new();
    pool.execute(|| thread::sleep(MOMENT)).unwrap();
    let job = pool.submit(OnDrop::new(destructor.job()).job());
    thread::sleep(MOMENT);
    gate.open();
    assert_termination_waits(&pool, &destructor, job, ErrorKind::Overloaded);
}

#[test]
fn termination_waits_for_a_job_that_was_evicted() {
    let policy = RejectionPolicy::DiscardOldest;
    let (pool, gate) = busy(Builder::fixed(1).queue_capacity(1).rejection(policy));
    let (destructor, same) = (Gate::new(), pool.clone());
    let job = pool.submit(OnDrop::new(destructor.job()).job());
    thread::spawn(move || same.execute(|| ()));
    destructor.wait_for(1);
    gate.open();
    assert_termination_waits(&pool, &destructor, job, ErrorKind::Discarded);
}

#[test]
fn termination_waits_for_a_job_that_lost_its_thread() {
    let (dying, destructor) = (Gate::new(), Gate::new());
    let gate = dying.clone();
    let builder = Builder::fixed(1)
        .thread_factory(move |thread, main| thread.spawn(gate.then(|| drop(main))));
    let pool = builder.build().unwrap();
    let job = pool.submit(OnDrop::new(destructor.job()).job());
    dying.open();
    assert_termination_waits(&pool, &destructor, job, ErrorKind::SpawnFailed);
}

#[test]
fn termination_does_not_wait_for_a_job_that_user_code_holds() {
    let (pool, gate) = busy_pool(1);
    let job = pool.job().start_within(HOUR).submit(|| ());
    let pending = pool.shutdown_now();
    gate.open();
    terminate(&pool);
    drop(pending);
    assert_eq!(now(job), Err(ErrorKind::ShutDown));
}
