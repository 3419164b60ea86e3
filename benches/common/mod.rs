//! What the benchmarks share: the pools under test, the rounds, and the tables and charts.

// Each benchmark uses its own subset.
#![allow(dead_code)]

pub mod chart;
pub mod compute;
pub mod contender;
pub mod report;
pub mod rounds;
pub mod timeline;

use std::num::NonZero;
use std::{env, process, thread};

pub fn cpus() -> usize {
    thread::available_parallelism().map_or(1, NonZero::get)
}

/// The rows that the command line asks for, as in `cargo bench --bench offload -- trickle`.
pub struct Filter(Vec<String>);

impl Filter {
    /// Exits under `cargo test --all-targets`, which runs benchmarks unoptimised.
    pub fn from_args() -> Self {
        let (flags, words): (Vec<_>, _) = env::args().skip(1).partition(|a| a.starts_with("--"));
        if !flags.iter().any(|flag| flag == "--bench") {
            process::exit(0);
        }
        Self(words)
    }

    /// True if there is no filter, or `row` contains one of its words.
    pub fn keeps(&self, row: &str) -> bool {
        self.0.is_empty() || self.0.iter().any(|word| row.contains(word))
    }
}
