//! Records what happened, in order, from any thread.

use std::sync::{Arc, Mutex};

#[derive(Debug)]
pub struct Journal<T>(Arc<Mutex<Vec<T>>>);

impl<T: Clone + Send> Journal<T> {
    pub fn new() -> Self {
        Self(Arc::default())
    }

    pub fn push(&self, entry: T) {
        self.0.lock().unwrap().push(entry);
    }

    /// A closure that records `entry`, for use as a job or a hook.
    pub fn job(&self, entry: T) -> impl Fn() + Send + Sync + use<T>
    where
        T: Sync,
    {
        let journal = self.clone();
        move || journal.push(entry.clone())
    }

    pub fn entries(&self) -> Vec<T> {
        self.0.lock().unwrap().clone()
    }
}

impl<T> Clone for Journal<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}
