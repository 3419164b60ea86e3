//! How much useful work survives when more arrives than a pool can do.
//!
//! `cargo bench --bench overload [-- FILTER...]`, where a filter is a load such as `2.0x`.

mod common;

use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use common::Filter;
use common::chart::{self, Axis, Chart, Panel, Series};
use common::contender::{in_current_span, install_subscriber};
use common::report::{self, Table};
use common::rounds::{median, percentile};
use futures::future::join_all;
use millpond::{Builder, ThreadPool};
use tokio::runtime;
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tracing::{Instrument, info_span};

const THREADS: usize = 4;
const JOB: Duration = Duration::from_millis(10);
const PATIENCE: Duration = Duration::from_millis(50);

// Each setting follows from the 40 ms that a job can wait and still be in time, less a margin.
/// Three jobs for each thread: a wait of 30 ms.
const SHORT_QUEUE: usize = 12;
const DEADLINE: Duration = Duration::from_millis(35);
/// Jobs are shed at twice the target: a wait of 30 ms.
const SHED_TARGET: Duration = Duration::from_millis(15);
const SHED_INTERVAL: Duration = Duration::from_millis(100);

const LOADS: [f64; 6] = [0.5, 1.0, 1.5, 2.0, 3.0, 4.0];
const ROUNDS: u64 = 3;
/// Left out of the figures, since even the worst variant does well while its queue is still short.
const RAMP_UP: Duration = Duration::from_millis(500);
const WINDOW: Duration = Duration::from_secs(2);

/// In the order of [`Variant::all`].
const SERIES: [Series; 6] = [
    Series { name: "spawn_blocking", color: chart::GREY, dashed: true },
    Series { name: "behind a Semaphore", color: chart::ORANGE, dashed: true },
    Series { name: "millpond, run alone", color: chart::PINK, dashed: true },
    Series { name: "millpond, short queue", color: chart::PINK, dashed: false },
    Series { name: "millpond, deadlines", color: chart::BLUE, dashed: false },
    Series { name: "millpond, shedding", color: chart::GREEN, dashed: false },
];

#[derive(Clone)]
enum Variant {
    SpawnBlocking,
    Semaphore(Arc<Semaphore>),
    /// A full queue refuses it, where `run` would wait.
    Submit(ThreadPool),
    Run(ThreadPool),
    RunWithDeadline(ThreadPool),
}

impl Variant {
    fn all() -> [Self; 6] {
        let pool = || Builder::fixed(THREADS);
        [
            Self::SpawnBlocking,
            Self::Semaphore(Arc::new(Semaphore::new(THREADS))),
            Self::Run(pool().build().unwrap()),
            Self::Submit(pool().queue_capacity(SHORT_QUEUE).build().unwrap()),
            Self::RunWithDeadline(pool().build().unwrap()),
            Self::Run(pool().shed_load(SHED_TARGET, SHED_INTERVAL).build().unwrap()),
        ]
    }

    /// True if the job ran.
    async fn call(self, job: impl FnOnce() + Send + 'static) -> bool {
        match self {
            Self::SpawnBlocking => spawn_blocking(in_current_span(job)).await.is_ok(),
            Self::Semaphore(semaphore) => {
                let permit = semaphore.acquire_owned().await.unwrap();
                let job_with_permit = move || {
                    job();
                    drop(permit);
                };
                spawn_blocking(in_current_span(job_with_permit)).await.is_ok()
            }
            Self::Submit(pool) => pool.submit(job).await.is_ok(),
            Self::Run(pool) => pool.run(job).await.is_ok(),
            Self::RunWithDeadline(pool) => pool.job().start_within(DEADLINE).run(job).await.is_ok(),
        }
    }

    /// Sends requests at the times given, however the earlier ones have fared.
    fn serve(self, arrivals: &[Duration]) -> Sample {
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .max_blocking_threads(THREADS)
            .enable_time()
            .build()
            .unwrap();
        let latencies = Arc::new(Mutex::new(Vec::new()));
        let start = Instant::now();
        let in_window = move || (RAMP_UP..RAMP_UP + WINDOW).contains(&start.elapsed());
        let mut requests = Vec::new();
        for &offset in arrivals {
            let arrival = start + offset;
            thread::sleep(arrival.saturating_duration_since(Instant::now()));
            let latencies = latencies.clone();
            let answer = self.clone().call(move || {
                thread::sleep(JOB);
                if in_window() {
                    latencies.lock().unwrap().push(arrival.elapsed().as_secs_f64());
                }
            });
            let answer = answer.instrument(info_span!("request"));
            requests.push(runtime.spawn(async move {
                let ran = tokio::time::timeout_at((arrival + PATIENCE).into(), answer).await;
                // tokio rounds a timeout up to its next tick.
                ran == Ok(true) && arrival.elapsed() <= PATIENCE && in_window()
            }));
        }
        let in_time = runtime.block_on(join_all(requests)).into_iter().flatten();
        let answers = in_time.filter(|&in_time| in_time).count();
        runtime.shutdown_background();
        let p99 = percentile(&mut latencies.lock().unwrap(), 99);
        Sample { answers_per_second: answers as f64 / WINDOW.as_secs_f64(), p99 }
    }
}

