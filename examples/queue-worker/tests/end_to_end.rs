//! Runs the real binary against a real `redis-server`, which must be on the `PATH`.

mod support;

use std::collections::HashMap;
use std::fs;
use std::process::Command;

use rustix::process::Signal;
use sha2::{Digest, Sha256};
use support::{Broker, Gate, until};

/// Message ids, each with the result that it should get.
type Expected = HashMap<String, String>;

fn send_files(broker: &mut Broker, count: usize) -> Expected {
    let send = |n| {
        let (path, content) = (broker.path(&format!("file-{n}")), format!("{n} ").repeat(n * 1000));
        fs::write(&path, &content).unwrap();
        (broker.send("path", &path), hex::encode(Sha256::digest(content)))
    };
    (0..count).map(send).collect()
}

fn send_gated(broker: &mut Broker, count: usize) -> (Gate, Expected) {
    let gate = Gate::new(broker.path("gate"));
    let send = |_| (broker.send("path", &gate.0), hex::encode(Sha256::digest("")));
    let expected = (0..count).map(send).collect();
    (gate, expected)
}

#[test]
fn every_message_is_done_though_a_worker_is_killed() {
    let options = ["--threads", "2", "--reclaim-after", "1s"];
    let mut broker = Broker::start();
    let (gate, mut expected) = send_gated(&mut broker, 2);
    expected.extend(send_files(&mut broker, 50));

    let mut doomed = broker.worker("doomed", &options);
    until("two jobs at the gate", || broker.pending().len() == 2);
    let survivor = broker.worker("survivor", &options);
    until("both workers to have work", || {
        !broker.results().is_empty() || survivor.has_logged("reclaimed")
    });
    doomed.signal(Signal::KILL);
    doomed.exit_status();

    until("every result, and nothing pending", || {
        gate.open();
        broker.results().len() == expected.len() && broker.pending().is_empty()
    });
    assert_eq!(broker.results(), expected);
    assert!(survivor.has_logged("reclaimed a message"));
}

#[test]
fn a_worker_takes_only_what_it_has_threads_for_and_finishes_that_on_sigterm() {
    let mut broker = Broker::start();
    let (gate, expected) = send_gated(&mut broker, 2);
    send_files(&mut broker, 10);

    let mut worker = broker.worker("worker", &["--threads", "2", "--drain", "1m"]);
    until("two jobs at the gate", || broker.pending().len() == 2);
    worker.signal(Signal::TERM);
    until("the drain to begin", || worker.has_logged("draining"));
    assert_eq!(broker.results(), Expected::new());

    until("both results", || {
        gate.open();
        broker.results().len() >= 2
    });
    assert!(worker.exit_status().success());
    assert_eq!(broker.results(), expected);
    assert_eq!(broker.pending().len(), 0);
}

#[test]
fn a_job_that_outlasts_the_drain_is_left_for_another_worker() {
    let mut broker = Broker::start();
    broker.send("path", "/dev/zero".as_ref());

    let mut worker = broker.worker("worker", &["--drain", "0s"]);
    until("the endless job to be taken", || broker.pending().len() == 1);
    worker.signal(Signal::TERM);

    assert!(worker.exit_status().success());
    assert_eq!(broker.results(), Expected::new());
    assert_eq!(broker.pending().len(), 1);
    assert!(worker.has_logged("left a message for another worker"));
}

#[test]
fn a_long_job_keeps_its_claim() {
    let mut broker = Broker::start();
    let _gate = send_gated(&mut broker, 1);
    // With its one thread taken it reclaims nothing, so only a renewal can reset the idle time.
    let _worker = broker.worker("worker", &["--threads", "1", "--reclaim-after", "1s"]);

    let mut longest_idle = 0;
    until("the idle time to fall", || {
        let idle = broker.pending().first().map_or(0, |message| message.last_delivered_ms);
        longest_idle = longest_idle.max(idle);
        idle < longest_idle
    });
    assert_eq!(broker.pending()[0].times_delivered, 1);
}

#[test]
fn a_bad_message_is_acknowledged_with_its_error() {
    let mut broker = Broker::start();
    let missing = broker.path("missing");
    let (unreadable, misspelt) = (broker.send("path", &missing), broker.send("pth", &missing));

    let _worker = broker.worker("worker", &[]);
    until("both results", || broker.results().len() == 2);
    let results = broker.results();
    assert!(results[&unreadable].contains("missing: No such file"), "{results:?}");
    assert_eq!(results[&misspelt], "error: the message has no `path` field");
    assert_eq!(broker.pending().len(), 0);
}

#[test]
fn a_worker_that_loses_redis_says_so_and_fails() {
    let mut broker = Broker::start();
    send_files(&mut broker, 1);
    let mut worker = broker.worker("worker", &[]);
    until("the result", || broker.results().len() == 1);

    broker.server.signal(Signal::KILL);
    assert!(!worker.exit_status().success());
    assert!(worker.has_logged("stopped taking messages"));
}

#[test]
fn the_redis_url_is_required() {
    let output = Command::new(env!("CARGO_BIN_EXE_queue-worker")).output().unwrap();
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("<REDIS_URL>"));
}
