//! What it costs to hand a job to a pool and get the answer back, by kind of load and job length.
//!
//! `cargo bench --bench offload [-- FILTER...]`. The filter `sweep` redraws the chart alone.

mod common;

use std::convert::identity;
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use common::chart::{self, Axis, Chart, Panel, Series};
use common::compute::Work;
use common::contender::{Caller, Contender, install_subscriber};
use common::report::{self, Table};
use common::rounds::{interleave, median, median_ratio};
use common::{Filter, cpus};
use millpond::Builder;

// Many short rounds, so that those which are compared lie close together in time.
const ROUNDS: usize = 9;
const WINDOW: Duration = Duration::from_millis(60);
const SWEEP_MICROS: [u64; 10] = [0, 1, 2, 5, 10, 20, 50, 100, 300, 1000];

/// In the order of [`contenders`]. The first is the baseline.
const SERIES: [Series; 4] = [
    Series { name: "spawn_blocking", color: chart::GREY, dashed: true },
    Series { name: "millpond", color: chart::BLUE, dashed: false },
    Series { name: "millpond, spin(false)", color: chart::GREEN, dashed: false },
    Series { name: "rayon + oneshot", color: chart::ORANGE, dashed: true },
];

/// Each caller awaits a job or a batch of them, computes, rests, and starts again.
#[derive(Clone, Copy)]
struct Load {
    threads: usize,
    callers: usize,
    batch: usize,
    job_computes: Work,
    job_sleeps: Duration,
    caller_computes: Work,
    caller_rests: Duration,
}

const ROUND_TRIP: Load = Load {
    threads: 64,
    callers: 1,
    batch: 1,
    job_computes: Work::NONE,
    job_sleeps: Duration::ZERO,
    caller_computes: Work::NONE,
    caller_rests: Duration::ZERO,
};

const FAN_OUT: Load = Load { batch: 2000, ..ROUND_TRIP };
const MANY: Load = Load { callers: 64, ..ROUND_TRIP };

