//! Keys whose own code panics, blocks, lies or calls back into the pool.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use millpond::ErrorKind::{Cancelled, Expired};

use super::occupy;
use crate::common::{MS, counter, outcome};
use crate::support::{
    Gate, assert_counts, block_on, busy_pool, fixed, terminate, wait_for_eq, wait_until,
};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Call {
    Hash,
    Eq,
    Clone,
    Drop,
}

type Script = Arc<dyn Fn(Call) + Send + Sync>;

/// Runs its script in each of its methods. Ids below 100 have one hash, so `Eq` is called often.
struct Key(u32, Script);

fn plain(id: u32) -> Key {
    Key(id, Arc::new(|_| ()))
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.1(Call::Hash);
        hasher.write_u32(self.0 / 100);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.1(Call::Eq);
        other.1(Call::Eq);
        self.0 == other.0
    }
}

impl Eq for Key {}

impl Clone for Key {
    fn clone(&self) -> Self {
        self.1(Call::Clone);
        Self(self.0, Arc::clone(&self.1))
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        self.1(Call::Drop);
    }
}

#[test]
fn a_panic_in_any_call_of_a_key_costs_no_job_no_count_and_no_lane() {
    for fatal in 1.. {
        let (calls, (pool, gate)) = (counter(), busy_pool(0));
        let count = calls.clone();
        let script: Script = Arc::new(move |call| assert!(count() != fatal, "boom in {call:?}"));
        let keyed = pool.keyed_lanes(1, 100);
        // A panic may reach the caller of `lane`, who tries again.
        let lane = |id| {
            let get = || keyed.lane(Key(id, Arc::clone(&script)));
            catch_unwind(AssertUnwindSafe(get)).unwrap_or_else(|_| get())
        };
        let jobs = [1, 1, 2].map(|id| lane(id).submit(move || id));
        assert_eq!((lane(1).waiting(), lane(3).waiting()), (1, 0));
        assert!(jobs[2].cancel());
        gate.open();
        assert_eq!(jobs.map(outcome), [Ok(1), Ok(1), Err(Cancelled)]);
        terminate(&pool);
        assert_counts!(pool, accepted: 4, completed: 3, cancelled: 1);
        assert_eq!((keyed.len(), Arc::strong_count(&script)), (0, 1), "at call {fatal}");
        if calls() <= fatal {
            break;
        }
    }
}

#[test]
fn keys_that_panic_once_their_jobs_are_in_disturb_no_way_of_ending() {
    let ((pool, gate), armed) = (busy_pool(0), Arc::new(AtomicBool::new(false)));
    let is_armed = Arc::clone(&armed);
    let script: Script = Arc::new(move |_| assert!(!is_armed.load(SeqCst) || thread::panicking()));
    let keyed = pool.keyed_lanes(1, 100);
    let lanes = [0, 1, 2, 3].map(|id| keyed.lane(Key(id, Arc::clone(&script))));
    armed.store(true, SeqCst);
    let [ran, cancelled, removed] = [0, 1, 2].map(|n| lanes[n].submit(|| ()));
    let late = lanes[3].job().start_within(5 * MS).submit(|| ());
    drop(lanes);

    assert!(cancelled.cancel());
    pool.remove(removed.id()).unwrap().run();
    assert_eq!(outcome(late), Err(Expired));
    gate.open();
    assert_eq!([ran, removed].map(outcome), [Ok(()); 2]);
    wait_for_eq(|| (keyed.len(), Arc::strong_count(&script)), (0, 1));
    assert_eq!(outcome(keyed.lane(plain(0)).submit(|| 7)), Ok(7));
    terminate(&pool);
}

