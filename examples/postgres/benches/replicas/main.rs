//! Separate processes share one PostgreSQL, through millpond and through its peers. It takes about
//! three minutes. An argument such as `reads` or `updates-4` runs only those cases.

// The library's own benchmarks use the rest of it.
#[allow(dead_code)]
#[path = "../../../../benches/common/chart.rs"]
mod chart;
mod contender;
mod replica;
mod report;
mod trial;

use std::env;

use anyhow::Result;
use postgres_example::db;
use postgres_example::server::Server;

use self::contender::Contender;
use self::replica::{Load, Plan};
use self::report::Case;

/// For each process.
const GENEROUS_LIMIT: usize = 64;
const HAND_PICKED: [usize; 5] = [1, 2, 4, 8, 16];
const PROCESSES: [usize; 2] = [1, 4];

fn main() -> Result<()> {
    if let Some(plan) = Plan::from_env() {
        return replica::run(plan);
    }
    let filter = env::args().skip(1).find(|arg| !arg.starts_with('-')).unwrap_or_default();
    let server = Server::start(PROCESSES[1] * GENEROUS_LIMIT + 10)?;
    db::create_accounts(&mut server.connect()?)?;
    // Or the first commits would wait for all that `initdb` has left unwritten.
    rustix::fs::sync();

    let mut cases = Vec::new();
    for (load, processes) in Load::ALL.into_iter().flat_map(|load| PROCESSES.map(|n| (load, n))) {
        if !format!("{}-{processes}", load.name()).contains(&filter) {
            continue;
        }
        let peers = |limit| Contender::PEERS.map(|peer| (peer, limit));
        let entries = (HAND_PICKED.into_iter().chain([GENEROUS_LIMIT]).flat_map(peers))
            .chain([(Contender::Millpond, GENEROUS_LIMIT)]);
        let run =
            |(contender, limit)| trial::run(&server, Plan { contender, limit, load }, processes);
        cases.push(Case { load, processes, trials: entries.map(run).collect::<Result<_>>()? });
    }
    anyhow::ensure!(!cases.is_empty(), "no case has `{filter}` in its name, such as `reads-1`");
    report::print_table(&cases);
    if filter.is_empty() {
        Load::ALL.into_iter().for_each(|load| report::draw(load, &cases));
    }
    Ok(())
}
