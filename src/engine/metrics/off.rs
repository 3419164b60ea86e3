//! The shape of `mod.rs`, with nothing in it, for builds without the `metrics` feature.

use crate::base::time::Time;
use crate::job::Job;
use crate::machine::Machine;

pub(super) struct Metrics;

#[derive(Default)]
pub(super) struct Counts(());

pub(super) struct Difference;

impl Difference {
    pub(super) fn is_empty(&self) -> bool {
        true
    }
}

impl Counts {
    #[inline]
    pub(super) fn note_inbox_job(&mut self) {}

    #[inline]
    pub(super) fn update(&mut self, _: &Machine<Job>) -> Difference {
        Difference
    }
}

impl Metrics {
    pub(super) fn new(_: &str) -> Self {
        Self
    }

    #[inline]
    pub(super) fn publish(&self, _: Difference) {}

    #[inline]
    pub(super) fn publish_inbox_job(&self) {}

    #[inline]
    pub(super) fn record(&self, _: &Job, _: Time) {}
}
