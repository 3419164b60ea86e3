//! A job in `current::block_on`, or a producer that waits for its reader, lends its place.

use std::future::{pending, poll_fn};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::thread;
use std::time::{Duration, Instant};

use futures::channel::{mpsc, oneshot};
use futures::future::{join, join_all, select};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use millpond::{Builder, Cancelled, JobError, JobHandle, Produce, ThreadPool, current};

use crate::fixtures::{Factory, MOMENT, ending, value};
use crate::support::{
    Gate, HOUR, Journal, assert_counts, block_on, fixed, gated, terminate, wait_for_counts,
    wait_for_eq,
};

/// How long a lender waits to have its place back.
const PATIENCE: Duration = Duration::from_secs(1);

/// Counts the jobs that are at work at once.
#[derive(Clone, Default)]
struct Meter(Arc<(AtomicUsize, AtomicUsize)>);

impl Meter {
    fn work(&self) {
        let (now, most) = &*self.0;
        most.fetch_max(now.fetch_add(1, SeqCst) + 1, SeqCst);
        thread::sleep(Duration::from_micros(200));
        now.fetch_sub(1, SeqCst);
    }

    fn job(&self) -> impl FnOnce() + Send + use<> {
        let meter = self.clone();
        move || meter.work()
    }

    fn most(&self) -> usize {
        self.0.1.load(SeqCst)
    }
}

fn inside<T: Send + 'static>(
    pool: &ThreadPool,
    job: impl FnOnce(ThreadPool) -> T + Send + 'static,
) -> JobHandle<T> {
    let same = pool.clone();
    pool.submit(move || job(same))
}

fn wait<F: Future>(future: F) -> F::Output {
    current::block_on(future).unwrap()
}

fn count_to(pool: &ThreadPool, end: u32, meter: &Meter) -> Produce<u32, JobError> {
    let meter = meter.clone();
    pool.produce(1, move |out| Ok((0..end).try_for_each(|n| (meter.work(), out.send(n)).1)?))
}

/// A stream whose producer has a thread, and waits for its reader.
fn stalled_stream(pool: &ThreadPool, sent: &Journal<u32>) -> Produce<u32, JobError> {
    let (journal, before) = (sent.clone(), sent.entries().len());
    let mut stream = pool
        .produce(1, move |out| Ok((0..).try_for_each(|n| out.send(n).map(|()| journal.push(n)))?));
    assert_eq!(block_on(stream.next()).unwrap().unwrap(), 0);
    wait_for_eq(|| sent.entries().len(), before + 2);
    stream
}

/// Gives what must not happen the time to.
fn linger() {
    thread::sleep(3 * MOMENT);
}

#[test]
fn jobs_that_each_await_sub_jobs_finish_and_stay_within_max() {
    for capacity in [0, 2, 1024] {
        let pool = Builder::fixed(3).queue_capacity(capacity).build().unwrap();
        let (all_in, meter) = (Gate::new(), Meter::default());
        let jobs = [1, 5, 40].map(|count| {
            let (pass, meter) = (all_in.job(), meter.clone());
            inside(&pool, move |pool| {
                pass();
                for _ in 0..3 {
                    let results = wait(join_all((0..count).map(|_| pool.run(meter.job()))));
                    assert!(results.iter().all(Result::is_ok));
                    meter.work();
                }
            })
        });
        all_in.wait_for(3);
        all_in.open();
        assert_eq!(jobs.map(ending), [Ok(()); 3]);
        terminate(&pool);
        assert!(meter.most() <= 3 && pool.stats().largest_threads == 3, "{}", meter.most());
    }
}

#[test]
fn every_way_to_await_a_job_gets_the_place() {
    let (pool, meter) = (fixed(1), Meter::default());
    let same = meter.clone();
    value(inside(&pool, move |pool| {
        let job = || meter.job();
        wait(pool.submit(job())).unwrap();
        wait(pool.schedule(MOMENT, job())).unwrap();
        assert!(wait(pool.invoke_all([job(), job()])).iter().all(Result::is_ok));
        wait(pool.invoke_any([|| Ok::<_, ()>(()); 2])).unwrap();
        assert_eq!(wait(pool.stream(0..10, 3).count()), 10);

        let lane = pool.lane(1, 8);
        let _ahead = [lane.submit(job()), lane.submit(job())];
        wait(lane.run(job())).unwrap();

        // A set does not poll its members again in a later `block_on`.
        let mut set = FuturesUnordered::from_iter((0..300).map(|_| pool.submit(job())));
        while let Some(result) = wait(set.next()) {
            result.unwrap();
            meter.work();
        }

        wait(async {
            pool.run(job()).await.unwrap();
            wait(pool.run(job())).unwrap();
        });
    }));
    terminate(&pool);
    assert_eq!(same.most(), 1);
}

