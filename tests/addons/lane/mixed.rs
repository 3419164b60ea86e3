//! Weights, keys, priorities, deadlines, cancellation and joins, all at once and at random.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use millpond::ErrorKind::{Cancelled, Expired, Full};
use millpond::{Builder, JobHandle, KeyedLanes, Lane, ThreadPool};

use crate::common::{kind, outcome};
use crate::support::{block_on, checked_stats, terminate, wait_for_eq};

const LIMIT: usize = 4;
const LANES: usize = 4;

struct World {
    plain: Lane,
    keyed: KeyedLanes<usize>,
    /// The weight that is running in each lane.
    loads: [AtomicUsize; LANES],
    submitted: AtomicUsize,
}

/// Submits to one of the lanes from `first` on. The job may join one of a later lane.
fn submit(world: &Arc<World>, first: usize, rng: &mut Rng) -> JobHandle<()> {
    let (index, weight) = (rng.usize(first..LANES), rng.usize(1..LIMIT + 2));
    let lane = if index == 1 { world.plain.clone() } else { world.keyed.lane(index) };
    let mut job = lane.job().weight(weight).priority(rng.i32(-1..=1));
    if rng.u8(..4) == 0 {
        job = job.start_within(Duration::from_micros(rng.u64(..2000)));
    }
    let (shared, mut own_rng) = (Arc::clone(world), rng.fork());
    let work = move || {
        let before = shared.loads[index].fetch_add(weight, SeqCst);
        assert!(before == 0 || before + weight <= LIMIT, "{weight} came on top of {before}");
        if index + 1 < LANES && own_rng.bool() {
            check(kind(submit(&shared, index + 1, &mut own_rng).blocking_join()));
        }
        shared.loads[index].fetch_sub(weight, SeqCst);
    };
    world.submitted.fetch_add(1, SeqCst);
    if rng.bool() { job.submit(work) } else { job.force_submit(work) }
}

fn check(result: Result<(), millpond::ErrorKind>) {
    assert!(matches!(result, Ok(()) | Err(Full | Expired | Cancelled)), "{result:?}");
}

fn exercise(pool: ThreadPool) {
    let world = Arc::new(World {
        plain: pool.lane(LIMIT, 12),
        keyed: pool.keyed_lanes(LIMIT, 40),
        loads: Default::default(),
        submitted: AtomicUsize::new(0),
    });
    let caller = |seed| {
        let mut rng = Rng::with_seed(seed);
        for _ in 0..25 {
            let jobs = [(); 8].map(|()| submit(&world, 0, &mut rng));
            jobs[rng.usize(..8)].cancel();
            checked_stats(&pool);
            jobs.into_iter().for_each(|job| check(outcome(job)));
        }
    };
    thread::scope(|scope| (0..3).for_each(|seed| drop(scope.spawn(move || caller(seed)))));
    block_on(pool.wait_idle());
    wait_for_eq(|| world.keyed.len(), 0);
    terminate(&pool);
    let stats = pool.stats();
    let counted = stats.accepted + stats.rejected + stats.abandoned;
    assert_eq!((counted, stats.in_lanes), (world.submitted.load(SeqCst) as u64, 0), "{stats:?}");
    assert!(stats.completed > 0 && stats.largest_threads <= pool.config().max_threads, "{stats:?}");
}

#[test]
fn no_lane_exceeds_its_limit_and_every_job_ends_and_is_counted_once() {
    let retiring = Builder::elastic(3).keep_alive(Duration::ZERO);
    for builder in [Builder::fixed(1), Builder::fixed(3).queue_capacity(0), retiring] {
        exercise(builder.build().unwrap());
    }
}
