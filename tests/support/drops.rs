//! Values whose destructors a test can see or script.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

/// Counts how many of the values it handed out have been dropped.
#[derive(Clone, Debug, Default)]
pub struct Drops(Arc<AtomicUsize>);

impl Drops {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn track(&self) -> Tracked {
        Tracked(self.clone())
    }

    /// A job that does nothing but capture one tracked value.
    pub fn job(&self) -> impl FnOnce() + Send + use<> {
        let capture = self.track();
        move || drop(capture)
    }

    pub fn count(&self) -> usize {
        self.0.load(SeqCst)
    }
}

/// Adds one to its [`Drops`] when dropped.
#[derive(Debug)]
pub struct Tracked(Drops);

impl Drop for Tracked {
    fn drop(&mut self) {
        self.0.0.fetch_add(1, SeqCst);
    }
}

/// Calls a closure when dropped.
pub struct OnDrop(Option<Box<dyn FnOnce() + Send>>);

impl OnDrop {
    pub fn new(action: impl FnOnce() + Send + 'static) -> Self {
        Self(Some(Box::new(action)))
    }

    /// A job that does nothing but capture this value.
    pub fn job(self) -> impl FnOnce() + Send {
        move || drop(self)
    }
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        if let Some(action) = self.0.take() {
            action();
        }
    }
}
