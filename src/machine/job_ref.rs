//! What the machine knows about a job.

use std::sync::Arc;
use std::time::Duration;

use crate::base::error::Cause;
use crate::base::time::Time;
use crate::job::{LaneOptions, Options, Progress, Request};

/// A cheap reference to a job. Tests of the machine have their own, with no closure behind it.
pub(crate) trait JobRef: Clone {
    /// The job's id, which is unique in the process.
    fn number(&self) -> u64;
    fn options(&self) -> &Options;
    fn progress(&self) -> &Progress;
    fn is_cancelled(&self) -> bool;
    /// Whether its caller has cancelled it, as opposed to a shutdown or its run limit.
    fn is_given_up(&self) -> bool;

    #[inline]
    fn request(&self) -> Request {
        self.progress().request.load()
    }

    #[inline]
    fn priority(&self) -> i32 {
        self.options().priority
    }

    #[inline]
    fn is_late(&self, now: Time) -> bool {
        self.options().deadline.is_some_and(|deadline| deadline <= now)
    }

    /// Whether a job that has started had waited for longer than it has now run.
    fn has_mostly_waited(&self, now: Time) -> bool {
        let started_at = self.progress().started_at.load();
        started_at.since(self.progress().offered_at.load()) > now.since(started_at)
    }

    /// The lane that it has come through.
    #[inline]
    fn lane(&self) -> Option<&LaneOptions> {
        self.options().lane_for(self.request())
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

impl<J: JobRef> Snapshot<J> {
    /// For a job that has neither waited nor run.
    pub(crate) fn new(job: J) -> Self {
        Self { job, waited: Duration::ZERO, ran: Duration::ZERO, thread: None }
    }

    pub(super) fn unstarted(job: &J, now: Time) -> Self {
        Self { waited: now.since(job.progress().offered_at.load()), ..Self::new(job.clone()) }
    }

    pub(crate) fn started(job: &J, thread: Option<Arc<str>>, now: Time) -> Self {
        let started_at = job.progress().started_at.load();
        Self { ran: now.since(started_at), thread, ..Self::unstarted(job, started_at) }
    }
}

/// A job that was not admitted, and is its submitter's again.
#[derive(Debug)]
pub(crate) struct Refused<J> {
    pub(crate) job: J,
    pub(crate) cause: Cause,
}
