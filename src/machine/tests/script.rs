//! Spares the worked examples from numbering jobs and passing the time.

use std::time::Duration;

use super::driver::Driver;
use super::terms::{Answer, Call, Event, Job, JobNo, LANES, Lane, Mode, Setup, ThreadNo, at};
use crate::base::limits::Limits;

pub(super) struct Script {
    pub(super) driver: Driver,
    /// In microseconds.
    pub(super) now: u64,
    /// All that the calls so far have left to do.
    pub(super) events: Vec<Event>,
    jobs: usize,
}

impl Script {
    /// A pool on two cores that never spins, and takes `pace` for the run time of its jobs.
    pub(super) fn new(limits: Limits, pace: Duration) -> Self {
        Self::with_lanes(limits, pace, [1; LANES])
    }

    pub(super) fn with_lanes(limits: Limits, pace: Duration, of_lanes: [usize; LANES]) -> Self {
        let lanes = of_lanes.map(|limit| Lane { limit, capacity: usize::MAX, is_keyed: false });
        let setup =
            Setup { limits, thread_limit: 1, lanes, cores: 2, may_spin: false, pace: Some(pace) };
        Self { driver: Driver::new(setup), now: 0, events: Vec::new(), jobs: 0 }
    }

    /// A pool whose first thread is running job 0.
    pub(super) fn busy(limits: Limits) -> Self {
        let mut pool = Self::new(limits, Duration::from_secs(1));
        pool.offer(Mode::TrySubmit, 0);
        pool.call(Call::ThreadStarted(0));
        assert_eq!(pool.next_job(0), Some(0));
        pool
    }

    pub(super) fn call(&mut self, call: Call) -> Answer {
        let (answer, events) = self.driver.call(call, at(self.now));
        self.events.extend(events);
        answer
    }

    pub(super) fn admit(&mut self, job: Job) -> JobNo {
        let no = self.jobs;
        self.jobs += 1;
        self.call(Call::Admit(Job { no, ..job }));
        no
    }

    pub(super) fn offer(&mut self, mode: Mode, priority: i32) -> JobNo {
        self.admit(Job { mode, priority, ..Job::default() })
    }

    pub(super) fn offer_and_answer(&mut self, mode: Mode) -> Answer {
        self.jobs += 1;
        self.call(Call::Admit(Job { no: self.jobs - 1, mode, ..Job::default() }))
    }

    /// Ends the job of `thread`, if it has one, and asks until it is told to run or to rest.
    pub(super) fn next_job(&mut self, thread: ThreadNo) -> Option<JobNo> {
        loop {
            match self.call(Call::Ask { thread, panicked: false }) {
                Answer::Run(seen) => return Some(seen.job),
                Answer::Again => {}
                _ => return None,
            }
        }
    }

    /// The jobs that the pool has ended since this was last asked.
    pub(super) fn take_ended(&mut self) -> Vec<JobNo> {
        let ended = self.events.drain(..).filter_map(|event| match event {
            Event::End(job, _) => Some(job),
            _ => None,
        });
        ended.collect()
    }
}
