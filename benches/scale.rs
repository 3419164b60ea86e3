//! Whether ten times the work costs ten times as much, and gives its memory back.
//!
//! `cargo bench --bench scale [-- FILTER...]`

mod common;

use std::hint::black_box;
use std::sync::{Arc, Barrier, RwLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use common::Filter;
use common::report::{self, Table};
use common::rounds::{interleave, median, median_ratio};
use cpu_time::ProcessTime;
use futures::executor::{block_on, block_on_stream};
use millpond::{Builder, ErrorKind, JobError, JobHandle, RejectionPolicy, ThreadPool, current};
use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

const ROUNDS: usize = 3;
const THREADS: usize = 4;
const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);

/// Does `n` of something on a pool, and gives the time of the part that the row names.
type Case = fn(&ThreadPool, usize) -> Duration;

const CASES: [(&str, usize, Case); 9] = [
    ("cancel queued jobs in random order", 100_000, |pool, n| cancel(pool, n, plain)),
    ("cancel, with priorities and deadlines", 20_000, |pool, n| cancel(pool, n, with_options)),
    ("evict from a full queue of n", 20_000, evict),
    ("expire queued jobs", 20_000, expire),
    ("batch: `invoke_all` on 4 threads", 100_000, batch),
    ("lanes of 20 jobs each", 1_000, lanes),
    ("schedule far-off jobs, then cancel them", 100_000, schedules),
    ("`stream` from an endless source", 100_000, stream),
    ("`produce` from an endless source", 100_000, produce),
];

/// Hands the pool a job whose closure is one word.
type Submit = fn(&ThreadPool, usize) -> JobHandle<usize>;

const WAITING_JOBS: [(&str, Submit); 3] = [
    ("queued job", plain),
    ("queued job with a priority and a deadline", with_options),
    ("scheduled job", scheduled),
];

fn plain(pool: &ThreadPool, index: usize) -> JobHandle<usize> {
    pool.submit(move || index)
}

fn with_options(pool: &ThreadPool, index: usize) -> JobHandle<usize> {
    pool.job().priority(fastrand::i32(0..1000)).start_within(far_off()).submit(move || index)
}

fn scheduled(pool: &ThreadPool, index: usize) -> JobHandle<usize> {
    pool.schedule(far_off(), move || index)
}

fn far_off() -> Duration {
    HOUR.mul_f64(1.0 + fastrand::f64())
}

fn submit_many(pool: &ThreadPool, n: usize, submit: Submit) -> Vec<JobHandle<usize>> {
    (0..n).map(|index| submit(pool, index)).collect()
}

/// Keeps every thread busy, so that new jobs queue, until the result is dropped.
fn occupy(pool: &ThreadPool) -> Vec<mpsc::Sender<()>> {
    let occupy_one = |_| {
        let ((release, released), (start, started)) = (mpsc::channel(), mpsc::channel());
        let job = move || {
            start.send(()).unwrap();
            released.recv().unwrap_err();
        };
        pool.execute(job).unwrap();
        started.recv().unwrap();
        release
    };
    (0..THREADS).map(occupy_one).collect()
}

fn timed(action: impl FnOnce()) -> Duration {
    let start = Instant::now();
    action();
    start.elapsed()
}

fn assert_all_fail(handles: Vec<JobHandle<usize>>, kind: ErrorKind) {
    for handle in handles {
        assert_eq!(handle.blocking_join().unwrap_err().kind(), kind);
    }
}

fn cancel(pool: &ThreadPool, n: usize, submit: Submit) -> Duration {
    let _busy = occupy(pool);
    let mut handles = submit_many(pool, n, submit);
    fastrand::shuffle(&mut handles);
    timed(|| assert!(handles.iter().all(JobHandle::cancel)))
}

fn evict(pool: &ThreadPool, n: usize) -> Duration {
    pool.reconfigure(|config| {
        config.queue_capacity = Some(n);
        config.rejection = RejectionPolicy::DiscardOldest;
    })
    .unwrap();
    let _busy = occupy(pool);
    let oldest = submit_many(pool, n, plain);
    let time = timed(|| (0..n).for_each(|_| pool.execute(|| ()).unwrap()));
    assert_all_fail(oldest, ErrorKind::Discarded);
    time
}

