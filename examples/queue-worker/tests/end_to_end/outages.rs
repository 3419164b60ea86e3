//! A Redis that refuses results, closes connections, restarts and fails over.

use std::fs;

use redis::TypedCommands;
use rustix::process::Signal;

use crate::support::{Broker, until};

/// Each connection to Redis, with its last command.
fn clients(broker: &Broker) -> String {
    redis::cmd("CLIENT").arg("LIST").query(&mut broker.redis()).unwrap()
}

#[test]
fn a_message_stays_pending_until_its_result_can_be_stored() {
    let broker = Broker::start();
    broker.redis().set("results", "not a hash").unwrap();
    let expected = broker.send_files(10);

    let worker = broker.worker("worker", &["--threads", "1"]);
    until("two messages to be taken", || broker.pending().len() >= 2);
    until("several tries", || worker.has_logged("retry_in=400ms"));
    assert!(worker.has_logged("cannot store a result") && worker.has_logged("WRONGTYPE"));
    // Two for each thread, and the rest are left for other workers.
    assert_eq!(broker.pending().len(), 2);

    broker.redis().del("results").unwrap();
    assert_eq!(broker.wait_for_results(10), expected);
}

#[test]
fn a_worker_that_stops_with_a_result_unstored_fails_and_leaves_the_message_pending() {
    let broker = Broker::start();
    broker.redis().set("results", "not a hash").unwrap();
    broker.send_files(1);

    let mut worker = broker.worker("worker", &[]);
    until("the store to fail", || worker.has_logged("cannot store a result"));
    worker.signal(Signal::TERM);
    assert!(!worker.exit_status().success());
    assert!(worker.has_logged("stay pending"));
    assert_eq!(broker.pending().len(), 1);
}

#[test]
fn a_restart_of_redis_loses_no_message_and_no_result() {
    let mut broker = Broker::start();
    let mut expected = broker.send_files(2);
    let (gate, gated) = broker.send_gated(1);
    expected.extend(gated);

    let worker = broker.worker("worker", &["--threads", "2"]);
    until("two results, and a job at the gate", || {
        broker.results().len() == 2 && broker.pending().len() == 1
    });
    broker.kill();
    until("the worker to miss Redis", || worker.has_logged("cannot take a message"));
    until("the job to end meanwhile", || {
        gate.open();
        worker.has_logged("cannot store a result")
    });

    broker.start_again();
    assert_eq!(broker.redis().xlen("jobs").unwrap(), 3);
    expected.extend(broker.send_files(2));
    assert_eq!(broker.wait_for_results(5), expected);
    assert!(worker.has_logged("taking messages again"));
}

#[test]
fn after_a_failover_results_go_to_the_new_primary() {
    let mut former = Broker::start();
    let mut expected = former.send_files(1);
    let (gate, gated) = former.send_gated(1);
    expected.extend(gated);
    let worker = former.worker("worker", &["--reclaim-after", "1h"]);
    until("a result, and a job at the gate", || {
        former.results().len() == 1 && former.pending().len() == 1
    });

    let primary = former.fail_over();
    until("the former primary to refuse the result", || {
        gate.open();
        worker.has_logged("cannot store a result")
    });
    expected.extend(primary.send_files(2));
    assert_eq!(primary.wait_for_results(4), expected);
}

#[test]
fn a_worker_joins_again_if_redis_comes_back_empty() {
    let mut broker = Broker::start();
    broker.send_files(1);
    let worker = broker.worker("worker", &[]);
    broker.wait_for_results(1);

    broker.kill();
    fs::remove_dir_all(broker.path("target/redis")).unwrap();
    broker.start_again();
    let expected = broker.send_files(3);
    assert_eq!(broker.wait_for_results(3), expected);
    assert!(worker.has_logged("lost the consumer group"));
}

#[test]
fn a_connection_that_redis_closed_as_idle_is_opened_again() {
    let broker = Broker::start();
    let mut expected = broker.send_files(1);
    let _worker = broker.worker("worker", &[]);
    broker.wait_for_results(1);

    let has_receipts_connection = || clients(&broker).contains("cmd=xack");
    let set_timeout = |seconds| {
        redis::cmd("CONFIG").arg(&["SET", "timeout", seconds]).exec(&mut broker.redis()).unwrap();
    };
    assert!(has_receipts_connection());
    set_timeout("1");
    until("Redis to close that connection", || !has_receipts_connection());
    set_timeout("0");

    expected.extend(broker.send_files(2));
    assert_eq!(broker.wait_for_results(3), expected);
}

#[test]
fn a_worker_stops_on_sigterm_while_redis_is_down() {
    let mut broker = Broker::start();
    let mut worker = broker.worker("worker", &[]);
    until("the worker to wait for a message", || clients(&broker).contains("cmd=xreadgroup"));

    broker.kill();
    until("the worker to miss Redis", || worker.has_logged("cannot take a message"));
    worker.signal(Signal::TERM);
    assert!(worker.exit_status().success());
}

#[test]
fn a_worker_that_cannot_reach_redis_at_the_start_says_so_and_fails() {
    let mut broker = Broker::start();
    broker.kill();

    let mut worker = broker.worker("worker", &[]);
    assert!(!worker.exit_status().success());
    assert!(worker.has_logged("cannot join the consumer group"));
}
