//! What a lane costs, how keyed lanes scale, and how well they shield one key from another.
//!
//! `cargo bench --bench lanes [-- FILTER...]`, where a filter is `cost`, `keys` or `flood`.

mod common;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::Relaxed};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use common::report::{self, Table};
use common::rounds::{interleave, median, median_ratio, percentile};
use common::{Filter, cpus};
use futures::executor::block_on;
use futures::future::try_join_all;
use millpond::{Builder, JobHandle, KeyedLanes, Lane, ThreadPool};

/// A way into a pool.
#[derive(Clone)]
enum Route {
    Plain(ThreadPool),
    Lane(Lane),
    /// Looks the key's lane up for every job.
    Keyed(KeyedLanes<usize>),
    /// Each caller looks its lane up once.
    KeyedOnce(KeyedLanes<usize>),
}

impl Route {
    fn for_caller(&self, key: usize) -> Self {
        match self {
            Self::KeyedOnce(lanes) => Self::Lane(lanes.lane(key)),
            other => other.clone(),
        }
    }

    fn submit<T: Send + 'static>(
        &self,
        key: usize,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> JobHandle<T> {
        match self {
            Self::Plain(pool) => pool.submit(job),
            Self::Lane(lane) => lane.submit(job),
            Self::Keyed(lanes) | Self::KeyedOnce(lanes) => lanes.lane(key).submit(job),
        }
    }
}

fn terminate(pool: &ThreadPool) {
    pool.shutdown();
    pool.blocking_await_termination(None);
}

struct Load {
    name: &'static str,
    callers: usize,
    /// How many jobs each caller submits before it awaits them.
    burst: usize,
    work: Duration,
}

const LOADS: [Load; 5] = [
    Load { name: "One caller, empty jobs", callers: 1, burst: 1, work: Duration::ZERO },
    Load { name: "100 callers, empty jobs", callers: 100, burst: 1, work: Duration::ZERO },
    Load { name: "2,000 empty jobs at once", callers: 1, burst: 2000, work: Duration::ZERO },
    Load { name: "One caller, 5 µs jobs", callers: 1, burst: 1, work: Duration::from_micros(5) },
    Load {
        name: "100 callers, 5 µs jobs", callers: 100, burst: 1, work: Duration::from_micros(5)
    },
];

fn spin(work: Duration) {
    if !work.is_zero() {
        let start = Instant::now();
        while start.elapsed() < work {}
    }
}

fn seconds_per_job(load: &Load, route: fn(&ThreadPool) -> Route) -> f64 {
    let runtime = tokio::runtime::Builder::new_multi_thread().build().unwrap();
    let pool = Builder::fixed(cpus()).unbounded_queue().build().unwrap();
    let (route, &Load { burst, work, .. }) = (route(&pool), load);
    let run_for = |window| {
        let (start, stop) = (Instant::now(), Arc::new(AtomicBool::new(false)));
        let caller = |key| {
            let (route, stop) = (route.for_caller(key), Arc::clone(&stop));
            runtime.spawn(async move {
                let (mut jobs, mut handles) = (0, Vec::new());
                while !stop.load(Relaxed) {
                    handles.extend((0..burst).map(|_| route.submit(key, move || spin(work))));
                    for handle in handles.drain(..) {
                        handle.await.unwrap();
                    }
                    jobs += burst;
                }
                jobs
            })
        };
        let callers: Vec<_> = (0..load.callers).map(caller).collect();
        thread::sleep(window);
        stop.store(true, Relaxed);
        let jobs: usize = block_on(try_join_all(callers)).unwrap().into_iter().sum();
        start.elapsed().as_secs_f64() / jobs as f64
    };
    run_for(Duration::from_millis(20));
    let seconds = run_for(Duration::from_millis(60));
    terminate(&pool);
    seconds
}

