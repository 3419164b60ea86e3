//! Each function plants the trap in one kind of user code, and makes the pool call it.

mod helpers;
mod lanes;
mod resources;

use std::panic::panic_any;
use std::pin::Pin;
use std::sync::Mutex;
use std::task::Context;

use millpond::{Builder, JobHandle, RejectionPolicy, current};

pub use self::helpers::*;
pub use self::lanes::*;
pub use self::resources::*;
use super::trap::{Ending, Trap};
use crate::fixtures::{MOMENT, ending, pending, woken, woken_ending};
use crate::support::{Gate, block_on};

fn one_thread() -> Builder {
    Builder::fixed(1)
}

fn no_queue() -> Builder {
    Builder::fixed(1).queue_capacity(0)
}

fn one_job(trap: &Trap, builder: Builder) -> Ending {
    ending(trap.pool(builder).submit(|| ()))
}

fn one_job_and_shutdown(trap: &Trap, builder: Builder) -> Ending {
    let pool = trap.pool(builder);
    let ending = ending(pool.submit(|| ()));
    pool.shutdown();
    ending
}

/// Waits for `job` while the pool is still busy, and then lets the pool go.
fn before_opening(gate: &Gate, job: JobHandle<()>) -> Ending {
    let ending = ending(job);
    gate.open();
    ending
}

/// Leaves `future` waiting with the trap as its waker.
fn park<F: Future>(trap: &Trap, future: F) -> Pin<Box<F>> {
    let mut future = Box::pin(future);
    assert!(future.as_mut().poll(&mut Context::from_waker(&trap.waker())).is_pending());
    future
}

pub fn a_job(trap: &Trap) -> Ending {
    ending(trap.pool(one_thread()).submit(trap.closure()))
}

pub fn a_job_run_by_its_caller(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(no_queue().rejection(RejectionPolicy::CallerRuns));
    before_opening(&gate, pool.submit(trap.closure()))
}

pub fn before_job(trap: &Trap) -> Ending {
    let fire = trap.closure();
    one_job(trap, one_thread().before_job(move |_| fire()))
}

pub fn after_job(trap: &Trap) -> Ending {
    let fire = trap.closure();
    one_job(trap, one_thread().after_job(move |_, _| fire()))
}

pub fn on_thread_start(trap: &Trap) -> Ending {
    one_job(trap, one_thread().on_thread_start(trap.closure()))
}

pub fn on_thread_stop(trap: &Trap) -> Ending {
    one_job(trap, Builder::elastic(1).keep_alive(MOMENT).on_thread_stop(trap.closure()))
}

pub fn on_shutdown(trap: &Trap) -> Ending {
    one_job_and_shutdown(trap, one_thread().on_shutdown(trap.closure()))
}

pub fn on_terminated(trap: &Trap) -> Ending {
    one_job_and_shutdown(trap, one_thread().on_terminated(trap.closure()))
}

pub fn the_policy(trap: &Trap) -> Ending {
    let fire = trap.closure();
    let policy = RejectionPolicy::custom(move |_job, _| {
        fire();
        Ok(())
    });
    let (pool, gate) = trap.busy_pool(no_queue().rejection(policy));
    before_opening(&gate, pool.submit(|| ()))
}

pub fn the_destructor_of_a_replaced_policy(trap: &Trap) -> Ending {
    let capture = Mutex::new(trap.on_drop());
    let policy = RejectionPolicy::custom(move |job, _| {
        let _ = &capture;
        Err(job)
    });
    let pool = trap.pool(one_thread().rejection(policy));
    pool.reconfigure(|config| config.rejection = RejectionPolicy::Abort).unwrap();
    ending(pool.submit(|| ()))
}

pub fn the_factory(trap: &Trap) -> Ending {
    let fire = trap.closure();
    let builder = one_thread().thread_factory(move |thread, main| {
        fire();
        thread.spawn(main)
    });
    one_job(trap, builder)
}

pub fn the_destructor_of_a_refused_job(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(no_queue());
    before_opening(&gate, pool.submit(trap.on_drop().job()))
}

pub fn the_destructor_of_a_cancelled_job(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(one_thread());
    let job = pool.submit(trap.on_drop().job());
    assert!(job.cancel());
    before_opening(&gate, job)
}

pub fn the_destructor_of_an_evicted_job(trap: &Trap) -> Ending {
    let builder = one_thread().queue_capacity(1).rejection(RejectionPolicy::DiscardOldest);
    let (pool, gate) = trap.busy_pool(builder);
    let job = pool.submit(trap.on_drop().job());
    pool.execute(|| ()).unwrap();
    before_opening(&gate, job)
}

