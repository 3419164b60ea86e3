//! What must hold after every call, even if the model has the same fault as the machine.

use std::time::Duration;

use super::driver::Driver;
use super::model::{Age, Model, Place, StandIn};
use super::terms::{Answer, Call, Event, Job, JobNo, LANES, Mode, Runner, View, Why};
use crate::base::limits::Growth;
use crate::base::state::RunState;
use crate::base::time::{MOMENT, Time};
use crate::machine::Purpose;

#[derive(Default)]
pub(super) struct Promises {
    /// By `JobNo`, each with whether the machine has started it, ended it or given it back.
    jobs: Vec<(Job, bool)>,
    /// The jobs that were active after the previous call.
    active: Vec<JobNo>,
    queue_since: Option<Time>,
    has_warned_of_backlog: bool,
    waiter_failed_at: Option<Time>,
}

/// One call, what came of it, and the pool afterwards.
pub(super) struct Moment<'a> {
    pub(super) call: Call,
    pub(super) answer: &'a Answer,
    pub(super) events: &'a [Event],
    pub(super) view: &'a View,
    pub(super) driver: &'a Driver,
    pub(super) model: &'a Model,
}

impl Promises {
    pub(super) fn jobs_so_far(&self) -> usize {
        self.jobs.len()
    }

    pub(super) fn have_all_jobs_left(&self) -> bool {
        self.jobs.iter().all(|(_, has_left)| *has_left)
    }

    pub(super) fn check(&mut self, moment: &Moment<'_>) {
        if let Call::Admit(job) | Call::Deny(job) = moment.call {
            self.jobs.push((job, false));
        }
        self.each_job_leaves_once(moment);
        self.lanes_keep_their_limits(moment);
        self.no_job_starts_past_the_thread_limit(moment);
        self.a_backlog_is_warned_of_once(moment);
        lost_threads_start_no_storm(moment);
        counts_add_up(moment.view);
        nothing_waits_in_vain(moment);
        sleepers_are_woken(moment);
        self.joiners_are_woken(moment);
        assert!(moment.driver.alarm() <= moment.model.next_duty(), "the alarm is late");
    }

    fn each_job_leaves_once(
        &mut self,
        &Moment { call, answer, events, view, model, .. }: &Moment<'_>,
    ) {
        let mut departures: Vec<(JobNo, Option<Why>)> = match answer {
            Answer::Refused(Some(job), why) => vec![(*job, Some(*why))],
            Answer::Run(seen) => {
                let Job { deadline, due, .. } = self.jobs[seen.job].0;
                assert!(deadline.is_none_or(|it| model.now < it), "a job starts past its deadline");
                assert!(due.is_none_or(|it| it <= model.now), "a scheduled job starts early");
                vec![(seen.job, None)]
            }
            Answer::HandedBack(jobs) => jobs.iter().map(|it| (it.job, None)).collect(),
            _ => Vec::new(),
        };
        departures.extend(events.iter().filter_map(|event| match event {
            Event::End(job, why) => Some((*job, Some(*why))),
            Event::Grant(job) => Some((*job, None)),
            _ => None,
        }));
        for (no, why) in departures {
            let (job, had_left) = self.jobs[no];
            assert!(!had_left, "job {no} leaves twice");
            self.jobs[no].1 = true;
            let is_protected = job.mode == Mode::Force || job.lane.is_some() || job.due.is_some();
            match why {
                Some(Why::Discarded(_) | Why::Overloaded { .. }) => assert!(!is_protected),
                Some(Why::Full(_)) => assert!([Mode::TrySubmit, Mode::Submit].contains(&job.mode)),
                Some(Why::SpawnFailed)
                    if matches!(call, Call::ThreadFailed(_)) && view.stats.threads > 0 =>
                {
                    self.failed_spawns_spare_waiters(job, model.now);
                }
                _ => {}
            }
        }
    }

    /// For a job that has failed with its thread, while another lives.
    fn failed_spawns_spare_waiters(&mut self, job: Job, now: Time) {
        assert_ne!(job.mode, Mode::Series, "a failed spawn ends a series");
        if [Mode::Run, Mode::Schedule].contains(&job.mode)
            && let Some(previous) = self.waiter_failed_at.replace(now)
        {
            assert!(
                now.since(previous) >= Duration::from_millis(100),
                "two waiters fail in 100 ms"
            );
        }
    }

    fn joiners_are_woken(&self, &Moment { driver, model, .. }: &Moment<'_>) {
        let looks_soon = |job: JobNo| {
            let until = driver.sleeping_joiners.get(&job).copied().unwrap_or_default();
            let is_sent = |it: &StandIn| it.job == job && !it.has_asked;
            (until <= model.now + MOMENT
                && model.first(Place::Joined(Runner::Joiner(job))).is_none())
                || model.stand_ins.iter().any(is_sent)
        };
        for (&job, &until) in &driver.sleeping_joiners {
            let Some((purpose, next)) = model.runnable_for(job) else { continue };
            let mut of_lane =
                model.joiners.iter().filter(|it| self.jobs[it.job].0.lane == next.job.lane);
            let is_watched = purpose == Purpose::JobsAhead && of_lane.any(|it| looks_soon(it.job));
            assert!(
                until <= model.now || is_watched || model.has_stand_in(job, purpose),
                "the joiner of job {job} sleeps, though {purpose:?} lacks only a thread"
            );
        }
    }

