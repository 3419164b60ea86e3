//! Makes calls on the real machine, and keeps track of which of its threads are asleep.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::terms::{Answer, Call, Event, Job, Seen, Setup, ThreadNo, Token, View};
use crate::base::error::Cause;
use crate::base::time::Time;
use crate::engine::machine::{
    Admission, Effect, Machine, Mode, Next, Refused, Shedder, Sighting, Started, WorkerId,
};

/// The longest that a promised job may wait for a sleeper that nobody wakes.
pub(super) const NAP: Duration = Duration::from_micros(250);

pub(super) struct Driver {
    pub(super) machine: Machine<Token>,
    /// Kept as the engine's inbox keeps it.
    credit: usize,
    /// By `JobNo`.
    jobs: Vec<Token>,
    /// By `ThreadNo`.
    workers: Vec<WorkerId>,
    /// In the order in which they fell asleep.
    pub(super) asleep: Vec<ThreadNo>,
    /// Woken or spinning, and so sure to ask for a job without running any user code first.
    pub(super) coming: Vec<ThreadNo>,
    /// Those of the sleepers that wake by themselves within a [`NAP`].
    pub(super) napping: Vec<ThreadNo>,
}

impl Driver {
    pub(super) fn new(setup: Setup) -> Self {
        let shedder = setup.shedding.map(|(target, interval)| Shedder::new(target, interval));
        Self {
            machine: Machine::new(setup.limits, shedder, setup.may_spin),
            credit: 0,
            jobs: Vec::new(),
            workers: Vec::new(),
            asleep: Vec::new(),
            coming: Vec::new(),
            napping: Vec::new(),
        }
    }

    pub(super) fn call(&mut self, call: Call, now: Time) -> (Answer, Vec<Event>) {
        if let Call::Admit(job, mode) = call
            && self.post(job, mode, now)
        {
            return (Answer::Yes, Vec::new());
        }
        let keeps_credit = matches!(call, Call::Ask { .. }) && self.machine.has_work_to_spare(0);
        let answer = self.answer(call, now).unwrap_or(Answer::Yes);
        if !keeps_credit {
            self.credit = self.machine.credit().jobs;
        }
        // Not every call takes the time, and the model need not know which do.
        self.machine.advance(now);
        let has_effects = self.machine.has_effects();
        let effects = self.machine.take_effects();
        assert_eq!(has_effects, !effects.is_empty());
        (answer, effects.into_iter().filter_map(|effect| self.event(effect)).collect())
    }

    /// Spends credit on most jobs that can use it. The model knows nothing of that, and must agree.
    fn post(&mut self, job: Job, mode: Mode, now: Time) -> bool {
        let is_plain = mode.may_use_credit() && job.priority == 0 && job.deadline.is_none();
        if !is_plain || self.credit == 0 || job.no.is_multiple_of(4) {
            return false;
        }
        self.credit -= 1;
        self.jobs.push(job.into());
        self.machine.accept_on_credit(self.jobs[job.no].clone(), now.max(self.machine.now));
        assert!(!self.machine.has_effects());
        true
    }

    /// `None` for a call that has nothing to say but yes.
    fn answer(&mut self, call: Call, now: Time) -> Option<Answer> {
        if let Call::Admit(job, _) | Call::Reject(job, _) = call {
            assert_eq!(job.no, self.jobs.len());
            self.jobs.push(job.into());
        }
        let Self { machine, jobs, workers, .. } = self;
        let token = |job: Job| jobs[job.no].clone();
        let no_thread = || Arc::new(io::Error::from(io::ErrorKind::WouldBlock));
        match call {
            Call::Admit(job, mode) => match machine.admit(token(job), mode, now) {
                Ok(Admission::Done) => {}
                Ok(Admission::NeedsThread(worker)) => {
                    return Some(Answer::NeedsThread(self.number(worker)));
                }
                Err(refused) => return Some(refused.into()),
            },
            Call::Reject(job, mode) => {
                machine.advance(now);
                let cause = Cause::SpawnFailed(no_thread());
                return Some(machine.reject(token(job), mode, cause).into());
            }
            Call::CheckOpen(mode) => return machine.check_open(mode).err().map(Answer::from),
            Call::TryReserve => return machine.try_reserve().err().map(Answer::from),
            Call::ReturnPermit => machine.return_permit(now),
            Call::Cancel(job) => {
                return (!machine.withdraw(&jobs[job], Cause::Cancelled, now))
                    .then_some(Answer::No);
            }
            Call::Expire(job) => {
                return (!machine.withdraw(&jobs[job], Cause::Expired, now)).then_some(Answer::No);
            }
            Call::Remove(job) => {
                let removed = machine.remove(|token| token.job.no == job, now);
                return Some(Answer::HandedBack(seen(removed)));
            }
            Call::Prestart => {
                let thread = machine.prestart().map(|worker| self.number(worker));
                return Some(thread.map_or(Answer::No, Answer::NeedsThread));
            }
            Call::ThreadStarted(thread) => {
                return machine.thread_started(workers[thread], now).err().map(Answer::from);
            }
            Call::ThreadFailed(thread) => {
                let verdict = machine.thread_failed(workers[thread], &no_thread(), now);
                return verdict.err().map(Answer::from);
            }
            Call::ThreadLost(thread) => machine.thread_lost(workers[thread], &no_thread(), now),
            Call::Ask { thread, panicked } => return Some(self.ask(thread, panicked, now)),
            Call::Join(job) => {
                let started = machine.start_joined(&jobs[job], now);
                return Some(started.map_or(Answer::No, Answer::from));
            }
            Call::FinishJoined { job, panicked } => machine.finish_joined(&jobs[job], panicked),
            Call::Reconfigure(limits) => machine.set_limits(limits, now),
            Call::Hold => machine.hold(),
            Call::Release => machine.release(),
            Call::Shutdown => machine.shutdown(),
            Call::Stop => {
                let queued = machine.counts().queued;
                let mut unstarted = seen(machine.stop(now));
                // Those that were not queued were each getting a thread, in no order.
                unstarted[queued..].sort();
                return Some(Answer::HandedBack(unstarted));
            }
            Call::Terminate => machine.terminate(),
            Call::WatchForIdle => return Some(Answer::IdleGoal(machine.watch_for_idle())),
        }
        None
    }

