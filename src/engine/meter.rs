//! Mirrors `Stats` to the `metrics` crate.
//!
//! A recorder is user code, so it hears of a transaction only after the lock is released, and
//! perhaps out of order. It is therefore told differences, which add up in any order.

use std::{array, mem};

use metrics::{Counter, Gauge, Histogram, Unit};

use super::machine::Started;
use crate::base::stats::Stats;
use crate::base::time::Time;
use crate::base::unwind;
use crate::job::Job;

/// A metric's name, its description, and where in `Stats` it comes from.
type Source<T> = (&'static str, &'static str, fn(&Stats) -> T);

const GAUGES: [Source<usize>; 6] = [
    ("millpond_threads", "Worker threads", |s| s.threads),
    ("millpond_largest_threads", "The most worker threads at once", |s| s.largest_threads),
    ("millpond_jobs_active", "Jobs running or promised to a free thread", |s| s.active),
    ("millpond_jobs_queued", "Jobs in the queue", |s| s.queued),
    ("millpond_jobs_waiting", "Jobs and reservations waiting for room", |s| s.waiting),
    ("millpond_permits", "Permits neither used nor dropped", |s| s.permits),
];

const COUNTERS: [Source<u64>; 8] = [
    ("millpond_jobs_accepted_total", "Jobs admitted", |s| s.accepted),
    ("millpond_jobs_rejected_total", "Jobs and reservations not admitted", |s| s.rejected),
    ("millpond_jobs_completed_total", "Jobs that ran and returned", |s| s.completed),
    ("millpond_jobs_panicked_total", "Jobs that panicked", |s| s.panicked),
    ("millpond_jobs_cancelled_total", "Jobs cancelled before they started", |s| s.cancelled),
    ("millpond_jobs_expired_total", "Jobs that missed their deadline or were shed", |s| s.expired),
    ("millpond_jobs_evicted_total", "Queued jobs discarded or left with no thread", |s| s.evicted),
    ("millpond_jobs_drained_total", "Queued jobs handed back unstarted", |s| s.drained),
];

pub(super) struct Meter {
    gauges: [Gauge; GAUGES.len()],
    counters: [Counter; COUNTERS.len()],
    queue_wait: Histogram,
    run_time: Histogram,
}

/// The counts after the latest transaction.
#[derive(Default)]
pub(super) struct Reading(Stats);

/// What one transaction did to the counts.
pub(super) struct Change {
    gauges: [isize; GAUGES.len()],
    counters: [u64; COUNTERS.len()],
}

impl Reading {
    /// Allows for jobs from the inbox, which [`Meter::publish_posted`] has already reported.
    pub(super) fn note_posted(&mut self, jobs: usize) {
        self.0.accepted += jobs as u64;
        self.0.queued += jobs;
    }

    pub(super) fn update(&mut self, counts: impl FnOnce() -> Stats) -> Change {
        let (before, after) = (mem::replace(&mut self.0, counts()), &self.0);
        Change {
            gauges: array::from_fn(|i| {
                GAUGES[i].2(after).wrapping_sub(GAUGES[i].2(&before)) as isize
            }),
            counters: array::from_fn(|i| COUNTERS[i].2(after) - COUNTERS[i].2(&before)),
        }
    }
}

impl Meter {
    pub(super) fn new(pool: &str) -> Self {
        let labels = [("pool", pool.to_owned())];
        let histogram = |name: &'static str, description: &'static str| {
            metrics::describe_histogram!(name, Unit::Seconds, description);
            metrics::histogram!(name, &labels)
        };
        Self {
            gauges: GAUGES.map(|(name, description, _)| {
                metrics::describe_gauge!(name, Unit::Count, description);
                metrics::gauge!(name, &labels)
            }),
            counters: COUNTERS.map(|(name, description, _)| {
                metrics::describe_counter!(name, Unit::Count, description);
                metrics::counter!(name, &labels)
            }),
            queue_wait: histogram("millpond_queue_wait_seconds", "How long jobs waited to start"),
            run_time: histogram("millpond_run_time_seconds", "How long jobs ran"),
        }
    }

    pub(super) fn publish(&self, change: Change) {
        unwind::contain(|| {
            for (gauge, rise) in self.gauges.iter().zip(change.gauges) {
                match rise {
                    0 => {}
                    1.. => gauge.increment(rise as f64),
                    _ => gauge.decrement(-rise as f64),
                }
            }
            for (counter, rise) in self.counters.iter().zip(change.counters) {
                if rise > 0 {
                    counter.increment(rise);
                }
            }
        });
    }

    /// Reports a job in the inbox as queued, since it may be long before the books are opened.
    pub(super) fn publish_posted(&self) {
        let posted = Stats { accepted: 1, queued: 1, ..Stats::default() };
        self.publish(Reading::default().update(|| posted));
    }

    pub(super) fn record(&self, job: &Started<Job>, ended_at: Time) {
        unwind::contain(|| {
            self.queue_wait.record(job.waited());
            self.run_time.record(ended_at.since(job.started_at));
        });
    }
}
