//! A lane for each key, which lasts only while it is in use.
//!
//! A key's `Hash`, `Eq` and `Drop` are user code, so none of them runs under a lock. The map is
//! therefore by hash, and a look-up compares keys only after it has let go of the map.

use std::collections::BTreeMap;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, Weak};

use super::Lane;
use crate::base::sync::Mutex;
use crate::base::unwind::Contained;
use crate::job::{LaneId, LaneOptions, Options};
use crate::pool::ThreadPool;

impl ThreadPool {
    /// [`KeyedLanes`] that each have at most `limit` jobs in the pool (0 means 1), and that share
    /// `capacity` for the jobs that wait.
    #[must_use]
    #[doc(alias = "bulkhead", alias = "StripedExecutorService")]
    pub fn keyed_lanes<K>(&self, limit: usize, capacity: usize) -> KeyedLanes<K>
    where
        K: Hash + Eq + Clone + Send + 'static,
    {
        let limits =
            LaneOptions { shares_with: Some(LaneId::next()), ..LaneOptions::new(limit, capacity) };
        let keys = Keys { hasher: RandomState::new(), alive: Mutex::default() };
        KeyedLanes { keys: Arc::new(keys), limits, pool: self.clone() }
    }
}

/// A [`Lane`] for each key: for tenants or, at a limit of 1, for order by key.
///
/// The lanes share one capacity, and no key can take all of it. A job *waits* while it is in a line
/// or in the pool's queue. `submit` and `try_submit` give `Full` if it would wait, and its key would
/// then have more weight waiting than all keys have left free. So one key takes about half of the
/// capacity, and n keys that flood together about 1/(n+1) each. `run` and `force_submit` always
/// join, and count against their own key only.
///
/// ```
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pool = millpond::Builder::fixed(8).build()?;
/// let tenants = pool.keyed_lanes::<u64>(2, 1000);
///
/// let tenant = 7;
/// assert_eq!(tenants.lane(tenant).submit(move || tenant * 6).await?, 42);
/// # Ok(()) }
/// ```
pub struct KeyedLanes<K> {
    keys: Arc<Keys<K>>,
    /// Those of every lane, but for the id.
    limits: LaneOptions,
    pool: ThreadPool,
}

struct Keys<K> {
    hasher: RandomState,
    alive: Mutex<ByHash<K>>,
}

/// Ids rise, so the keys that are added during a look-up sort after those that it has compared.
type ByHash<K> = BTreeMap<(u64, LaneId), Weak<Key<K>>>;

/// Kept alive by its lane's clones and unfinished jobs.
struct Key<K> {
    keys: Arc<Keys<K>>,
    hash: u64,
    lane: LaneId,
    options: Arc<Options>,
    /// `K` need not be `Sync`, so it is cloned under this lock, and the clone is compared.
    value: Mutex<Contained<K>>,
}

impl<K> Drop for Key<K> {
    fn drop(&mut self) {
        self.keys.alive.lock().remove(&(self.hash, self.lane));
    }
}

impl<K: Hash + Eq + Clone + Send + 'static> KeyedLanes<K> {
    /// The one lane of `key`. It lives while a clone or an unfinished job of it does, and then
    /// leaves nothing behind.
    ///
    /// `K` need not be `Sync`, so a live key is cloned by one caller at a time. Its `Clone` must
    /// therefore not ask for that key's own lane. Its `Drop` should be quick, since it may run on a
    /// worker that is on its way to another job.
    #[must_use]
    pub fn lane(&self, key: K) -> Lane {
        let key = self.find_or_add(key);
        Lane { options: Arc::clone(&key.options), key: Some(key), pool: self.pool.clone() }
    }

    fn find_or_add(&self, value: K) -> Arc<Key<K>> {
        // If an argument's destructor panics, Rust leaks what the function was about to return.
        let mut value = Contained::new(value);
        let hash = self.keys.hasher.hash_one(&*value.get_mut());
        let mut unseen = LaneId::FIRST;
        loop {
            let mut alive = self.keys.alive.lock();
            let mut same_hash = alive.range((hash, unseen)..=(hash, LaneId::LAST));
            let Some(candidate) = same_hash.find_map(|(_, key)| key.upgrade()) else {
                let (keys, lane) = (Arc::clone(&self.keys), LaneId::next());
                let options = Arc::new(Options::of_lane(LaneOptions { id: lane, ..self.limits }));
                let key = Arc::new(Key { keys, hash, lane, options, value: Mutex::new(value) });
                alive.insert((hash, lane), Arc::downgrade(&key));
                return key;
            };
            drop(alive);
            let mut other = Contained::new(candidate.value.lock().get_mut().clone());
            if other.get_mut() == value.get_mut() {
                return candidate;
            }
            unseen = candidate.lane.successor();
        }
    }
}

impl<K> KeyedLanes<K> {
    /// How many lanes are alive. One whose last job has just ended may still count.
    #[must_use]
    pub fn len(&self) -> usize {
        self.keys.alive.lock().len()
    }

    /// True if no lane is alive.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl<K> Clone for KeyedLanes<K> {
    fn clone(&self) -> Self {
        Self { keys: Arc::clone(&self.keys), limits: self.limits, pool: self.pool.clone() }
    }
}

impl<K> fmt::Debug for KeyedLanes<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedLanes")
            .field("pool", &self.pool.name())
            .field("limit", &self.limits.limit)
            .field("capacity", &self.limits.capacity)
            .field("len", &self.len())
            .finish()
    }
}
