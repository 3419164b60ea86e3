//! An adaptive pool serves the newest job first once its callers give up. The exact rule is tested on
//! the machine, whose clock a test can turn.

use std::convert::Infallible;
use std::thread;
use std::time::{Duration, Instant};

use futures::FutureExt;
use millpond::{Builder, Run, ThreadPool};

use crate::support::{Gate, Journal, block_on, terminate};

type Job = Box<dyn FnOnce() + Send>;

/// Two threads may work from the start.
fn adaptive() -> Builder {
    Builder::adaptive(2).core_threads(2)
}

/// Polls once, which submits the job.
fn started(mut run: Run<()>) -> Run<()> {
    assert!((&mut run).now_or_never().is_none());
    run
}

/// Jobs 1 to 3 wait behind one whose caller has given up.
struct Backlog {
    pool: ThreadPool,
    journal: Journal<u32>,
    runs: Vec<Run<()>>,
    gates: [Gate; 2],
}

impl Backlog {
    fn new(pool: ThreadPool, run: &impl Fn(Job) -> Run<()>, patience: Duration) -> (Self, Instant) {
        let gates = [Gate::new(), Gate::new()];
        let mut runs: Vec<_> =
            gates.iter().map(|gate| started(run(Box::new(gate.job())))).collect();
        gates.iter().for_each(|gate| gate.wait_for(1));
        let quitter = started(run(Box::new(|| ())));
        thread::sleep(patience);
        let (journal, since) = (Journal::new(), Instant::now());
        runs.extend((1..=3).map(|n| started(run(Box::new(journal.job(n))))));
        drop(quitter);
        (Self { pool, journal, runs, gates }, since)
    }

    /// Has one thread run the backlog.
    fn order(mut self) -> Vec<u32> {
        self.gates[0].open();
        self.runs.drain(2..).for_each(|run| block_on(run).unwrap());
        self.gates[1].open();
        terminate(&self.pool);
        self.journal.entries()
    }
}

/// What `look` sees of a backlog. If this machine is so slow that its jobs outlast the patience, that
/// is tried again with a longer one.
fn seen<R: Fn(Job) -> Run<()>, T>(
    builder: impl Fn() -> Builder,
    way_in: impl Fn(&ThreadPool) -> R,
    look: impl Fn(Backlog, &R) -> T,
) -> T {
    let mut patience = Duration::from_millis(20);
    loop {
        let pool = builder().build().unwrap();
        let run = way_in(&pool);
        let (backlog, since) = Backlog::new(pool, &run, patience);
        let seen = look(backlog, &run);
        if since.elapsed() < 2 * patience {
            return seen;
        }
        patience *= 2;
    }
}

fn directly(pool: &ThreadPool) -> impl Fn(Job) -> Run<()> + use<> {
    let pool = pool.clone();
    move |job| pool.run(job)
}

fn in_a_lane(pool: &ThreadPool) -> impl Fn(Job) -> Run<()> + use<> {
    let lane = pool.lane(2, 0);
    move |job| lane.run(job)
}

#[test]
fn the_queue_and_its_waiters_go_newest_first_once_a_caller_gives_up() {
    for capacity in [0, 2, 100] {
        let builder = || adaptive().queue_capacity(capacity);
        assert_eq!(seen(builder, directly, |backlog, _| backlog.order()), [3, 2, 1], "{capacity}");
    }
}

#[test]
fn a_lane_goes_newest_first_whether_its_jobs_are_in_line_or_queued() {
    for limit in [2, 100] {
        let way_in = |pool: &ThreadPool| {
            let lane = pool.keyed_lanes(limit, 0).lane("key");
            move |job: Job| lane.run(job)
        };
        assert_eq!(seen(adaptive, way_in, |backlog, _| backlog.order()), [3, 2, 1], "{limit}");
    }
}

#[test]
fn resources_go_newest_first() {
    let way_in = |pool: &ThreadPool| {
        let resources = pool.resources(2, 0, || Ok::<_, Infallible>(()), |()| true);
        move |job: Job| resources.run(|()| job())
    };
    assert_eq!(seen(adaptive, way_in, |backlog, _| backlog.order()), [3, 2, 1]);
}

#[test]
fn a_job_that_has_just_come_goes_ahead_of_the_backlog() {
    let order = seen(adaptive, directly, |mut backlog, run| {
        backlog.runs.push(started(run(Box::new(backlog.journal.job(4)))));
        backlog.order()
    });
    assert_eq!(order, [4, 3, 2, 1]);
}

#[test]
fn callers_who_outlast_twice_the_patience_go_first() {
    for capacity in [0, 100] {
        let pool = adaptive().queue_capacity(capacity).build().unwrap();
        let start = Instant::now();
        let (backlog, _) = Backlog::new(pool.clone(), &directly(&pool), Duration::from_millis(5));
        thread::sleep(2 * start.elapsed());
        assert_eq!(backlog.order(), [1, 2, 3]);
    }
}

#[test]
fn a_pool_that_sheds_or_is_not_adaptive_keeps_strict_order_and_so_do_its_lanes() {
    let builders: [fn() -> Builder; 3] = [
        || Builder::fixed(2),
        || Builder::elastic(2),
        || adaptive().shed_load(Duration::from_secs(3600), Duration::from_secs(1)),
    ];
    for builder in builders {
        assert_eq!(seen(builder, directly, |backlog, _| backlog.order()), [1, 2, 3]);
        assert_eq!(seen(builder, in_a_lane, |backlog, _| backlog.order()), [1, 2, 3]);
    }
}

#[test]
fn a_serial_keeps_strict_order() {
    let (pool, gate) = (adaptive().build().unwrap(), Gate::new());
    let serial = pool.serial(Vec::new(), 10);
    let pass = gate.job();
    let _first = serial.submit(move |_| pass());
    let quitter = serial.submit(|_| ());
    thread::sleep(Duration::from_millis(20));
    let _rest: Vec<_> = (1..=3).map(|n| serial.submit(move |seen| seen.push(n))).collect();
    assert!(quitter.cancel());
    gate.open();
    assert_eq!(block_on(serial.close()).unwrap(), [1, 2, 3]);
}

#[test]
fn the_queue_is_listed_newest_first_but_handed_back_oldest_first() {
    let (ids, listed, handed_back) = seen(adaptive, directly, |backlog, _| {
        let ids: Vec<_> = backlog.runs[2..].iter().map(Run::id).collect();
        let listed: Vec<_> = backlog.pool.queued_jobs().iter().map(|job| job.id()).collect();
        let pending = backlog.pool.shutdown_now();
        backlog.gates.iter().for_each(Gate::open);
        (ids, listed, pending.iter().map(|job| job.info().id()).collect::<Vec<_>>())
    });
    assert_eq!(listed, [ids[2], ids[1], ids[0]]);
    assert_eq!(handed_back, ids);
}