    fn ask(&mut self, thread: ThreadNo, panicked: bool, now: Time) -> Answer {
        for list in [&mut self.asleep, &mut self.coming, &mut self.napping] {
            list.retain(|&other| other != thread);
        }
        match self.machine.next(self.workers[thread], panicked, now) {
            Next::Run(started) => started.into(),
            Next::Again => Answer::Again,
            Next::Spin(until) => {
                self.coming.push(thread);
                Answer::Spin(until)
            }
            Next::Sleep(until) => {
                self.asleep.push(thread);
                self.napping.extend((until <= self.machine.now + NAP).then_some(thread));
                Answer::Rest(until)
            }
            Next::Retire => Answer::Retire,
        }
    }

    fn event(&mut self, effect: Effect<Token>) -> Option<Event> {
        Some(match effect {
            Effect::Wake(worker) => {
                // Otherwise a trickle of jobs would keep every thread from its keep-alive.
                let latest = self.asleep.pop().expect("only a sleeper is woken");
                assert_eq!(worker, self.workers[latest], "the latest sleeper is woken first");
                self.coming.push(latest);
                return None;
            }
            Effect::Spawn(worker) => Event::Spawn(self.number(worker)),
            Effect::End(token, cause) => Event::End(token.job.no, cause.into()),
            Effect::Grant(token) => Event::Grant(token.job.no),
            Effect::ShutDown => Event::ShutDown,
            Effect::Idle => Event::Idle,
            Effect::Tidy => Event::Tidy,
        })
    }

    fn number(&mut self, worker: WorkerId) -> ThreadNo {
        self.workers.push(worker);
        self.workers.len() - 1
    }

    pub(super) fn expects_quick_answer(&self) -> bool {
        self.machine.is_answer_quick(1)
    }

    pub(super) fn view(&mut self) -> View {
        // The earliest time there is, so that a look does not move the machine's clock.
        let (machine, long_ago) = (&mut self.machine, Time::default());
        let mut active = seen(machine.active_jobs(long_ago));
        active.sort();
        View {
            state: machine.state(),
            limits: machine.limits(),
            stats: machine.stats(long_ago),
            queued: seen(machine.queued_jobs(long_ago)),
            active,
            has_promised: machine.has_promised(),
            has_callers_waiting: machine.has_callers_waiting(),
            missing_core_threads: machine.missing_core_threads(),
            times_idle: machine.times_idle(),
        }
    }
}

fn seen(sightings: impl IntoIterator<Item = Sighting<Token>>) -> Vec<Seen> {
    let one = |it: Sighting<Token>| Seen { job: it.job.job.no, waited: it.waited, ran: it.ran };
    sightings.into_iter().map(one).collect()
}

impl From<Started<Token>> for Answer {
    fn from(started: Started<Token>) -> Self {
        Self::Run(Seen { job: started.job.job.no, waited: started.waited(), ran: Duration::ZERO })
    }
}

impl From<Refused<Token>> for Answer {
    fn from(refused: Refused<Token>) -> Self {
        Self::Refused(Some(refused.job.job.no), refused.cause.into())
    }
}

impl From<Cause> for Answer {
    fn from(cause: Cause) -> Self {
        Self::Refused(None, cause.into())
    }
}
