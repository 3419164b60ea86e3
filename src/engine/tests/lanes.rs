//! The jobs of lanes, on their way through the inbox.

use super::*;

fn through_inbox<R>(pool: &ThreadPool, submit: impl FnOnce() -> R) -> R {
    let (handle, is_in_inbox) = noting_inbox(pool, submit);
    assert!(is_in_inbox, "the job has skipped the inbox");
    handle
}

/// Makes jobs that each return how many have run before it.
fn numbering() -> impl Fn() -> Box<dyn FnOnce() -> usize + Send> {
    let count = Arc::new(AtomicUsize::new(0));
    move || {
        let count = Arc::clone(&count);
        Box::new(move || count.fetch_add(1, Relaxed))
    }
}

#[test]
fn a_lane_keeps_its_limit_its_capacity_and_its_order() {
    let pool = with_tiny_jobs(Builder::fixed(1));
    let (gate, lane, job) = (occupy(&pool), pool.lane(2, 8), numbering());
    let mut handles = Vec::from([(); 4].map(|()| through_inbox(&pool, || lane.submit(job()))));
    handles.extend([(); 6].map(|()| lane.submit(job())));
    assert_eq!(join(lane.submit(job())), Err(ErrorKind::Full));
    handles.push(through_inbox(&pool, || lane.force_submit(job())));

    let stats = pool.stats();
    assert_eq!((stats.queued, stats.in_lanes, stats.rejected), (2, 9, 1));
    drop(gate);
    assert!(handles.into_iter().map(join).eq((0..11).map(Ok)));
}

#[test]
fn one_key_takes_no_more_than_half_of_the_capacity() {
    let pool = with_tiny_jobs(Builder::fixed(1));
    let (_gate, lane) = (occupy(&pool), pool.keyed_lanes(1, 8).lane(()));
    let _accepted = [(); 4].map(|()| through_inbox(&pool, || lane.submit(|| ())));
    assert_eq!(join(lane.submit(|| ())), Err(ErrorKind::Full));
}

#[test]
fn a_job_that_gets_its_turn_does_not_overtake_one_in_the_inbox() {
    let pool = with_tiny_jobs(Builder::fixed(1));
    let (lane, job) = (pool.lane(1, 100), numbering());
    let ((arrive, arrived), (open, gate)) = (mpsc::channel(), mpsc::channel::<()>());
    let _first = lane.submit(move || _ = (arrive.send(()), gate.recv()));
    arrived.recv_timeout(WATCHDOG).unwrap();
    let in_line = lane.submit(job());
    assert_eq!(lane.waiting(), 1);

    // The plain job has one of the lane's own on either side.
    let before = through_inbox(&pool, || lane.submit(job()));
    let plain = through_inbox(&pool, || pool.submit(job()));
    let after = through_inbox(&pool, || lane.submit(job()));
    drop(open);
    assert_eq!([plain, in_line, before, after].map(join), [0, 1, 2, 3].map(Ok));
}

#[test]
fn a_job_can_be_cancelled_or_drained_the_moment_it_is_submitted() {
    let pool = with_tiny_jobs(Builder::fixed(1));
    let (_gate, lane) = (occupy(&pool), pool.lane(1, 100));
    let submit = || through_inbox(&pool, || lane.submit(|| ()));
    let (has_turn, in_line) = (submit(), submit());
    assert!(in_line.cancel() && has_turn.cancel());
    let stats = pool.stats();
    assert_eq!((stats.abandoned, stats.cancelled), (1, 1));

    let handles = [submit(), submit(), submit()];
    let drained: Vec<_> = pool.shutdown_now().iter().map(|job| job.info().id()).collect();
    assert_eq!(drained, handles.each_ref().map(JobHandle::id));
}

#[test]
fn a_serial_that_closes_waits_for_a_job_in_the_inbox_and_takes_no_more() {
    let pool = with_tiny_jobs(Builder::fixed(1));
    let (gate, serial) = (occupy(&pool), pool.serial(0, 100));
    let _early = through_inbox(&pool, || serial.submit(|count| *count += 1));
    let mut closing = tokio_test::task::spawn(serial.close());
    assert!(closing.poll().is_pending());
    assert_eq!(join(serial.submit(|count| *count += 10)), Err(ErrorKind::ShutDown));
    drop(gate);
    assert_eq!(futures::executor::block_on(closing).unwrap(), 1);
}

#[test]
fn a_heavy_job_keeps_the_jobs_of_lanes_out_of_the_inbox_until_it_has_gone() {
    let pool = with_tiny_jobs(Builder::fixed(1));
    let (_gate, lane) = (occupy(&pool), pool.lane(1, 100));
    let (heavy, is_in_inbox) = noting_inbox(&pool, || lane.job().weight(2).submit(|| ()));
    assert!(!is_in_inbox && !noting_inbox(&pool, || lane.submit(|| ())).1);
    assert!(heavy.cancel());
    let _light = through_inbox(&pool, || lane.submit(|| ()));
}
