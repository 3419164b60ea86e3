//! The worker that takes a joiner's place, to run what the joiner should not.

use std::hint::black_box;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};

use millpond::ErrorKind::{Cancelled, Expired, Poisoned, ShutDown};
use millpond::{Builder, CancelToken, ErrorKind, JobHandle, ThreadPool, current};

use super::inside;
use crate::fixtures::{Factory, MOMENT, at_thread_exit, ids, value};
use crate::support::{
    Gate, Journal, WATCHDOG, assert_counts, block_on, busy, fixed, isolated, terminate, wait_for_eq,
};

const KIB: usize = 1024;

fn thread_id() -> ThreadId {
    thread::current().id()
}

/// Joins a job that is in line behind `ahead`, and gives the handle of `ahead`.
fn join_behind<T: Send + 'static>(
    pool: &ThreadPool,
    ahead: impl FnOnce() -> T + Send + 'static,
) -> JobHandle<T> {
    let lane = pool.lane(1, 8);
    let ahead = lane.submit(ahead);
    lane.submit(|| ()).blocking_join().unwrap();
    ahead
}

/// A job on the pool's only thread, whose join needs a stand-in to run `ahead`.
struct Join<T> {
    joiner: JobHandle<Result<(), ErrorKind>>,
    ahead: JobHandle<T>,
    joined: CancelToken,
}

impl<T: Send + 'static> Join<T> {
    fn behind(pool: &ThreadPool, ahead: impl FnOnce() -> T + Send + 'static) -> Self {
        let (send, receive) = std::sync::mpsc::channel::<JobHandle<()>>();
        let join = move || receive.recv().unwrap().blocking_join().map_err(|error| error.kind());
        let (joiner, lane) = (pool.submit(join), pool.lane(1, 8));
        let (ahead, own) = (lane.submit(ahead), lane.submit(|| ()));
        let joined = own.token();
        send.send(own).unwrap();
        Self { joiner, ahead, joined }
    }
}

#[test]
fn a_stand_in_is_a_worker_outside_the_thread_counts() {
    let journal = Journal::new();
    let spawned = journal.job("spawn");
    let builder = Builder::fixed(1)
        .thread_factory(move |thread, main| (spawned(), thread.spawn(main)).1)
        .on_thread_start(journal.job("start"))
        .on_thread_stop(journal.job("stop"));
    let pool = builder.build().unwrap();
    inside(&pool, |pool| {
        let same = pool.clone();
        let look = move || (thread::current(), same.owns_current_thread(), same.stats());
        let (thread, is_owned, stats) = value(join_behind(&pool, look));
        assert!(thread.id() != thread_id() && is_owned);
        assert!(thread.name().unwrap().starts_with("millpond-"));
        assert_eq!((stats.threads, stats.largest_threads, stats.active), (1, 1, 2));
    });
    wait_for_eq(|| journal.entries(), vec!["spawn", "start", "spawn", "start", "stop"]);
    assert_counts!(pool, accepted: 3, completed: 3);
}

#[test]
fn a_stand_in_runs_the_line_in_order_with_hooks_and_leaves_other_jobs_queued() {
    let (order, hooks) = (Journal::new(), Journal::new());
    let (journal, hook) = (order.clone(), hooks.job(()));
    let pool = Builder::fixed(1).after_job(move |_, _| hook()).build().unwrap();
    inside(&pool, move |pool| {
        pool.job().priority(9).execute(journal.job(8)).unwrap();
        drop(pool.lane(1, 0).submit(journal.job(9)));
        let lane = pool.lane(3, 100);
        let submit =
            |n, rank, weight| lane.job().priority(rank).weight(weight).submit(journal.job(n));
        let _ahead = (submit(1, 0, 1), submit(2, 0, 2), submit(4, 0, 3));
        let (joined, _urgent) = (submit(5, 0, 3), submit(3, 1, 9));
        joined.blocking_join().unwrap();
        assert_eq!((journal.entries(), hooks.entries().len()), (vec![1, 2, 3, 4, 5], 5));
    });
    terminate(&pool);
    assert_eq!(order.entries()[5..], [8, 9]);
}

#[test]
fn no_stand_in_is_started_for_a_timed_join_or_behind_a_job_that_is_running() {
    let (starts, gate) = (Journal::new(), Gate::new());
    let pool = Builder::fixed(2).on_thread_start(starts.job(())).build().unwrap();
    let lane = pool.lane(1, 8);
    drop(lane.submit(gate.job()));
    gate.wait_for(1);
    let joiner = pool.submit({
        let other = pool.lane(1, 8);
        move || {
            let [_, timed] = [(); 2].map(|()| other.submit(|| ()));
            assert!(timed.blocking_join_timeout(2 * MOMENT).is_err());
            lane.submit(|| ()).blocking_join().unwrap();
        }
    });
    let joiner = joiner.blocking_join_timeout(5 * MOMENT).unwrap_err();
    wait_for_eq(|| starts.entries().len(), 2);
    gate.open();
    value(joiner);
}

