//! What a pool notes about a job on its way through.
//!
//! It is kept in the job, so that moving the job from one place to the next moves only a pointer.

use crossbeam_utils::atomic::AtomicCell;

use super::Request;
use crate::base::time::Time;

/// Only one thread at a time writes these, mostly under a lock of the pool's, so loom need not see them.
#[derive(Debug, Default)]
pub(crate) struct Progress {
    /// A number that rises with each job to reach a place, and keeps equal priorities in order
    /// there. It also finds the job without a search.
    pub(crate) sequence: AtomicCell<u64>,
    pub(crate) offered_at: AtomicCell<Time>,
    pub(crate) started_at: AtomicCell<Time>,
    pub(crate) request: AtomicCell<Request>,
    /// Whether it has waited for its time, its turn or room. Its submitter has then moved on, and
    /// can hear of a refusal only through the handle.
    pub(crate) has_waited: AtomicCell<bool>,
    /// Whether it counts against its lane's limit.
    pub(crate) has_turn: AtomicCell<bool>,
    /// Whether it has been found running past `stuck_after`.
    pub(crate) is_stuck: AtomicCell<bool>,
    /// The thread that runs it both writes and reads this.
    pub(crate) reply: AtomicCell<Reply>,
    /// Whether it is a producer whose buffer is full.
    pub(crate) waits_for_reader: AtomicCell<bool>,
    /// Whether the handle's first poll had better spin than sleep.
    pub(crate) handle_spins: AtomicCell<bool>,
}

/// What a job has had from whatever it calls, as far as an adaptive pool can know.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Reply {
    #[default]
    Served,
    /// It has called `report_overload`.
    Overloaded,
    /// It has found no value of its `Resources`. Fewer threads would not bring that server back.
    Unreachable,
}

impl Progress {
    /// Starts afresh, for a job that is offered to a pool or comes due.
    #[inline]
    pub(crate) fn begin(&self, request: Request, now: Time) {
        self.request.store(request);
        self.offered_at.store(now);
        self.has_waited.store(false);
        self.has_turn.store(false);
    }

    pub(crate) fn comes_from_line(&self) -> bool {
        self.has_turn.load() && self.has_waited.load()
    }
}