#[test]
fn a_key_may_call_into_its_lanes_and_their_pool() {
    thread_local!(static INSIDE: Cell<bool> = const { Cell::new(false) });
    let pool = fixed(2);
    let keyed = pool.keyed_lanes::<Key>(1, 1000);
    let (same, lanes) = (pool.clone(), keyed.clone());
    let script: Script = Arc::new(move |call| {
        if !INSIDE.replace(true) {
            drop((same.stats(), lanes.len(), format!("{lanes:?}")));
            // A key is locked while it is cloned, so `Clone` may ask only for one of another hash.
            let id = if call == Call::Clone { 100 } else { 2 };
            drop(lanes.lane(plain(id)).submit(|| ()));
            INSIDE.set(false);
        }
    });
    let lanes = keyed.clone();
    // On a thread of its own, so that a deadlock fails the test.
    let caller = thread::spawn(move || {
        let lane = |id| lanes.lane(Key(id, Arc::clone(&script)));
        let ((gate, _job), next) = (occupy(&lane(1)), lane(1).submit(|| 7));
        assert_eq!((lane(1).waiting(), lane(3).waiting()), (1, 0));
        gate.open();
        outcome(next)
    });
    wait_until("the caller returns", || caller.is_finished());
    assert_eq!(caller.join().unwrap(), Ok(7));
    wait_for_eq(|| keyed.len(), 0);
    terminate(&pool);
}

#[test]
fn a_key_that_blocks_holds_up_no_other_caller_and_still_gets_its_one_lane() {
    for stuck_in in [Call::Hash, Call::Eq] {
        let (keyed, stuck) = (fixed(2).keyed_lanes(1, 10), Gate::new());
        let (pass, _neighbour) = (stuck.job(), keyed.lane(plain(0)));
        let script: Script = Arc::new(move |call| _ = (call == stuck_in).then(&pass));
        let (lanes, key) = (keyed.clone(), Key(1, script));
        let slow = thread::spawn(move || lanes.lane(key));
        stuck.wait_for(1);

        let (gate, _job) = occupy(&keyed.lane(plain(1)));
        stuck.open();
        let lane = slow.join().unwrap();
        let next = lane.submit(|| 7);
        assert_eq!(lane.waiting(), 1, "{stuck_in:?}");
        gate.open();
        assert_eq!(outcome(next), Ok(7));
    }
}

#[test]
fn a_key_that_is_stuck_in_its_destructor_holds_up_neither_its_last_handle_nor_its_next_lane() {
    let (pool, stuck, armed) = (fixed(2), Gate::new(), Arc::new(AtomicBool::new(false)));
    let (keyed, pass, is_armed) = (pool.keyed_lanes(1, 10), stuck.job(), Arc::clone(&armed));
    let script = move |call| _ = (call == Call::Drop && is_armed.load(SeqCst)).then(&pass);
    let (gate, job) = occupy(&keyed.lane(Key(1, Arc::new(script))));
    armed.store(true, SeqCst);
    gate.open();
    stuck.wait_for(1);

    assert_eq!(outcome(job), Ok(()));
    assert_eq!(outcome(keyed.lane(plain(1)).submit(|| 7)), Ok(7));
    let report = pool.shutdown_gracefully(10 * MS, 10 * MS);
    assert!(!block_on(report).terminated);
    stuck.open();
    terminate(&pool);
}

#[test]
fn keys_that_never_hash_or_compare_the_same_leave_nothing_behind() {
    #[derive(Clone)]
    struct Fickle;
    impl Hash for Fickle {
        fn hash<H: Hasher>(&self, hasher: &mut H) {
            hasher.write_u8(fastrand::u8(..4));
        }
    }
    impl PartialEq for Fickle {
        fn eq(&self, _: &Self) -> bool {
            fastrand::u8(..4) == 0
        }
    }
    impl Eq for Fickle {}

    let (pool, gate) = busy_pool(0);
    let keyed = pool.keyed_lanes(1, 1000);
    let jobs = [(); 100].map(|()| keyed.lane(Fickle).submit(|| ()));
    gate.open();
    assert_eq!(jobs.map(outcome), [Ok(()); 100]);
    wait_for_eq(|| keyed.len(), 0);
}
