//! Values that outlive jobs, such as idle connections, and that are closed before a pool terminates.

use std::mem;
use std::sync::{Arc, Weak};

use super::Engine;

/// Something that owns such values.
pub(crate) trait CloseAll: Send + Sync {
    /// Called once the pool has no worker left. It may be on an async thread, and must not block.
    fn close_all(self: Arc<Self>);
}

/// Each open value has a clone, and so has the pool until it is `Tidying`. The last to go ends that.
pub(crate) struct TerminationHold(Arc<Engine>);

impl Drop for TerminationHold {
    fn drop(&mut self) {
        self.0.terminate();
    }
}

#[derive(Default)]
pub(super) struct OpenValues {
    owners: Vec<Weak<dyn CloseAll>>,
    hold: Option<Arc<TerminationHold>>,
}

impl Engine {
    pub(crate) fn close_before_termination(&self, owner: Weak<dyn CloseAll>) {
        let owners = &mut self.open_values.lock().owners;
        // Forgets those that have gone, seldom enough for that to cost each call a constant time.
        if owners.len() == owners.capacity() {
            owners.retain(|owner| owner.strong_count() > 0);
            owners.reserve(owners.len());
        }
        owners.push(owner);
    }

    /// Only for the pool's own threads, since it cannot be `Tidying` while it has one.
    pub(crate) fn hold_termination(self: &Arc<Self>) -> Arc<TerminationHold> {
        let new = || Arc::new(TerminationHold(Arc::clone(self)));
        Arc::clone(self.open_values.lock().hold.get_or_insert_with(new))
    }

    /// Terminates here if no value is open, and otherwise on the thread that closes the last.
    pub(super) fn terminate_once_closed(&self) {
        let OpenValues { owners, hold } = mem::take(&mut *self.open_values.lock());
        let Some(_hold) = hold else { return self.terminate() };
        owners.iter().filter_map(Weak::upgrade).for_each(CloseAll::close_all);
    }
}
