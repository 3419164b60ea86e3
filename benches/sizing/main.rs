//! A pool that sizes itself, on real work, beside pools of a given size.
//!
//! `cargo bench --bench sizing [-- steady | shifting | shared | cost]`

#[path = "../common/mod.rs"]
mod common;
mod cost;
mod fleet;
mod server;
mod shared;
mod trace;
mod work;

use std::time::Duration;

use common::chart::{Axis, BLUE, GREEN, GREY, ORANGE, Series};
use common::report::{self, Table};
use common::rounds::{interleave, median};
use common::timeline::{Row, Timeline};
use common::{Filter, cpus};
use server::{Capacity, Server};
use trace::{CLIENTS, MAX, Pool, Trace};
use work::{Work, World};

const ROUNDS: usize = 3;
const SLOTS: usize = 24;
const SERVICE: Duration = Duration::from_millis(5);
const PHASE: Duration = Duration::from_millis(1500);
/// In the order of the load that shifts.
const WORKS: [Work; 3] = [Work::Hash, Work::Call, Work::Query];
/// The fixed sizes among which the best is sought, with the number of CPUs.
const SIZES: [usize; 8] = [1, 4, 8, 16, SLOTS, 32, 64, 128];

/// Jobs a second on fixed pools, for each size and each of `WORKS`.
struct Sweep(Vec<(usize, [f64; 3])>);

impl Sweep {
    fn run(world: &'static World) -> Self {
        let rate = |size, work| {
            let traces = trace::run(Pool::Fixed(size), &[work], PHASE / 4, world);
            trace::rate(traces[0].second_half())
        };
        let sizes = SIZES.into_iter().chain([cpus()]);
        Self(sizes.map(|size| (size, WORKS.map(|work| rate(size, work)))).collect())
    }

    fn top_rate(&self, work: usize) -> f64 {
        self.0.iter().map(|(_, rates)| rates[work]).fold(0.0, f64::max)
    }

    /// The smallest size that comes within 3% of the best, over these of `WORKS`.
    fn best_size(&self, works: &[usize]) -> usize {
        let score = |rates: &[f64; 3]| works.iter().map(|&w| rates[w] / self.top_rate(w)).sum();
        let top = self.0.iter().map(|(_, rates)| score(rates)).fold(0.0, f64::max);
        self.0.iter().filter(|(_, rates)| 0.97 * top <= score(rates)).map(|it| it.0).min().unwrap()
    }
}

fn pools(best: usize) -> [(String, Pool); 5] {
    [
        (format!("adaptive({MAX})"), Pool::Adaptive),
        ("spawn_blocking".to_owned(), Pool::SpawnBlocking),
        (format!("fixed({}), one for each CPU", cpus()), Pool::Fixed(cpus())),
        ("fixed(64)".to_owned(), Pool::Fixed(64)),
        (format!("fixed({best}), the best"), Pool::Fixed(best)),
    ]
}

fn steady(sweep: &Sweep, world: &'static World) {
    let heads = ["Work", "Pool", "Jobs/s", "Of the best", "Limit", "Late starts"];
    let mut table = Table::new("One kind of work:", heads);
    for (index, work) in WORKS.into_iter().enumerate() {
        let pools = pools(sweep.best_size(&[index]));
        let traces =
            interleave(ROUNDS, &pools, |pool| trace::run(pool.1, &[work], PHASE, world).remove(0));
        let best = median(&traces[pools.len() - 1], Trace::rate);
        for (row, ((name, pool), traces)) in pools.iter().zip(&traces).enumerate() {
            let rate = median(traces, Trace::rate);
            let late_starts = median(traces, |trace| {
                let points = trace.second_half();
                (points[points.len() - 1].threads - points[0].threads) as f64
            });
            let figures = [
                name.clone(),
                report::count(rate.round() as usize),
                report::ratio(rate / best),
                format!("{:.0}", median(traces, Trace::settled_limit)),
                if matches!(pool, Pool::Adaptive) {
                    late_starts.to_string()
                } else {
                    String::new()
                },
            ];
            table.row(if row == 0 { work.name() } else { "" }, figures);
        }
    }
    table.print();
}

