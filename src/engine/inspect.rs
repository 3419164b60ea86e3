//! Reading the machine, and changing its limits.

use super::{Effects, Engine, Snapshot};
use crate::base::limits::{ConfigError, Limits};
use crate::base::state::RunState;
use crate::base::stats::Stats;
use crate::base::time::Time;
use crate::job::{JobInfo, LaneId};

impl Engine {
    pub(crate) fn state(&self) -> RunState {
        self.read(|machine| machine.state())
    }

    pub(crate) fn stats(&self) -> Stats {
        let now = Time::now();
        self.read(|machine| machine.stats(now))
    }

    pub(crate) fn queued_jobs(&self) -> Vec<JobInfo> {
        let now = Time::now();
        self.read(|machine| machine.queued_jobs(now)).iter().map(Snapshot::info).collect()
    }

    pub(crate) fn running_jobs(&self) -> Vec<JobInfo> {
        let now = Time::now();
        self.read(|machine| machine.active_jobs(now)).iter().map(Snapshot::info).collect()
    }

    pub(crate) fn jobs_in_line(&self, lane: LaneId) -> usize {
        self.read(|machine| machine.jobs_in_line(lane))
    }

    pub(crate) fn thread_limit(&self) -> usize {
        self.read(|machine| machine.thread_limit())
    }

    pub(crate) fn limits(&self) -> Limits {
        self.read(|machine| *machine.limits())
    }

    /// Applies `limits`, if they are valid. It runs no user code.
    pub(crate) fn set_limits(&self, limits: Limits) -> Result<Effects, ConfigError> {
        limits.validate()?;
        let now = Time::now();
        Ok(self.transact(|locked| locked.machine.set_limits(limits, now)).1)
    }
}

impl Snapshot {
    pub(crate) fn info(&self) -> JobInfo {
        self.job.info(self.waited, self.ran, self.thread.clone())
    }
}
