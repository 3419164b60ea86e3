//! Each function submits one job, and then keeps it from starting while outside its context.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use futures::FutureExt;
use millpond::{Builder, PendingJob, RejectionPolicy, ThreadPool};
use tracing::subscriber::with_default;
use tracing_subscriber::Registry;

use super::submitter::Submitter;
use crate::fixtures::{Factory, MOMENT, drain, ending, pending};
use crate::support::{Gate, HOUR, block_on, busy, busy_pool, fixed, terminate, wait_until};

/// Calls `way` while the pool's only thread is held, and sees the pool to its end.
fn while_busy(capacity: usize, way: impl FnOnce(&ThreadPool)) {
    let (pool, gate) = busy_pool(capacity);
    way(&pool);
    gate.open();
    terminate(&pool);
}

fn has_lost_a_job(pool: &ThreadPool) -> bool {
    let stats = pool.stats();
    stats.expired + stats.rejected + stats.evicted > 0
}

pub fn expired_in_the_queue(by: &Submitter) {
    while_busy(1, |pool| {
        by.submit(|job| drop(pool.job().start_within(MOMENT).submit(job)));
        wait_until("it expires", || has_lost_a_job(pool));
    });
}

pub fn expired_while_waiting_for_room(by: &Submitter) {
    while_busy(0, |pool| {
        ending(by.submit(|job| pool.job().start_within(MOMENT).run(job))).unwrap_err();
    });
}

pub fn expired_in_line(by: &Submitter) {
    while_busy(0, |pool| {
        let lane = pool.lane(1, 1);
        let _first = lane.submit(|| ());
        by.submit(|job| drop(lane.job().start_within(MOMENT).submit(job)));
        wait_until("it expires", || has_lost_a_job(pool));
    });
}

pub fn expired_before_its_first_poll(by: &Submitter) {
    let pool = fixed(1);
    ending(by.submit(|job| pool.job().start_within(Duration::ZERO).run(job))).unwrap_err();
}

/// A pool with no room, whose policy sends each job to the receiver.
fn handing_over() -> (ThreadPool, Gate, mpsc::Receiver<PendingJob>) {
    let (sender, jobs) = mpsc::channel();
    let policy = RejectionPolicy::custom(move |job, _| sender.send(job).map_err(|error| error.0));
    let (pool, gate) = busy(Builder::fixed(1).queue_capacity(0).rejection(policy));
    (pool, gate, jobs)
}

pub fn expired_as_a_pending_job(by: &Submitter) {
    let (pool, gate, jobs) = handing_over();
    by.submit(|job| drop(pool.job().start_within(MOMENT).submit(job)));
    thread::sleep(MOMENT);
    jobs.try_iter().for_each(PendingJob::run);
    gate.open();
}

pub fn shed(by: &Submitter) {
    let (pool, gate) = busy(Builder::fixed(1).shed_load(MOMENT / 4, MOMENT));
    pool.execute(|| thread::sleep(MOMENT)).unwrap();
    by.submit(|job| pool.execute(job)).unwrap();
    thread::sleep(MOMENT);
    drain(&pool, &gate);
}

pub fn evicted(by: &Submitter) {
    let policy = RejectionPolicy::DiscardOldest;
    let (pool, gate) = busy(Builder::fixed(1).queue_capacity(1).rejection(policy));
    by.submit(|job| pool.execute(job)).unwrap();
    pool.execute(|| ()).unwrap();
    gate.open();
}

pub fn left_with_no_thread(by: &Submitter) {
    let dying = Gate::new();
    let gate = dying.clone();
    let builder = Builder::fixed(1)
        .thread_factory(move |thread, main| thread.spawn(gate.then(|| drop(main))));
    let pool = builder.build().unwrap();
    by.submit(|job| pool.execute(job)).unwrap();
    dying.open();
    terminate(&pool);
}

pub fn refused_a_thread_when_due(by: &Submitter) {
    let (pool, _factory) = Factory::broken(Builder::fixed(1));
    ending(by.submit(|job| pool.schedule(MOMENT, job))).unwrap_err();
}

pub fn cancelled_in_the_queue(by: &Submitter) {
    while_busy(1, |pool| assert!(by.submit(|job| pool.submit(job)).cancel()));
}

pub fn cancelled_while_waiting_for_room(by: &Submitter) {
    while_busy(0, |pool| drop(pending(by.submit(|job| pool.run(job)))));
}

