//! The table and the charts.

use crate::GENEROUS_LIMIT;
use crate::chart::{Axis, BLUE, Chart, GREEN, ORANGE, Panel, Series};
use crate::contender::Contender;
use crate::replica::Load;
use crate::trial::Trial;

/// All trials of one load and one number of processes.
pub struct Case {
    pub load: Load,
    pub processes: usize,
    pub trials: Vec<Trial>,
}

impl Case {
    fn of(&self, contender: Contender) -> impl Iterator<Item = &Trial> {
        self.trials.iter().filter(move |trial| trial.plan.contender == contender)
    }

    fn generous(&self, contender: Contender) -> &Trial {
        self.of(contender).find(|trial| trial.plan.limit == GENEROUS_LIMIT).expect("each has one")
    }

    /// A peer at its fastest size.
    fn best(&self, peer: Contender) -> &Trial {
        fastest(self.of(peer))
    }

    /// What the others are compared with.
    fn best_peer(&self) -> &Trial {
        fastest(Contender::PEERS.into_iter().map(|peer| self.best(peer)))
    }

    fn title(&self) -> String {
        format!("{} process{}", self.processes, if self.processes == 1 { "" } else { "es" })
    }
}

fn fastest<'a>(trials: impl Iterator<Item = &'a Trial>) -> &'a Trial {
    trials.max_by(|a, b| a.per_second.total_cmp(&b.per_second)).expect("each has trials")
}

pub fn print_table(cases: &[Case]) {
    println!(
        "| Case | Pool, and its limit | Throughput | p99 | Connections |\n|---|---|--:|--:|--:|"
    );
    for case in cases {
        let (best, all) = (case.best_peer(), (case.processes * GENEROUS_LIMIT) as f64);
        let mut title = format!(
            "{}, {}: 1.00 is {:.0}/s and {:.0} ms",
            case.title(),
            case.load.name(),
            best.per_second,
            best.p99_ms
        );
        let generous = Contender::ALL.map(|contender| case.generous(contender));
        let hand_picked = Contender::PEERS.map(|peer| case.best(peer));
        let smaller = hand_picked.into_iter().filter(|trial| trial.plan.limit < GENEROUS_LIMIT);
        for Trial { plan, per_second, p99_ms, connections } in generous.into_iter().chain(smaller) {
            println!(
                "| {} | {}, {} | {:.2} | {:.2} | {:.2} ({connections}) |",
                std::mem::take(&mut title),
                plan.contender.name(),
                plan.limit,
                per_second / best.per_second,
                p99_ms / best.p99_ms,
                connections / all,
            );
        }
    }
}

pub fn draw(load: Load, cases: &[Case]) {
    let panel = |case: &Case| {
        let point = |it: &Trial| (it.connections, it.per_second / case.best_peer().per_second);
        let lines = Contender::ALL.map(|contender| case.of(contender).map(point).collect());
        Panel { title: case.title(), lines: lines.into() }
    };
    let axis = |title, ticks: &[f64], logarithmic| {
        let ticks = ticks.iter().map(|&tick| (tick, tick.to_string())).collect();
        Axis { title, ticks, logarithmic }
    };
    let series =
        |(contender, color)| Series { name: Contender::name(contender), color, dashed: false };
    let chart = Chart {
        title: match load {
            Load::Reads => "Point reads: millpond's own size, beside its peers at each size",
            Load::Updates => {
                "Updates of hot rows: millpond's own size, beside its peers at each size"
            }
        },
        x: axis("Connections at the server", &[1.0, 4.0, 16.0, 64.0, 256.0], true),
        y: axis("Throughput, of the best peer's", &[0.0, 0.5, 1.0, 1.5, 2.0], false),
        series: Contender::ALL.into_iter().zip([BLUE, ORANGE, GREEN]).map(series).collect(),
        panels: cases.iter().filter(|case| case.load == load).map(panel).collect(),
    };
    chart.save(&format!("{}.svg", load.name()));
}
