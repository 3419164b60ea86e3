use std::time::Duration;

/// One consistent snapshot of a pool's counts, from [`ThreadPool::stats`](crate::ThreadPool::stats).
///
/// Every accepted job is in exactly one place:
///
/// ```text
/// accepted == queued + active + completed + panicked + cancelled + expired + evicted + drained
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Stats {
    /// Worker threads. One that is retiring no longer counts.
    #[doc(alias = "getPoolSize")]
    pub threads: usize,
    /// The most worker threads that the pool has had at once.
    #[doc(alias = "getLargestPoolSize")]
    pub largest_threads: usize,
    /// Jobs that are running, or have a free thread set aside.
    #[doc(alias = "getActiveCount")]
    pub active: usize,
    /// Jobs in the queue.
    pub queued: usize,
    /// Callers of `run` and `reserve`, and scheduled jobs that are due, waiting for room.
    pub waiting: usize,
    /// Permits that are neither used nor dropped.
    pub permits: usize,
    /// Jobs that have been queued or active.
    #[doc(alias = "getTaskCount")]
    pub accepted: u64,
    /// Jobs and reservations that the pool or a lane did not admit, whatever the rejection policy then did.
    pub rejected: u64,
    /// Jobs that ran and returned, or that resolved `Unavailable`.
    #[doc(alias = "getCompletedTaskCount")]
    pub completed: u64,
    /// Jobs that panicked, or that a panic in `before_job` or `propagate` kept from running.
    pub panicked: u64,
    /// Accepted jobs that were cancelled before they started.
    pub cancelled: u64,
    /// Accepted jobs that missed their start deadline or were shed.
    pub expired: u64,
    /// Accepted jobs that `DiscardOldest` dropped, or that a failed spawn left with no thread.
    pub evicted: u64,
    /// Accepted jobs that `shutdown_now` or `remove` handed back.
    pub drained: u64,
    /// How long the jobs that have started waited, in a lane, for room and in the queue, in total.
    #[cfg_attr(feature = "serde", serde(serialize_with = "seconds"))]
    pub queue_time: Duration,
    /// How long threads have spent on jobs, running ones included, in total.
    #[cfg_attr(feature = "serde", serde(serialize_with = "seconds"))]
    pub busy_time: Duration,
    /// Jobs in the lines of lanes and serials. They are not yet accepted.
    pub in_lanes: usize,
    /// One-shot scheduled jobs that are not yet due.
    pub scheduled: usize,
    /// Running jobs that have been found past [`stuck_after`](crate::Builder::stuck_after).
    pub stuck: usize,
    /// Jobs and reservations that were dropped or cancelled while in `waiting` or `in_lanes`, as
    /// happens after a timeout or tower's `LoadShed`.
    pub abandoned: u64,
    /// Those of `expired` that were shed.
    pub shed: u64,
    /// Those of `completed` and `panicked` whose cancel flag was set when they ended.
    pub flagged: u64,
}

#[cfg(feature = "serde")]
fn seconds<S: serde::Serializer>(duration: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_f64(duration.as_secs_f64())
}
