//! Waits that fail the test instead of hanging it.

use std::fmt::Debug;
use std::pin::pin;
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::{Duration, Instant};

use millpond::{ErrorKind, JobError, ThreadPool};

use super::checked_stats;

/// How long any wait may last. Only a failing test gets this far.
/// Building with `IMPATIENT` set shortens it, for mutation testing.
pub const WATCHDOG: Duration =
    Duration::from_secs(if option_env!("IMPATIENT").is_some() { 5 } else { 30 });

/// A time that never comes during a test.
pub const HOUR: Duration = Duration::from_secs(3600);

/// Polls until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, condition: impl FnMut() -> bool) {
    assert!(eventually(condition), "timed out waiting until {what}");
}

/// Polls until `read` gives `expected`, and shows the last reading if it never does.
#[track_caller]
pub fn wait_for_eq<T: PartialEq + Debug>(mut read: impl FnMut() -> T, expected: T) {
    if !eventually(|| read() == expected) {
        panic!("timed out waiting for {expected:?}, last saw {:?}", read());
    }
}

fn eventually(mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > WATCHDOG {
            return false;
        }
        thread::sleep(Duration::from_micros(200));
    }
    true
}

/// Drives `future` with no runtime. It polls again only when woken, so a lost wake-up fails.
#[track_caller]
pub fn block_on<F: Future>(future: F) -> F::Output {
    struct Signal(Sender<()>);

    impl Wake for Signal {
        fn wake(self: Arc<Self>) {
            // A wake-up may outlive the future.
            let _ = self.0.send(());
        }
    }

    let (sender, woken) = mpsc::channel();
    let waker = Waker::from(Arc::new(Signal(sender)));
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        woken.recv_timeout(WATCHDOG).expect("the future was never woken");
    }
}

/// Drives a future that must fail, and gives the reason.
#[track_caller]
pub fn error_kind<T>(future: impl Future<Output = Result<T, JobError>>) -> ErrorKind {
    match block_on(future) {
        Ok(_) => panic!("expected an error, but the future succeeded"),
        Err(error) => error.kind(),
    }
}

/// Shuts `pool` down, waits for it to terminate and checks that nothing is left in it.
#[track_caller]
pub fn terminate(pool: &ThreadPool) {
    pool.shutdown();
    let terminated = pool.blocking_await_termination(Some(WATCHDOG));
    let stats = checked_stats(pool);
    assert!(terminated, "the pool never terminated: {stats:?}");
    assert_eq!((stats.threads, stats.active, stats.queued, stats.waiting), (0, 0, 0, 0));
}
