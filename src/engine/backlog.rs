//! The seam for lines of jobs that wait outside the pool, and must outlast its shutdown.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Chores, Engine, Mode};
use crate::base::error::Cause;
use crate::job::Job;

pub(crate) trait Backlog: Send + Sync {
    /// Gives up every job, in order and in the custody of a `PendingJob`.
    fn drain(&self) -> Vec<Job>;
}

/// The backlogs that have jobs, in the order in which they came to have them.
#[derive(Default)]
pub(super) struct Backlogs {
    held: BTreeMap<u64, Arc<dyn Backlog>>,
    last_key: u64,
}

impl Backlogs {
    pub(super) fn all(&self) -> Vec<Arc<dyn Backlog>> {
        self.held.values().cloned().collect()
    }
}

/// While this lives the pool does not terminate, and `shutdown_now` drains its backlog. Dropping
/// it can terminate the pool, and so run user code.
pub(crate) struct Hold {
    engine: Arc<Engine>,
    key: u64,
}

impl Engine {
    /// Fails, and counts a refusal, if the pool is closed to jobs of this `mode`. Otherwise it
    /// fills `hold` if that is empty. It runs no user code.
    pub(crate) fn hold_for(
        self: &Arc<Self>,
        mode: Mode,
        hold: &mut Option<Hold>,
        backlog: impl FnOnce() -> Arc<dyn Backlog>,
    ) -> (Result<(), Cause>, Chores) {
        self.transact(|books| {
            books.machine.check_open(mode)?;
            hold.get_or_insert_with(|| {
                books.machine.hold();
                books.backlogs.last_key += 1;
                books.backlogs.held.insert(books.backlogs.last_key, backlog());
                Hold { engine: Arc::clone(self), key: books.backlogs.last_key }
            });
            Ok(())
        })
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        // Returned, so that it is dropped outside the lock.
        self.engine.update(|books| {
            books.machine.release();
            books.backlogs.held.remove(&self.key)
        });
    }
}
