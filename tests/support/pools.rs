//! Pools in the states that many tests start from.

use millpond::{Builder, ThreadPool};

use super::{Gate, gated};

pub fn fixed(threads: usize) -> ThreadPool {
    Builder::fixed(threads).build().unwrap()
}

/// A pool whose only thread is held at the gate, with `capacity` free slots in its queue.
#[track_caller]
pub fn busy_pool(capacity: usize) -> (ThreadPool, Gate) {
    busy(Builder::fixed(1).queue_capacity(capacity))
}

/// Builds a pool, and holds one of its threads at the gate with a job that counts as accepted.
#[track_caller]
pub fn busy(builder: Builder) -> (ThreadPool, Gate) {
    let pool = builder.build().unwrap();
    let (gate, _detached) = gated(&pool);
    (pool, gate)
}