#[test]
fn a_job_that_awaits_the_end_of_lanes_or_a_serial_lends_to_their_jobs() {
    let (pool, meter) = (fixed(1), Meter::default());
    let same = meter.clone();
    value(inside(&pool, move |pool| {
        let busy_lane = |limit| {
            let lane = pool.lane(limit, 8);
            (0..3).for_each(|_| drop(lane.submit(meter.job())));
            lane.wait_idle()
        };
        wait(busy_lane(1));
        wait(busy_lane(usize::MAX));
        // A set polls only those that have been woken.
        wait(FuturesUnordered::from_iter([1, 2, 3].map(busy_lane)).count());

        let serial = pool.serial(0, 8);
        (0..3).for_each(|_| drop(serial.submit(|n| *n += 1)));
        assert_eq!(wait(serial.close()).unwrap(), 3);
    }));
    terminate(&pool);
    assert_eq!((same.most(), pool.stats().completed), (1, 19));
}

#[test]
fn the_line_of_a_serial_that_a_job_closes_does_not_take_a_thread_for_each_job() {
    let starts = Gate::new();
    starts.open();
    let pool = Builder::fixed(1).on_thread_start(starts.job()).build().unwrap();
    let total = value(inside(&pool, |pool| {
        let serial = pool.serial(0, 100);
        (0..100).for_each(|_| drop(serial.submit(|n| *n += 1)));
        wait(serial.close()).unwrap()
    }));
    // The worker, one stand-in for the last job, and one for all those ahead of it.
    assert_eq!((total, starts.arrivals()), (100, 3));
}

#[test]
fn a_job_that_awaits_the_end_of_a_lane_lends_to_one_that_is_queued_later() {
    let (pool, first, polled, blocker) = (fixed(2), Gate::new(), Gate::new(), Gate::new());
    let lane = pool.lane(1, 8);
    let _jobs = [lane.submit(first.job()), lane.submit(|| ())];
    first.wait_for(1);
    polled.open();
    let (idle, arrive) = (lane.wait_idle(), polled.job());
    let lender = pool.submit(|| wait(join(idle, async move { arrive() })));
    polled.wait_for(1);

    // This takes the thread that the first job frees.
    let _blocker = pool.submit(blocker.job());
    first.open();
    value(lender);
    blocker.open();
}

#[test]
fn a_lender_that_is_held_up_in_a_poll_does_not_keep_a_joiner_of_the_same_lane_waiting() {
    let (pool, in_poll, first) = (fixed(3), Gate::new(), Gate::new());
    let (lane, (poll_again, told)) = (pool.lane(1, 8), oneshot::channel());
    let _first = lane.submit(first.job());
    first.wait_for(1);
    let [_ahead, joined, awaited] = [(); 3].map(|()| lane.submit(|| ()));
    let joiner = pool.submit(|| joined.blocking_join().unwrap());
    let held_up = in_poll.job();
    let lender = pool.submit(|| wait(join(awaited, told.map(move |_| held_up()))).0.unwrap());
    linger();
    poll_again.send(()).unwrap();
    in_poll.wait_for(1);

    // This takes the thread that the first job frees, so the job ahead gets none.
    let blocker = pool.submit(in_poll.job());
    first.open();
    value(joiner);
    in_poll.open();
    assert_eq!([lender, blocker].map(ending), [Ok(()); 2]);
}

#[test]
fn a_borrower_may_lend_in_its_turn() {
    fn nest(pool: ThreadPool, depth: u32) -> u32 {
        if depth == 0 { 0 } else { 1 + wait(inside(&pool, move |it| nest(it, depth - 1))).unwrap() }
    }
    assert_eq!(value(inside(&fixed(1), |pool| nest(pool, 5))), 5);
}

#[test]
fn the_future_is_still_polled_while_the_borrower_runs() {
    let sum = value(inside(&fixed(1), |pool| {
        let (mut sender, numbers) = mpsc::channel(0);
        let sum = pool.run(|| futures::executor::block_on_stream(numbers).sum::<u32>());
        let feed = async move {
            for n in 0..10 {
                futures::SinkExt::send(&mut sender, n).await.unwrap();
            }
        };
        wait(join(sum, feed)).0.unwrap()
    }));
    assert_eq!(sum, 45);
}