    fn lanes_keep_their_limits(&self, Moment { view, model, .. }: &Moment<'_>) {
        let mut in_pool = [(0, 0_u128); LANES];
        for job in view.queued.iter().chain(&view.active).map(|it| self.jobs[it.job].0) {
            let Some(lane) = job.lane else { continue };
            in_pool[lane] = (in_pool[lane].0 + 1, in_pool[lane].1 + job.weight as u128);
        }
        for ((jobs, weight), lane) in in_pool.into_iter().zip(model.lanes) {
            assert!(jobs <= 1 || weight <= lane.limit as u128, "a lane is past its limit");
        }
    }

    fn no_job_starts_past_the_thread_limit(&mut self, Moment { view, model, .. }: &Moment<'_>) {
        let on_workers = model.select(|it| it.takes_thread());
        if model.is_adaptive() && on_workers.iter().any(|it| !self.active.contains(&it.job.no)) {
            assert!(on_workers.len() <= view.thread_limit, "a job starts past the thread limit");
        }
        self.active = view.active.iter().map(|it| it.job).collect();
        assert!((view.limits.core.max(1)..=view.limits.max).contains(&view.thread_limit));
    }

    fn a_backlog_is_warned_of_once(&mut self, Moment { events, view, model, .. }: &Moment<'_>) {
        if events.contains(&Event::Backlog) {
            assert!(!self.has_warned_of_backlog && view.limits.growth == Growth::QueueFirst);
            assert!(self.queue_since.is_some_and(|it| it + Duration::from_secs(1) <= model.now));
            self.has_warned_of_backlog = true;
        }
        self.queue_since = (view.stats.queued > 0).then(|| self.queue_since.unwrap_or(model.now));
    }
}

fn counts_add_up(View { stats, state, in_line, .. }: &View) {
    let (ran, present) = (stats.completed + stats.panicked, (stats.queued + stats.active) as u64);
    let unstarted = stats.cancelled + stats.expired + stats.evicted + stats.drained;
    assert_eq!(stats.accepted, present + ran + unstarted);
    assert!(stats.shed <= stats.expired && stats.flagged <= ran && stats.stuck <= stats.active);
    assert_eq!(stats.in_lanes, in_line.iter().sum::<usize>());
    if *state > RunState::Running {
        assert_eq!((stats.waiting, stats.scheduled), (0, 0));
    }
    if *state >= RunState::Tidying {
        assert_eq!((stats.threads, stats.in_lanes, present), (0, 0, 0));
    }
}

fn lost_threads_start_no_storm(Moment { call, answer, events, model, .. }: &Moment<'_>) {
    let is_for_job = matches!((call, answer), (Call::Admit(_), Answer::NeedsThread(_)));
    if model.is_losing_threads
        && (is_for_job || events.iter().any(|it| matches!(it, Event::Spawn(_))))
    {
        let untried = model.threads.iter().filter(|it| it.age != Age::Working);
        assert_eq!(untried.count(), 1, "threads are tried side by side, while they are being lost");
    }
}

fn nothing_waits_in_vain(Moment { answer, view, model, .. }: &Moment<'_>) {
    let View { stats, limits, thread_limit, .. } = view;
    if stats.queued > 0 {
        assert!(!model.threads.is_empty(), "a queued job has no thread to hope for");
        let launching = model.count_if(|it| matches!(it.place, Place::Launching(_)));
        let held_for_launches = if model.is_adaptive() { launching } else { 0 };
        let usable = stats.threads.min(thread_limit.saturating_sub(held_for_launches));
        assert!(model.count_if(|it| it.takes_thread()) >= usable, "a thread is free");
    }
    if stats.waiting > 0 || matches!(answer, Answer::Refused(_, Why::Full(_))) {
        let slots = limits.capacity.expect("an unbounded queue has room");
        let taken = model.count_if(|it| it.place == Place::Queued && it.job.lane.is_none());
        assert!(taken + stats.permits >= slots, "a queue slot is free");
    }
}

fn sleepers_are_woken(&Moment { call, view, driver, .. }: &Moment<'_>) {
    let is_coming = !driver.coming.is_empty() || driver.napper().is_some();
    if view.has_ready && !driver.asleep.is_empty() {
        assert!(is_coming, "nobody is coming for a ready job");
    }
    if matches!(call, Call::Reconfigure(_)) || view.state != RunState::Running {
        assert_eq!(driver.asleep, [], "sleepers must hear of {call:?}");
    }
}