fn shifting(sweep: &Sweep, world: &'static World) {
    let pools = pools(sweep.best_size(&[0, 1, 2]));
    let runs = interleave(ROUNDS, &pools, |pool| trace::run(pool.1, &WORKS, PHASE, world));
    let rate = |runs: &[Vec<Trace>], phase: usize| median(runs, |run| run[phase].rate());
    let tops = [0, 1, 2].map(|phase| runs.iter().map(|runs| rate(runs, phase)).fold(0.0, f64::max));

    let caption = "A load that shifts. Jobs a second in each phase, over the fastest pool's:";
    let mut table = Table::new(caption, ["Pool"].into_iter().chain(WORKS.map(Work::name)));
    for ((name, _), runs) in pools.iter().zip(&runs) {
        table.row(
            name,
            (0..WORKS.len()).map(|phase| report::ratio(rate(runs, phase) / tops[phase])),
        );
    }
    table.print();
    draw(&runs[..4].iter().map(|runs| runs[ROUNDS - 1].as_slice()).collect::<Vec<_>>(), tops);
}

/// Takes one run of each of the first four pools, and the top rate of each phase.
fn draw(runs: &[&[Trace]], tops: [f64; 3]) {
    /// So many steps of a trace go into each point of throughput.
    const WINDOW: usize = 6;
    let end = PHASE.as_secs_f64() * WORKS.len() as f64;
    let limits = |run: &&[Trace]| {
        let points = run.iter().flat_map(|trace| &trace.0);
        points.map(|point| (point.at.min(end), point.limit.max(1) as f64)).collect()
    };
    let rates = |run: &&[Trace]| {
        let phases = run.iter().zip(tops).flat_map(|(trace, top)| {
            trace.0.windows(WINDOW + 1).step_by(WINDOW / 2).map(move |points| {
                (points[WINDOW / 2].at, (100.0 * trace::rate(points) / top).min(125.0))
            })
        });
        phases.collect()
    };
    let axis = |title, logarithmic, ticks: &[f64]| Axis {
        title,
        logarithmic,
        ticks: ticks.iter().map(|&tick| (tick, tick.to_string())).collect(),
    };
    let series = |name, color, dashed| Series { name, color, dashed };
    let boundaries: Vec<_> = (0..=WORKS.len()).map(|n| n as f64 * PHASE.as_secs_f64()).collect();
    Timeline {
        title: "One pool, as its work changes",
        time: axis("Seconds", false, &boundaries),
        phases: boundaries
            .windows(2)
            .zip(WORKS)
            .map(|(b, w)| (b[0].midpoint(b[1]), w.name()))
            .collect(),
        series: vec![
            series("adaptive", BLUE, false),
            series("spawn_blocking", ORANGE, false),
            series("fixed, one per CPU", GREEN, true),
            series("fixed, 64", GREY, true),
        ],
        rows: vec![
            Row {
                y: axis("Thread limit", true, &[1.0, 4.0, 16.0, 64.0, 256.0]),
                lines: runs.iter().map(limits).collect(),
            },
            Row {
                y: axis("Throughput, % of the best", false, &[0.0, 25.0, 50.0, 75.0, 100.0, 125.0]),
                lines: runs.iter().map(rates).collect(),
            },
        ],
    }
    .save("sizing.svg");
}

fn main() {
    if fleet::run_as_replica() {
        return;
    }
    let filter = Filter::from_args();
    let server = Server::start(Capacity::Queues(SLOTS), SERVICE);
    let folder = tempfile::tempdir().unwrap();
    let world = Box::leak(Box::new(World::create(folder.path(), server.address)));

    report::print_hardware();
    println!(
        "\nMedians of {ROUNDS} interleaved rounds of {PHASE:?}, each on a new pool, so learning is \
         included. {CLIENTS} clients each await one job at a time, and the server has {SLOTS} \
         slots. The limit is the mean over a round's second half, and late starts are the threads \
         started in it. For `spawn_blocking`, which may have {MAX} threads, the limit is the jobs \
         that are running."
    );
    if filter.keeps("steady") || filter.keeps("shifting") {
        let sweep = Sweep::run(world);
        if filter.keeps("steady") {
            steady(&sweep, world);
        }
        if filter.keeps("shifting") {
            shifting(&sweep, world);
        }
    }
    if filter.keeps("shared") {
        shared::print(world);
    }
    if filter.keeps("cost") {
        cost::print(world);
    }
}