fn cost() {
    const ROUNDS: usize = 15;
    let routes: [fn(&ThreadPool) -> Route; 5] = [
        |pool| Route::Plain(pool.clone()),
        |pool| Route::Lane(pool.lane(cpus(), usize::MAX)),
        |pool| Route::Lane(pool.lane(1, usize::MAX)),
        |pool| Route::KeyedOnce(pool.keyed_lanes(cpus(), usize::MAX)),
        |pool| Route::Keyed(pool.keyed_lanes(cpus(), usize::MAX)),
    ];
    let caption = format!(
        "Time for each job, then as a multiple of that. The pool's threads and each lane's limit \
         are the CPU count, unless it says otherwise. With keyed lanes, each caller has a key. \
         Medians of {ROUNDS} interleaved rounds."
    );
    let heads = ["Load", "Plain", "One lane", "A lane of one", "Keyed", "Keyed, with look-up"];
    let mut table = Table::new(caption, heads);
    for load in &LOADS {
        let samples = interleave(ROUNDS, &routes, |&route| seconds_per_job(load, route));
        let over_plain =
            |route: usize| report::ratio(median_ratio(&samples[route], &samples[0], |&time| time));
        let plain = report::time(median(&samples[0], |&time| time));
        table.row(load.name, [plain, over_plain(1), over_plain(2), over_plain(3), over_plain(4)]);
    }
    table.print();
}

/// Counts bytes only when asked to, since a shared counter would slow what is being timed.
struct Heap {
    is_counting: AtomicBool,
    bytes: AtomicIsize,
}

#[global_allocator]
static HEAP: Heap = Heap { is_counting: AtomicBool::new(false), bytes: AtomicIsize::new(0) };

impl Heap {
    fn add(&self, bytes: isize) {
        if self.is_counting.load(Relaxed) {
            self.bytes.fetch_add(bytes, Relaxed);
        }
    }
}

// SAFETY: every call goes to `System` unchanged.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.add(layout.size() as isize);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        self.add(-(layout.size() as isize));
        unsafe { System.dealloc(pointer, layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        self.add(size as isize - layout.size() as isize);
        unsafe { System.realloc(pointer, layout, size) }
    }
}

struct KeysSample {
    seconds: f64,
    bytes_when_full: isize,
    bytes_left: isize,
    lanes_left: usize,
}

/// Gives each key one queued job and one in line, and only then lets the threads go.
fn serve_keys(count: usize) -> KeysSample {
    let pool = Builder::fixed(cpus()).build().unwrap();
    let (lanes, barrier) = (pool.keyed_lanes(1, usize::MAX), Arc::new(Barrier::new(cpus() + 1)));
    for barrier in vec![Arc::clone(&barrier); cpus()] {
        pool.execute(move || _ = (barrier.wait(), barrier.wait())).unwrap();
    }
    barrier.wait();

    let (start, before) = (Instant::now(), HEAP.bytes.load(Relaxed));
    let jobs: Vec<_> = (0..2 * count).map(|n| lanes.lane(n % count).submit(move || n)).collect();
    let bytes_when_full = HEAP.bytes.load(Relaxed) - before;
    assert_eq!(lanes.len(), count);
    barrier.wait();
    block_on(pool.wait_idle());
    assert!(jobs.into_iter().map(|job| job.blocking_join().unwrap()).eq(0..2 * count));
    let seconds = start.elapsed().as_secs_f64();

    // A lane goes a moment after its last job.
    thread::sleep(Duration::from_millis(20));
    let (bytes_left, lanes_left) = (HEAP.bytes.load(Relaxed) - before, lanes.len());
    terminate(&pool);
    KeysSample { seconds, bytes_when_full, bytes_left, lanes_left }
}