#[test]
fn a_job_that_is_not_awaited_gets_no_place() {
    let (pool, polls) = (fixed(1), Gate::new());
    polls.open();
    let arrive = polls.job();
    let job = inside(&pool, move |pool| {
        let [mut before, mut glanced_at, _never_polled] = [(); 3].map(|()| pool.submit(|| ()));
        assert!(tokio_test::task::spawn(&mut before).poll().is_pending());
        current::block_on(poll_fn(|_| {
            assert!((&mut glanced_at).now_or_never().is_none());
            arrive();
            Poll::<()>::Pending
        }))
    });
    polls.wait_for(1);
    linger();
    assert_counts!(pool, accepted: 4, active: 1, queued: 3);
    job.cancel();
    assert_eq!(value(job), Err(Cancelled));
}

/// A job on `pool` that awaits a sub-job held at the gate, until it is told to give up on that.
fn giving_up(pool: &ThreadPool, gate: &Gate) -> (JobHandle<bool>, oneshot::Sender<()>) {
    let ((give_up, told), sub_job) = (oneshot::channel(), gate.job());
    let job = inside(pool, |pool| current::block_on(select(pool.submit(sub_job), told)).is_ok());
    gate.wait_for(1);
    (job, give_up)
}

#[test]
fn a_lender_that_gives_up_waits_for_its_place_but_not_for_ever() {
    for opens in [true, false] {
        let (pool, gate) = (fixed(1), Gate::new());
        let (job, give_up) = giving_up(&pool, &gate);
        let start = Instant::now();
        give_up.send(()).unwrap();
        linger();
        assert!(!job.is_finished() || start.elapsed() >= PATIENCE);
        opens.then(|| gate.open());
        assert!(value(job));
        gate.open();
        terminate(&pool);
    }
}

#[test]
fn a_lender_that_is_cancelled_returns_and_flags_the_run_that_it_awaits() {
    let (pool, started) = (fixed(1), Gate::new());
    started.open();
    let sleep = started.then(|| current::sleep(HOUR));
    let job = inside(&pool, |pool| current::block_on(pool.run(sleep)).is_ok());
    started.wait_for(1);
    job.cancel();
    assert!(!value(job));
    terminate(&pool);
    assert_eq!(pool.stats().flagged, 2);
}

#[test]
fn a_borrower_that_outlasts_its_lender_keeps_a_worker_s_place() {
    let (pool, borrower) = (fixed(2), Gate::new());
    let (other, _job) = gated(&pool);
    let (job, _give_up) = giving_up(&pool, &borrower);
    job.cancel();
    assert!(!value(job));
    let next = pool.submit(|| ());
    assert_counts!(pool, accepted: 4, completed: 1, active: 2, queued: 1);
    borrower.open();
    value(next);
    other.open();
}

#[test]
fn with_no_thread_for_a_stand_in_the_lender_runs_the_job_itself() {
    let factory = Factory::default();
    let pool = factory.install(Builder::fixed(1)).build().unwrap();
    let id = || thread::current().id();
    assert!(value(inside(&pool, move |pool| {
        factory.set_broken(true);
        wait(join_all([pool.run(id), pool.run(id)])).into_iter().all(|it| it.unwrap() == id())
    })));
    let mut stream = stalled_stream(&pool, &Journal::new());
    assert_eq!(value(pool.run(|| 7)), 7);
    assert_eq!(block_on(stream.next()).unwrap().unwrap(), 1);
    drop(stream);
    terminate(&pool);
}

#[test]
fn readers_that_run_a_job_for_each_item_finish_and_stay_within_max() {
    for capacity in [0, 1024] {
        let pool = Builder::fixed(2).queue_capacity(capacity).build().unwrap();
        let meter = Meter::default();
        let read = || {
            let items = count_to(&pool, 30, &meter).map(Result::unwrap);
            items.then(|n| pool.run(meter.job()).map(move |ran| ran.map(|()| n).unwrap()))
        };
        let lists = block_on(join_all([(); 4].map(|()| read().collect::<Vec<_>>())));
        assert!(lists.into_iter().all(|list| list.into_iter().eq(0..30)));
        terminate(&pool);
        assert!(meter.most() <= 2, "{}", meter.most());
    }
}

#[test]
fn a_job_may_read_a_stream_of_its_own_pool_and_run_a_job_for_each_item() {
    let (pool, meter) = (fixed(1), Meter::default());
    let same = meter.clone();
    value(inside(&pool, move |pool| {
        let mut items = count_to(&pool, 10, &meter);
        while wait(items.next()).is_some() {
            meter.work();
            wait(pool.run(meter.job())).unwrap();
        }
        let each = |_| pool.run(meter.job()).map(Result::unwrap);
        wait(count_to(&pool, 10, &meter).for_each(each));
    }));
    terminate(&pool);
    assert_eq!(same.most(), 1);
}

