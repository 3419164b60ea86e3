//! What the models share.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use millpond::{Builder, ErrorKind, JobHandle, Stats, ThreadPool};

/// Runs `model` in every order with up to `preemptions`, or `LOOM_MAX_PREEMPTIONS` if that is set,
/// and checks that it ends in each of `endings` and in no other way.
#[track_caller]
pub fn explore<T>(preemptions: usize, endings: &[T], model: fn() -> T)
where
    T: Debug + 'static,
{
    let mut loom = loom::model::Builder::new();
    loom.preemption_bound.get_or_insert(preemptions);
    let tally = Arc::new(Mutex::new((0, BTreeSet::new())));
    let shared = Arc::clone(&tally);
    loom.check(move || {
        let ending = format!("{:?}", model());
        let (executions, seen) = &mut *shared.lock().unwrap();
        *executions += 1;
        seen.insert(ending);
    });
    let (executions, seen) = &*tally.lock().unwrap();
    println!("{executions} executions");
    assert_eq!(*seen, endings.iter().map(|ending| format!("{ending:?}")).collect());
}

/// A pool whose threads have started, and go to sleep as soon as they find no work.
pub fn prestarted(builder: Builder) -> ThreadPool {
    let pool = builder.spin(false).build().unwrap();
    assert_eq!(pool.prestart_all_core_threads(), pool.config().core_threads);
    pool
}

pub fn join<T>(handle: JobHandle<T>) -> Result<T, ErrorKind> {
    handle.blocking_join().map_err(|error| error.kind())
}

/// Ends the pool, and checks that nothing is left in it. The race is over by now, so from here
/// on loom follows one order only.
pub fn terminate(pool: &ThreadPool) -> Stats {
    loom::skip_branch();
    pool.shutdown();
    assert!(pool.blocking_await_termination(None));
    let stats = pool.stats();
    assert_eq!([stats.threads, stats.active, stats.queued, stats.waiting, stats.permits], [0; 5]);
    assert_eq!(stats.in_lanes, 0);
    let unstarted = stats.cancelled + stats.expired + stats.evicted + stats.drained;
    assert_eq!(stats.accepted, stats.completed + unstarted);
    stats
}

/// A count that loom does not see, so that keeping it neither orders threads nor adds executions.
#[derive(Clone, Default)]
pub struct Count(Arc<AtomicUsize>);

impl Count {
    /// Returns the count from before.
    pub fn add(&self) -> usize {
        self.0.fetch_add(1, Relaxed)
    }

    pub fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    /// A value that adds one when it is dropped.
    pub fn on_drop(&self) -> impl Send + use<> {
        struct Guard(Count);

        impl Drop for Guard {
            fn drop(&mut self) {
                self.0.add();
            }
        }

        Guard(self.clone())
    }
}
