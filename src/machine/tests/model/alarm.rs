//! What happens at a time, and by when.

use std::time::Duration;

use super::{Model, Place, Record};
use crate::base::time::Time;
use crate::machine::tests::terms::{Answer, Event, Why};
use crate::sizing::TICK;

impl Model {
    /// The latest time for the alarm.
    pub(crate) fn next_duty(&self) -> Time {
        let patience = self.limits.stuck_after;
        let of_job = |it: &Record| match it.started_at {
            None if it.place == Place::Scheduled => it.job.due,
            None => it.job.deadline,
            Some(_) if it.is_stuck => None,
            Some(start) => {
                let slack = Duration::from_millis(10).max(patience / 4);
                Some(self.stuck_after_set_at.max(start + patience) + slack)
            }
        };
        let lacks_thread =
            self.count(Place::Queued) > 0 && self.threads.len() < self.thread_limit();
        let wants_thread =
            self.count(Place::Waiting) > 0 || (self.is_losing_threads && lacks_thread);
        let retry = (wants_thread && self.is_spawning_paused()).then_some(self.spawn_pause_ends);
        let sample = self.unsampled_since.map(|since| since + TICK);
        self.jobs.iter().filter_map(of_job).chain(retry).chain(sample).min().unwrap_or(Time::NEVER)
    }

    /// `rung_at` is what the clock read, which another caller may have overtaken since.
    pub(super) fn alarm(&mut self, rung_at: Time) -> Option<Answer> {
        let is_late = |it: &Record| it.job.deadline.is_some_and(|deadline| deadline <= self.now);
        for record in self.select(|it| it.started_at.is_none() && is_late(it)) {
            self.end(record, Why::Expired);
        }
        self.flow();

        let mut due = self.select(|it| it.place == Place::Scheduled && it.job.due <= Some(rung_at));
        due.sort_by_key(|it| it.job.due);
        for record in due {
            let record = self.arrived(Record { offered_at: self.now, ..record });
            if self.has_room() { self.serve(record) } else { self.put(record, Place::Waiting) }
        }

        if self.choices.looks_for_stuck_jobs {
            self.find_stuck_jobs();
        }
        (self.choices.takes_sample && self.is_adaptive()).then(|| {
            self.unsampled_since = None;
            let active = self.count_if(|it| it.takes_thread() && it.place != Place::Ready);
            Answer::Sample { active, has_backlog: self.count(Place::Queued) > 0 }
        })
    }

    fn find_stuck_jobs(&mut self) {
        let is_past = |start: Time| start + self.limits.stuck_after <= self.now;
        let found = self.select(|it| !it.is_stuck && it.started_at.is_some_and(is_past));
        found.iter().for_each(|it| self.put(Record { is_stuck: true, ..*it }, it.place));
        let mut seen: Vec<_> = found.iter().map(|it| self.see(it)).collect();
        seen.sort();
        self.events.push(Event::Stuck(seen, self.count_if(|it| it.is_stuck)));
    }
}