pub fn the_destructor_of_an_expired_job(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(one_thread());
    before_opening(&gate, pool.job().start_within(MOMENT).submit(trap.on_drop().job()))
}

pub fn the_destructor_of_a_drained_job(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(one_thread());
    let job = pool.submit(trap.on_drop().job());
    pool.shutdown_now();
    before_opening(&gate, job)
}

pub fn the_destructor_of_a_waiter_at_shutdown(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(no_queue());
    let [waiter, next] = [trap.on_drop(), trap.on_drop()].map(|it| pending(pool.run(it.job())));
    pool.shutdown();
    gate.open();
    woken(next).unwrap_err();
    woken_ending(waiter)
}

/// Has a worker produce something that nobody reads, and gives the ending of the job behind it.
fn after_unread<T: Send + 'static>(
    trap: &Trap,
    job: impl FnOnce() -> T + Send + 'static,
) -> Ending {
    let (pool, gate) = trap.busy_pool(one_thread());
    drop(pool.submit(job));
    let next = pool.submit(|| ());
    gate.open();
    ending(next)
}

pub fn the_destructor_of_an_unread_result(trap: &Trap) -> Ending {
    let result = trap.on_drop();
    after_unread(trap, || result)
}

pub fn the_destructor_of_an_unread_payload(trap: &Trap) -> Ending {
    let payload = trap.on_drop();
    after_unread::<()>(trap, || panic_any(payload))
}

pub fn the_destructor_of_a_hooks_payload(trap: &Trap) -> Ending {
    let same = trap.clone();
    one_job(trap, one_thread().after_job(move |_, _| panic_any(same.on_drop())))
}

pub fn the_destructor_of_a_propagated_value(trap: &Trap) -> Ending {
    let same = trap.clone();
    let (pool, gate) =
        trap.busy_pool(one_thread().propagate(move || same.on_drop(), |_, job| job()));
    let job = pool.submit(|| ());
    assert!(job.cancel());
    before_opening(&gate, job)
}

pub fn the_waker_of_a_finished_job(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(one_thread());
    let job = park(trap, pool.submit(|| ()));
    gate.open();
    trap.wait_until_fired();
    ending(job)
}

pub fn the_waker_of_a_cancelled_job(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(one_thread());
    let job = park(trap, pool.submit(|| ()));
    assert!(job.cancel());
    gate.open();
    ending(job)
}

pub fn the_waker_of_a_reservation(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(no_queue());
    let reservation = park(trap, pool.reserve());
    gate.open();
    trap.wait_until_fired();
    ending(async { reservation.await?.submit(|| ()).await })
}

pub fn the_waker_of_wait_idle(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(one_thread());
    let (_trapped, innocent) = (park(trap, pool.wait_idle()), pending(pool.wait_idle()));
    let job = pool.submit(|| ());
    gate.open();
    trap.wait_until_fired();
    woken(innocent);
    ending(job)
}

pub fn the_waker_of_await_termination(trap: &Trap) -> Ending {
    let pool = trap.pool(one_thread());
    let (trapped, innocent) =
        (park(trap, pool.await_termination()), pending(pool.await_termination()));
    let job = pool.submit(|| ());
    pool.shutdown();
    trap.wait_until_fired();
    woken(innocent);
    block_on(trapped);
    ending(job)
}

pub fn capture(trap: &Trap) -> Ending {
    one_job(trap, one_thread().propagate(trap.closure(), |(), job| job()))
}

pub fn around_before_the_job(trap: &Trap) -> Ending {
    let fire = trap.closure();
    let around = move |(), job: &mut dyn FnMut()| {
        fire();
        job();
    };
    one_job(trap, one_thread().propagate(|| (), around))
}

pub fn around_after_the_job(trap: &Trap) -> Ending {
    let fire = trap.closure();
    let around = move |(), job: &mut dyn FnMut()| {
        job();
        fire();
    };
    one_job(trap, one_thread().propagate(|| (), around))
}

pub fn an_interrupt(trap: &Trap) -> Ending {
    cancel_with(trap, trap.closure())
}

/// Cancels a job that is blocked under `interrupt`, and lets it go once the trap has fired.
fn cancel_with(trap: &Trap, interrupt: impl FnMut() + Send + 'static) -> Ending {
    let (pool, gate) = (trap.pool(one_thread()), Gate::new());
    let body = gate.job();
    let job = pool.submit(|| current::interruptible(interrupt, body).unwrap());
    gate.wait_for(1);
    job.cancel();
    trap.wait_until_fired();
    gate.open();
    ending(job)
}
