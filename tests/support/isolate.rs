//! Gives a test a process of its own.

use std::io::{Read, Seek};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, thread};

use super::WATCHDOG;

const IN_CHILD: &str = "MILLPOND_TEST_IN_CHILD";

/// Runs the calling test again, alone in a child process, and calls `body` only there.
#[track_caller]
pub fn isolated(body: impl FnOnce()) {
    if env::var_os(IN_CHILD).is_some() {
        return body();
    }
    let test = thread::current().name().expect("the harness names a test's thread").to_owned();
    let mut transcript = tempfile::tempfile().unwrap();
    let mut child = Command::new(env::current_exe().unwrap())
        .args([&test, "--exact", "--include-ignored", "--nocapture"])
        .env(IN_CHILD, "1")
        .env_remove("RUST_MIN_STACK")
        .stdout(transcript.try_clone().unwrap())
        .stderr(transcript.try_clone().unwrap())
        .spawn()
        .unwrap();

    // Longer than the child's own watchdogs, whose messages say more.
    let give_up = Instant::now() + 10 * WATCHDOG;
    while child.try_wait().unwrap().is_none() {
        if Instant::now() > give_up {
            child.kill().unwrap();
        }
        thread::sleep(Duration::from_millis(2));
    }
    let status = child.wait().unwrap();

    let mut output = String::new();
    transcript.rewind().unwrap();
    transcript.read_to_string(&mut output).unwrap();
    print!("{output}");
    assert!(status.success(), "the child process failed: {status}");
    assert!(output.contains("running 1 test"), "the child process did not find {test}");
}
