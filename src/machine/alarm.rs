//! Everything that happens at a time: deadlines, schedules, checks for stuck jobs, samples and
//! spawn retries. The machine has no clock, so it asks to be called.

use super::job_ref::JobRef;
use super::{Effect, Machine};
use crate::base::error::Cause;
use crate::base::time::{LINGER, Time};
use crate::sizing::Sample;

/// The most jobs that one alarm expires, and the most that it admits. For more it rings again at
/// once, which lets others have the lock in between.
pub(super) const SLICE: usize = 1024;

impl<J: JobRef> Machine<J> {
    /// When to call [`on_alarm`](Self::on_alarm), if at all.
    ///
    /// `NEVER` asks only that the clock's thread stays. That is for a pool whose every job sets the
    /// alarm, and which would otherwise start that thread anew after each pause.
    #[inline]
    pub(crate) fn alarm(&self) -> Option<Time> {
        let watches_jobs = self.is_adaptive() || self.limits.finds_stuck_jobs();
        let is_wanted = self.alarm != Time::NEVER || (watches_jobs && self.workers.len() > 0);
        is_wanted.then_some(self.alarm)
    }

    /// Does all that is due. A sample, if one is due, lacks the wall clock and the use of CPU,
    /// which are the caller's to add before it answers with `set_thread_limit`.
    pub(crate) fn on_alarm(&mut self, now: Time) -> Option<Sample> {
        self.advance(now);
        for job in self.timetable.latest_late(self.now, SLICE).into_iter().rev() {
            self.end_wherever(&job, Cause::Expired);
        }
        // The room that they leave is for those who were waiting, ahead of any that come due.
        self.move_jobs_forward();
        // Not `self.now`, so that these are just the jobs that `due_jobs` has shown for `now`.
        for _ in 0..SLICE {
            let Some(job) = self.timetable.pop_scheduled(now) else { break };
            self.admit_due(job);
        }
        let running = self.workers.running().chain(self.joins.running());
        let jobs = self.stuck_check.run(running, self.limits.stuck_after, self.now);
        if !jobs.is_empty() {
            self.totals.stuck += jobs.len();
            self.effects.push(Effect::Stuck { jobs, total: self.totals.stuck });
        }
        let sample = self.take_sample();
        self.reset_alarm();
        self.restore_invariants();
        sample
    }

    /// The scheduled jobs that `on_alarm` would admit at `now`.
    pub(crate) fn due_jobs(&self, now: Time) -> Vec<J> {
        self.timetable.due_by(now).take(SLICE).cloned().collect()
    }

    fn admit_due(&mut self, job: J) {
        job.progress().begin(job.request(), self.now);
        job.progress().has_waited.store(true);
        let sequence = self.next_sequence();
        if self.room() > 0 {
            // Its place among the waiters, should a thread for it fail to start.
            job.progress().sequence.store(sequence);
            self.admit_after_wait(job);
        } else {
            self.wait_for_room(job, sequence);
        }
    }

    pub(super) fn schedule(&mut self, job: J) {
        let sequence = self.next_sequence();
        let due = self.timetable.schedule(job, sequence);
        self.set_alarm(due);
    }

    #[inline]
    pub(super) fn track_deadline(&mut self, job: &J) {
        if let Some(deadline) = job.options().deadline {
            self.timetable.add_deadline(deadline, job);
            self.set_alarm(deadline);
        }
    }

    #[inline]
    pub(super) fn untrack_deadline(&mut self, job: &J) {
        if let Some(deadline) = job.options().deadline {
            self.timetable.remove_deadline(deadline, job);
            self.bring_alarm_forward();
        }
    }

    /// Asks to be called at `time` at the latest.
    #[inline]
    pub(super) fn set_alarm(&mut self, time: Time) {
        self.alarm = self.alarm.min(time);
    }

    /// Keeps an alarm that has lost its reason from holding the clock's thread for long. To call it
    /// off would cost a wake-up of that thread for each job with a deadline.
    pub(super) fn bring_alarm_forward(&mut self) {
        if self.timetable.next() == Time::NEVER && self.alarm != Time::NEVER {
            self.set_alarm(self.now + LINGER);
        }
    }

    /// Works the alarm out afresh. A spawn retry is left to the `restore_invariants` that follows.
    pub(super) fn reset_alarm(&mut self) {
        let checks = self.stuck_check.0.min(self.sizing.next_sample());
        self.alarm = self.timetable.next().min(checks);
    }
}
