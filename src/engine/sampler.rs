//! Turns the machine's samples into thread limits, for a pool that sizes itself.

use std::time::UNIX_EPOCH;

use crate::base::limits::Limits;
use crate::base::sync::Mutex;
use crate::sizing::{Controller, Probe, Sample};

pub(super) struct Sampler {
    /// Every worker registers with it, since a live pool can become adaptive.
    pub(super) probe: Probe,
    /// Made at the first sample. Only the clock's thread locks it.
    controller: Mutex<Option<Box<Controller>>>,
    cores: usize,
}

impl Sampler {
    pub(super) fn new(cores: usize) -> Self {
        Self { probe: Probe::default(), controller: Mutex::default(), cores }
    }

    /// It reads files, so call it without the machine's lock.
    pub(super) fn choose_limit(&self, mut sample: Sample, limits: &Limits) -> usize {
        sample.wall = UNIX_EPOCH.elapsed().ok();
        sample.usage = self.probe.read(&mut sample.running, sample.elapsed);
        let mut controller = self.controller.lock();
        let controller = controller.get_or_insert_with(|| Box::new(Controller::new(self.cores)));
        let before = controller.limit();
        let limit = controller.tick(&sample, limits.core.max(1), limits.max);
        if limit > before {
            // The added threads may compute, and that must show before more are added.
            self.probe.refresh();
        }
        limit
    }
}

#[cfg(millpond_loom)]
impl super::Engine {
    pub(crate) fn set_thread_limit(self: &std::sync::Arc<Self>, limit: usize) {
        self.update(|locked| locked.machine.set_thread_limit(limit));
    }
}
