//! The invariants of README.md, which debug builds check after every operation. Each check takes
//! constant time, so that tests with a million jobs can afford them.

use super::Machine;
use super::job_ref::JobRef;
use crate::base::state::RunState;

impl<J: JobRef> Machine<J> {
    pub(super) fn check_invariants(&self) {
        let totals = &self.totals;
        let ran = totals.completed + totals.panicked;
        let unstarted = totals.cancelled + totals.expired + totals.evicted + totals.drained;
        let present = (self.queue.len() + self.active()) as u64;
        assert_eq!(
            totals.accepted,
            present + ran + unstarted,
            "an accepted job is unaccounted for"
        );

        if !self.waiters.is_empty() {
            assert_eq!(self.room(), 0, "a job waits for room while there is some");
        }
        assert!(!self.lanes.need_serving(), "a lane has a turn to pass on");
        if self.lanes.jobs_in_line() > 0 {
            assert!(!self.is_idle(), "a job is in line behind nothing");
        }
        if !self.queue.is_empty() {
            assert_eq!(
                self.free_threads_within_limit(),
                0,
                "a job is queued while a thread could take it"
            );
            assert!(self.workers.len() > 0, "a job is queued with no thread to hope for");
        }
        assert!(self.ready.len() <= self.workers.idle(), "a ready job has no thread");
        if !self.ready.is_empty() && self.workers.has_sleepers() {
            let is_coming = self.workers.searching() > 0 || self.is_one_thread_watched();
            assert!(is_coming, "no worker is coming for a ready job");
        }
        assert!(self.alarm <= self.timetable.next(), "the alarm is later than a job's time");

        if self.state > RunState::Running {
            assert!(self.waiters.is_empty(), "a job waits for room after shutdown");
            assert!(!self.workers.has_sleepers(), "a worker sleeps after shutdown");
        }
        if self.state >= RunState::Tidying {
            assert!(self.is_idle() && self.workers.len() == 0, "the pool has ended too soon");
        }
    }
}