/// The deadlines fall within one millisecond, in random order, and the clock starts at the first.
fn expire(pool: &ThreadPool, n: usize) -> Duration {
    let _busy = occupy(pool);
    let mut time_to_queue = Duration::from_micros(4) * n as u32;
    loop {
        let first = Instant::now() + time_to_queue;
        let deadline = || first + Duration::from_nanos(fastrand::u64(..1_000_000));
        let handles = (0..n).map(|i| pool.job().start_by(deadline()).submit(move || i)).collect();
        let queued_in_time = Instant::now() < first;
        thread::sleep(first.saturating_duration_since(Instant::now()));
        assert_all_fail(handles, ErrorKind::Expired);
        if queued_in_time {
            return first.elapsed();
        }
        time_to_queue *= 2;
    }
}

fn batch(pool: &ThreadPool, n: usize) -> Duration {
    pool.reconfigure(|config| config.queue_capacity = Some(1024)).unwrap();
    timed(|| {
        let results = block_on(pool.invoke_all((0..n).map(|index| move || index)));
        assert!(results.into_iter().map(Result::unwrap).eq(0..n));
    })
}

/// Every lane is full before the first job starts.
fn lanes(pool: &ThreadPool, n: usize) -> Duration {
    let busy = occupy(pool);
    timed(|| {
        let lanes: Vec<_> = (0..n).map(|_| pool.lane(1, 20)).collect();
        let handles: Vec<_> = (0..20 * n).map(|i| lanes[i % n].submit(move || i)).collect();
        drop(busy);
        assert!(handles.into_iter().map(|handle| handle.blocking_join().unwrap()).eq(0..20 * n));
    })
}

fn schedules(pool: &ThreadPool, n: usize) -> Duration {
    timed(|| assert!(submit_many(pool, n, scheduled).iter().all(JobHandle::cancel)))
}

fn stream(pool: &ThreadPool, n: usize) -> Duration {
    let items = block_on_stream(Box::pin(pool.stream(0.., 256)));
    timed(|| assert!(items.take(n).map(Result::unwrap).eq(0..n)))
}

fn produce(pool: &ThreadPool, n: usize) -> Duration {
    let source = pool.produce(256, |emitter| -> Result<(), JobError> {
        Ok((0..).try_for_each(|item| emitter.send(item))?)
    });
    let items = block_on_stream(Box::pin(source));
    timed(|| assert!(items.take(n).map(Result::unwrap).eq(0..n)))
}

/// Gives a started pool to `measure`, and waits for it to go, so that it frees nothing later.
fn with_pool<T>(measure: impl FnOnce(&ThreadPool) -> T) -> T {
    let pool = Builder::fixed(THREADS).unbounded_queue().build().unwrap();
    drop(occupy(&pool));
    block_on(pool.wait_idle());
    let measured = measure(&pool);
    pool.shutdown();
    pool.blocking_await_termination(None);
    measured
}

struct Sample {
    seconds: f64,
    peak_bytes: f64,
    bytes_left: f64,
}

fn measure(case: Case, n: usize) -> Sample {
    with_pool(|pool| {
        HEAP.reset_peak_usage();
        let before = HEAP.current_usage();
        let seconds = case(pool, n).as_secs_f64();
        block_on(pool.wait_idle());
        Sample {
            seconds,
            peak_bytes: HEAP.peak_usage().saturating_sub(before) as f64,
            bytes_left: HEAP.current_usage().saturating_sub(before) as f64,
        }
    })
}

fn bytes_per_waiting_job(submit: Submit, n: usize) -> f64 {
    with_pool(|pool| {
        let _busy = occupy(pool);
        let before = HEAP.current_usage();
        let handles = black_box(submit_many(pool, n, submit));
        let bytes = HEAP.current_usage() - before;
        assert!(handles.iter().all(JobHandle::cancel));
        bytes as f64 / n as f64
    })
}

