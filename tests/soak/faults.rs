//! A factory and hooks that fail now and then, and that count their calls.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::{io, panic};

use fastrand::Rng;
use millpond::{Builder, ErrorKind, Stats};

use crate::ledger::Ledger;

thread_local!(static IS_SET_UP: Cell<bool> = const { Cell::new(false) });

/// Unwinds without calling the panic hook, which is kept for real failures.
pub fn planted_panic() -> ! {
    panic::resume_unwind(Box::new("planted"))
}

/// Counts calls, and picks every so-manyth to fail.
#[derive(Debug)]
struct Calls {
    fail_every: Option<u64>,
    count: AtomicU64,
}

impl Calls {
    /// Most are sound, so that most pools have few excuses for losing a job.
    fn new(rng: &mut Rng, rarest: u64) -> Self {
        Self { fail_every: (rng.u8(..8) == 0).then(|| rng.u64(2..=rarest)), count: 0.into() }
    }

    fn next_fails(&self) -> bool {
        let count = self.count.fetch_add(1, SeqCst);
        self.fail_every.is_some_and(|period| count.is_multiple_of(period))
    }

    fn call(&self) {
        if self.next_fails() {
            planted_panic();
        }
    }

    fn count(&self) -> u64 {
        self.count.load(SeqCst)
    }
}

#[derive(Debug)]
pub struct Faults {
    factory: Calls,
    thread_start: Calls,
    thread_stop: Calls,
    /// Without job hooks, the pool takes a faster path.
    job_hooks: Option<JobHooks>,
    shutdown: Calls,
    terminated: Calls,
}

#[derive(Debug)]
struct JobHooks {
    before: Calls,
    around: Calls,
    after: Calls,
    panics_seen: AtomicU64,
}

impl Faults {
    pub fn new(rng: &mut Rng) -> Arc<Self> {
        Arc::new(Self {
            factory: Calls::new(rng, 6),
            thread_start: Calls::new(rng, 4),
            thread_stop: Calls::new(rng, 4),
            job_hooks: rng.bool().then(|| JobHooks {
                before: Calls::new(rng, 200),
                around: Calls::new(rng, 200),
                after: Calls::new(rng, 200),
                panics_seen: 0.into(),
            }),
            shutdown: Calls::new(rng, 2),
            terminated: Calls::new(rng, 2),
        })
    }

    pub fn install(self: &Arc<Self>, builder: Builder, ledger: &Ledger) -> Builder {
        if self.factory.fail_every.or(self.thread_start.fail_every).is_some() {
            ledger.excuse(ErrorKind::SpawnFailed);
        }
        let [factory, start, stop, shutdown, terminated] = [(); 5].map(|()| self.clone());
        let builder = builder
            .thread_factory(move |thread, work| match factory.factory.next_fails() {
                false => thread.spawn(work),
                true if fastrand::bool() => Err(io::Error::other("planted")),
                true => planted_panic(),
            })
            .on_thread_start(move || {
                start.thread_start.call();
                IS_SET_UP.set(true);
            })
            .on_thread_stop(move || stop.thread_stop.call())
            .on_shutdown(move || shutdown.shutdown.call())
            .on_terminated(move || {
                assert_eq!(terminated.shutdown.count(), 1, "on_shutdown must come first");
                terminated.terminated.call();
            });

        let Some(hooks) = &self.job_hooks else { return builder };
        if hooks.before.fail_every.or(hooks.around.fail_every).is_some() {
            ledger.excuse(ErrorKind::Panicked);
        }
        let [before, around, after] = [(); 3].map(|()| self.clone());
        builder
            .before_job(move |_| {
                assert!(IS_SET_UP.get(), "a job runs on a thread whose start hook panicked");
                before.hooks().before.call();
            })
            .propagate(
                || (),
                move |(), job| {
                    around.hooks().around.call();
                    job();
                },
            )
            .after_job(move |_, outcome| {
                after.hooks().panics_seen.fetch_add(outcome.is_panic().into(), SeqCst);
                after.hooks().after.call();
            })
    }

    fn hooks(&self) -> &JobHooks {
        self.job_hooks.as_ref().unwrap()
    }

    /// Checks a terminated pool. One that was dropped has no `stats` to compare.
    pub fn audit(&self, stats: Option<&Stats>) {
        assert_eq!(self.thread_start.count(), self.thread_stop.count(), "thread hooks must pair");
        assert_eq!((self.shutdown.count(), self.terminated.count()), (1, 1));
        let Some(hooks) = &self.job_hooks else { return };
        assert_eq!(hooks.before.count(), hooks.after.count(), "job hooks must pair");
        if let Some(stats) = stats {
            let seen = (hooks.after.count(), hooks.panics_seen.load(SeqCst));
            assert_eq!((stats.completed + stats.panicked, stats.panicked), seen, "{stats:?}");
        }
    }
}
