//! Reading the machine, and changing its limits.

use super::{Effects, Engine, Snapshot};
use crate::base::limits::{ConfigError, Limits};
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::job::JobInfo;

impl Engine {
    pub(crate) fn state(&self) -> RunState {
        self.read(|machine| machine.state())
    }

    pub(crate) fn running_jobs(&self) -> Vec<JobInfo> {
        let now = Time::now();
        self.read(|machine| machine.active_jobs(now)).iter().map(Snapshot::info).collect()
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
