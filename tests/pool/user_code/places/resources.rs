//! User code that `Resources` call.

use std::error::Error;
use std::fmt;
use std::sync::Mutex;

use millpond::{Builder, Resources};

use super::{Ending, Trap, one_thread};
use crate::fixtures::{MOMENT, ending};
use crate::support::{Gate, OnDrop};

/// Resources whose values fire the trap as they are closed.
fn trapped_values(trap: &Trap, passes_check: bool) -> Resources<OnDrop> {
    let same = trap.clone();
    let open = move || Ok::<_, String>(same.on_drop());
    trap.pool(one_thread()).resources(1, 1, open, move |_| passes_check)
}

fn one_job<S: Send + 'static>(resources: &Resources<S>) -> Ending {
    ending(resources.submit(|_| ()))
}

pub fn open(trap: &Trap) -> Ending {
    let fire = trap.closure();
    let open = move || {
        fire();
        Ok::<_, String>(())
    };
    one_job(&trap.pool(one_thread()).resources(1, 1, open, |()| true))
}

pub fn the_conversion_of_opens_error(trap: &Trap) -> Ending {
    struct Refusal(Trap);

    impl From<Refusal> for Box<dyn Error + Send + Sync> {
        fn from(Refusal(trap): Refusal) -> Self {
            trap.fire();
            "refused".into()
        }
    }

    let same = trap.clone();
    let open = move || Err(Refusal(same.clone()));
    one_job(&trap.pool(one_thread()).resources(1, 1, open, |()| true))
}

/// The job that was refused then waits for the value of another.
pub fn the_destructor_of_opens_error(trap: &Trap) -> Ending {
    struct Refusal(#[expect(dead_code)] Mutex<OnDrop>);

    impl Error for Refusal {}

    impl fmt::Debug for Refusal {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            fmt::Display::fmt(self, f)
        }
    }

    impl fmt::Display for Refusal {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("refused")
        }
    }

    let (same, gate) = (trap.clone(), Gate::new());
    let (in_use, pass) = (gate.clone(), gate.job());
    let open = move || match in_use.arrivals() {
        0 => Ok(()),
        _ => Err(Refusal(Mutex::new(same.on_drop()))),
    };
    let pool = trap.pool(Builder::fixed(2));
    let resources = pool.resources(2, 1, open, |()| true);
    let holder = resources.submit(move |()| pass());
    gate.wait_for(1);
    let waiter = resources.submit(|()| ());
    trap.wait_until_fired();
    gate.open();
    // A trap that shuts the pool down cancels the wait.
    ending(holder).and(ending(waiter).or_else(|kind| pool.is_shutdown().then_some(()).ok_or(kind)))
}

pub fn the_destructor_of_open(trap: &Trap) -> Ending {
    let capture = Mutex::new(trap.on_drop());
    let open = move || {
        let _ = &capture;
        Ok::<_, String>(())
    };
    one_job(&trap.pool(one_thread()).resources(1, 1, open, |()| true))
}

pub fn check(trap: &Trap) -> Ending {
    let fire = trap.closure();
    let check = move |(): &mut ()| {
        fire();
        true
    };
    let resources = trap.pool(one_thread()).resources(1, 1, || Ok::<_, String>(()), check);
    one_job(&resources).and(one_job(&resources))
}

pub fn the_destructor_of_an_unavailable_job(trap: &Trap) -> Ending {
    let (pool, capture) = (trap.pool(one_thread()), trap.on_drop());
    ending(pool.resources(1, 1, || Err("refused"), |()| true).submit(|()| drop(capture)))
}

pub fn the_destructor_of_a_value_that_fails_its_check(trap: &Trap) -> Ending {
    let resources = trapped_values(trap, false);
    one_job(&resources).and(one_job(&resources))
}

pub fn the_destructor_of_a_value_whose_job_panicked(trap: &Trap) -> Ending {
    ending(trapped_values(trap, true).submit(|_| panic!("boom")))
}

pub fn the_destructor_of_an_idle_value(trap: &Trap) -> Ending {
    let resources = trapped_values(trap, true);
    resources.set_max_idle(MOMENT);
    one_job(&resources)?;
    trap.wait_until_fired();
    one_job(&resources)
}

pub fn the_destructor_of_a_value_whose_resources_have_gone(trap: &Trap) -> Ending {
    one_job(&trapped_values(trap, true))
}

pub fn the_destructor_of_a_value_at_termination(trap: &Trap) -> Ending {
    let resources = trapped_values(trap, true);
    let ending = one_job(&resources);
    trap.pool(one_thread()).shutdown();
    trap.wait_until_fired();
    ending
}
