//! Mirrors `Stats` to the `metrics` crate.
//!
//! A recorder is user code, so it hears of a transaction only after the lock is released, and
//! perhaps out of order. It is therefore told differences, which add up in any order.

mod namesakes;

use std::mem;

use metrics::{Counter, Gauge, Histogram, Unit};

use self::namesakes::{Namesake, Share};
use crate::base::state::RunState;
use crate::base::stats::Stats;
use crate::base::time::Time;
use crate::base::unwind;
use crate::job::Job;
use crate::machine::Machine;

/// A metric's name, its description, and how to read it.
type Source<T> = (&'static str, &'static str, fn(&Counts) -> T);

const GAUGES: [Source<i64>; 11] = [
    ("millpond_threads", "Worker threads", |it| gauge(it.stats.threads)),
    ("millpond_jobs_active", "Jobs running or about to", |it| gauge(it.stats.active)),
    ("millpond_jobs_queued", "Jobs in the queue", |it| gauge(it.stats.queued)),
    ("millpond_jobs_waiting", "Jobs and reservations without room", |it| gauge(it.stats.waiting)),
    ("millpond_permits", "Permits neither used nor dropped", |it| gauge(it.stats.permits)),
    ("millpond_jobs_in_lanes", "Jobs in the lines of lanes", |it| gauge(it.stats.in_lanes)),
    ("millpond_jobs_scheduled", "One-shot jobs not yet due", |it| gauge(it.stats.scheduled)),
    ("millpond_jobs_stuck", "Running jobs past stuck_after", |it| gauge(it.stats.stuck)),
    ("millpond_core_threads", "The threads that stay when idle", |it| it.limits.core),
    ("millpond_max_threads", "The most threads allowed", |it| it.limits.max),
    ("millpond_thread_limit", "The most jobs that may run at present", |it| it.limits.current),
];

const COUNTERS: [Source<u64>; 11] = [
    ("millpond_jobs_accepted_total", "Jobs that have been queued or active", |it| {
        it.stats.accepted
    }),
    ("millpond_jobs_rejected_total", "Jobs and reservations not admitted", |it| it.stats.rejected),
    ("millpond_jobs_completed_total", "Jobs that ran and returned", |it| it.stats.completed),
    ("millpond_jobs_panicked_total", "Jobs that panicked", |it| it.stats.panicked),
    ("millpond_jobs_cancelled_total", "Jobs cancelled before starting", |it| it.stats.cancelled),
    ("millpond_jobs_expired_total", "Jobs past their deadline, or shed", |it| it.stats.expired),
    ("millpond_jobs_evicted_total", "Jobs discarded or left with no thread", |it| it.stats.evicted),
    ("millpond_jobs_drained_total", "Queued jobs handed back unstarted", |it| it.stats.drained),
    ("millpond_jobs_abandoned_total", "Jobs given up before admission", |it| it.stats.abandoned),
    ("millpond_jobs_shed_total", "Expired jobs that were shed", |it| it.stats.shed),
    ("millpond_jobs_flagged_total", "Jobs that ended after a cancel", |it| it.stats.flagged),
];

/// Capped to what a float holds exactly, or the differences of a huge limit would not add up.
fn gauge(value: usize) -> i64 {
    (value as u64).min(1 << (f64::MANTISSA_DIGITS - 1)) as i64
}

pub(super) struct Metrics {
    gauges: [Gauge; GAUGES.len()],
    counters: [Counter; COUNTERS.len()],
    namesake: Namesake,
    queue_wait: Histogram,
    run_time: Histogram,
}

/// The counts and limits after the latest transaction.
#[derive(Default)]
pub(super) struct Counts {
    stats: Stats,
    limits: LimitGauges,
}

#[derive(Default)]
struct LimitGauges {
    core: i64,
    max: i64,
    current: i64,
    share: Share,
}

impl LimitGauges {
    /// All zero once the pool has ended, so that its successor of the same name starts from there.
    fn of(machine: &Machine<Job>) -> Self {
        if machine.state() >= RunState::Tidying {
            return Self::default();
        }
        let limits = machine.limits();
        Self {
            core: gauge(limits.core),
            max: gauge(limits.max),
            current: gauge(machine.thread_limit()),
            share: Share {
                largest_threads: gauge(machine.largest_threads()),
                slots: limits.capacity.map_or(0, gauge),
                unbounded: limits.capacity.is_none().into(),
            },
        }
    }
}

/// What one transaction did to them.
pub(super) struct Difference {
    gauges: [i64; GAUGES.len()],
    counters: [u64; COUNTERS.len()],
    share: Share,
}

impl Difference {
    fn between(before: &Counts, after: &Counts) -> Self {
        Self {
            gauges: GAUGES.map(|(_, _, read)| read(after) - read(before)),
            counters: COUNTERS.map(|(_, _, read)| read(after) - read(before)),
            share: after.limits.share - before.limits.share,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.share == Share::default()
            && self.gauges.iter().all(|rise| *rise == 0)
            && self.counters.iter().all(|rise| *rise == 0)
    }
}

impl Counts {
    /// Allows for a job from the inbox, which [`Metrics::publish_inbox_job`] has already reported.
    pub(super) fn note_inbox_job(&mut self) {
        self.stats.accepted += 1;
        self.stats.queued += 1;
    }

    pub(super) fn update(&mut self, machine: &Machine<Job>) -> Difference {
        let after = Self { stats: machine.counts(), limits: LimitGauges::of(machine) };
        Difference::between(&mem::replace(self, after), self)
    }
}

impl Metrics {
    pub(super) fn new(pool: &str) -> Self {
        let labels = [("pool", pool.to_owned())];
        let histogram = |name: &'static str, description: &'static str| {
            metrics::describe_histogram!(name, Unit::Seconds, description);
            metrics::histogram!(name, &labels)
        };
        let gauge = |name: &'static str, description: &'static str| {
            metrics::describe_gauge!(name, Unit::Count, description);
            metrics::gauge!(name, &labels)
        };
        Self {
            gauges: GAUGES.map(|(name, description, _)| gauge(name, description)),
            namesake: Namesake::new(
                pool,
                gauge("millpond_largest_threads", "The most threads at once"),
                gauge("millpond_queue_capacity", "The queue's slots, or -1 if unbounded"),
            ),
            counters: COUNTERS.map(|(name, description, _)| {
                metrics::describe_counter!(name, Unit::Count, description);
                metrics::counter!(name, &labels)
            }),
            queue_wait: histogram("millpond_queue_wait_seconds", "How long jobs waited to start"),
            run_time: histogram("millpond_run_time_seconds", "How long jobs ran"),
        }
    }

    pub(super) fn publish(&self, change: Difference) {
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
            if change.share != Share::default() {
                self.namesake.change(change.share);
            }
        });
    }

    /// Reports a job in the inbox as queued, since the machine has yet to see it.
    pub(super) fn publish_inbox_job(&self) {
        let mut posted = Counts::default();
        posted.note_inbox_job();
        self.publish(Difference::between(&Counts::default(), &posted));
    }

    pub(super) fn record(&self, job: &Job, ended_at: Time) {
        unwind::contain(|| {
            let started_at = job.progress.started_at.load();
            self.queue_wait.record(started_at.since(job.progress.offered_at.load()));
            self.run_time.record(ended_at.since(started_at));
        });
    }
}
