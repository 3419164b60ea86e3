//! What the machine knows about a job.

use std::time::Duration;

use crate::base::time::Time;

/// A cheap reference to a job.
pub(crate) trait Opaque: Clone {
    fn is(&self, other: &Self) -> bool;
    fn priority(&self) -> i32;
    fn deadline(&self) -> Option<Time>;
    /// A number that the job keeps for the machine, so that it can be found without a search.
    fn ticket(&self) -> u64;
    fn set_ticket(&self, ticket: u64);
}

/// How a job asks for room.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Is refused if there is none.
    Try,
    /// As `Try`, but may evict a job under `DiscardOldest`.
    Policy,
    /// Waits for it.
    Wait,
    /// Waits for it, and then becomes a permit instead of a job.
    Reserve,
    /// A scheduled job: as `Wait`, but with no caller who keeps the pool alive.
    Due,
    /// A run of a periodic job: as `Due`, but protected.
    Tick,
    /// Brings its own, in the form of a permit.
    Permit,
    /// Needs none, and is accepted in `Shutdown` while the pool has work.
    Force,
    /// A job that its lane lets straight in. It needs none.
    Lane,
    /// A job that takes over in a lane from one that has ended. It needs none, and is accepted in
    /// `Shutdown`.
    Turn,
}

impl Mode {
    /// Whether eviction and shedding pass the job by.
    #[inline]
    pub(super) fn is_protected(self) -> bool {
        matches!(self, Self::Tick | Self::Force | Self::Lane | Self::Turn)
    }

    /// Whether the job may take the queue past its capacity.
    #[inline]
    pub(super) fn may_overfill(self) -> bool {
        matches!(self, Self::Permit | Self::Force | Self::Lane | Self::Turn)
    }

    /// Whether the job is like any other once it has room.
    #[inline]
    pub(crate) fn may_use_credit(self) -> bool {
        matches!(self, Self::Try | Self::Policy | Self::Wait)
    }

    /// Whether the job counts as a clone of the pool until it has room.
    pub(super) fn is_caller(self) -> bool {
        matches!(self, Self::Wait | Self::Reserve)
    }
}

/// A job that has not started.
#[derive(Debug)]
pub(super) struct Entry<J> {
    pub(super) job: J,
    /// When it was offered to the pool.
    pub(super) since: Time,
    pub(super) mode: Mode,
}

impl<J: Opaque> Entry<J> {
    #[inline]
    pub(super) fn is_late(&self, now: Time) -> bool {
        self.job.deadline().is_some_and(|deadline| deadline <= now)
    }

    pub(super) fn sighting(&self, now: Time) -> Sighting<J> {
        Sighting { job: self.job.clone(), waited: now.since(self.since), ran: Duration::ZERO }
    }
}

/// A job that is running.
#[derive(Clone, Debug)]
pub(crate) struct Started<J> {
    pub(crate) job: J,
    pub(crate) offered_at: Time,
    pub(crate) started_at: Time,
}

impl<J: Clone> Started<J> {
    pub(crate) fn waited(&self) -> Duration {
        self.started_at.since(self.offered_at)
    }

    pub(super) fn sighting(&self, now: Time) -> Sighting<J> {
        Sighting { job: self.job.clone(), waited: self.waited(), ran: now.since(self.started_at) }
    }
}

/// A job, and its times so far.
#[derive(Debug)]
pub(crate) struct Sighting<J> {
    pub(crate) job: J,
    pub(crate) waited: Duration,
    pub(crate) ran: Duration,
}
