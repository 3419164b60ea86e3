//! One value for each thread, built on first use.

use std::any::Any;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::{fmt, mem};

use crate::base::sync::Mutex;
use crate::base::unwind::Contained;
use crate::engine;

thread_local! {
    static STORE: RefCell<Store> = RefCell::default();
}

/// One thread's values.
#[derive(Default)]
struct Store {
    /// Those that are not in use, by the key of their `WorkerLocal`.
    values: BTreeMap<u64, Stored>,
    orphans: Arc<Orphans>,
}

struct Stored {
    /// That of its `WorkerLocal` when its build began.
    generation: u64,
    value: Contained<Box<dyn Any>>,
}

/// The keys of `WorkerLocal`s that have gone. With these, a thread need not search its values.
type Orphans = Mutex<Vec<u64>>;

/// What the clones of a `WorkerLocal` share, whatever its type.
struct Shared {
    key: u64,
    /// How often it has been invalidated.
    generation: AtomicU64,
    /// The threads that have built a value.
    threads: Mutex<Vec<Weak<Orphans>>>,
}

impl Shared {
    fn new() -> Self {
        static NEXT_KEY: AtomicU64 = AtomicU64::new(0);
        let key = NEXT_KEY.fetch_add(1, SeqCst);
        Self { key, generation: AtomicU64::new(0), threads: Mutex::default() }
    }

    /// Lists a thread once, and forgets those that have ended.
    fn add_thread(&self, thread: Weak<Orphans>) {
        let mut threads = self.threads.lock();
        threads.retain(|other| other.strong_count() > 0 && !other.ptr_eq(&thread));
        threads.push(thread);
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        for orphans in self.threads.lock().iter().filter_map(Weak::upgrade) {
            orphans.lock().push(self.key);
        }
    }
}

impl Store {
    /// Keeps `stored`, unless a nested call has left a newer value. Gives back the other one.
    fn put(&mut self, key: u64, stored: Stored) -> Option<Stored> {
        match self.values.get(&key) {
            Some(nested) if nested.generation > stored.generation => Some(stored),
            _ => self.values.insert(key, stored),
        }
    }

    fn take_orphans(&mut self) -> Vec<Stored> {
        let keys = mem::take(&mut *self.orphans.lock());
        keys.iter().filter_map(|key| self.values.remove(key)).collect()
    }
}

/// Gives each thread a value of its own, such as a scratch buffer or a compressor.
///
/// A value is built at its thread's first use, and again after a failed build, a panic inside
/// [`with`](Self::with) or [`invalidate`](Self::invalidate). It need not be `Send`, since it is
/// dropped on its own thread: when that retires, or, once every clone of this has gone, when that
/// next builds any such value. Connections belong in [`Resources`](crate::Resources), which checks
/// them and limits their number.
///
/// ```
/// use millpond::{Builder, WorkerLocal};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pool = Builder::fixed(4).build()?;
/// let buffers = WorkerLocal::new(|| vec![0_u8; 1 << 20]);
///
/// let read = |buffer: &mut Vec<u8>| std::io::Read::read(&mut std::fs::File::open("Cargo.toml")?, buffer);
/// assert!(pool.run(move || buffers.with(read)).await?? > 0);
/// # Ok(()) }
/// ```
#[doc(alias = "ThreadLocal")]
pub struct WorkerLocal<S, E = Infallible> {
    build: Arc<dyn Fn() -> Result<S, E> + Send + Sync>,
    shared: Arc<Shared>,
}

impl<S: 'static> WorkerLocal<S> {
    /// Values that `build` makes.
    #[must_use]
    pub fn new(build: impl Fn() -> S + Send + Sync + 'static) -> Self {
        Self::try_new(move || Ok(build()))
    }

    /// Calls `use_it` with this thread's value. A nested call gets a value of its own.
    pub fn with<R>(&self, use_it: impl FnOnce(&mut S) -> R) -> R {
        let Ok(result) = self.try_with(|value| Ok::<R, Infallible>(use_it(value)));
        result
    }
}

impl<S: 'static, E> WorkerLocal<S, E> {
    /// Values that `build` makes, if it can.
    #[must_use]
    pub fn try_new(build: impl Fn() -> Result<S, E> + Send + Sync + 'static) -> Self {
        Self { build: Arc::new(build), shared: Arc::new(Shared::new()) }
    }

    /// Calls `use_it` with this thread's value. A nested call gets a value of its own.
    ///
    /// # Errors
    ///
    /// The error of a failed build, or that of `use_it`, which keeps the value.
    pub fn try_with<R, E2: From<E>>(
        &self,
        use_it: impl FnOnce(&mut S) -> Result<R, E2>,
    ) -> Result<R, E2> {
        // Out of the store while in use, so that a panic drops it and a nested call does not see it.
        let key = self.shared.key;
        let kept = with_store(|store| store.values.remove(&key)).flatten();
        // An invalid value is dropped first: it may hold a file or a lock that the build needs.
        let valid = kept.filter(|it| it.generation == self.shared.generation.load(SeqCst));
        let mut stored = valid.map_or_else(|| self.build(), Ok)?;
        let result = use_it(stored.value.get_mut().downcast_mut().expect("one type for each key"));
        with_store(|store| store.put(key, stored));
        result
    }

    /// Has every thread build its value afresh, as when its settings have changed.
    ///
    /// A [`with`](Self::with) that begins after this never sees a value whose build began before
    /// it. One that is in progress keeps its value. Each thread drops its old value at its next
    /// use, or when it retires, so this never waits.
    ///
    /// ```
    /// let scratch = millpond::WorkerLocal::new(String::new);
    /// scratch.with(|text| text.push_str("old"));
    /// scratch.invalidate();
    /// assert!(scratch.with(|text| text.is_empty()));
    /// ```
    #[doc(alias = "remove", alias = "refresh")]
    pub fn invalidate(&self) {
        self.shared.generation.fetch_add(1, SeqCst);
    }

    fn build(&self) -> Result<Stored, E> {
        with_store(Store::take_orphans);
        with_store(|store| self.shared.add_thread(Arc::downgrade(&store.orphans)));
        engine::on_worker_exit(|| _ = with_store(|store| mem::take(&mut store.values)));
        let generation = self.shared.generation.load(SeqCst);
        Ok(Stored { generation, value: Contained::new(Box::new((self.build)()?)) })
    }
}

/// What `change` returns is dropped with the store unborrowed. `None` in a thread's last moments.
fn with_store<R>(change: impl FnOnce(&mut Store) -> R) -> Option<R> {
    STORE.try_with(|store| change(&mut store.borrow_mut())).ok()
}

impl<S, E> Clone for WorkerLocal<S, E> {
    fn clone(&self) -> Self {
        Self { build: Arc::clone(&self.build), shared: Arc::clone(&self.shared) }
    }
}

impl<S, E> fmt::Debug for WorkerLocal<S, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WorkerLocal").finish_non_exhaustive()
    }
}