/// What it costs to give up on jobs that no interrupt breaks.
struct Stuck {
    shutdown_seconds: f64,
    share_of_a_core: f64,
}

fn shut_down_stuck(jobs: usize, drain: Duration, grace: Duration) -> Stuck {
    let pool = Builder::fixed(jobs).build().unwrap();
    let shared = Arc::new((Barrier::new(jobs + 1), RwLock::new(())));
    let locked = shared.1.write().unwrap();
    for shared in vec![Arc::clone(&shared); jobs] {
        let body = move || drop((shared.0.wait(), shared.1.read()));
        pool.execute(|| current::interruptible(|| (), body).unwrap()).unwrap();
    }
    shared.0.wait();

    let shutdown =
        timed(|| assert_eq!(block_on(pool.shutdown_gracefully(drain, grace)).stuck.len(), jobs));
    thread::sleep(SECOND);
    let cpu = ProcessTime::now();
    let window = timed(|| thread::sleep(SECOND));
    let share_of_a_core = cpu.elapsed().div_duration_f64(window);
    drop(locked);
    pool.blocking_await_termination(None);
    Stuck { shutdown_seconds: shutdown.as_secs_f64(), share_of_a_core }
}

fn report_stuck_jobs(filter: &Filter) {
    let caption = format!(
        "`shutdown_gracefully(100 ms, 100 ms)`, and the whole process's CPU time from one second \
         after it returns to two. Medians of {ROUNDS} rounds."
    );
    let heads = ["Case", "Returns after", "Of the time allowed", "Share of a core"];
    let (mut table, name) = (Table::new(caption, heads), "1,000 stuck `interruptible` jobs");
    if filter.keeps(name) {
        let step = SECOND / 10;
        let samples = Vec::from_iter((0..ROUNDS).map(|_| shut_down_stuck(1000, step, step)));
        let seconds = median(&samples, |it| it.shutdown_seconds);
        let figures = [
            report::time(seconds),
            report::ratio(seconds / (2 * step).as_secs_f64()),
            format!("{:.2}%", 100.0 * median(&samples, |it| it.share_of_a_core)),
        ];
        table.row(name, figures);
    }
    table.print();
}

fn main() {
    let filter = Filter::from_args();
    report::print_hardware();

    let caption = format!(
        "Medians of {ROUNDS} interleaved rounds. Memory is the bytes asked of the allocator; what \
         is left is read once the handles are dropped, while the pool still lives."
    );
    let heads =
        ["Case", "n", "Time", "at 10n", "Growth", "Peak memory", "at 10n", "Left after 10n"];
    let mut growth = Table::new(caption, heads);
    for (name, n, case) in CASES.into_iter().filter(|case| filter.keeps(case.0)) {
        let samples = interleave(ROUNDS, &[n, 10 * n], |&n| measure(case, n));
        let medians =
            |figure: fn(&Sample) -> f64| [0, 1].map(|size| median(&samples[size], figure));
        let time = medians(|sample| sample.seconds);
        let peak = medians(|sample| sample.peak_bytes);
        let left = medians(|sample| sample.bytes_left);
        let figures = [
            report::count(n),
            report::time(time[0]),
            report::time(time[1]),
            report::ratio(median_ratio(&samples[1], &samples[0], |sample| sample.seconds)),
            report::bytes(peak[0]),
            report::bytes(peak[1]),
            report::bytes(left[1]),
        ];
        growth.row(name, figures);
    }
    growth.print();

    let caption = "Memory for each of 100,000 waiting jobs, with its one-word closure and handle:";
    let mut sizes = Table::new(caption, ["Job", "Bytes"]);
    for (name, submit) in WAITING_JOBS {
        if filter.keeps(&format!("bytes per {name}")) {
            sizes.row(name, [report::bytes(bytes_per_waiting_job(submit, 100_000))]);
        }
    }
    sizes.print();

    report_stuck_jobs(&filter);
}