#[test]
fn a_join_returns_when_its_own_job_ends_and_termination_waits_for_the_stand_in() {
    let (gate, exit) = (Gate::new(), Gate::new());
    let (pool, pass) = (Builder::fixed(1).queue_capacity(0).build().unwrap(), exit.job());
    let join = Join::behind(&pool, gate.then(|| at_thread_exit(pass)));
    gate.wait_for(1);
    join.joined.cancel();
    assert_eq!(value(join.joiner), Err(Cancelled));
    assert_eq!(ids(&pool.running_jobs()), [join.ahead.id()]);
    assert_eq!(value(pool.submit(|| 7)), 7, "the joiner's thread is room again");

    pool.shutdown();
    assert!(!pool.blocking_await_termination(Some(MOMENT)));
    gate.open();
    value(join.ahead);
    exit.wait_for(1);
    assert!(!pool.blocking_await_termination(Some(MOMENT)));
    exit.open();
    terminate(&pool);
}

#[test]
fn the_line_goes_on_after_shutdown_when_only_a_stand_in_is_left() {
    let (pool, gate) = (fixed(1), Gate::new());
    let held = gate.clone();
    let last = inside(&pool, move |pool| {
        let lane = pool.lane(1, 8);
        drop(lane.submit(held.job()));
        let (joined, last) = (lane.submit(|| ()), lane.submit(|| 7));
        let token = joined.token();
        pool.shutdown();
        thread::spawn(move || (held.wait_for(1), token.cancel()));
        assert!(joined.blocking_join().unwrap_err().is_cancelled());
        last
    });
    assert!(!pool.blocking_await_termination(Some(MOMENT)));
    gate.open();
    assert_eq!(value(last), 7);
    terminate(&pool);
}

#[test]
fn a_deadline_ends_a_join_while_the_stand_in_is_stuck() {
    let gate = Gate::new();
    let job = gate.job();
    let error = inside(&fixed(1), move |pool| {
        let lane = pool.lane(1, 8);
        drop(lane.submit(job));
        lane.job().start_within(5 * MOMENT).submit(|| ()).blocking_join().unwrap_err()
    });
    assert_eq!(error.kind(), Expired);
    gate.open();
}

#[test]
fn a_stand_in_that_is_stuck_in_its_start_hook_holds_up_only_termination() {
    let (starting, is_first) = (Gate::new(), AtomicBool::new(true));
    let pass = starting.job();
    let hook = move || _ = (!is_first.swap(false, SeqCst)).then(&pass);
    let pool = Builder::fixed(1).on_thread_start(hook).build().unwrap();
    let join = Join::behind(&pool, || 7);
    starting.wait_for(1);
    join.joined.cancel();
    assert_eq!(value(join.joiner), Err(Cancelled));
    pool.shutdown();
    assert!(!pool.blocking_await_termination(Some(MOMENT)));
    starting.open();
    assert_eq!(value(join.ahead), 7);
    terminate(&pool);
}

#[test]
fn a_forced_shutdown_flags_and_reports_a_stand_in_s_job_but_cancelling_the_joiner_does_not() {
    let (pool, gate) = (fixed(1), Gate::new());
    let join = Join::behind(&pool, gate.then(current::is_cancelled));
    gate.wait_for(1);
    join.joiner.cancel();
    assert!(!join.ahead.token().is_cancelled() && !join.joined.is_cancelled());
    let report = block_on(pool.shutdown_gracefully(MOMENT, MOMENT));
    assert!(ids(&report.stuck).contains(&join.ahead.id()) && report.unstarted.len() == 1);
    assert_eq!(value(join.joiner), Err(ShutDown));
    gate.open();
    assert!(value(join.ahead));
    terminate(&pool);
}

#[test]
fn a_panic_on_a_stand_in_poisons_the_joined_call_and_costs_nothing_else() {
    let builder = Builder::fixed(1).on_thread_stop(|| panic!());
    let pool = builder.build().unwrap();
    inside(&pool, |pool| {
        let serial = pool.serial((), 8);
        let [culprit, joined] = [(); 2].map(|()| serial.submit(|()| panic!("boom")));
        assert_eq!(joined.blocking_join().unwrap_err().kind(), Poisoned);
        assert!(culprit.blocking_join().unwrap_err().is_panic());
    });
    terminate(&pool);
}

