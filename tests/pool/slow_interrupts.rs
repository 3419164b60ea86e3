//! Interrupts that block, and blocking calls that no interrupt breaks.

use std::thread;
use std::time::{Duration, Instant};

use millpond::{JobHandle, ThreadPool, current};
use tokio::runtime::{self, Handle};

use crate::fixtures::{MOMENT, ids, value};
use crate::support::{Gate, Journal, block_on, fixed, terminate, wait_until};

/// Submits a job that is held at `body` inside `interruptible`, and returns once it is there.
fn blocked(
    pool: &ThreadPool,
    body: &Gate,
    interrupt: impl FnMut() + Send + 'static,
) -> JobHandle<()> {
    let (pass, arrivals) = (body.job(), body.arrivals());
    let job = pool.submit(|| current::interruptible(interrupt, pass).unwrap());
    body.wait_for(arrivals + 1);
    job
}

#[test]
fn a_graceful_shutdown_returns_while_interrupts_block_and_reaches_the_other_jobs() {
    let (pool, body, interrupt, returned) = (fixed(6), Gate::new(), Gate::new(), Journal::new());
    // In turns, so that a stuck one comes first in whichever order they are called.
    let pairs = [(); 3].map(|()| {
        let (pass, note, breakable) = (interrupt.job(), returned.job(()), Gate::new());
        let stuck = blocked(&pool, &body, move || (pass(), note()).1);
        (stuck, blocked(&pool, &breakable.clone(), move || breakable.open()))
    });
    let report = block_on(pool.shutdown_gracefully(2 * MOMENT, 2 * MOMENT));
    assert!(!report.terminated);
    for (stuck, innocent) in pairs {
        assert!(ids(&report.stuck).contains(&stuck.id()));
        value(innocent);
    }
    interrupt.wait_for(3);
    assert_eq!(returned.entries(), []);
    interrupt.open();
    body.open();
    terminate(&pool);
}

#[test]
fn a_graceful_shutdown_without_grace_gives_an_interrupt_50_ms() {
    let (pool, gate) = (fixed(1), Gate::new());
    let _job = blocked(&pool, &gate, gate.job());
    let start = Instant::now();
    block_on(pool.shutdown_gracefully(Duration::ZERO, Duration::ZERO));
    assert!(start.elapsed() >= Duration::from_millis(50));
    gate.open();
}

#[test]
fn interrupts_on_helpers_are_in_the_runtime_of_their_own_job() {
    let (pool, gate) = (fixed(2), Gate::new());
    let jobs = [(); 2].map(|()| {
        let (runtime, calls) = (runtime::Builder::new_current_thread().build(), Journal::new());
        let (runtime, note) = (runtime.unwrap(), calls.clone());
        let _entered = runtime.enter();
        let look = || (thread::current().id(), Handle::try_current().ok().map(|it| it.id()));
        drop(blocked(&pool, &gate, move || note.push(look())));
        (runtime, calls)
    });
    block_on(pool.shutdown_gracefully(Duration::ZERO, Duration::ZERO));
    for (runtime, calls) in jobs {
        wait_until("the interrupt repeats", || calls.entries().len() >= 3);
        for (thread, seen) in calls.entries() {
            assert_ne!(thread, thread::current().id());
            assert_eq!(seen, Some(runtime.handle().id()));
        }
    }
    gate.open();
}

#[test]
fn the_gaps_between_interrupts_double() {
    let (pool, gate, calls) = (fixed(1), Gate::new(), Journal::new());
    let job = blocked(&pool, &gate, calls.job(()));
    let start = Instant::now();
    job.cancel();
    // Six gaps from 2 ms on come to 126 ms, less an eighth for rounding.
    wait_until("it repeats", || calls.entries().len() >= 7);
    assert!(start.elapsed() >= Duration::from_millis(110));
    gate.open();
}

#[test]
fn cancelling_again_does_not_call_an_interrupt_that_is_in_progress() {
    let (pool, body, interrupt) = (fixed(1), Gate::new(), Gate::new());
    let job = blocked(&pool, &body, interrupt.job());
    block_on(pool.shutdown_gracefully(Duration::ZERO, Duration::ZERO));
    interrupt.wait_for(1);
    job.cancel();
    pool.shutdown_now();
    assert!(!block_on(pool.shutdown_gracefully(Duration::ZERO, Duration::ZERO)).terminated);
    assert_eq!(interrupt.arrivals(), 1);
    interrupt.open();
    body.open();
    terminate(&pool);
}
