//! A job's two atomic words, and who may touch each of its parts.
//!
//! - The id, call site, runtime and options never change.
//! - Anyone may read [`Custody`] and [`Flags`], which say who changes them. No flag is ever cleared.
//! - Its pool writes `Progress`, under the machine's lock or the inbox's. Whoever has claimed the job
//!   may read it too. The handle reads `handle_spins`, and a pool that looks for the job reads `sequence`.
//! - The one who has claimed the job takes the closure from the body, and stores the result there.
//! - The handle takes the result once `RESOLVED`, or whichever of the two sees `DETACHED` drops it.
//! - Anyone may use `Locked` under the job's lock, where no user code runs.

use crate::base::sync::atomic::AtomicU8;
use crate::base::sync::atomic::Ordering::{AcqRel, Acquire, Release};

/// Who may start or end a job. This one word settles every race between them.
///
/// ```text
///  Outside <--> InPool
///   ^    \      /   \
///   |     v    v     v
///   |    Claimed <- Pending
///   v                 ^
///   +-----------------+
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Custody {
    /// In no pool: new, or refused. Anyone may claim it.
    Outside,
    /// In its pool's machine or inbox. It enters and leaves this state only under their locks.
    InPool,
    /// Owned by a `PendingJob`. Its holder or a canceller may claim it.
    Pending,
    /// Whoever put it in this state runs it or ends it. This state is final.
    Claimed,
}

pub(crate) struct AtomicCustody(AtomicU8);

impl AtomicCustody {
    #[inline]
    pub(super) fn outside() -> Self {
        Self(AtomicU8::new(Custody::Outside as u8))
    }

    pub(crate) fn get(&self) -> Custody {
        use Custody::{Claimed, InPool, Outside, Pending};
        [Outside, InPool, Pending, Claimed][usize::from(self.0.load(Acquire))]
    }

    /// False, and no change, if somebody else got there first.
    #[inline]
    pub(crate) fn try_change(&self, from: Custody, to: Custody) -> bool {
        debug_assert_ne!(from, Custody::Claimed);
        self.0.compare_exchange(from as u8, to as u8, AcqRel, Acquire).is_ok()
    }

    /// For a caller with no race to lose, since it holds the machine's lock.
    #[inline]
    pub(crate) fn leave_pool(&self, to: Custody) {
        debug_assert_eq!(self.get(), Custody::InPool, "on the way to {to:?}");
        self.0.store(to as u8, Release);
    }
}

#[derive(Clone, Copy)]
pub(super) struct Flags(u8);

impl Flags {
    /// Asked to stop, by anyone.
    pub(super) const CANCELLED: Self = Self(1);
    /// The handle may take the result. Set once, by the one who has claimed the job.
    pub(super) const RESOLVED: Self = Self(1 << 1);
    /// `Locked::sender` is set. Set once, by the handle.
    pub(super) const AWAITED: Self = Self(1 << 2);
    /// The handle is gone.
    pub(super) const DETACHED: Self = Self(1 << 3);
    /// Ended without starting.
    pub(super) const SKIPPED: Self = Self(1 << 4);
    /// It has a subscriber or propagated values. This and the next spare most jobs their lock.
    pub(super) const INHERITS: Self = Self(1 << 5);
    /// `Extras::held_until_end` was set.
    pub(super) const HOLDS_VALUES: Self = Self(1 << 6);
    /// Cancelled by its caller.
    pub(super) const GIVEN_UP: Self = Self(1 << 7);
    pub(super) const NONE: Self = Self(0);

    #[inline]
    pub(super) fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }
}

pub(super) struct AtomicFlags(AtomicU8);

impl AtomicFlags {
    #[inline]
    pub(super) fn new(flags: Flags) -> Self {
        Self(AtomicU8::new(flags.0))
    }

    #[inline]
    pub(super) fn has(&self, flag: Flags) -> bool {
        Flags(self.0.load(Acquire)).has(flag)
    }

    /// Returns the former flags.
    #[inline]
    pub(super) fn set(&self, flag: Flags) -> Flags {
        Flags(self.0.fetch_or(flag.0, AcqRel))
    }

    /// As `set`, for a flag that is not set yet. On x86 an addition does that in one step, where
    /// `fetch_or` would loop.
    #[inline]
    pub(super) fn set_once(&self, flag: Flags) -> Flags {
        let former = Flags(self.0.fetch_add(flag.0, AcqRel));
        debug_assert!(!former.has(flag));
        former
    }
}
