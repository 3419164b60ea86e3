//! The machine's side of `Growth::Adaptive`: it takes samples, and is told the limit.
//!
//! `crate::sizing` chooses the limit, and `room.rs` applies it.

use std::mem;
use std::time::Duration;

use super::Machine;
use super::job_ref::JobRef;
use crate::base::time::Time;
use crate::job::Reply;
use crate::sizing::{Controller, Ended, Running, Sample, TICK, Timeouts};

pub(super) struct Sizing {
    /// The latest limit that was chosen. It is clamped where it is read.
    limit: usize,
    /// The totals at the latest sample. `None` while the pool is idle or not adaptive.
    previous: Option<Reading>,
    /// The jobs that have ended since then.
    ended: Ended,
    timeouts: Timeouts,
}

#[derive(Clone, Copy)]
struct Reading {
    at: Time,
    busy: Duration,
}

impl Sizing {
    pub(super) fn new(cores: usize) -> Self {
        let limit = Controller::first_limit(cores);
        Self { limit, previous: None, ended: Ended::default(), timeouts: Timeouts::default() }
    }

    #[inline]
    pub(super) fn job_ended(&mut self, job: &impl JobRef, now: Time) {
        if self.previous.is_none() {
            return;
        }
        let progress = job.progress();
        // Readers give producers up as a matter of course, and a job that began too late for its
        // caller says nothing of the server.
        if !job.is_given_up() || job.options().is_producer {
            self.timeouts.job_was_wanted();
        } else if !job.has_mostly_waited(now) {
            self.timeouts.job_was_given_up(now.nanos_since(progress.offered_at.load()));
        }
        let nanos = now.nanos_since(progress.started_at.load());
        match progress.reply.load() {
            Reply::Served if !self.timeouts.end_every_job() => self.ended.add_served(nanos),
            Reply::Served | Reply::Unreachable => self.ended.add_unreachable(nanos),
            Reply::Overloaded => self.ended.overloaded += 1,
        }
    }

    #[inline]
    pub(super) fn limit(&self) -> usize {
        self.limit
    }

    #[inline]
    pub(super) fn next_sample(&self) -> Time {
        self.previous.map_or(Time::NEVER, |previous| previous.at + TICK)
    }
}

impl<J: JobRef> Machine<J> {
    /// Unlike `set_limits`, this wakes only the threads that get a job by it.
    pub(crate) fn set_thread_limit(&mut self, limit: usize) {
        self.sizing.limit = limit;
        self.restore_invariants();
    }

    /// Reports that the alarm cannot be set. With no samples the limit could never rise, so it is
    /// max until the next one.
    pub(crate) fn alarm_failed(&mut self) {
        if self.is_adaptive() {
            self.set_thread_limit(usize::MAX);
        }
    }

    /// Whether a job that came now would have to set the alarm for the first sample.
    #[inline]
    pub(super) fn is_sampling_paused(&self) -> bool {
        self.is_adaptive() && self.sizing.previous.is_none()
    }

    #[inline]
    pub(super) fn start_sampling(&mut self) {
        if self.is_sampling_paused() && !self.is_idle() {
            (self.sizing.previous, self.sizing.ended) = (Some(self.reading()), Ended::default());
            self.set_alarm(self.sizing.next_sample());
        }
    }

    pub(super) fn stop_sampling(&mut self) {
        self.sizing.previous = None;
    }

    /// The sample that is due, if any. A whole tick with no job pauses the sampling.
    pub(super) fn take_sample(&mut self) -> Option<Sample> {
        if self.now < self.sizing.next_sample() {
            return None;
        }
        let (previous, ended) = (self.sizing.previous.take()?, mem::take(&mut self.sizing.ended));
        if !self.is_adaptive() || (self.is_idle() && !ended.has_any()) {
            return None;
        }
        let current = *self.sizing.previous.insert(self.reading());
        let running = self.workers.busy_ones().map(|(worker, job)| {
            let age =
                job.map_or(Duration::ZERO, |job| self.now.since(job.progress().started_at.load()));
            Running { worker, age, runnable: 0.0 }
        });
        Some(Sample {
            elapsed: current.at.since(previous.at),
            ended,
            busy: current.busy.saturating_sub(previous.busy),
            running: running.collect(),
            queued: self.queue.len(),
            ..Sample::default()
        })
    }

    fn reading(&self) -> Reading {
        Reading { at: self.now, busy: self.busy_time() }
    }
}
