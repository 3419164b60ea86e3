//! Many threads and runtimes do everything at random to one short-lived pool after another, and a
//! ledger checks that each job ran once or said why not.
//!
//! ```text
//! cargo test --test soak                                     # three seconds
//! SOAK_SECONDS=60 SOAK_SEED=7 cargo test --release --test soak
//! SOAK_JOBS=100_000_000 cargo test --release --test soak
//! ```
//!
//! With both limits set, the first one reached ends the run. A seed fixes each pool's settings and
//! each client's dice, but not how the OS interleaves them.

mod client;
mod database;
mod faults;
mod job;
mod lanes;
mod ledger;
mod life;
#[path = "../support/mod.rs"]
mod support;
mod watchdog;

use std::io::{self, Write};
use std::time::{Duration, Instant};
use std::{env, fmt, thread};

use ledger::Tally;
use peak_alloc::PeakAlloc;
use watchdog::Watchdog;

// Threads and memory are counted for the whole process, so this binary has no other test.
#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

/// What std, tokio and parking_lot set up on first use and then keep.
const HEAP_ALLOWANCE: usize = 64 * 1024;
const PROGRESS_EVERY: Duration = Duration::from_secs(10);

#[test]
fn every_job_runs_once_or_says_why_not_and_nothing_leaks() {
    let seed = setting("SOAK_SEED").unwrap_or(1);
    let jobs = setting("SOAK_JOBS");
    let seconds = setting("SOAK_SECONDS").unwrap_or(if jobs.is_some() { u64::MAX } else { 3 });
    let (jobs, time) = (jobs.unwrap_or(u64::MAX), Duration::from_secs(seconds));

    let before = Footprint::now();
    let (start, mut next_progress) = (Instant::now(), PROGRESS_EVERY);
    let (mut tally, mut pools) = (Tally::default(), 0);
    let mut seeds = fastrand::Rng::with_seed(seed);
    let watchdog = Watchdog::install();
    while pools == 0 || (tally.total() < jobs && start.elapsed() < time) {
        pools += 1;
        // The first lives are all short, so that even a brief run sees many pools start and end.
        let life_span = 1 << seeds.u32(4..=(8 + pools / 16).min(17));
        match watchdog.supervise(seeds.fork(), life_span) {
            Ok(life) => tally += life,
            Err(report) => panic!("SOAK_SEED={seed} failed in pool {pools}: {report}"),
        }
        if start.elapsed() > next_progress {
            next_progress += PROGRESS_EVERY;
            say(format_args!("{:.0?}: {} jobs", start.elapsed(), tally.total()));
        }
    }
    let elapsed = start.elapsed();

    let after = Footprint::once_back_to(before);
    say(format_args!("seed {seed}: {} jobs, {pools} pools, {elapsed:.1?}\n{tally}", tally.total()));
    say(format_args!("before: {before}\nafter: {after}\npeak: {} bytes", HEAP.peak_usage()));
    assert!(after.is_back_to(before), "threads or memory leaked");
    assert_eq!(watchdog::first_failure(), None);
}

fn setting(name: &str) -> Option<u64> {
    let text = env::var(name).ok()?;
    let number = text.replace('_', "").parse();
    Some(number.unwrap_or_else(|_| panic!("{name} must be a whole number, not {text:?}")))
}

#[expect(clippy::explicit_write, reason = "the harness would hold `eprintln!` back, in memory")]
fn say(line: fmt::Arguments) {
    writeln!(io::stderr(), "{line}").unwrap();
}

#[derive(Clone, Copy)]
struct Footprint {
    /// `None` where the OS does not tell.
    threads: Option<usize>,
    heap: usize,
}

impl Footprint {
    fn now() -> Self {
        Self { threads: num_threads::num_threads().map(Into::into), heap: HEAP.current_usage() }
    }

    fn is_back_to(self, before: Self) -> bool {
        self.threads <= before.threads && self.heap <= before.heap + HEAP_ALLOWANCE
    }

    /// Helper threads leave a moment after their last use.
    fn once_back_to(before: Self) -> Self {
        let start = Instant::now();
        loop {
            let now = Self::now();
            if now.is_back_to(before) || start.elapsed() > watchdog::PATIENCE {
                return now;
            }
            thread::sleep(Duration::from_millis(5));
        }
    }
}

impl fmt::Display for Footprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes", self.heap)?;
        self.threads.map_or(Ok(()), |threads| write!(f, ", {threads} threads"))
    }
}