#[test]
fn many_joiners_of_one_lane_do_not_each_start_a_stand_in_for_the_same_job() {
    const JOINERS: usize = 40;
    let (starts, all_in) = (Journal::new(), Gate::new());
    let pool = Builder::fixed(JOINERS).on_thread_start(starts.job(())).build().unwrap();
    let lane = pool.lane(1, usize::MAX);
    let (jobs, all_out) = (Arc::new(Mutex::new(Vec::<JobHandle<()>>::new())), Gate::new());
    let join = || {
        let (jobs, leave) = (Arc::clone(&jobs), all_out.job());
        pool.submit(all_in.then(move || {
            let job = jobs.lock().unwrap().pop().unwrap();
            job.blocking_join().unwrap();
            leave();
        }))
    };
    let joiners = Vec::from_iter((0..JOINERS).map(|_| join()));
    all_in.wait_for(JOINERS);
    let _unjoined = lane.submit(|| ());
    jobs.lock().unwrap().extend((0..JOINERS).map(|_| lane.submit(|| ())));
    all_in.open();
    all_out.wait_for(JOINERS);
    all_out.open();
    joiners.into_iter().for_each(value);
    terminate(&pool);
    // A joiner that is slow to come may find that a stand-in has run its job.
    let stand_ins = starts.entries().len() - JOINERS;
    assert!((1..JOINERS / 2).contains(&stand_ins), "{stand_ins}");
}

#[test]
fn a_stand_in_that_is_stuck_does_not_keep_another_joiner_of_its_lane_from_starting_one() {
    let (pool, meeting, all_in) = (fixed(2), Gate::new(), Gate::new());
    let lane = pool.lane(2, 8);
    let joiners = [(); 2].map(|()| {
        let lane = lane.clone();
        pool.submit(all_in.then(move || lane.submit(|| ()).blocking_join().unwrap()))
    });
    all_in.wait_for(2);
    let _ahead = [(); 2].map(|()| lane.submit(meeting.job()));
    all_in.open();
    meeting.wait_for(2);
    meeting.open();
    joiners.into_iter().for_each(value);
}

#[test]
fn a_stand_in_may_need_a_stand_in() {
    fn nest(pool: ThreadPool, depth: u32) -> u32 {
        let same = pool.clone();
        if depth == 0 { 0 } else { 1 + value(join_behind(&pool, move || nest(same, depth - 1))) }
    }
    let pool = fixed(1);
    assert_eq!(inside(&pool, |pool| nest(pool, 5)), 5);
    terminate(&pool);
    assert_eq!(pool.stats().largest_threads, 1);
}

#[test]
fn a_joiner_runs_the_jobs_ahead_itself_if_the_factory_fails_or_panics() {
    for panics in [false, true] {
        let is_first = AtomicBool::new(true);
        let builder = Builder::fixed(1).thread_factory(move |thread, main| {
            if is_first.swap(false, SeqCst) {
                return thread.spawn(main);
            }
            assert!(!panics, "boom");
            Err(Factory::error())
        });
        let pool = builder.build().unwrap();
        inside(&pool, |pool| {
            current::token().cancel();
            let ahead = join_behind(&pool, || (thread_id(), current::is_cancelled()));
            assert_eq!(value(ahead), (thread_id(), false));
        });
        assert_eq!(value(pool.submit(|| 7)), 7);
        terminate(&pool);
        assert_counts!(pool, accepted: 4, completed: 4);
    }
}

/// Calls `rest` with `BYTES` more of the stack in use.
#[inline(never)]
fn using<const BYTES: usize, T>(rest: impl FnOnce() -> T) -> T {
    let mut ballast = [0_u8; BYTES];
    black_box(&mut ballast);
    let result = rest();
    black_box(&mut ballast);
    result
}

#[test]
fn a_joiner_past_half_its_stack_lends_its_place_if_it_can() {
    let factory = Factory::default();
    let pool = factory.install(Builder::fixed(1).stack_size(1024 * KIB)).build().unwrap();
    inside(&pool, move |pool| {
        let runs_here = || pool.submit(thread_id).blocking_join().unwrap() == thread_id();
        assert!(using::<{ 300 * KIB }, _>(runs_here));
        assert!(!using::<{ 600 * KIB }, _>(runs_here));
        factory.set_broken(true);
        assert!(using::<{ 600 * KIB }, _>(runs_here));
    });
    terminate(&pool);
}

/// Queues `length` jobs that each call `first` and join the one before, and starts the last.
fn join_a_chain(builder: Builder, length: usize, first: fn()) {
    let (pool, gate) = busy(builder.core_threads(1).max_threads(2).queue_capacity(length - 1));
    let last = (1..length).fold(pool.submit(|| 1), |before, _| {
        pool.submit(move || {
            first();
            using::<{ 8 * KIB }, _>(|| before.blocking_join().unwrap() + 1)
        })
    });
    assert_eq!(last.blocking_join_timeout(WATCHDOG).unwrap().unwrap(), length);
    gate.open();
    terminate(&pool);
    assert_eq!(pool.stats().largest_threads, 2);
}

#[test]
fn a_long_chain_of_joins_does_not_overflow_the_stack() {
    isolated(|| join_a_chain(Builder::new(), 1025, || ()));
}

#[test]
fn every_joined_job_has_about_half_of_the_stack_to_itself() {
    isolated(|| {
        join_a_chain(Builder::new(), 300, || using::<{ 900 * KIB }, _>(|| ()));
        join_a_chain(Builder::new().stack_size(256 * KIB), 300, || using::<{ 90 * KIB }, _>(|| ()));
    });
}
