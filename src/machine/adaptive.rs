//! The machine's side of `Growth::Adaptive`: it takes samples, and is told the limit.
//!
//! `crate::sizing` chooses the limit, and `room.rs` applies it.

use std::time::Duration;

use super::Machine;
use super::job_ref::JobRef;
use crate::base::time::Time;
use crate::job::Progress;
use crate::sizing::{Controller, Sample, TICK};

pub(super) struct Sizing {
    /// The latest limit that was chosen. It is clamped where it is read.
    limit: usize,
    /// The totals at the latest sample. `None` while the pool is idle or not adaptive.
    previous: Option<Reading>,
    /// The jobs that have ended while sampling, but for those that reported overload.
    served: u64,
}

#[derive(Clone, Copy)]
struct Reading {
    at: Time,
    ended: u64,
    busy: Duration,
}

impl Sizing {
    pub(super) fn new(cores: usize) -> Self {
        Self { limit: Controller::new(1, usize::MAX, cores).limit(), previous: None, served: 0 }
    }

    #[inline]
    pub(super) fn job_ended(&mut self, job: &Progress, _now: Time) {
        if self.previous.is_some() && !job.met_overload.load() {
            self.served += 1;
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
            self.sizing.previous = Some(self.progress());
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
        let (previous, current) = (self.sizing.previous.take()?, self.progress());
        if !self.is_adaptive() || (self.is_idle() && current.ended == previous.ended) {
            return None;
        }
        self.sizing.previous = Some(current);
        Some(Sample {
            elapsed: current.at.since(previous.at),
            ended: current.ended - previous.ended,
            busy: current.busy.saturating_sub(previous.busy),
            active: self.workers.busy(),
            has_backlog: !self.queue.is_empty(),
            ..Sample::default()
        })
    }

    fn progress(&self) -> Reading {
        Reading { at: self.now, ended: self.sizing.served, busy: self.busy_time() }
    }
}
