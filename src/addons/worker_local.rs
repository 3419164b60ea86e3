//! One value for each thread, built on first use.

use std::any::Any;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::fmt;
use std::sync::{Arc, Weak};

use crate::base::unwind::Contained;
use crate::engine;

thread_local! {
    /// This thread's values that are not in use, by the address of their `WorkerLocal`'s identity.
    static SHELF: RefCell<BTreeMap<usize, Shelved>> = const { RefCell::new(BTreeMap::new()) };
}

struct Shelved {
    /// Also keeps the address from being used again.
    identity: Weak<()>,
    value: Contained<Box<dyn Any>>,
}

/// Gives each thread a value of its own, such as a read-only connection or a scratch buffer.
///
/// A value is built at its thread's first use, and again after a failed build or a panic inside
/// [`with`](Self::with). It need not be `Send`, since it is dropped on its own thread: when that
/// retires, or, once every clone of this has gone, when that next builds any such value.
///
/// ```
/// use millpond::{Builder, WorkerLocal};
/// use rusqlite::Connection;
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pool = Builder::fixed(4).build()?;
/// let readers = WorkerLocal::try_new(Connection::open_in_memory);
///
/// let answer = pool.run(move || readers.try_with(|db| db.query_one("SELECT 42", [], |row| row.get(0))));
/// assert_eq!(answer.await?, Ok(42));
/// # Ok(()) }
/// ```
#[doc(alias = "ThreadLocal")]
pub struct WorkerLocal<S, E = Infallible> {
    build: Arc<dyn Fn() -> Result<S, E> + Send + Sync>,
    identity: Arc<()>,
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
        Self { build: Arc::new(build), identity: Arc::new(()) }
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
        // Off the shelf while in use, so that a panic drops it and a nested call does not see it.
        let key = Arc::as_ptr(&self.identity).addr();
        let mut shelved = match with_shelf(|shelf| shelf.remove(&key)).flatten() {
            Some(shelved) => shelved,
            None => self.build()?,
        };
        let result = use_it(shelved.value.get_mut().downcast_mut().expect("one type for each key"));
        with_shelf(|shelf| shelf.insert(key, shelved));
        result
    }

    fn build(&self) -> Result<Shelved, E> {
        with_shelf(|shelf| {
            let (kept, orphans) = std::mem::take(shelf)
                .into_iter()
                .partition::<BTreeMap<_, _>, _>(|(_, it)| it.identity.strong_count() > 0);
            *shelf = kept;
            orphans
        });
        engine::on_worker_exit(|| _ = with_shelf(std::mem::take));
        let value = Contained::new(Box::new((self.build)()?) as Box<dyn Any>);
        Ok(Shelved { identity: Arc::downgrade(&self.identity), value })
    }
}

/// What `change` returns is dropped with the shelf unborrowed. `None` in a thread's last moments.
fn with_shelf<R>(change: impl FnOnce(&mut BTreeMap<usize, Shelved>) -> R) -> Option<R> {
    SHELF.try_with(|shelf| change(&mut shelf.borrow_mut())).ok()
}

impl<S, E> Clone for WorkerLocal<S, E> {
    fn clone(&self) -> Self {
        Self { build: Arc::clone(&self.build), identity: Arc::clone(&self.identity) }
    }
}

impl<S, E> fmt::Debug for WorkerLocal<S, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WorkerLocal").finish_non_exhaustive()
    }
}
