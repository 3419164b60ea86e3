//! Messages that are malformed, that fail, that hang, and that are trimmed.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::{fs, iter};

use redis::TypedCommands;
use redis::streams::StreamMaxlen;
use rustix::process::Signal;
use sha2::{Digest, Sha256};

use crate::support::{Broker, Gate, until};

/// Takes every message, as a worker that then dies.
fn leave_all_pending(broker: &Broker) {
    broker.redis().xgroup_create("jobs", "workers", 0).unwrap();
    let mut take = redis::cmd("XREADGROUP");
    take.arg(&["GROUP", "workers", "dead", "STREAMS", "jobs", ">"]);
    take.exec(&mut broker.redis()).unwrap();
}

#[test]
fn a_bad_message_is_acknowledged_with_its_error() {
    type Fields<'a> = &'a [(&'a [u8], &'a [u8])];
    let cases: [(Fields, &str); 7] = [
        (&[(b"\xff\xfe", b"x")], r"the field name `\xff\xfe` is not UTF-8"),
        (&[(b"path", b"/dev/null"), (b"\xff", b"")], r"the field name `\xff` is not UTF-8"),
        (&[(b"pth", b"/dev/null")], "the message has no `path` field"),
        (&[(b"path", b"a"), (b"path", b"b")], "the message has more than one `path` field"),
        (&[(b"path", b"missing")], "missing: No such file"),
        (&[(b"path", b".")], ".: Is a directory"),
        (&[(b"path", b"a\0b")], "a\0b: Invalid argument"),
    ];
    for protocol in ["resp2", "resp3"] {
        let mut broker = Broker::start();
        broker.url += &format!("/?protocol={protocol}");
        let ids = cases.map(|(fields, _)| broker.send_fields(fields));

        let _worker = broker.worker("worker", &[]);
        let results = broker.wait_for_results(cases.len());
        for (id, (_, cause)) in ids.iter().zip(cases) {
            assert!(results[id].starts_with(&format!("error: {cause}")), "{:?}", results[id]);
        }
    }
}

#[test]
fn a_bad_message_that_another_worker_left_gets_its_error_too() {
    let broker = Broker::start();
    let id = broker.send_fields(&[(b"\xff", b"x")]);
    leave_all_pending(&broker);
    assert_eq!(broker.pending().len(), 1);

    let _worker = broker.worker("worker", &["--reclaim-after", "100ms"]);
    assert_eq!(broker.wait_for_results(1)[&id], r"error: the field name `\xff` is not UTF-8");
}

#[test]
fn pending_messages_that_were_trimmed_are_logged_and_hold_up_no_other() {
    for protocol in ["resp2", "resp3"] {
        let mut broker = Broker::start();
        broker.url += &format!("/?protocol={protocol}");
        let trimmed = [(); 40].map(|()| broker.send("/dev/null".as_ref()));
        let live = broker.send_files(1);
        leave_all_pending(&broker);
        broker.redis().xtrim("jobs", StreamMaxlen::Equals(1)).unwrap();
        until("all to be abandoned", || {
            broker.pending().iter().all(|it| it.last_delivered_ms > 100)
        });

        let mut monitor = broker.redis();
        redis::cmd("MONITOR").exec(&mut monitor).unwrap();
        let worker = broker.worker("worker", &["--reclaim-after", "100ms"]);
        assert_eq!(broker.wait_for_results(1), live);
        for id in trimmed {
            assert!(worker.has_logged(&format!("trimmed from the stream, and is lost id={id:?}")));
        }
        // The only command that waits comes after the live message is taken.
        let claim_of_live = live.keys().next().unwrap();
        let commands = iter::repeat_with(|| format!("{:?}", monitor.recv_response().unwrap()));
        let mut earlier = commands.take_while(|command| !command.contains(claim_of_live));
        assert_eq!(earlier.find(|command| command.contains("XREADGROUP")), None);
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "the file system may refuse the name")]
fn a_path_need_not_be_utf8() {
    let broker = Broker::start();
    let path = broker.path(OsStr::from_bytes(b"caf\xe9"));
    fs::write(&path, "menu").unwrap();
    let id = broker.send(&path);

    let _worker = broker.worker("worker", &[]);
    assert_eq!(broker.wait_for_results(1)[&id], hex::encode(Sha256::digest("menu")));
}

#[test]
fn pipes_that_hang_every_thread_are_named_cancelled_and_given_up() {
    let broker = Broker::start();
    let pipes = ["a", "b", "c", "d"].map(|name| Gate::new(broker.path(name)));
    let ids = pipes.each_ref().map(|pipe| broker.send(&pipe.0));
    let sound = broker.send_files(3);

    let limits = "--stuck-after 100ms --run-limit 1s --reclaim-after 1s --max-deliveries 2";
    let mut worker = broker.worker("worker", &limits.split(' ').collect::<Vec<_>>());
    let mut results = broker.wait_for_results(7);
    // It exits cleanly only if no thread is still held.
    worker.signal(Signal::TERM);
    assert!(worker.exit_status().success());

    let log = worker.log();
    let lines = |first: &str, second: &str| {
        log.lines().filter(|line| line.contains(first) && line.contains(second)).count()
    };
    for (id, pipe) in ids.iter().zip(&pipes) {
        assert_eq!(results.remove(id).unwrap(), "error: not finished in 2 deliveries");
        assert!(lines("WARN millpond", &format!("{id} {}", pipe.0.display())) > 0, "{log}");
        assert_eq!(lines("cancelled, by the run limit", &format!("{id:?}")), 2, "{log}");
    }
    assert_eq!(results, sound);
}

#[test]
fn a_message_whose_workers_keep_dying_is_given_up_unless_one_stored_its_result() {
    let broker = Broker::start();
    let gate = Gate::new(broker.path("gate"));
    let (lost, stored) = (broker.send(&gate.0), broker.send(&gate.0));

    let doomed = broker.worker("doomed", &[]);
    until("both messages to be taken", || broker.pending().len() == 2);
    drop(doomed);
    broker.redis().hset("results", &stored, "a digest").unwrap();

    let _next = broker.worker("next", &["--reclaim-after", "100ms", "--max-deliveries", "1"]);
    let results = broker.wait_for_results(2);
    assert_eq!(results[&lost], "error: not finished in 1 deliveries");
    assert_eq!(results[&stored], "a digest");
}

#[test]
fn a_path_cannot_forge_a_line_of_the_log() {
    let broker = Broker::start();
    let gate = Gate::new(broker.path("a\nforged \x1b[31m"));
    broker.send(&gate.0);

    let worker = broker.worker("worker", &["--stuck-after", "100ms"]);
    until("the warning", || worker.has_logged("forged"));
    assert!(worker.has_logged(r"a\nforged \u{1b}[31m"), "{}", worker.log());
}
