//! Random walks, on which the machine must agree with the model and keep the promises at each step.
//!
//! The seed is fixed. `PROPTEST_RNG_SEED` and `PROPTEST_CASES` choose other walks, and more.
//! `MILLPOND_SHOW_WALK=1` prints the calls of each walk that fails, the shortest last.

use std::env;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::driver::{Driver, NAP};
use super::model::{Age, Choices, Model};
use super::promises::{Moment, Promises};
use super::steps::{self, Dice, Step, aim, is_free, is_joining};
use super::terms::{Answer, Call, Event, Mode, Runner, Setup, micros, normalize};
use crate::base::state::RunState;
use crate::base::time::Time;
use crate::machine::Purpose;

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
        (setup, theme, numbers) in steps::walk(),
    ) {
        let mut walk = Walk::new(setup);
        numbers.into_iter().for_each(|number| walk.take(Dice(number).step(theme)));

        walk.run_until_quiet();
        assert!(walk.promises.have_all_jobs_left(), "nobody sees to {:?}", walk.model.jobs);
        walk.driver.assert_nothing_is_left();

        walk.call(Call::Shutdown, walk.clock);
        walk.run_until_quiet();
        assert_eq!(walk.driver.view().state, RunState::Terminated);
    }
}

struct Walk {
    driver: Driver,
    model: Model,
    promises: Promises,
    may_spin: bool,
    clock: Time,
    /// Every call so far, to be shown if a check fails.
    history: Vec<(Time, Call)>,
}

impl Drop for Walk {
    fn drop(&mut self) {
        if std::thread::panicking() && env::var_os("MILLPOND_SHOW_WALK").is_some() {
            println!("A walk that fails:");
            self.history.iter().for_each(|call| println!("  {call:?}"));
        }
    }
}

impl Walk {
    fn new(setup: Setup) -> Self {
        Self {
            driver: Driver::new(setup),
            model: Model::new(setup),
            promises: Promises::default(),
            may_spin: setup.may_spin,
            clock: Time::default(),
            history: Vec::new(),
        }
    }

    fn take(&mut self, step: Step) {
        let earlier = self.clock;
        self.clock = earlier + step.pause;
        if let Some(call) = aim(step.call, &self.model, self.promises.jobs_so_far(), self.clock) {
            self.call(call, if step.is_stale { earlier } else { self.clock });
        }
    }

    /// Does all that would happen by itself, so a wake-up that was lost leaves a job behind.
    fn run_until_quiet(&mut self) {
        for _ in 0..10_000 {
            let at_once = self.next_at_once().map(|call| (call, self.clock));
            let Some((call, time)) = at_once.or_else(|| self.next_in_time()) else { return };
            self.clock = self.clock.max(time) + micros(10);
            self.call(call, self.clock);
        }
        panic!("the pool never comes to rest");
    }

    fn next_at_once(&self) -> Option<Call> {
        let (driver, model) = (&self.driver, &self.model);
        let reports = [
            Call::ThreadStarted(0),
            Call::CleanedUp,
            Call::ReturnPermit,
            Call::FinishJoined { job: 0, panicked: false },
            Call::StandInAsks(0, Purpose::OwnJob),
            Call::EndJoin(0),
        ];
        // A joiner of a reservation may wait for ever, as `blocking_reserve` does.
        let mut joined = model.joiners.iter().filter_map(|it| model.find(it.job));
        let give_up =
            joined.find(|it| it.job.mode == Mode::Reserve).map(|it| Call::Cancel(it.job.no));
        let is_asleep = |no| driver.asleep.iter().any(|(it, _)| *it == no);
        let mut threads =
            model.threads.iter().filter(|it| it.age != Age::InFactory).map(|it| it.no);
        let awake = threads.find(|&no| !is_asleep(no) && !is_joining(model, no));
        let ask = awake.map(|thread| Call::Ask { thread, panicked: false });
        reports.into_iter().find_map(|call| aim(call, model, 0, self.clock)).or(give_up).or(ask)
    }

    /// The earliest of the joiners, naps and alarms, for as long as a job is left.
    fn next_in_time(&self) -> Option<(Call, Time)> {
        let (driver, model) = (&self.driver, &self.model);
        let joiners = model.joiners.iter().filter(|it| is_free(model, Runner::Joiner(it.job)));
        let joins = joiners.map(|it| {
            let until = driver.sleeping_joiners.get(&it.job).copied().unwrap_or_default();
            (Call::Join { job: it.job, thread: it.thread, is_stack_low: it.job % 2 == 0 }, until)
        });
        let nap =
            driver.napper().map(|thread| (Call::Ask { thread, panicked: false }, self.clock + NAP));
        let calls = joins.chain(nap).chain([(Call::Alarm, driver.alarm())]);
        calls
            .filter(|(_, time)| *time != Time::NEVER && !model.jobs.is_empty())
            .min_by_key(|it| it.1)
    }

    fn call(&mut self, call: Call, now: Time) {
        let now = if call.tells_the_time() { now } else { self.model.now };
        self.history.push((now, call));
        let (answer, events) = self.driver.call(call, now);
        self.model.choices = Choices {
            stands_aside: matches!(answer, Answer::Rest(_) | Answer::Spin(_)),
            looks_for_stuck_jobs: events.iter().any(|it| matches!(it, Event::Stuck(..))),
            takes_sample: matches!(answer, Answer::Sample { .. }),
            warns_of_backlog: events.contains(&Event::Backlog),
            warns_first: events.first() == Some(&Event::Backlog),
        };
        let events = normalize(events);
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
        assert_eq!(events, normalize(right_events), "{call:?}");
        let view = self.model.view();
        // A look would empty the inbox. Jobs that stay there are seen after a later call.
        if !self.driver.has_jobs_in_inbox() {
            assert_eq!(self.driver.view(), view, "{call:?}");
        }
        if matches!(call, Call::Alarm) {
            assert!(self.driver.alarm() > now, "the alarm would ring again at once");
        }
        let (driver, model) = (&self.driver, &self.model);
        self.promises.check(&Moment {
            call,
            answer: &answer,
            events: &events,
            view: &view,
            driver,
            model,
        });
    }
}
