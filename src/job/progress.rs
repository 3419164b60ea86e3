//! What a pool notes about a job on its way through.
//!
//! It is kept in the job, so that moving the job from one place to the next moves only a pointer.

// Only one thread at a time writes these, under a lock of the pool's, so loom need not see them.
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64};

use super::Request;
use crate::base::time::Time;

#[derive(Debug, Default)]
pub(crate) struct Progress {
    sequence: AtomicU64,
    offered_at: AtomicU64,
    started_at: AtomicU64,
    request: AtomicU8,
    has_waited: AtomicBool,
    has_turn: AtomicBool,
    is_stuck: AtomicBool,
    met_overload: AtomicBool,
    handle_spin: AtomicU8,
}

impl Progress {
    /// Starts afresh, for a job that is offered to a pool or comes due.
    #[inline]
    pub(crate) fn begin(&self, request: Request, now: Time) {
        self.request.store(request.0, Relaxed);
        self.offered_at.store(now.as_nanos(), Relaxed);
        self.has_waited.store(false, Relaxed);
        self.has_turn.store(false, Relaxed);
    }

    #[inline]
    pub(crate) fn request(&self) -> Request {
        Request(self.request.load(Relaxed))
    }

    #[inline]
    pub(crate) fn offered_at(&self) -> Time {
        Time::from_nanos(self.offered_at.load(Relaxed))
    }

    /// A number that rises with each job to reach a place, and keeps equal priorities in order
    /// there. It also finds the job without a search.
    #[inline]
    pub(crate) fn sequence(&self) -> u64 {
        self.sequence.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set_sequence(&self, sequence: u64) {
        self.sequence.store(sequence, Relaxed);
    }

    /// Whether it has waited for its time, its turn or room. Its submitter has then moved on, and
    /// can hear of a refusal only through the handle.
    #[inline]
    pub(crate) fn has_waited(&self) -> bool {
        self.has_waited.load(Relaxed)
    }

    #[inline]
    pub(crate) fn note_waiting(&self) {
        self.has_waited.store(true, Relaxed);
    }

    /// Whether it counts against its lane's limit.
    #[inline]
    pub(crate) fn has_turn(&self) -> bool {
        self.has_turn.load(Relaxed)
    }

    #[inline]
    pub(crate) fn note_turn(&self) {
        self.has_turn.store(true, Relaxed);
    }

    pub(crate) fn comes_from_line(&self) -> bool {
        self.has_turn() && self.has_waited()
    }

    #[inline]
    pub(crate) fn started_at(&self) -> Time {
        Time::from_nanos(self.started_at.load(Relaxed))
    }

    #[inline]
    pub(crate) fn note_start(&self, now: Time) {
        self.started_at.store(now.as_nanos(), Relaxed);
    }

    /// Whether it has been found running past `stuck_after`.
    #[inline]
    pub(crate) fn is_stuck(&self) -> bool {
        self.is_stuck.load(Relaxed)
    }

    pub(crate) fn note_stuck(&self) {
        self.is_stuck.store(true, Relaxed);
    }

    /// Whether it has called `report_overload`. The thread that runs it both writes and reads this.
    #[inline]
    pub(crate) fn met_overload(&self) -> bool {
        self.met_overload.load(Relaxed)
    }

    pub(crate) fn note_overload(&self) {
        self.met_overload.store(true, Relaxed);
    }

    /// For how many microseconds the handle's first poll had better spin than sleep.
    #[inline]
    pub(crate) fn handle_spin(&self) -> u8 {
        self.handle_spin.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set_handle_spin(&self, micros: u8) {
        self.handle_spin.store(micros, Relaxed);
    }
}
