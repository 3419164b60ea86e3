//! The shape of `meter.rs`, with nothing in it, for builds without the `metrics` feature.

use crate::base::time::Time;
use crate::job::{Job, Request};
use crate::machine::Machine;

pub(super) struct Meter;

#[derive(Default)]
pub(super) struct Reading(());

pub(super) struct Change;

impl Change {
    pub(super) fn is_empty(&self) -> bool {
        true
    }
}

impl Reading {
    #[inline]
    pub(super) fn note_posted(&mut self, _: Request) {}

    #[inline]
    pub(super) fn update(&mut self, _: &Machine<Job>) -> Change {
        Change
    }
}

impl Meter {
    pub(super) fn new(_: &str) -> Self {
        Self
    }

    #[inline]
    pub(super) fn publish(&self, _: Change) {}

    #[inline]
    pub(super) fn publish_posted(&self, _: Request) {}

    #[inline]
    pub(super) fn record(&self, _: &Job, _: Time) {}
}
