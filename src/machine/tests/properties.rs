//! Random walks, on which the machine must agree with the model and keep the promises at each step.
//!
//! The seed is fixed. `PROPTEST_RNG_SEED` and `PROPTEST_CASES` choose other walks, and more.

use std::env;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::driver::{Driver, NAP};
use super::model::{Age, Model};
use super::steps::{self, Step, aim};
use super::terms::{Answer, Call, Event, Job, Setup, View, micros};
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::engine::machine::Mode;

fn config() -> ProptestConfig {
    let mut config = ProptestConfig { failure_persistence: None, ..ProptestConfig::default() };
    if env::var_os("PROPTEST_CASES").is_none() {
        config.cases = 1000;
    }
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    config
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn any_calls_keep_the_promises_and_leave_a_pool_that_can_terminate(
        setup in steps::setup(),
        steps in prop::collection::vec(steps::step(), 0..200),
        has_tiny_jobs in prop::bool::weighted(0.25),
    ) {
        let mut walk = Walk::new(setup);
        if has_tiny_jobs {
            walk.run_instant_jobs();
        }
        let haste = if has_tiny_jobs { 20 } else { 1 };
        steps.into_iter().for_each(|step| walk.take(Step { pause: step.pause / haste, ..step }));

        walk.run_until_quiet();
        let stats = walk.driver.view().stats;
        assert_eq!((stats.queued, stats.active), (0, 0), "jobs are left with nobody to run them");

        walk.call(Call::Shutdown, walk.clock);
        walk.run_until_quiet();
        assert_eq!(walk.driver.view().state, RunState::Terminated);
        assert_eq!(walk.departures, vec![1; walk.departures.len()], "each job leaves once");
    }
}

struct Walk {
    driver: Driver,
    model: Model,
    may_spin: bool,
    clock: Time,
    /// For each job, how often the machine has started it, ended it or given it back.
    departures: Vec<u32>,
}

impl Walk {
    fn new(setup: Setup) -> Self {
        Self {
            driver: Driver::new(setup),
            model: Model::new(setup),
            may_spin: setup.may_spin,
            clock: Time::default(),
            departures: Vec::new(),
        }
    }

    fn take(&mut self, step: Step) {
        let earlier = self.clock;
        self.clock = earlier + step.pause;
        if let Some(call) = aim(step.call, &self.model, self.departures.len(), self.clock) {
            self.call(call, if step.is_stale { earlier } else { self.clock });
        }
    }

    /// Enough of them for the machine to pace itself for a stream of tiny jobs.
    fn run_instant_jobs(&mut self) {
        let ask = Call::Ask { thread: 0, panicked: false };
        let round = [Call::Admit(Job::default(), Mode::Try), Call::ThreadStarted(0), ask, ask];
        for call in round.repeat(40) {
            self.take(Step { call, pause: Duration::ZERO, is_stale: false });
        }
    }

    /// Does all that would happen by itself, except that no sleep longer than a nap runs out.
    fn run_until_quiet(&mut self) {
        for _ in 0..10_000 {
            let (Driver { asleep, napping, .. }, model) = (&self.driver, &self.model);
            let mut counted = model.threads.iter().filter(|it| it.age != Age::InFactory);
            let awake = counted.position(|it| !asleep.contains(&it.no) || napping.contains(&it.no));
            let ask = awake.map(|thread| Call::Ask { thread, panicked: false });
            let mut calls = [Call::ThreadStarted(0), Call::Release].into_iter().chain(ask);
            let Some(call) = calls.find_map(|call| aim(call, model, 0, self.clock)) else { return };
            self.clock = self.clock + micros(10);
            self.call(call, self.clock);
        }
        panic!("the pool never comes to rest");
    }

    fn call(&mut self, call: Call, now: Time) {
        if matches!(call, Call::Admit(..) | Call::Reject(..)) {
            self.departures.push(0);
        }
        let (answer, events) = self.driver.call(call, now);
        self.model.stands_aside = matches!(answer, Answer::Rest(_));
        let (right_answer, right_events) = self.model.call(call, now);
        match (&answer, &right_answer) {
            (&Answer::Spin(until), Answer::Rest(_)) => {
                assert!(self.may_spin && until <= self.model.now + micros(50), "{answer:?}");
            }
            (&Answer::Rest(until), &Answer::Rest(latest)) if until < latest => {
                assert!(self.model.now < until && until <= self.model.now + NAP, "{answer:?}");
            }
            _ => assert_eq!(answer, right_answer, "{call:?}"),
        }
        assert_eq!(events, right_events, "{call:?}");
        let view = self.driver.view();
        assert_eq!(view, self.model.view(), "{call:?}");

        self.note_departures(&answer, &events);
        self.check_promises(&view);
        if matches!(call, Call::Reconfigure(_)) || view.state != RunState::Running {
            assert_eq!(self.driver.asleep, [0; 0], "sleepers must hear of {call:?}");
        }
    }

    fn note_departures(&mut self, answer: &Answer, events: &[Event]) {
        match answer {
            Answer::Refused(Some(job), _) => self.departures[*job] += 1,
            Answer::Run(seen) => self.departures[seen.job] += 1,
            Answer::HandedBack(jobs) => jobs.iter().for_each(|it| self.departures[it.job] += 1),
            _ => {}
        }
        for event in events {
            if let Event::End(job, _) | Event::Grant(job) = event {
                self.departures[*job] += 1;
            }
        }
    }

    /// What must hold even if the model has the same fault as the machine.
    fn check_promises(&self, View { stats, limits, state, has_promised, .. }: &View) {
        let ended = stats.completed + stats.panicked + stats.cancelled + stats.expired;
        let present = (stats.queued + stats.active) as u64;
        assert_eq!(stats.accepted, present + ended + stats.evicted + stats.drained);

        let Driver { asleep, coming, napping, .. } = &self.driver;
        if *has_promised && !asleep.is_empty() {
            assert!(coming.len() + napping.len() > 0, "nobody is coming for a promised job");
        }
        if stats.queued > 0 {
            assert!(!self.model.threads.is_empty(), "a queued job has no thread to hope for");
            assert!(stats.active >= stats.threads.min(limits.max), "a thread is free");
        }
        if stats.waiting > 0 {
            let slots = limits.capacity.expect("nobody waits for an unbounded queue");
            assert!(stats.queued + stats.permits >= slots, "a queue slot is free");
            assert_eq!(*state, RunState::Running);
        }
        if *state >= RunState::Tidying {
            assert_eq!((stats.threads, present), (0, 0));
        }
        if self.driver.expects_quick_answer() {
            assert!(self.may_spin && stats.active > 0, "a handle would spin in vain");
        }
    }
}
