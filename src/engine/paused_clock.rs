//! Keeps tokio's paused clock from advancing while a job is unfinished.
//!
//! tokio offers one way to do that: its clock stands still while a `spawn_blocking` task is alive.
//! So one such task is parked in each runtime, and every job from there shares in keeping it so.

use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Weak};

use tokio::runtime::{self, Handle, RuntimeFlavor};

use super::Engine;
use crate::base::sync::Mutex;
use crate::base::unwind;
use crate::job::Job;

/// Each runtime's task ends when its sender is dropped.
#[derive(Default)]
pub(super) struct PausedClocks(Mutex<Vec<(runtime::Id, Weak<Sender<()>>)>>);

impl PausedClocks {
    fn hold(&self, runtime: &Handle) -> Arc<Sender<()>> {
        let mut held = self.0.lock();
        held.retain(|(_, sender)| sender.strong_count() > 0);
        let mut own = held.iter().filter(|(id, _)| *id == runtime.id());
        if let Some(sender) = own.find_map(|(_, sender)| sender.upgrade()) {
            return sender;
        }
        let (sender, receiver) = mpsc::channel();
        // It panics if the OS refuses a thread, and then there is no holding the clock.
        unwind::contain(|| drop(runtime.spawn_blocking(move || _ = receiver.recv())));
        let sender = Arc::new(sender);
        held.push((runtime.id(), Arc::downgrade(&sender)));
        sender
    }
}

impl Engine {
    #[inline]
    pub(super) fn hold_paused_clock(&self, job: &Job) {
        // No other kind of runtime can be paused.
        if let Some(clocks) = &self.paused_clocks
            && let Some(runtime) = job.runtime()
            && runtime.runtime_flavor() == RuntimeFlavor::CurrentThread
        {
            job.hold_until_end(clocks.hold(runtime));
        }
    }
}