#[test]
fn a_producer_lends_nothing_to_another_nor_while_an_ordinary_job_runs() {
    let (pool, sent) = (fixed(2), Journal::new());
    let _stream = stalled_stream(&pool, &sent);
    let (gate, _job) = gated(&pool);
    let mut others = [(); 2].map(|()| {
        pool.produce::<(), JobError, _>(1, |out| {
            loop {
                out.send(())?
            }
        })
    });
    assert!(others.iter_mut().all(|other| other.next().now_or_never().is_none()));
    let job = pool.submit(|| 7);
    linger();
    assert_counts!(pool, accepted: 5, active: 2, queued: 3);

    gate.open();
    assert_eq!(value(job), 7);
    linger();
    wait_for_counts!(pool, accepted: 5, completed: 2, active: 2, queued: 1);
}

#[test]
fn a_producer_goes_on_once_there_is_a_place_and_a_cancel_does_not_wait_for_one() {
    let (pool, sent) = (fixed(1), Journal::new());
    let mut stream = stalled_stream(&pool, &sent);
    let ((gate, _job), start) = (gated(&pool), Instant::now());
    assert_eq!(block_on(stream.next()).unwrap().unwrap(), 1);
    linger();
    assert!(sent.entries() == [0, 1] || start.elapsed() >= PATIENCE);
    pool.reconfigure(|config| config.max_threads = 2).unwrap();
    wait_for_eq(|| sent.entries().len(), 3);

    pool.reconfigure(|config| config.max_threads = 1).unwrap();
    drop(stream);
    wait_for_counts!(pool, accepted: 2, completed: 1, active: 1);
    gate.open();
    terminate(&pool);
}

#[test]
fn a_producer_finishes_though_its_borrower_waits_for_a_lock_that_it_holds() {
    let (pool, started, db) = (fixed(1), Gate::new(), Arc::new(Mutex::new(())));
    let same = Arc::clone(&db);
    // Too many for it to wait a second for its place after each.
    let mut rows = pool.produce::<u32, JobError, _>(1, move |out| {
        let _cursor = same.lock().unwrap();
        Ok((0..1000).try_for_each(|n| out.send(n))?)
    });
    assert_eq!(block_on(rows.next()).unwrap().unwrap(), 0);
    started.open();
    let borrower = pool.submit(started.then(move || drop(db.lock())));
    started.wait_for(1);
    assert_eq!(block_on(rows.count()), 999);
    value(borrower);
}

#[test]
fn a_producer_that_has_gone_on_without_a_place_waits_for_its_next_borrower_again() {
    let (pool, sent) = (fixed(1), Journal::new());
    let mut stream = stalled_stream(&pool, &sent);
    let (slow, _job) = gated(&pool);
    block_on(stream.next());
    wait_for_eq(|| sent.entries().len(), 3);
    linger();
    slow.open();

    let ((next, _job), start) = (gated(&pool), Instant::now());
    block_on(stream.next());
    linger();
    assert!(sent.entries().len() == 3 || start.elapsed() >= PATIENCE);
    next.open();
}

#[test]
fn a_stand_in_gets_its_job_though_the_reader_came_back_while_it_was_starting() {
    let (starting, starts) = (Gate::new(), AtomicUsize::new(0));
    let pass = starting.job();
    let hook = move || _ = (starts.fetch_add(1, SeqCst) > 0).then(&pass);
    let pool = Builder::fixed(1).on_thread_start(hook).build().unwrap();
    let mut stream = stalled_stream(&pool, &Journal::new());
    let job = pool.submit(|| 7);
    starting.wait_for(1);
    assert_eq!(block_on(stream.next()).unwrap().unwrap(), 1);
    linger();
    starting.open();
    assert_eq!((value(job), starting.arrivals()), (7, 1));
}

#[test]
fn a_producer_still_lends_after_shutdown_and_inside_block_on() {
    let pool = fixed(1);
    let same = pool.clone();
    let mut stream = pool.produce::<u32, JobError, _>(1, move |out| {
        current::block_on(async {
            same.run(|| ()).await?;
            (0..).try_for_each(|n| out.send(n))?;
            pending().await
        })?
    });
    assert_eq!(block_on(stream.next()).unwrap().unwrap(), 0);
    pool.shutdown();
    assert_eq!(value(pool.force_submit(|| 7)), 7);
    drop(stream);
    terminate(&pool);
}
