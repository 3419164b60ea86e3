//! A pool that two kinds of job share, and a server that several pools share.

use std::time::Duration;

use crate::ROUNDS;
use crate::common::chart::{Axis, BLUE, Chart, GREY, ORANGE, Panel, Series};
use crate::common::cpus;
use crate::common::report::{self, Table};
use crate::common::rounds::{interleave, median, median_ratio};
use crate::fleet::{self, KNEE, REPLICAS};
use crate::trace::{self, CLIENTS, Callers, MAX, Pool, Trace};
use crate::work::{Work, World};

const SECONDS: u32 = 8;
const LENGTH: Duration = Duration::from_secs(SECONDS as u64);
const POLL_EVERY: Duration = Duration::from_millis(200);

/// One trace for each replica.
type Run = Vec<Trace>;

pub fn print(world: &'static World) {
    let caption = format!(
        "Rounds of {LENGTH:?}, over the best fixed size's throughput. In the mixed load a job that \
         blocks for good comes every {POLL_EVERY:?}. In the fleet, {REPLICAS} processes with {} \
         clients each call a server that collapses past {KNEE} calls at once:",
        fleet::CALLERS.clients
    );
    let heads = ["Load", "Pool", "Jobs/s", "Whole round", "Second half", "Least replica's part"];
    let mut table = Table::new(caption, heads);

    let callers = Callers { clients: CLIENTS, poll_every: Some(POLL_EVERY) };
    let mixed = |pool| trace::run_for(callers, pool, &[Work::Hash], LENGTH, world);
    let polls = LENGTH.div_duration_f64(POLL_EVERY) as usize;
    let best = best_size(&[polls * 3 / 4, polls, polls + cpus(), 2 * polls], mixed);
    let mixed = compare("argon2 beside long polls", best, mixed, &mut table);

    let sizes: Vec<_> = (KNEE / REPLICAS - 2..=KNEE / REPLICAS + 2).collect();
    let best = best_size(&sizes, |pool| fleet::run(pool, LENGTH / 8));
    let title = format!("{REPLICAS} processes on one TCP server");
    let fleet = compare(&title, best, |pool| fleet::run(pool, LENGTH), &mut table);

    table.print();
    draw(vec![mixed, fleet]);
}

fn best_size(sizes: &[usize], run: impl Fn(Pool) -> Run) -> usize {
    let rates = sizes.iter().map(|&size| (size, whole_rate(&run(Pool::Fixed(size)))));
    rates.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0
}

/// Adds a load's rows to the table, and gives its last round as a panel.
fn compare(title: &str, best: usize, run: impl Fn(Pool) -> Run, table: &mut Table) -> Panel {
    let pools = [
        (format!("adaptive({MAX})"), Pool::Adaptive),
        ("spawn_blocking".to_owned(), Pool::SpawnBlocking),
        (format!("fixed({best}), the best"), Pool::Fixed(best)),
    ];
    let runs = interleave(ROUNDS, &pools, |pool| run(pool.1));
    let of_best = &runs[pools.len() - 1];
    for (row, ((name, _), runs)) in pools.iter().zip(&runs).enumerate() {
        let figures = [
            name.clone(),
            report::count(median(runs, whole_rate).round() as usize),
            report::ratio(median_ratio(runs, of_best, whole_rate)),
            report::ratio(median_ratio(runs, of_best, late_rate)),
            report::ratio(median(runs, least_part)),
        ];
        table.row(if row == 0 { title } else { "" }, figures);
    }
    let unit = whole_rate(&of_best[ROUNDS - 1]) / 100.0;
    let point = |run: &Run, second| (f64::from(second) + 0.5, rate_in(run, second) / unit);
    let line = |runs: &Vec<Run>| (0..SECONDS).map(|it| point(&runs[ROUNDS - 1], it)).collect();
    Panel { title: title.to_owned(), lines: runs.iter().map(line).collect() }
}

fn whole_rate(run: &Run) -> f64 {
    run.iter().map(Trace::rate).sum()
}

fn late_rate(run: &Run) -> f64 {
    run.iter().map(|trace| trace::rate(trace.second_half())).sum()
}

/// What the slowest replica did in the second half, over an even part.
fn least_part(run: &Run) -> f64 {
    let least = run.iter().map(|trace| trace::rate(trace.second_half())).fold(f64::MAX, f64::min);
    least * run.len() as f64 / late_rate(run)
}

fn rate_in(run: &Run, second: u32) -> f64 {
    let rate = |Trace(points): &Trace| {
        let index = |at: u32| points.partition_point(|point| point.at < f64::from(at));
        trace::rate(&points[index(second)..=index(second + 1).min(points.len() - 1)])
    };
    run.iter().map(rate).sum()
}

fn draw(panels: Vec<Panel>) {
    let axis = |title, last: u32, step| Axis {
        title,
        logarithmic: false,
        ticks: (0..=last).step_by(step).map(|tick| (f64::from(tick), tick.to_string())).collect(),
    };
    let series = |name, color, dashed| Series { name, color, dashed };
    Chart {
        title: "A shared pool, and a shared server",
        x: axis("Seconds", SECONDS, 2),
        y: axis("Throughput, % of the best fixed size's mean", 150, 25),
        series: vec![
            series("adaptive", BLUE, false),
            series("spawn_blocking", ORANGE, false),
            series("the best fixed size", GREY, true),
        ],
        panels,
    }
    .save("sizing-shared.svg");
}
