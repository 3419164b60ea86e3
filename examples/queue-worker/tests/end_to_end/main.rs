//! Runs the real binary against a real `redis-server`, which must be on the `PATH`.

mod bad_messages;
mod outages;
mod support;

use std::process::Command;

use rustix::process::Signal;
use support::{Broker, Expected, until};

#[test]
fn every_message_is_done_though_a_worker_is_killed() {
    let options = ["--threads", "2", "--reclaim-after", "1s"];
    let broker = Broker::start();
    let (gate, mut expected) = broker.send_gated(2);
    expected.extend(broker.send_files(50));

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
    let broker = Broker::start();
    let (gate, expected) = broker.send_gated(2);
    broker.send_files(10);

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
    let broker = Broker::start();
    broker.send("/dev/zero".as_ref());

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
    let broker = Broker::start();
    let _gate = broker.send_gated(1);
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
fn the_redis_url_is_required() {
    let output = Command::new(env!("CARGO_BIN_EXE_queue-worker")).output().unwrap();
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("<REDIS_URL>"));
}
