//! One replica: its queue, its threads, its CPUs and its controller.

use std::collections::VecDeque;
use std::mem;
use std::time::Duration;

use slab::Slab;

use super::load::Host;
use crate::sizing::sample::Usage;
use crate::sizing::{Controller, Ended, Running, Sample};

pub(crate) const MAX: usize = 256;

#[derive(Clone, Copy, Debug)]
pub(super) struct Job {
    /// The index of its `Work`.
    pub(super) kind: usize,
    pub(super) has_caller: bool,
    /// When it was submitted, or once it has started, when that was.
    pub(super) since: f64,
    /// How long its call is to take.
    pub(super) call: f64,
}

pub(super) struct Pool {
    pub(super) host: Host,
    pub(super) limit: usize,
    pub(super) queue: VecDeque<Job>,
    pub(super) running: Slab<Job>,
    /// The workers that share the CPUs, each with the computing that it has left.
    computing: Vec<(usize, f64)>,
    controller: Controller,
    ended: Ended,
    /// Up to when the sums below go: elapsed time, and time in jobs, on a core and waiting for one.
    now: f64,
    sums: [f64; 4],
}

impl Pool {
    pub(super) fn new(host: Host, now: f64) -> Self {
        let controller = Controller::new(host.cores);
        let limit = host.fixed.unwrap_or(controller.limit());
        let (queue, running, computing, ended, sums) = Default::default();
        Self { host, limit, queue, running, computing, controller, ended, now, sums }
    }

    /// Call it before any change.
    pub(super) fn advance(&mut self, now: f64) {
        let (span, speed) = (now - mem::replace(&mut self.now, now), self.speed());
        self.computing.iter_mut().for_each(|(_, left)| *left -= span * speed);
        let (busy, runnable) = (self.running.len() as f64, self.computing.len() as f64);
        let threads = [1.0, busy, runnable * speed, runnable * (1.0 - speed)];
        self.sums.iter_mut().zip(threads).for_each(|(sum, threads)| *sum += threads * span);
    }

    fn speed(&self) -> f64 {
        (self.host.cpus / self.computing.len() as f64).min(1.0)
    }

    pub(super) fn compute(&mut self, worker: usize, time: f64) {
        let index = self.computing.partition_point(|&(_, left)| left > time);
        self.computing.insert(index, (worker, time));
    }

    /// When the next worker will have done its computing.
    pub(super) fn next_computed(&self) -> f64 {
        self.computing.last().map_or(f64::MAX, |(_, left)| self.now + left.max(0.0) / self.speed())
    }

    pub(super) fn take_computed(&mut self) -> Option<usize> {
        self.computing.pop_if(|(_, left)| *left < 1e-9).map(|(worker, _)| worker)
    }

    pub(super) fn end(&mut self, worker: usize, is_served: bool) -> Job {
        let job = self.running.remove(worker);
        if is_served {
            self.ended.add_served(((self.now - job.since) * 1e9) as u64);
        } else {
            self.ended.overloaded += 1;
        }
        job
    }

    /// As in a real pool, a tick with no job gives no sample.
    pub(super) fn tick(&mut self, true_time: f64) {
        let [elapsed, busy, cpu, delay] = mem::take(&mut self.sums).map(Duration::from_secs_f64);
        let ended = mem::take(&mut self.ended);
        if self.host.fixed.is_some() || busy.is_zero() {
            return;
        }
        let age = |job: &Job| Duration::from_secs_f64(self.now - job.since);
        let mut runnable = vec![0.0; self.running.capacity()];
        for &(worker, _) in self.computing.iter().filter(|_| self.host.is_linux) {
            runnable[worker] = 1.0;
        }
        let running = (self.running.iter()).map(|(worker, job)| Running {
            worker,
            age: age(job),
            runnable: runnable[worker],
        });
        let sample = Sample {
            wall: Duration::try_from_secs_f64((self.host.clock)(true_time) + self.host.skew).ok(),
            elapsed,
            ended,
            busy,
            usage: Usage { cpu, delay: self.host.is_linux.then_some(delay) },
            running: running.collect(),
            queued: self.queue.len(),
        };
        self.limit = self.controller.tick(&sample, 1, MAX);
    }
}
