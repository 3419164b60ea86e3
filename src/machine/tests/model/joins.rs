//! What joiners and their stand-ins run.

use super::{Model, Place, Record};
use crate::base::time::{MOMENT, Time};
use crate::machine::Purpose;
use crate::machine::tests::terms::{Answer, JobNo, LaneNo, Mode, Runner, ThreadNo};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Joiner {
    pub(crate) job: JobNo,
    /// It ends no job of its own until the join is over.
    pub(crate) thread: ThreadNo,
    /// The arrival of the queued job that it has seen ahead of its own, and since when.
    held_up: Option<(u64, Time)>,
    /// The lane whose queued job it is timing, or has asked a stand-in for.
    pub(crate) lookout_of: Option<LaneNo>,
    /// Whether a stand-in has failed to start.
    is_alone: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct StandIn {
    pub(crate) job: JobNo,
    pub(crate) purpose: Purpose,
    pub(crate) has_asked: bool,
}

impl Model {
    /// What the joiner of `job` could have run: that job, or the first queued one of its lane.
    pub(crate) fn runnable_for(&self, job: JobNo) -> Option<(Purpose, Record)> {
        let own = self.find(job)?;
        match own.place {
            Place::Queued | Place::Waiting if own.job.mode != Mode::Reserve => {
                Some((Purpose::OwnJob, own))
            }
            Place::InLine(lane) => {
                let ahead =
                    self.select(|it| it.place == Place::Queued && it.job.lane == Some(lane));
                Some((Purpose::JobsAhead, *ahead.first()?))
            }
            _ => None,
        }
    }

    pub(crate) fn has_stand_in(&self, job: JobNo, purpose: Purpose) -> bool {
        self.stand_ins.iter().any(|it| (it.job, it.purpose) == (job, purpose))
    }

    pub(super) fn join(&mut self, job: JobNo, thread: ThreadNo, is_stack_low: bool) -> Answer {
        let index = self.joiners.iter().position(|it| it.job == job).unwrap_or_else(|| {
            self.joiners.push(Joiner {
                job,
                thread,
                held_up: None,
                lookout_of: None,
                is_alone: false,
            });
            self.joiners.len() - 1
        });
        self.relieve(job);
        let has_stand_in = self.has_stand_in(job, Purpose::JobsAhead);
        let lookouts = Vec::from_iter(self.joiners.iter().map(|it| it.lookout_of));
        let Some((purpose, record)) = self.runnable_for(job) else {
            return Answer::Wait(Time::NEVER);
        };
        let joiner = &mut self.joiners[index];
        if joiner.is_alone || (purpose == Purpose::OwnJob && !is_stack_low) {
            let started = self.start(record, Place::Joined(Runner::Joiner(job)));
            return started.unwrap_or(Answer::Wait(self.now));
        }
        if purpose == Purpose::JobsAhead {
            if has_stand_in || lookouts.contains(&record.job.lane) {
                return Answer::Wait(Time::NEVER);
            }
            joiner.lookout_of = record.job.lane;
            let known = joiner.held_up.filter(|(arrival, _)| *arrival == record.arrival);
            let (_, since) = *joiner.held_up.insert(known.unwrap_or((record.arrival, self.now)));
            if self.now < since + MOMENT {
                return Answer::Wait(since + MOMENT);
            }
        }
        if self.has_stand_in(job, purpose) {
            return Answer::Wait(Time::NEVER);
        }
        self.stand_ins.push(StandIn { job, purpose, has_asked: false });
        Answer::StandIn(purpose)
    }

    pub(super) fn relieve(&mut self, job: JobNo) {
        self.joiners.iter_mut().filter(|it| it.job == job).for_each(|it| it.lookout_of = None);
    }

    pub(super) fn stand_in_asks(&mut self, job: JobNo, purpose: Purpose) -> Answer {
        self.relieve(job);
        self.stand_ins.retain(|it| (it.job, it.purpose) != (job, purpose));
        let runnable = self.runnable_for(job).filter(|(it, _)| *it == purpose);
        let place = Place::Joined(Runner::StandIn(job, purpose));
        let started = runnable.and_then(|(_, record)| self.start(record, place));
        match started {
            Some(_) => self.stand_ins.push(StandIn { job, purpose, has_asked: true }),
            None => self.cleanups += 1,
        }
        started.unwrap_or(Answer::No)
    }

    pub(super) fn stand_in_failed(&mut self, job: JobNo, purpose: Purpose) {
        self.stand_ins.retain(|it| (it.job, it.purpose) != (job, purpose));
        self.cleanups += 1;
        self.joiners.iter_mut().filter(|it| it.job == job).for_each(|it| it.is_alone = true);
    }
}
