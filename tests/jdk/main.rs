//! Replays what Java's `ThreadPoolExecutor` did, step by step. README.md describes the traces.

mod replay;
#[path = "../support/mod.rs"]
mod support;

use std::{env, fs};

use replay::Replay;

/// Plays every script in `traces`, and gives their number.
fn play(traces: &str) -> usize {
    let mut scripts = 0;
    let mut lines = traces.lines().peekable();
    while let Some(header) = lines.next() {
        let mut replay = Replay::new(header);
        while let Some(line) = lines.next_if(|line| !line.starts_with("pool ")) {
            replay.check(line);
        }
        replay.finish();
        scripts += 1;
    }
    scripts
}

#[test]
fn every_step_matches_the_jdk() {
    match env::var_os("MILLPOND_JDK_TRACES") {
        None => assert_eq!(play(include_str!("traces.txt")), 100),
        Some(path) => {
            let scripts = play(&fs::read_to_string(&path).expect("a readable trace file"));
            assert_ne!(scripts, 0, "{path:?} holds no scripts");
        }
    }
}

#[test]
#[should_panic(expected = "the result differs")]
fn a_step_that_does_not_match_is_caught() {
    play(
        "pool seed=0 core=1 max=1 queue=0 policy=abort\n\
         prestart -> false | threads=1 largest=1 queued=0 finished=0 running=- terminated=false",
    );
}
