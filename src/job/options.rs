//! What a caller may choose for one job. A job that has no options pays for none.

use std::borrow::Cow;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::Request;
use crate::base::error::Cause;
use crate::base::sync::atomic::AtomicU8;
use crate::base::sync::atomic::Ordering::{AcqRel, Acquire};
use crate::base::time::Time;

/// A lane's jobs share one of these, unless they choose more. The fields that workers seldom read
/// come first, which keeps the rest off the cache line of the reference count.
#[derive(Clone, Debug, Default)]
#[repr(C)]
pub(crate) struct Options {
    pub(crate) name: Option<Cow<'static, str>>,
    /// For a scheduled job.
    pub(crate) due: Option<Time>,
    /// For a job with a permit: how long that was waited for, if it is to count.
    pub(crate) waited_for_permit: Duration,
    /// For a job of a serial.
    pub(crate) serial: Option<Arc<SerialStatus>>,
    /// Whether it may wait for the reader of its stream.
    pub(crate) is_producer: bool,
    pub(crate) priority: i32,
    /// The job must start before this.
    pub(crate) deadline: Option<Time>,
    /// The job is flagged once it has run this long.
    pub(crate) run_limit: Option<Duration>,
    pub(crate) lane: Option<LaneOptions>,
}

impl Options {
    pub(super) const NONE: &Self = &Self {
        name: None,
        is_producer: false,
        priority: 0,
        deadline: None,
        run_limit: None,
        due: None,
        waited_for_permit: Duration::ZERO,
        lane: None,
        serial: None,
    };

    /// Those of a scheduled job.
    pub(crate) fn due_at(due: Time) -> Option<Arc<Self>> {
        Some(Arc::new(Self { due: Some(due), ..Self::default() }))
    }

    /// Those of a job whose wait began with the wait for its permit.
    #[cfg(feature = "tower")]
    pub(crate) fn after_waiting(waited_for_permit: Duration) -> Option<Arc<Self>> {
        (!waited_for_permit.is_zero())
            .then(|| Arc::new(Self { waited_for_permit, ..Self::default() }))
    }

    /// Those of a lane's jobs.
    pub(crate) fn of_lane(limits: LaneOptions) -> Self {
        Self { lane: Some(limits), ..Self::default() }
    }

    /// The lane, if the job is to go through it.
    #[inline]
    pub(crate) fn lane_for(&self, request: Request) -> Option<&LaneOptions> {
        if request.is_in_lane() { self.lane.as_ref() } else { None }
    }

    /// Why the job's serial, if it has one, takes no more.  Ask under the machine's lock.
    #[inline]
    pub(crate) fn serial_refusal(&self, request: Request) -> Option<Cause> {
        if request.is_in_lane() { self.serial.as_ref()?.reason_to_refuse() } else { None }
    }

    /// Whether the job simply waits behind those before it: it has no priority or time limit.
    #[inline]
    pub(crate) fn are_plain(&self) -> bool {
        self.priority == 0 && self.deadline.is_none() && self.run_limit.is_none()
    }
}

/// Identifies a lane, or a set of keyed lanes. Later ones sort later.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct LaneId(NonZeroU64);

impl LaneId {
    pub(crate) const FIRST: Self = Self(NonZeroU64::MIN);
    pub(crate) const LAST: Self = Self(NonZeroU64::MAX);

    /// The least id that sorts after this one.
    pub(crate) fn successor(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    /// One that has never been used.
    pub(crate) fn next() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NonZeroU64::MIN.saturating_add(NEXT.fetch_add(1, Relaxed)))
    }
}

/// A lane's limits, and how much of them one job takes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LaneOptions {
    pub(crate) id: LaneId,
    /// At least 1, as is `weight`.
    pub(crate) limit: usize,
    pub(crate) capacity: usize,
    pub(crate) weight: usize,
    /// The set of keyed lanes that share `capacity`.
    pub(crate) shares_with: Option<LaneId>,
}

impl LaneOptions {
    /// Those of a new lane.
    pub(crate) fn new(limit: usize, capacity: usize) -> Self {
        Self { id: LaneId::next(), limit: limit.max(1), capacity, weight: 1, shares_with: None }
    }
}

/// Whether a serial still takes jobs. It is read under the lock that admits a job, so whoever
/// changes it and then looks at the machine finds every job that got in.
#[derive(Debug, Default)]
pub(crate) struct SerialStatus(AtomicU8);

impl SerialStatus {
    const CLOSED: u8 = 1;
    const POISONED: u8 = 1 << 1;

    pub(crate) fn close(&self) {
        self.0.fetch_or(Self::CLOSED, AcqRel);
    }

    pub(crate) fn poison(&self) {
        self.0.fetch_or(Self::POISONED, AcqRel);
    }

    pub(crate) fn is_poisoned(&self) -> bool {
        self.0.load(Acquire) & Self::POISONED != 0
    }

    pub(crate) fn reason_to_refuse(&self) -> Option<Cause> {
        match self.0.load(Acquire) {
            0 => None,
            Self::CLOSED => Some(Cause::Closed),
            _ => Some(Cause::Poisoned),
        }
    }
}