fn keys() {
    const ROUNDS: usize = 7;
    const COUNTS: [usize; 2] = [10_000, 100_000];
    let caption = format!(
        "Each key has two jobs, all submitted before the first starts. Times are medians of \
         {ROUNDS} interleaved rounds. Memory is from one more, and is read while the pool lives."
    );
    let heads = ["Keys", "Time", "Over the first", "Memory", "Memory left", "Lanes left"];
    let mut table = Table::new(caption, heads);
    let samples = interleave(ROUNDS, &COUNTS, |&count| serve_keys(count).seconds);
    HEAP.is_counting.store(true, Relaxed);
    for (count, times) in COUNTS.into_iter().zip(&samples) {
        let sample = serve_keys(count);
        let figures = [
            report::time(median(times, |&time| time)),
            report::ratio(median_ratio(times, &samples[0], |&time| time)),
            report::bytes(sample.bytes_when_full as f64),
            report::bytes(sample.bytes_left as f64),
            report::count(sample.lanes_left),
        ];
        table.row(&report::count(count), figures);
    }
    HEAP.is_counting.store(false, Relaxed);
    table.print();
}

const THREADS: usize = 4;
const JOB: Duration = Duration::from_millis(10);
const CAPACITY: usize = 200;
const WINDOW: Duration = Duration::from_secs(15);

/// Submits `load` times what the pool can do, at random times. Gives each job's wait, if it ran.
fn offer(route: &Route, key: usize, load: f64) -> Vec<Option<f64>> {
    let count = (load * THREADS as f64 * WINDOW.div_duration_f64(JOB)) as usize;
    let mut rng = fastrand::Rng::with_seed(key as u64);
    let mut arrivals: Vec<_> = (0..count).map(|_| WINDOW.mul_f64(rng.f64())).collect();
    arrivals.sort();
    let start = Instant::now();
    let submit = |arrival: Duration| {
        thread::sleep(arrival.saturating_sub(start.elapsed()));
        let submitted = Instant::now();
        route.submit(key, move || {
            let wait = submitted.elapsed();
            thread::sleep(JOB);
            wait.as_secs_f64()
        })
    };
    let jobs: Vec<_> = arrivals.into_iter().map(submit).collect();
    jobs.into_iter().map(|job| job.blocking_join().ok()).collect()
}

fn flood_row(route: Route) -> [String; 4] {
    let (flood, quiet) = thread::scope(|scope| {
        let flood = scope.spawn(|| offer(&route, 0, 4.0));
        let quiet = offer(&route, 1, 0.1);
        (flood.join().unwrap(), quiet)
    });
    let mut waits: Vec<_> = quiet.iter().flatten().copied().collect();
    let p99 = percentile(&mut waits, 99);
    [
        format!("{} of {}", quiet.len() - waits.len(), quiet.len()),
        report::time(p99),
        report::ratio(p99 / JOB.as_secs_f64()),
        format!("{:.0}", flood.iter().flatten().count() as f64 / WINDOW.as_secs_f64()),
    ]
}

fn flood() {
    let pool = || Builder::fixed(THREADS).queue_capacity(CAPACITY).build().unwrap();
    let keyed = |limit| {
        let name = format!("`keyed_lanes({limit}, {CAPACITY})`");
        (name, Route::Keyed(pool().keyed_lanes(limit, CAPACITY)))
    };
    let plain = (format!("No lanes, a queue of {CAPACITY}"), Route::Plain(pool()));
    let caption = format!(
        "{THREADS} threads and jobs that block for {JOB:?}. For {WINDOW:?}, at random times, one \
         key sends four times what the pool can do, and a quiet one a tenth."
    );
    let heads =
        ["Pool", "Quiet jobs refused", "Their p99 wait", "In run times", "Flood jobs run/s"];
    let mut table = Table::new(caption, heads);
    // The jobs only sleep, so all rows can be measured at the same time.
    let rows = [plain, keyed(THREADS), keyed(THREADS / 2)]
        .map(|(name, route)| (name, thread::spawn(|| flood_row(route))));
    for (name, row) in rows {
        table.row(&name, row.join().unwrap());
    }
    table.print();
}

fn main() {
    let filter = Filter::from_args();
    report::print_hardware();
    let parts: [(&str, fn()); 3] = [("cost", cost), ("keys", keys), ("flood", flood)];
    parts.into_iter().filter(|(name, _)| filter.keeps(name)).for_each(|(_, part)| part());
}
