//! The two gauges that differences would get wrong among pools of one name: a peak must not be added
//! to a predecessor's, nor the -1 of an unbounded queue to another's slots.
//!
//! Those seldom change, so a change may write them afresh from all such pools. There is no telling
//! which of those share a recorder, so each pool's share goes through its own handles alone.

use std::collections::BTreeMap;
use std::ops::Sub;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use metrics::Gauge;

use crate::base::unwind;

/// A pool's name, and a number that tells namesakes apart.
type Key = (String, u64);

/// Held while the gauges are written, which keeps two pools' writes from mingling.
static POOLS: Mutex<BTreeMap<Key, Entry>> = Mutex::new(BTreeMap::new());

fn pools() -> MutexGuard<'static, BTreeMap<Key, Entry>> {
    POOLS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What one pool adds to the gauges, or a change in that. It is nothing once the pool has ended.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Share {
    pub(super) largest_threads: i64,
    pub(super) slots: i64,
    /// 1 or 0.
    pub(super) unbounded: i64,
}

impl Sub for Share {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self {
            largest_threads: self.largest_threads - other.largest_threads,
            slots: self.slots - other.slots,
            unbounded: self.unbounded - other.unbounded,
        }
    }
}

struct Entry {
    share: Share,
    largest_threads: Gauge,
    capacity: Gauge,
}

/// One pool's entry.
pub(super) struct Namesake(Key);

impl Namesake {
    pub(super) fn new(pool: &str, largest_threads: Gauge, capacity: Gauge) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let key = (pool.to_owned(), NEXT.fetch_add(1, Relaxed));
        pools().insert(key.clone(), Entry { share: Share::default(), largest_threads, capacity });
        Self(key)
    }

    #[cold]
    pub(super) fn change(&self, rise: Share) {
        let (mut pools, (name, _)) = (pools(), &self.0);
        let own = pools.get_mut(&self.0).expect("it is there until dropped");
        own.share.largest_threads += rise.largest_threads;
        own.share.slots += rise.slots;
        own.share.unbounded += rise.unbounded;
        own.capacity.increment(rise.slots as f64);
        let has_become_bounded = rise.unbounded != 0 && own.share.unbounded <= 0;

        let all = pools.range((name.clone(), 0)..=(name.clone(), u64::MAX)).map(|(_, entry)| entry);
        if rise.largest_threads != 0 {
            // The peak of a pool that has ended stays, until another has had a thread.
            let with_peak = all.clone().filter(|it| it.share.largest_threads > 0);
            with_peak.clone().for_each(|it| it.largest_threads.set(0));
            with_peak.for_each(|it| it.largest_threads.increment(it.share.largest_threads as f64));
        }
        if has_become_bounded {
            all.clone().for_each(|it| it.capacity.set(0));
            all.clone().for_each(|it| it.capacity.increment(it.share.slots as f64));
        }
        all.filter(|it| it.share.unbounded > 0).for_each(|it| it.capacity.set(-1));
    }
}

impl Drop for Namesake {
    fn drop(&mut self) {
        let entry = pools().remove(&self.0);
        unwind::drop_safely(entry);
    }
}
