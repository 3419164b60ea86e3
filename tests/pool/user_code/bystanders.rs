//! What must go on while some other piece of user code is blocked.

use std::sync::mpsc;
use std::time::Duration;

use millpond::{ErrorKind, ThreadPool, current};

use crate::fixtures::ending;
use crate::support::{Gate, WATCHDOG, block_on, fixed, wait_until};

const SOON: Duration = Duration::from_millis(2);

/// Tries each of the pool's clocks, and another pool's, and then shuts it down.
pub fn assert_they_go_on(pool: &ThreadPool) {
    // The blocked code may hold a thread, and the place that planted it others.
    pool.reconfigure(|config| (config.core_threads, config.max_threads) = (8, 8)).unwrap();
    for pool in [pool, &fixed(2)] {
        let endings = [deadline(pool), interrupt(pool), ending(pool.schedule(SOON, || ()))];
        let expected = [Err(ErrorKind::Expired), Ok(()), Ok(())];
        for (ending, expected) in endings.into_iter().zip(expected) {
            let was_refused = ending == Err(ErrorKind::ShutDown) && pool.is_shutdown();
            assert!(ending == expected || was_refused, "{endings:?}");
        }
    }
    assert!(!block_on(pool.await_termination_timeout(SOON)) || pool.is_terminated());
    assert!(!block_on(pool.shutdown_gracefully(SOON, SOON)).terminated || pool.is_terminated());
}

/// A job that only its deadline can end, since it is in line behind one that is held.
fn deadline(pool: &ThreadPool) -> Result<(), ErrorKind> {
    let (lane, gate) = (pool.lane(1, 1), Gate::new());
    let _ahead = lane.force_submit(gate.job());
    let ending = ending(lane.job().start_within(SOON).force_submit(|| ()));
    gate.open();
    ending
}

/// A job that only a repeated interrupt can end.
fn interrupt(pool: &ThreadPool) -> Result<(), ErrorKind> {
    let ((interrupt, calls), started) = (mpsc::channel(), Gate::new());
    started.open();
    let body = started.then(move || (0..3).for_each(|_| calls.recv_timeout(WATCHDOG).unwrap()));
    let interrupt = move || _ = interrupt.send(());
    let job = pool.force_submit(|| current::interruptible(interrupt, body).unwrap());
    wait_until("it starts or is refused", || started.arrivals() == 1 || job.is_finished());
    job.cancel();
    ending(job)
}