fn loads() -> [(&'static str, Load); 6] {
    let milli = Duration::from_millis(1);
    let short = Load { job_computes: Work::micros(10), ..ROUND_TRIP };
    [
        ("fan-out: 2,000 empty jobs at once", FAN_OUT),
        ("fan-out, a thread per CPU", Load { threads: cpus(), ..FAN_OUT }),
        ("64 callers, empty jobs, a thread per CPU", Load { threads: cpus(), ..MANY }),
        (
            "busy runtime: 16 callers, 30 µs between 10 µs jobs",
            Load { callers: 16, caller_computes: Work::micros(30), ..short },
        ),
        ("blocking: 64 callers, 2 ms sleeps", Load { job_sleeps: 2 * milli, ..MANY }),
        ("trickle: 1 ms or more between empty jobs", Load { caller_rests: milli, ..ROUND_TRIP }),
    ]
}

/// Seconds per job.
struct Cost {
    wall: f64,
    cpu: f64,
}

fn contenders(threads: usize, jobs_block: bool) -> [Contender; 4] {
    [
        Contender::SpawnBlocking { threads },
        Contender::Millpond { threads, configure: identity },
        Contender::Millpond { threads, configure: |pool| pool.spin(false) },
        // More threads than CPUs only slow rayon down, unless its jobs block.
        Contender::Rayon { threads: if jobs_block { threads } else { cpus() } },
    ]
}

impl Load {
    fn cost(self, contender: Contender) -> Cost {
        let round = contender.round(self.callers, WINDOW, |caller| self.call(caller));
        let jobs = round.callers.iter().map(|(jobs, _)| jobs).sum::<usize>() as f64;
        let rested: Duration = round.callers.iter().map(|(_, rested)| rested).sum();
        let wall = round.wall - rested / self.callers as u32;
        Cost { wall: wall.as_secs_f64() / jobs, cpu: round.cpu.as_secs_f64() / jobs }
    }

    /// Each contender's cost in each round.
    fn costs(self) -> Vec<Vec<Cost>> {
        let contenders = contenders(self.threads, !self.job_sleeps.is_zero());
        interleave(ROUNDS, &contenders, |&contender| self.cost(contender))
    }

    /// Gives the number of jobs done, and the time spent resting.
    async fn call(self, caller: Caller) -> (usize, Duration) {
        let Self { job_computes, job_sleeps, .. } = self;
        let job = move || {
            job_computes.perform();
            if !job_sleeps.is_zero() {
                thread::sleep(job_sleeps);
            }
        };
        let (mut jobs, mut rested) = (0, Duration::ZERO);
        let mut answers = Vec::with_capacity(self.batch);
        while !caller.time_is_up() {
            if self.batch == 1 {
                caller.run(job).await;
            } else {
                answers.extend((0..self.batch).map(|_| caller.submit(job)));
                for answer in answers.drain(..) {
                    answer.await;
                }
            }
            jobs += self.batch;
            self.caller_computes.perform();
            if !self.caller_rests.is_zero() {
                let start = Instant::now();
                tokio::time::sleep(self.caller_rests).await;
                rested += start.elapsed();
            }
        }
        (jobs, rested)
    }
}

fn main() {
    let filter = Filter::from_args();
    install_subscriber();
    report::print_hardware();
    println!(
        "\nMedians of {ROUNDS} interleaved rounds. In brackets is `spawn_blocking`'s cost over the \
         pool's, so higher is better. millpond and `spawn_blocking` may use {} threads unless the \
         row says otherwise. rayon has one per CPU, or as many as the others if jobs block. Jobs \
         run in their caller's span. millpond is called through `run`, or `submit` for a batch.",
        ROUND_TRIP.threads
    );
    compare_loads(&filter);
    blocking_among_empty(&filter);
    stuck_after(&filter);
    sweep_job_length(&filter);
}

fn compare_loads(filter: &Filter) {
    let mut wall = table("Wall time per job, a caller's rest excluded:", "Load");
    let mut cpu = table("CPU time per job, of the whole process:", "Load");
    for (name, load) in loads().into_iter().filter(|(name, _)| filter.keeps(name)) {
        let costs = load.costs();
        wall.row(name, cells(&costs, |cost| cost.wall));
        cpu.row(name, cells(&costs, |cost| cost.cpu));
    }
    wall.print();
    cpu.print();
}

/// Empty jobs teach a pool that one thread is enough, and each blocking job proves it wrong.
fn blocking_among_empty(filter: &Filter) {
    const BLOCKING: usize = 100;
    const EMPTY: usize = 20;
    let time_to_start_all = async |caller: Caller| {
        for _ in 0..200 {
            caller.run(|| ()).await;
        }
        let (barrier, start) = (Arc::new(Barrier::new(BLOCKING)), Instant::now());
        let blocking = Vec::from_iter(vec![barrier; BLOCKING].into_iter().map(|barrier| {
            (0..EMPTY).for_each(|_| drop(caller.submit(|| ())));
            caller.submit(move || (start.elapsed(), barrier.wait()).0)
        }));
        futures::future::join_all(blocking).await.into_iter().max().unwrap().as_secs_f64()
    };
    let name = format!("mixed: {BLOCKING} blocking jobs, each behind {EMPTY} empty ones");
    let mut table = table("Time until the last has started, with idle threads to spare:", "Load");
    if filter.keeps(&name) {
        let times = interleave(ROUNDS, &contenders(128, true), |contender| {
            contender.round(1, Duration::ZERO, time_to_start_all).callers[0]
        });
        table.row(&name, cells(&times, |&time| time));
    }
    table.print();
}

fn stuck_after(filter: &Filter) {
    const ROUNDS: usize = 25;
    let caption = format!(
        "Time per empty job with `stuck_after` off, and as a multiple of that. A second pool with \
         it off shows the noise. Medians of {ROUNDS} rounds."
    );
    let mut table = Table::new(caption, ["Load", "Off", "On", "Off again"]);
    let settings: [fn(Builder) -> Builder; 3] =
        [identity, |pool| pool.stuck_after(Duration::from_secs(1)), identity];
    for (name, load) in [("1 caller", ROUND_TRIP), ("64 callers", MANY), ("fan-out", FAN_OUT)] {
        if filter.keeps(&format!("stuck_after: {name}")) {
            let times = interleave(ROUNDS, &settings, |&configure| {
                load.cost(Contender::Millpond { threads: load.threads, configure }).wall
            });
            let over_off =
                |pool: usize| report::ratio(median_ratio(&times[pool], &times[0], |&t| t));
            table.row(name, [report::time(median(&times[0], |&t| t)), over_off(1), over_off(2)]);
        }
    }
    table.print();
}

fn sweep_job_length(filter: &Filter) {
    let mut wall = table("Wall time per job, by job length:", "Callers, job");
    let mut cpu = table("CPU time per job, by job length:", "Callers, job");
    let mut panels = Vec::new();
    for (title, callers) in [("1 caller", 1), ("64 callers", 64)] {
        let mut lines = vec![Vec::new(); SERIES.len()];
        for (position, micros) in SWEEP_MICROS.into_iter().enumerate() {
            let name = format!("{title}, {micros} µs");
            if !filter.keeps(&format!("sweep: {name}")) {
                continue;
            }
            let load = Load { callers, job_computes: Work::micros(micros), ..ROUND_TRIP };
            let costs = load.costs();
            wall.row(&name, cells(&costs, |cost| cost.wall));
            cpu.row(&name, cells(&costs, |cost| cost.cpu));
            for (line, own) in lines.iter_mut().zip(&costs) {
                line.push((position as f64, median_ratio(&costs[0], own, |cost| cost.wall)));
            }
        }
        panels.push(Panel { title: title.into(), lines });
    }
    wall.print();
    cpu.print();
    if panels.iter().all(|panel| panel.lines[0].len() == SWEEP_MICROS.len()) {
        draw(panels);
    }
}

fn table(caption: &str, first_column: &str) -> Table {
    Table::new(caption, [first_column].into_iter().chain(SERIES.map(|series| series.name)))
}

fn cells<S>(samples: &[Vec<S>], figure: fn(&S) -> f64) -> impl Iterator<Item = String> {
    let (baseline, others) = samples.split_first().unwrap();
    let time = move |own: &[S]| report::time(median(own, figure));
    let compared = move |own: &Vec<S>| {
        format!("{} ({})", time(own), report::ratio(median_ratio(baseline, own, figure)))
    };
    [time(baseline)].into_iter().chain(others.iter().map(compared))
}

fn draw(panels: Vec<Panel>) {
    let speedups = || panels.iter().flat_map(|panel| &panel.lines).flatten().map(|point| point.1);
    let lowest = speedups().fold(1.0, f64::min).log2().floor() as i32;
    let highest = speedups().fold(2.0, f64::max).log2().ceil() as i32;
    let doublings = (lowest..=highest).map(|power| 2f64.powi(power));
    let lengths = (0..).map(f64::from).zip(SWEEP_MICROS.map(|micros| micros.to_string()));
    Chart {
        title: "Speed-up over spawn_blocking, by job length",
        x: Axis { title: "Job length (µs)", ticks: lengths.collect(), logarithmic: false },
        y: Axis {
            title: "Speed-up in wall time",
            ticks: doublings.map(|speedup| (speedup, format!("{speedup}×"))).collect(),
            logarithmic: true,
        },
        series: SERIES.into(),
        panels,
    }
    .save("speedup.svg");
}
