//! Serves the newest job first once callers give up.
//!
//! Under overload, order of arrival starts each job just as its caller times out, so nothing is
//! answered in time. The newest job's caller has the most time left.

use std::time::Duration;

use crate::base::time::Time;
use crate::machine::job_ref::JobRef;

/// How long the callers of one place wait before they give up: of a lane's line, or of the queue
/// with its waiters. "Oldest" and "newest" are always among the jobs of its highest priority.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Patience {
    nanos: u64,
}

impl Patience {
    /// The oldest job always goes first. A place has this again once it is empty.
    pub(crate) const UNKNOWN: Self = Self { nanos: 0 };

    #[inline]
    pub(crate) fn is_known(self) -> bool {
        self != Self::UNKNOWN
    }

    /// That of the caller who cancels `oldest` now. The cancel of a later job would not show that its
    /// place has fallen too far behind.
    pub(crate) fn shown_by(oldest: &impl JobRef, now: Time) -> Self {
        Self { nanos: now.nanos_since(oldest.progress().offered_at.load()) }
    }

    /// The job to serve now.
    pub(crate) fn choose<'a, J: JobRef>(self, oldest: &'a J, newest: &'a J, now: Time) -> &'a J {
        let waited = now.since(oldest.progress().offered_at.load());
        if self.is_outlasted_by(waited) { oldest } else { newest }
    }

    /// Puts jobs of one priority, given oldest first, in the order in which they would go now.
    pub(crate) fn arrange<T>(self, jobs: &mut [T], waited: impl Fn(&T) -> Duration) {
        let patient = jobs.iter().take_while(|job| self.is_outlasted_by(waited(job))).count();
        jobs[patient..].reverse();
    }

    pub(crate) fn is_reached_by(self, waited: Duration) -> bool {
        waited >= Duration::from_nanos(self.nanos)
    }

    /// A caller who has waited twice as long as the others is not going to give up, and is owed a turn.
    fn is_outlasted_by(self, waited: Duration) -> bool {
        waited >= 2 * Duration::from_nanos(self.nanos)
    }
}

/// Counts the jobs that were given up as they ran, after they had mostly waited.
///
/// Jobs that stop when they are cancelled free their threads just before the next caller gives up. So
/// a place can fall far behind, and yet never see the cancel of a job that waits.
#[derive(Default)]
pub(crate) struct LateStarts {
    count: u32,
    last_end: Time,
}

impl LateStarts {
    /// Fewer may just be jobs that their callers had no more use for.
    const ENOUGH: u32 = 4;

    /// Counts `job`, and says whether there have been enough, each of which overlapped the one before.
    pub(crate) fn add(&mut self, job: &impl JobRef, now: Time) -> bool {
        let overlaps = job.progress().offered_at.load() <= self.last_end;
        self.count = if overlaps { self.count.saturating_add(1) } else { 1 };
        self.last_end = now;
        self.count >= Self::ENOUGH
    }
}
