//! How much useful work survives when more arrives than a pool can do.
//!
//! `cargo bench --bench overload [-- FILTER...]`, where a filter is part of a name such as
//! `"sleep 2.0x timeouts"` or `"compute 4.0x patient"`.

#[path = "../common/mod.rs"]
mod common;
mod load;
mod variant;

use std::thread;

use common::Filter;
use common::chart::{self, Axis, Chart, Panel, Series};
use common::contender::install_subscriber;
use common::report::{self, Table};
use common::rounds::{interleave, median};
use load::{JOB, Load, RAMP_UP, Sample, TIMEOUT, WINDOW, Work};
use variant::Variant::{self, *};

const LOADS: [f64; 5] = [0.5, 1.0, 1.5, 2.0, 4.0];
const ROUNDS: usize = 3;
/// In the runs with patient callers, one in this many sets no timeout.
const PATIENT_ONE_IN: usize = 20;

const CHARTED: [(Variant, Series); 5] = [
    (SpawnBlocking, Series { name: "spawn_blocking", color: chart::GREY, dashed: true }),
    (Fixed, Series { name: "fixed, run alone", color: chart::PINK, dashed: true }),
    (Deadline, Series { name: "fixed, deadlines", color: chart::ORANGE, dashed: true }),
    (Adaptive, Series { name: "adaptive, run alone", color: chart::BLUE, dashed: false }),
    (AdaptiveLane, Series { name: "adaptive, in a lane", color: chart::GREEN, dashed: false }),
];

/// Each variant's samples. Round by round, all have the same arrivals.
fn measure(variants: &[Variant], load: Load) -> Vec<Vec<Sample>> {
    let serve = |variant: Variant, round| load.offer(variant.caller(load.work), round);
    match load.work {
        // These jobs leave the cores idle, so all variants can be measured at the same time.
        Work::Sleep => thread::scope(|scope| {
            let rounds = |variant| move || (0..ROUNDS).map(|round| serve(variant, round)).collect();
            let running: Vec<_> = variants.iter().map(|&it| scope.spawn(rounds(it))).collect();
            running.into_iter().map(|samples| samples.join().unwrap()).collect()
        }),
        Work::Compute => {
            let mut rounds = (0..).flat_map(|round| variants.iter().map(move |_| round));
            interleave(ROUNDS, variants, |&variant| serve(variant, rounds.next().unwrap()))
        }
    }
}

fn table(title: String, variants: &[Variant], work: Work) -> Table {
    let heads: Vec<_> = variants.iter().map(|variant| variant.name(work)).collect();
    Table::new(title, ["Load"].into_iter().chain(heads.iter().map(String::as_str)))
}

/// Every caller gives up. Returns the chart's panel.
fn with_timeouts(work: Work, variants: &[Variant], filter: &Filter) -> Panel {
    let title = format!("Jobs that {work} for {JOB:?}, {} at a time", work.parallelism());
    let mut shares = table(format!("{title}. Share of capacity answered in time:"), variants, work);
    let mut p99 = table("p99 from arrival to a job's end, awaited or not:".into(), variants, work);
    let mut lines = vec![Vec::new(); CHARTED.len()];
    for factor in LOADS.into_iter().filter(|it| filter.keeps(&format!("{work} {it:.1}x timeouts")))
    {
        let samples = measure(variants, Load { work, factor, patient_one_in: None });
        let medians = |figure: fn(&Sample) -> f64| samples.iter().map(move |it| median(it, figure));
        let name = format!("{factor}×");
        shares.row(&name, medians(|it| it.percent_in_time).map(|share| format!("{share:.0}%")));
        p99.row(&name, medians(|it| it.p99).map(report::time));
        for (variant, share) in variants.iter().zip(medians(|it| it.percent_in_time)) {
            if let Some(index) = CHARTED.iter().position(|(charted, _)| charted == variant) {
                lines[index].push((factor, share));
            }
        }
    }
    shares.print();
    p99.print();
    Panel { title, lines }
}

fn with_patient_callers(work: Work, filter: &Filter) {
    let variants = [Adaptive, AdaptiveLane];
    let title = format!(
        "Jobs that {work}, and one caller in {PATIENT_ONE_IN} with no timeout. Share of capacity \
         answered in time, and the longest that any such caller waited:"
    );
    let mut results = table(title, &variants, work);
    let is_kept = |it: &f64| *it > 1.0 && filter.keeps(&format!("{work} {it:.1}x patient"));
    for factor in LOADS.into_iter().filter(is_kept) {
        let load = Load { work, factor, patient_one_in: Some(PATIENT_ONE_IN) };
        let cells = measure(&variants, load).into_iter().map(|samples| {
            let longest = samples.iter().map(|it| it.longest_patient_wait).fold(0.0, f64::max);
            format!("{:.0}%, {}", median(&samples, |it| it.percent_in_time), report::time(longest))
        });
        results.row(&format!("{factor}×"), cells);
    }
    results.print();
}

fn main() {
    let filter = Filter::from_args();
    install_subscriber();
    report::print_hardware();
    println!(
        "\nRandom arrivals, and callers who give up after {TIMEOUT:?}. Medians of {ROUNDS} rounds of \
         {WINDOW:?}, each after {RAMP_UP:?} of the same load. Jobs run in their request's span."
    );
    let panels = vec![
        with_timeouts(Work::Sleep, &Variant::ALL, &filter),
        with_timeouts(Work::Compute, &[Fixed, Adaptive, AdaptiveLane], &filter),
    ];
    with_patient_callers(Work::Sleep, &filter);
    with_patient_callers(Work::Compute, &filter);
    if panels.iter().all(|panel| panel.lines.iter().any(|line| line.len() == LOADS.len())) {
        draw(panels);
    }
}

fn draw(panels: Vec<Panel>) {
    let loads = LOADS.map(|load| (load, format!("{load}×")));
    let mut shares: Vec<_> = (0..=100).step_by(25).map(|y| (y.into(), format!("{y}%"))).collect();
    // Room for a line that runs along the top.
    shares.push((105.0, String::new()));
    Chart {
        title: "Work answered in time, by load",
        x: Axis { title: "Offered load, over capacity", ticks: loads.into(), logarithmic: true },
        y: Axis { title: "Share of capacity", ticks: shares, logarithmic: false },
        series: CHARTED.map(|(_, series)| series).into(),
        panels,
    }
    .save("goodput.svg");
}
