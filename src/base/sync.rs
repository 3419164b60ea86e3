//! Locks, atomics and threads: std's, or loom's under `--cfg millpond_loom`.

use std::io;

#[cfg(millpond_loom)]
use loom as backend;
#[cfg(not(millpond_loom))]
use std as backend;

pub(crate) use backend::sync::{MutexGuard, atomic};
pub(crate) use backend::thread;
#[cfg(not(millpond_loom))]
pub(crate) use tokio::sync::Notify;

use super::time::Time;

/// `thread_local!` with a constant initial value, which loom's macro has no syntax for.
macro_rules! per_thread {
    ($(#[$meta:meta])* static $name:ident: $type:ty = $value:expr;) => {
        #[cfg(not(millpond_loom))]
        std::thread_local!($(#[$meta])* static $name: $type = const { $value });
        #[cfg(millpond_loom)]
        loom::thread_local!(static $name: $type = $value);
    };
}
pub(crate) use per_thread;

/// A mutex that ignores poisoning: whatever may panic under one is caught there.
#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(backend::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(backend::sync::Mutex::new(value))
    }

    #[inline(always)]
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Condvar(backend::sync::Condvar);

impl Condvar {
    /// Waits for a notification or for `deadline`, and may return before either.
    pub(crate) fn wait_until<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        deadline: Time,
    ) -> MutexGuard<'a, T> {
        if deadline == Time::NEVER {
            return self.0.wait(guard).unwrap_or_else(std::sync::PoisonError::into_inner);
        }
        let timeout = deadline.since(Time::now());
        self.0.wait_timeout(guard, timeout).unwrap_or_else(std::sync::PoisonError::into_inner).0
    }

    pub(crate) fn notify_all(&self) {
        self.0.notify_all();
    }
}

/// Loom cannot see inside tokio's `Notify`. The lock tells it that these calls race.
#[cfg(millpond_loom)]
#[derive(Default)]
pub(crate) struct Notify(tokio::sync::Notify, Mutex<()>);

#[cfg(millpond_loom)]
impl Notify {
    pub(crate) fn new() -> Self {
        Self::default()
    }

    pub(crate) fn notified(&self) -> tokio::sync::futures::Notified<'_> {
        drop(self.1.lock());
        self.0.notified()
    }

    pub(crate) fn notify_waiters(&self) {
        drop(self.1.lock());
        self.0.notify_waiters();
    }
}

/// Starts a detached thread that runs no jobs.
pub(crate) fn spawn_helper(role: &str, main: impl FnOnce() + Send + 'static) -> io::Result<()> {
    thread::Builder::new().name(format!("millpond:{role}")).spawn(main).map(drop)
}
