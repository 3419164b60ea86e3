//! What it costs to hand a job to a pool and get the answer back, by kind of load and job length.
//!
//! `cargo bench --bench offload [-- FILTER...]`. The filter `sweep` redraws the chart alone.

mod common;

use std::hint::black_box;
use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

use common::chart::{self, Axis, Chart, Panel, Series};
use common::contender::{Caller, Contender};
use common::report::{self, Table};
use common::rounds::{interleave, median};
use common::{Filter, cpus};

const ROUNDS: usize = 5;
const LOAD_WINDOW: Duration = Duration::from_millis(150);
const SWEEP_WINDOW: Duration = Duration::from_millis(80);
const SWEEP_MICROS: [u64; 10] = [0, 1, 2, 5, 10, 20, 50, 100, 300, 1000];

/// In the order of [`Load::contenders`]. The first is the baseline.
const SERIES: [Series; 4] = [
    Series { name: "spawn_blocking", color: chart::GREY, dashed: true },
    Series { name: "millpond", color: chart::BLUE, dashed: false },
    Series { name: "millpond, spin(false)", color: chart::GREEN, dashed: false },
    Series { name: "rayon + oneshot", color: chart::ORANGE, dashed: true },
];

/// Each caller submits a batch, awaits it, computes, rests, and starts again.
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

fn loads() -> [(&'static str, Load); 9] {
    let milli = Duration::from_millis(1);
    let fan_out = Load { batch: 2000, ..ROUND_TRIP };
    let many = Load { callers: 100, ..ROUND_TRIP };
    let short = Load { job_computes: Work::micros(10), ..ROUND_TRIP };
    [
        ("round trip: 1 caller, empty jobs", ROUND_TRIP),
        ("round trip: 1 caller, 10 µs jobs", short),
        ("fan-out: 2,000 empty jobs at once", fan_out),
        ("fan-out, a thread per CPU", Load { threads: cpus(), ..fan_out }),
        ("many callers: 100, empty jobs", many),
        ("many callers, a thread per CPU", Load { threads: cpus(), ..many }),
        (
            "busy runtime: 16 callers, 30 µs between 10 µs jobs",
            Load { callers: 16, caller_computes: Work::micros(30), ..short },
        ),
        ("blocking: 100 callers, 2 ms sleeps", Load { job_sleeps: 2 * milli, ..many }),
        ("trickle: 1 ms or more between empty jobs", Load { caller_rests: milli, ..ROUND_TRIP }),
    ]
}

/// Seconds per job.
struct Cost {
    wall: f64,
    cpu: f64,
}

impl Load {
    fn contenders(self) -> [Contender; 4] {
        let threads = self.threads;
        [
            Contender::SpawnBlocking { threads },
            Contender::Millpond { threads, spin: true },
            Contender::Millpond { threads, spin: false },
            // More threads than CPUs only slow rayon down, unless its jobs sleep.
            Contender::Rayon { threads: if self.job_sleeps.is_zero() { cpus() } else { threads } },
        ]
    }

    /// Each contender's median cost.
    fn costs(self, window: Duration) -> Vec<Cost> {
        let samples = interleave(ROUNDS, &self.contenders(), |contender| {
            let round = contender.round(self.callers, window, |caller| self.call(caller));
            let jobs = round.callers.iter().map(|(jobs, _)| jobs).sum::<usize>() as f64;
            let rested: Duration = round.callers.iter().map(|(_, rested)| rested).sum();
            let wall = round.wall - rested / self.callers as u32;
            Cost { wall: wall.as_secs_f64() / jobs, cpu: round.cpu.as_secs_f64() / jobs }
        });
        let medians = |costs: Vec<Cost>| Cost {
            wall: median(&costs, |cost| cost.wall),
            cpu: median(&costs, |cost| cost.cpu),
        };
        samples.into_iter().map(medians).collect()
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
            answers.extend((0..self.batch).map(|_| caller.offload(job)));
            for answer in answers.drain(..) {
                answer.await;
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

/// A fixed amount of arithmetic. Watching the clock instead would credit a preempted job with work.
#[derive(Clone, Copy)]
struct Work {
    steps: u64,
}

impl Work {
    const NONE: Self = Self { steps: 0 };

    fn micros(micros: u64) -> Self {
        static STEPS_PER_MICRO: LazyLock<f64> = LazyLock::new(|| {
            let trial = Work { steps: 200_000 };
            let rates = (0..50).map(|_| {
                let start = Instant::now();
                trial.perform();
                trial.steps as f64 / start.elapsed().as_secs_f64() / 1e6
            });
            rates.fold(0.0, f64::max)
        });
        Self { steps: (*STEPS_PER_MICRO * micros as f64) as u64 }
    }

    #[inline(never)]
    fn perform(self) {
        let mix = |state: u64, step: u64| (state ^ step).wrapping_mul(0x9e37_79b9).rotate_left(23);
        black_box((0..black_box(self.steps)).fold(1, mix));
    }
}

fn main() {
    let filter = Filter::from_args();
    report::print_hardware();
    println!(
        "\nMedians of {ROUNDS} interleaved rounds. In brackets is `spawn_blocking`'s cost over the \
         pool's, so higher is better. millpond and `spawn_blocking` may use {} threads unless the \
         row says otherwise. rayon has one per CPU, or as many as the others if jobs sleep.",
        ROUND_TRIP.threads
    );
    compare_loads(&filter);
    sweep_job_length(&filter);
}

fn compare_loads(filter: &Filter) {
    let mut wall = table("Wall time per job, a caller's rest excluded:", "Load");
    let mut cpu = table("CPU time per job, of the whole process:", "Load");
    for (name, load) in loads().into_iter().filter(|(name, _)| filter.keeps(name)) {
        let costs = load.costs(LOAD_WINDOW);
        wall.row(name, cells(&costs, |cost| cost.wall));
        cpu.row(name, cells(&costs, |cost| cost.cpu));
    }
    wall.print();
    cpu.print();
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
            let costs = load.costs(SWEEP_WINDOW);
            wall.row(&name, cells(&costs, |cost| cost.wall));
            cpu.row(&name, cells(&costs, |cost| cost.cpu));
            for (line, cost) in lines.iter_mut().zip(&costs) {
                line.push((position as f64, costs[0].wall / cost.wall));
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

fn cells(costs: &[Cost], figure: fn(&Cost) -> f64) -> impl Iterator<Item = String> {
    let baseline = figure(&costs[0]);
    let compared =
        move |cost| format!("{} ({})", report::time(cost), report::ratio(baseline / cost));
    [report::time(baseline)].into_iter().chain(costs[1..].iter().map(figure).map(compared))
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
