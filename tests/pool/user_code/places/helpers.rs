//! User code that a clock sets off.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::Context;
use std::thread;
use std::time::Duration;

use millpond::current;

use super::{Ending, Trap, before_opening, one_thread};
use crate::fixtures::{MOMENT, ending};
use crate::support::{Gate, HOUR, block_on};

/// As `park`, for a future whose time may run out before its first poll on a slow machine.
fn park_in_time<F: Future>(trap: &Trap, make: impl Fn() -> F) -> impl Future<Output = F::Output> {
    loop {
        let mut future = Box::pin(make());
        if future.as_mut().poll(&mut Context::from_waker(&trap.waker())).is_pending() {
            return future;
        }
    }
}

pub fn a_repeated_interrupt(trap: &Trap) -> Ending {
    let (fire, is_repeat) = (trap.closure(), AtomicBool::new(false));
    super::cancel_with(trap, move || _ = is_repeat.swap(true, SeqCst).then(&fire))
}

pub fn an_interrupt_at_a_run_limit(trap: &Trap) -> Ending {
    let pool = trap.pool(one_thread());
    loop {
        let same = trap.clone();
        let job = move || current::interruptible(same.closure(), || same.wait_until_fired());
        // On a slow machine the limit can pass before `interruptible` begins.
        if ending(pool.job().cancel_after_running(MOMENT).submit(job))?.is_ok() {
            return Ok(());
        }
    }
}

pub fn an_interrupt_at_a_graceful_shutdown(trap: &Trap) -> Ending {
    let (pool, gate) = (trap.pool(one_thread()), Gate::new());
    let (interrupt, body) = (trap.closure(), gate.job());
    let job = pool.submit(|| current::interruptible(interrupt, body).unwrap());
    gate.wait_for(1);
    block_on(pool.shutdown_gracefully(Duration::ZERO, Duration::ZERO));
    trap.wait_until_fired();
    gate.open();
    ending(job)
}

pub fn the_destructor_of_an_interrupt(trap: &Trap) -> Ending {
    let capture = trap.on_drop();
    let job = || current::interruptible(move || _ = &capture, || current::token().cancel());
    ending(trap.pool(one_thread()).submit(|| _ = job()))
}

pub fn the_waker_of_a_timeout(trap: &Trap) -> Ending {
    let pool = trap.pool(one_thread());
    let timeout = park_in_time(trap, || pool.await_termination_timeout(MOMENT));
    trap.wait_until_fired();
    block_on(timeout);
    ending(pool.submit(|| ()))
}

pub fn the_waker_of_an_expired_job(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(one_thread());
    let job = park_in_time(trap, || pool.job().start_within(MOMENT).submit(|| ()));
    trap.wait_until_fired();
    gate.open();
    ending(job)
}

pub fn the_factory_for_a_due_schedule(trap: &Trap) -> Ending {
    let fire = trap.closure();
    let builder = one_thread().thread_factory(move |thread, main| {
        fire();
        thread.spawn(main)
    });
    ending(trap.pool(builder).schedule(MOMENT, || ()))
}

pub fn the_destructor_of_a_schedule_at_shutdown(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(one_thread());
    let [job, next] = [trap.on_drop(), trap.on_drop()].map(|it| pool.schedule(HOUR, it.job()));
    pool.shutdown();
    ending(next).unwrap_err();
    before_opening(&gate, job)
}

pub fn the_destructor_of_a_shed_job(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(one_thread().shed_load(MOMENT / 4, MOMENT));
    pool.execute(|| thread::sleep(MOMENT)).unwrap();
    let job = pool.submit(trap.on_drop().job());
    thread::sleep(MOMENT);
    gate.open();
    ending(job)
}
