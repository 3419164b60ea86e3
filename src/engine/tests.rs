//! A pool whose jobs are tiny takes short cuts, and none of them may show. These tests are inside the
//! crate so that they can pin the pace, and see that the short cut was really taken.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Barrier, mpsc};
use std::thread;
use std::time::Duration;

use crate::base::time::Time;
use crate::job::Job;
use crate::machine::Machine;
use crate::{Builder, ErrorKind, JobHandle, ThreadPool};

/// How long any wait may last. Only a failing test gets this far.
const WATCHDOG: Duration = Duration::from_secs(30);

/// Unlike any call of the pool's own, this leaves the inbox as it is.
fn peek<R>(pool: &ThreadPool, look: impl FnOnce(&mut Machine<Job>) -> R) -> R {
    look(&mut pool.engine().locked.lock().machine)
}

fn with_tiny_jobs(builder: Builder) -> ThreadPool {
    let pool = builder.build().unwrap();
    peek(&pool, |machine| machine.pin_pace(Duration::ZERO));
    pool
}

/// Holds the pool's only thread, so that it cannot empty the inbox, until the result is dropped.
fn occupy(pool: &ThreadPool) -> impl Sized + use<> {
    let ((arrive, arrived), (open, gate)) = (mpsc::channel(), mpsc::channel::<()>());
    pool.execute(move || _ = (arrive.send(()), gate.recv())).unwrap();
    arrived.recv_timeout(WATCHDOG).unwrap();
    open
}

/// Also tells whether the job has gone to the inbox, so that the machine has yet to hear of it.
fn noting_inbox<R>(pool: &ThreadPool, submit: impl FnOnce() -> R) -> (R, bool) {
    let before = peek(pool, |machine| machine.counts());
    (submit(), peek(pool, |machine| machine.counts()) == before)
}

fn submit_to_inbox(pool: &ThreadPool, job: impl FnOnce() + Send + 'static) -> JobHandle<()> {
    let (handle, is_in_inbox) = noting_inbox(pool, || pool.submit(job));
    assert!(is_in_inbox, "the job has skipped the inbox");
    handle
}

fn join<T>(handle: JobHandle<T>) -> Result<T, ErrorKind> {
    let Ok(result) = handle.blocking_join_timeout(WATCHDOG) else { panic!("the job never ended") };
    result.map_err(|error| error.kind())
}

#[test]
fn the_queue_holds_exactly_its_capacity_and_is_counted() {
    let pool = with_tiny_jobs(Builder::fixed(1).queue_capacity(3));
    let gate = occupy(&pool);
    let handles = [(); 2].map(|()| submit_to_inbox(&pool, || ()));
    assert_eq!(pool.stats().queued, 2);
    let last = submit_to_inbox(&pool, || ());
    assert_eq!(join(pool.submit(|| ())), Err(ErrorKind::Full));

    let stats = pool.stats();
    assert_eq!((stats.accepted, stats.active, stats.queued, stats.rejected), (4, 1, 3, 1));
    drop(gate);
    assert_eq!((handles.map(join), join(last)), ([Ok(()); 2], Ok(())));
}

#[test]
fn a_job_can_be_cancelled_or_drained_the_moment_it_is_submitted() {
    let pool = with_tiny_jobs(Builder::fixed(1));
    let (_gate, capture) = (occupy(&pool), Arc::new(()));
    let watch = Arc::downgrade(&capture);
    assert!(submit_to_inbox(&pool, move || drop(capture)).cancel());
    assert_eq!(watch.strong_count(), 0);

    let handles = [(); 3].map(|()| submit_to_inbox(&pool, || ()));
    let drained: Vec<_> = pool.shutdown_now().iter().map(|job| job.info().id()).collect();
    assert_eq!(drained, handles.each_ref().map(JobHandle::id));
    assert_eq!(join(pool.submit(|| ())), Err(ErrorKind::ShutDown));
}

#[test]
fn plain_jobs_keep_their_place_among_priorities() {
    let pool = with_tiny_jobs(Builder::fixed(1));
    let (gate, turns) = (occupy(&pool), Arc::new(AtomicUsize::new(0)));
    let jobs = [0, 0, -1, -1, 1, 0, 0].map(|priority| {
        let turns = Arc::clone(&turns);
        noting_inbox(&pool, || {
            pool.job().priority(priority).submit(move || turns.fetch_add(1, Relaxed))
        })
    });
    // From the inbox, the last two could not overtake the lesser jobs that are queued by then.
    assert_eq!(jobs.each_ref().map(|job| job.1), [true, true, false, false, false, false, false]);
    drop(gate);
    assert_eq!(jobs.map(|(handle, _)| join(handle).unwrap()), [1, 2, 5, 6, 0, 3, 4]);
}

#[test]
fn jobs_that_block_in_the_middle_of_a_flood_each_get_a_thread() {
    let pool = with_tiny_jobs(Builder::fixed(8).unbounded_queue());
    pool.prestart_all_core_threads();
    let give_up_at = Time::now() + WATCHDOG;
    let mut watched_rounds = 0;
    while watched_rounds < 3 {
        // The machine's clock never goes back, so this stops it, and a watch lasts long enough to see.
        peek(&pool, |machine| machine.stats(Time::now() + Duration::from_millis(50)));
        (0..200).for_each(|_| pool.execute(|| ()).unwrap());
        let (barrier, arrivals) = (Arc::new(Barrier::new(8)), Arc::new(AtomicUsize::new(0)));
        let meetings = [(); 8].map(|()| {
            let (barrier, arrivals) = (Arc::clone(&barrier), Arc::clone(&arrivals));
            pool.submit(move || _ = (arrivals.fetch_add(1, Relaxed), barrier.wait()))
        });

        let mut was_left_to_watcher = false;
        while !meetings.iter().all(JobHandle::is_finished) {
            assert!(
                Time::now() < give_up_at,
                "stuck, after {watched_rounds} rounds with a watcher"
            );
            was_left_to_watcher |= peek(&pool, |machine| {
                machine.is_only_the_watcher_coming() && arrivals.load(Relaxed) == 1
            });
            thread::sleep(Duration::from_millis(1));
        }
        assert!(Time::now() < give_up_at, "only {watched_rounds} rounds had a watcher");
        watched_rounds += usize::from(was_left_to_watcher);
        assert_eq!(meetings.map(join), [Ok(()); 8]);
    }
}

#[test]
fn a_job_that_gets_its_turn_does_not_overtake_one_in_the_inbox() {
    let pool = with_tiny_jobs(Builder::fixed(1));
    let (lane, turns) = (pool.lane(1, 100), Arc::new(AtomicUsize::new(0)));
    let job = || {
        let turns = Arc::clone(&turns);
        move || turns.fetch_add(1, Relaxed)
    };
    let ((arrive, arrived), (open, gate)) = (mpsc::channel(), mpsc::channel::<()>());
    let _first = lane.submit(move || _ = (arrive.send(()), gate.recv()));
    arrived.recv_timeout(WATCHDOG).unwrap();
    let (queued, in_line) = (pool.submit(job()), noting_inbox(&pool, || lane.submit(job())));
    let plain = noting_inbox(&pool, || pool.submit(job()));
    assert_eq!((in_line.1, plain.1), (false, true));
    drop(open);
    assert_eq!([queued, plain.0, in_line.0].map(join), [0, 1, 2].map(Ok));
}
