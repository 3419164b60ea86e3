//! Sends requests at random times, however the earlier ones have fared.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use cpu_time::ThreadTime;
use futures::future::{BoxFuture, join_all};
use tokio::runtime;
use tokio::time::timeout_at;
use tracing::{Instrument, info_span};

use crate::common::rounds::percentile;
use crate::common::{compute, cpus};

pub const JOB: Duration = Duration::from_millis(10);
pub const TIMEOUT: Duration = Duration::from_millis(50);
/// Left out of the shares, since even the worst variant does well while its queue is still short.
pub const RAMP_UP: Duration = Duration::from_millis(500);
pub const WINDOW: Duration = Duration::from_secs(2);

pub type Job = Box<dyn FnOnce() + Send>;
/// Its futures offload a job at their first poll, and say whether it ran.
pub type Caller = Box<dyn Fn(Job) -> BoxFuture<'static, bool>>;

#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    Sleep,
    Compute,
}

impl Work {
    /// How many jobs make progress at once, at full capacity.
    pub fn parallelism(self) -> usize {
        match self {
            Self::Sleep => 4,
            Self::Compute => cpus(),
        }
    }

    fn jobs_per_second(self) -> f64 {
        self.parallelism() as f64 / JOB.as_secs_f64()
    }

    fn job(self) -> impl FnOnce() + Send {
        let slice = compute::Work::micros(20);
        move || match self {
            Self::Sleep => thread::sleep(JOB),
            // By the thread's own clock, so that capacity does not shift with the machine's speed.
            Self::Compute => {
                let start = ThreadTime::now();
                while start.elapsed() < JOB {
                    slice.perform();
                }
            }
        }
    }
}

impl fmt::Display for Work {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Sleep { "sleep" } else { "compute" })
    }
}

#[derive(Clone, Copy)]
pub struct Load {
    pub work: Work,
    /// The rate of requests, over capacity.
    pub factor: f64,
    /// One caller in this many sets no timeout.
    pub patient_one_in: Option<usize>,
}

/// Times are in seconds.
pub struct Sample {
    /// Of capacity. A caller with no timeout is always in time.
    pub percent_in_time: f64,
    pub p99: f64,
    /// The ramp-up included.
    pub longest_patient_wait: f64,
}

impl Load {
    pub fn offer(self, caller: Caller, round: usize) -> Sample {
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .max_blocking_threads(self.work.parallelism())
            .enable_time()
            .build()
            .unwrap();
        let (arrivals, latencies) = (self.arrivals(round), Arc::new(Mutex::new(Vec::new())));
        let start = Instant::now();
        let in_window = move || (RAMP_UP..RAMP_UP + WINDOW).contains(&start.elapsed());
        let mut requests = Vec::new();
        for (index, offset) in arrivals.into_iter().enumerate() {
            let (arrival, work, latencies) = (start + offset, self.work.job(), latencies.clone());
            thread::sleep(arrival.saturating_duration_since(Instant::now()));
            let answer = caller(Box::new(move || {
                work();
                if in_window() {
                    latencies.lock().unwrap().push(arrival.elapsed().as_secs_f64());
                }
            }));
            let answer = answer.instrument(info_span!("request"));
            let is_patient = self.patient_one_in.is_some_and(|one_in| index % one_in == 0);
            requests.push(runtime.spawn(async move {
                if is_patient {
                    assert!(answer.await, "a caller with no timeout had no answer");
                    return (in_window(), arrival.elapsed());
                }
                let ran = timeout_at((arrival + TIMEOUT).into(), answer).await;
                // tokio rounds a timeout up to its next tick.
                (ran == Ok(true) && arrival.elapsed() <= TIMEOUT && in_window(), Duration::ZERO)
            }));
        }
        let ends: Vec<_> =
            runtime.block_on(join_all(requests)).into_iter().map(Result::unwrap).collect();
        runtime.shutdown_background();
        let in_time = ends.iter().filter(|(counts, _)| *counts).count() as f64;
        let p99 = percentile(&mut latencies.lock().unwrap(), 99);
        Sample {
            percent_in_time: 100.0 * in_time / WINDOW.as_secs_f64() / self.work.jobs_per_second(),
            p99,
            longest_patient_wait: ends
                .iter()
                .map(|(_, wait)| wait.as_secs_f64())
                .fold(0.0, f64::max),
        }
    }

    /// A Poisson process, given its total: each request comes at a random time of its own.
    fn arrivals(self, round: usize) -> Vec<Duration> {
        let per_second = self.factor * self.work.jobs_per_second();
        let mut rng = fastrand::Rng::with_seed(round as u64);
        let mut times = Vec::new();
        for (from, length) in [(Duration::ZERO, RAMP_UP), (RAMP_UP, WINDOW)] {
            let requests = (per_second * length.as_secs_f64()).round() as usize;
            times.extend((0..requests).map(|_| from + length.mul_f64(rng.f64())));
        }
        times.sort();
        times
    }
}
