//! What the machine knows about a job.

use std::sync::Arc;
use std::time::Duration;

use super::Request;
use crate::base::time::Time;
use crate::job::{LaneTerms, Options};

/// A cheap reference to a job. Tests of the machine have their own, with no closure behind it.
pub(crate) trait JobRef: Clone {
    /// Unique in the process.
    fn number(&self) -> u64;
    fn options(&self) -> &Options;
    fn is_cancelled(&self) -> bool;
    /// The job keeps its ticket for the machine, so that it can be found without a search.
    fn ticket(&self) -> u64;
    fn set_ticket(&self, ticket: u64);

    #[inline]
    fn priority(&self) -> i32 {
        self.options().priority
    }
}

/// A job that has not started.
#[derive(Debug)]
pub(crate) struct Entry<J> {
    pub(super) job: J,
    /// When it was offered to the pool, or came due.
    pub(super) since: Time,
    pub(super) request: Request,
    /// Whether it has waited for its time, its turn or room. Its submitter has then moved on, and
    /// can hear of a refusal only through the handle.
    pub(super) has_waited: bool,
    /// Whether it counts against its lane's limit.
    pub(super) has_turn: bool,
}

impl<J: JobRef> Entry<J> {
    #[inline]
    pub(super) fn new(job: J, request: Request, since: Time) -> Self {
        Self { job, since, request, has_waited: false, has_turn: false }
    }

    #[inline]
    pub(super) fn is_late(&self, now: Time) -> bool {
        self.job.options().deadline.is_some_and(|deadline| deadline <= now)
    }

    #[inline]
    pub(super) fn lane(&self) -> Option<&LaneTerms> {
        if self.request.in_lane { self.job.options().lane.as_ref() } else { None }
    }

    pub(super) fn snapshot(&self, now: Time) -> Snapshot<J> {
        Snapshot { waited: now.since(self.since), ..Snapshot::new(self.job.clone()) }
    }
}

/// A job that is running.
#[derive(Clone, Debug)]
pub(crate) struct Started<J> {
    pub(crate) job: J,
    pub(crate) offered_at: Time,
    pub(crate) started_at: Time,
    pub(super) has_turn: bool,
    /// Whether it has been found past `stuck_after`.
    pub(super) is_stuck: bool,
}

impl<J: Clone> Started<J> {
    pub(crate) fn waited(&self) -> Duration {
        self.started_at.since(self.offered_at)
    }

    pub(crate) fn snapshot(&self, thread: Option<Arc<str>>, now: Time) -> Snapshot<J> {
        let (waited, ran) = (self.waited(), now.since(self.started_at));
        Snapshot { job: self.job.clone(), waited, ran, thread }
    }
}

/// A job, and its times so far.
#[derive(Debug)]
pub(crate) struct Snapshot<J> {
    pub(crate) job: J,
    pub(crate) waited: Duration,
    pub(crate) ran: Duration,
    /// The name of the worker that it is on.
    pub(crate) thread: Option<Arc<str>>,
}

impl<J> Snapshot<J> {
    /// For a job that has neither waited nor run.
    pub(crate) fn new(job: J) -> Self {
        Self { job, waited: Duration::ZERO, ran: Duration::ZERO, thread: None }
    }
}