struct Sample {
    answers_per_second: f64,
    p99: f64,
}

/// A Poisson process, given its total: each request comes at a random time of its own.
fn arrivals(per_second: f64, seed: u64) -> Vec<Duration> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut times = Vec::new();
    for (from, length) in [(Duration::ZERO, RAMP_UP), (RAMP_UP, WINDOW)] {
        let requests = (per_second * length.as_secs_f64()).round() as usize;
        times.extend((0..requests).map(|_| from + length.mul_f64(rng.f64())));
    }
    times.sort();
    times
}

/// The jobs only sleep, so all variants can serve the same arrivals at the same time.
fn round(arrivals: &[Duration]) -> [Sample; 6] {
    thread::scope(|scope| {
        let running = Variant::all().map(|variant| scope.spawn(|| variant.serve(arrivals)));
        running.map(|variant| variant.join().unwrap())
    })
}

fn main() {
    let filter = Filter::from_args();
    install_subscriber();
    report::print_hardware();
    println!(
        "\n{THREADS} threads, jobs that block for {JOB:?}, random arrivals, and callers who give up \
         after {PATIENCE:?}. Medians of {ROUNDS} rounds of {WINDOW:?}, each after {RAMP_UP:?} of \
         the same load. The semaphore has {THREADS} permits, and callers wait for one until they \
         give up. millpond uses `submit` with `queue_capacity({SHORT_QUEUE})`, or else `run`: \
         alone, with `start_within({DEADLINE:?})` or with \
         `shed_load({SHED_TARGET:?}, {SHED_INTERVAL:?})`. Jobs run in their request's span."
    );
    let heads = || ["Load"].into_iter().chain(SERIES.map(|series| series.name));
    let mut goodput = Table::new("Share of capacity answered in time:", heads());
    let mut p99 = Table::new("p99 from arrival to a job's end, awaited or not:", heads());
    let mut lines = vec![Vec::new(); SERIES.len()];

    let capacity = THREADS as f64 / JOB.as_secs_f64();
    for load in LOADS.into_iter().filter(|load| filter.keeps(&format!("{load:.1}x"))) {
        let rounds: Vec<_> =
            (0..ROUNDS).map(|seed| round(&arrivals(load * capacity, seed))).collect();
        let medians = |figure: &dyn Fn(&Sample) -> f64| -> [f64; 6] {
            std::array::from_fn(|variant| median(&rounds, |round| figure(&round[variant])))
        };
        let shares = medians(&|sample| 100.0 * sample.answers_per_second / capacity);
        let name = format!("{load}×");
        goodput.row(&name, shares.map(|share| format!("{share:.0}%")));
        p99.row(&name, medians(&|sample| sample.p99).map(report::time));
        lines.iter_mut().zip(shares).for_each(|(line, share)| line.push((load, share)));
    }
    goodput.print();
    p99.print();
    if lines[0].len() == LOADS.len() {
        draw(lines);
    }
}

fn draw(lines: Vec<Vec<(f64, f64)>>) {
    let loads = LOADS.map(|load| (load, format!("{load}×")));
    let mut shares: Vec<_> = (0..=100).step_by(25).map(|y| (y.into(), format!("{y}%"))).collect();
    // Room for a line that runs along the top.
    shares.push((105.0, String::new()));
    let title = format!("{THREADS} threads, {JOB:?} jobs, callers give up after {PATIENCE:?}");
    Chart {
        title: "Work answered in time, by load",
        x: Axis { title: "Offered load, over capacity", ticks: loads.into(), logarithmic: false },
        y: Axis { title: "Share of capacity", ticks: shares, logarithmic: false },
        series: SERIES.into(),
        panels: vec![Panel { title, lines }],
    }
    .save("goodput.svg");
}
