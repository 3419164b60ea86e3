//! Reading the books, and changing the limits.

use std::time::Duration;

use super::{Chores, Engine, Mode, Sighting};
use crate::base::limits::{ConfigError, Limits};
use crate::base::state::RunState;
use crate::base::stats::Stats;
use crate::base::time::Time;
use crate::job::{Job, JobInfo};

impl Engine {
    pub(crate) fn state(&self) -> RunState {
        self.consult(|machine| machine.state())
    }

    pub(crate) fn is_open_to(&self, mode: Mode) -> bool {
        self.consult(|machine| machine.is_open_to(mode))
    }

    pub(crate) fn stats(&self) -> Stats {
        let now = Time::now();
        self.consult(|machine| machine.stats(now))
    }

    pub(crate) fn queued_jobs(&self) -> Vec<JobInfo> {
        let now = Time::now();
        self.consult(|machine| machine.queued_jobs(now)).iter().map(Sighting::info).collect()
    }

    pub(crate) fn running_jobs(&self) -> Vec<JobInfo> {
        let now = Time::now();
        self.consult(|machine| machine.active_jobs(now)).iter().map(Sighting::info).collect()
    }

    pub(crate) fn limits(&self) -> Limits {
        self.consult(|machine| machine.limits())
    }

    /// Applies `limits`, if they are valid. It runs no user code.
    pub(crate) fn set_limits(&self, limits: Limits) -> Result<Chores, ConfigError> {
        limits.validate()?;
        let now = Time::now();
        Ok(self.transact(|books| books.machine.set_limits(limits, now)).1)
    }
}

impl Sighting {
    /// For a job that the pool never had in its books.
    pub(crate) fn unseen(job: Job) -> Self {
        Self { job, waited: Duration::ZERO, ran: Duration::ZERO }
    }

    pub(crate) fn info(&self) -> JobInfo {
        self.job.info(self.waited, self.ran)
    }
}