pub fn cancelled_in_line(by: &Submitter) {
    while_busy(0, |pool| {
        let lane = pool.keyed_lanes(1, 8).lane("key");
        let _first = lane.submit(|| ());
        assert!(by.submit(|job| lane.submit(job)).cancel());
    });
}

pub fn cancelled_before_it_is_due(by: &Submitter) {
    while_busy(0, |pool| assert!(by.submit(|job| pool.schedule(HOUR, job)).cancel()));
}

pub fn cancelled_as_a_pending_job(by: &Submitter) {
    let (pool, gate, _jobs) = handing_over();
    assert!(by.submit(|job| pool.submit(job)).cancel());
    gate.open();
}

pub fn cancelled_before_its_first_poll(by: &Submitter) {
    let pool = fixed(1);
    let run = by.submit(|job| pool.run(job));
    run.token().cancel();
    ending(run).unwrap_err();
}

pub fn poisoned_in_line(by: &Submitter) {
    while_busy(0, |pool| {
        let serial = pool.serial((), 1);
        drop(serial.submit(|()| panic!("boom")));
        by.submit(|job| drop(serial.submit(|()| job())));
    });
}

pub fn drained_from_the_queue(by: &Submitter) {
    while_busy(1, |pool| {
        by.submit(|job| pool.execute(job)).unwrap();
        pool.shutdown_now();
    });
}

pub fn drained_from_a_line(by: &Submitter) {
    let (pool, gate) = (fixed(1), Gate::new());
    let lane = pool.lane(1, 1);
    let _first = lane.submit(gate.job());
    gate.wait_for(1);
    by.submit(|job| drop(lane.submit(job)));
    pool.shutdown_now();
    gate.open();
}

pub fn drained_by_a_graceful_shutdown(by: &Submitter) {
    while_busy(1, |pool| {
        by.submit(|job| pool.execute(job)).unwrap();
        block_on(pool.shutdown_gracefully(Duration::ZERO, Duration::ZERO));
    });
}

pub fn removed_and_dropped(by: &Submitter) {
    while_busy(1, |pool| drop(pool.remove(by.submit(|job| pool.submit(job)).id()).unwrap()));
}

pub fn kept_by_a_policy_and_dropped(by: &Submitter) {
    let (pool, gate, jobs) = handing_over();
    by.submit(|job| pool.execute(job)).unwrap();
    drop(jobs.try_recv().unwrap());
    gate.open();
}

pub fn refused_by_a_second_pool(by: &Submitter) {
    let second = fixed(1);
    second.shutdown();
    while_busy(1, |pool| {
        by.submit(|job| pool.execute(job)).unwrap();
        // The refusal of this call is logged for its own caller, and does not end the job.
        let refusal = with_default(Registry::default(), || {
            second.resubmit(pool.shutdown_now().remove(0)).unwrap_err()
        });
        drop(refusal);
    });
}

pub fn refused_at_its_first_poll(by: &Submitter) {
    let pool = fixed(1);
    let run = by.submit(|job| pool.run(job));
    pool.shutdown();
    ending(run).unwrap_err();
}

pub fn waiting_for_room_at_shutdown(by: &Submitter) {
    while_busy(0, |pool| {
        let mut run = by.submit(|job| pool.run(job));
        assert!((&mut run).now_or_never().is_none());
        pool.shutdown();
        ending(run).unwrap_err();
    });
}

pub fn not_yet_due_at_shutdown(by: &Submitter) {
    while_busy(0, |pool| by.submit(|job| drop(pool.schedule(HOUR, job))));
}

pub fn skipped_by_a_panic_in_before_job(by: &Submitter) {
    let pool = Builder::fixed(1).before_job(|_| panic!("boom")).build().unwrap();
    ending(by.submit(|job| pool.submit(job))).unwrap_err();
}

pub fn skipped_by_around(by: &Submitter) {
    let pool = Builder::fixed(1).propagate(|| (), |(), _job| ()).build().unwrap();
    ending(by.submit(|job| pool.submit(job))).unwrap_err();
}

pub fn never_polled(by: &Submitter) {
    let pool = fixed(1);
    drop(by.submit(|job| pool.run(job)));
}

pub fn never_polled_on_a_lane(by: &Submitter) {
    let lane = fixed(1).lane(1, 1);
    drop(by.submit(|job| lane.run(job)));
}

pub fn never_polled_on_a_serial(by: &Submitter) {
    let serial = fixed(1).serial((), 1);
    drop(by.submit(|job| serial.run(|()| job())));
}
