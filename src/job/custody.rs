//! Who may start or end a job. This one word settles every race between them.

use crate::base::sync::atomic::AtomicU8;
use crate::base::sync::atomic::Ordering::{AcqRel, Acquire, Release};

/// ```text
///  Loose <--> Held
///   ^  \      /  \
///   |   v    v    v
///   |  Claimed <- Pending
///   +---------------+
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Custody {
    /// In no pool's books: new, refused, not yet due, or in a lane's line. Anyone may claim it.
    Loose,
    /// In its home's books. It enters and leaves this state only under the home's lock.
    Held,
    /// Owned by a `PendingJob`. Its holder or a canceller may claim it.
    Pending,
    /// Whoever put it in this state runs it or ends it. This state is final.
    Claimed,
}

pub(crate) struct AtomicCustody(AtomicU8);

impl AtomicCustody {
    #[inline]
    pub(super) fn loose() -> Self {
        Self(AtomicU8::new(Custody::Loose as u8))
    }

    pub(crate) fn get(&self) -> Custody {
        use Custody::{Claimed, Held, Loose, Pending};
        [Loose, Held, Pending, Claimed][usize::from(self.0.load(Acquire))]
    }

    /// False, and no change, if somebody else got there first.
    #[inline]
    pub(crate) fn shift(&self, from: Custody, to: Custody) -> bool {
        self.0.compare_exchange(from as u8, to as u8, AcqRel, Acquire).is_ok()
    }

    /// For a caller with no race to lose: it leaves `Held` under the home's lock, or is alone.
    #[inline]
    pub(crate) fn hand_over(&self, to: Custody) {
        self.0.store(to as u8, Release);
    }
}
