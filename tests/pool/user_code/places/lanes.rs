//! User code that lanes and serials call.

use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

use super::{Ending, Trap, before_opening, one_thread};
use crate::fixtures::{MOMENT, ending};
use crate::support::wait_until;

pub fn the_destructor_of_a_job_that_expired_in_line(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(one_thread());
    let lane = pool.lane(1, 1);
    let _first = lane.submit(|| ());
    before_opening(&gate, lane.job().start_within(MOMENT).submit(trap.on_drop().job()))
}

pub fn the_destructor_of_a_poisoned_job(trap: &Trap) -> Ending {
    let (pool, gate) = trap.busy_pool(one_thread());
    let (serial, capture) = (pool.serial((), 2), trap.on_drop());
    let _first = serial.submit(|()| panic!("boom"));
    let (job, next) = (serial.submit(|()| drop(capture)), serial.submit(|()| ()));
    gate.open();
    ending(next).unwrap_err();
    ending(job)
}

pub fn the_destructor_of_a_serials_state(trap: &Trap) -> Ending {
    ending(trap.pool(one_thread()).serial(trap.on_drop(), 1).submit(|_| ()))
}

/// Gives the ending of the job behind the one that panicked.
pub fn a_serials_recovery(trap: &Trap) -> Ending {
    let ((pool, gate), fire) = (trap.busy_pool(one_thread()), trap.closure());
    let serial = pool.serial_with_recovery((), 1, move |()| fire());
    let (first, next) = (serial.submit(|()| panic!("boom")), serial.submit(|()| ()));
    gate.open();
    assert!(ending::<()>(first).is_err());
    ending(next)
}

#[derive(Clone, Copy, PartialEq)]
enum Code {
    Hash,
    Eq,
    Any,
}

/// A key that equals every other, and fires the trap in the code that it is armed for.
#[derive(Clone)]
struct Key(Trap, Arc<OnceLock<Code>>);

impl Key {
    fn new(trap: &Trap) -> Self {
        Self(trap.clone(), Arc::default())
    }

    fn reach(&self, code: Code) {
        if self.1.get().is_some_and(|&armed| armed == code || armed == Code::Any) {
            self.0.fire();
        }
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, _: &mut H) {
        self.reach(Code::Hash);
    }
}

impl PartialEq for Key {
    fn eq(&self, _: &Self) -> bool {
        self.reach(Code::Eq);
        true
    }
}

impl Eq for Key {}

impl Drop for Key {
    fn drop(&mut self) {
        self.reach(Code::Any);
    }
}

/// Looks up a key whose lane is alive. A panic may reach the caller, who then tries again.
fn in_a_look_up(trap: &Trap, code: Code) -> Ending {
    let ((pool, gate), key) = (trap.busy_pool(one_thread()), Key::new(trap));
    let lanes = pool.keyed_lanes(1, 8);
    let first = lanes.lane(key.clone()).submit(|| ());
    key.1.get_or_init(|| code);
    let look_up = || lanes.lane(key.clone());
    let second =
        catch_unwind(AssertUnwindSafe(look_up)).unwrap_or_else(|_| look_up()).submit(|| ());
    gate.open();
    let endings = ending(first).and(ending(second));
    wait_until("the lane is gone", || lanes.is_empty());
    endings
}

pub fn a_keys_hash(trap: &Trap) -> Ending {
    in_a_look_up(trap, Code::Hash)
}

pub fn a_keys_eq(trap: &Trap) -> Ending {
    in_a_look_up(trap, Code::Eq)
}

pub fn a_keys_code_as_its_lane_ends(trap: &Trap) -> Ending {
    let ((pool, gate), key) = (trap.busy_pool(one_thread()), Key::new(trap));
    let (lanes, armed) = (pool.keyed_lanes(1, 8), Arc::clone(&key.1));
    let job = lanes.lane(key).submit(|| ());
    armed.get_or_init(|| Code::Any);
    gate.open();
    let ending = ending(job);
    wait_until("the lane is gone", || lanes.is_empty());
    ending
}
