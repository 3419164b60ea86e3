//! A pool, its clients, its cores and a server, in simulated time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem;
use std::time::Duration;

use fastrand::Rng;

use super::load::{Load, Server};
use crate::sizing::sample::Usage;
use crate::sizing::{Controller, Sample, TICK};

pub(super) const CEILING: usize = 256;

/// What the OS tells of CPU use.
#[derive(Clone, Copy, Debug)]
pub(super) enum Os {
    /// Each worker's CPU time and run-queue wait, which come late when there are many.
    PerThread,
    /// The process's CPU time, in which other threads take up this share of the idle cores.
    PerProcess { others: f64 },
}

/// How a run went after its first third, which is left for learning.
#[derive(Clone, Copy, Debug)]
pub(super) struct Outcome {
    /// Throughput over the best possible.
    pub(super) share: f64,
    /// The mean limit over the best size.
    pub(super) size: f64,
}

/// What happens next to a client or its job.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Next {
    Submit,
    Lock,
    Call,
    End,
}

/// Events by their time, each with its job's length. Positive floats sort as their bits do.
#[derive(Default)]
struct Agenda(BinaryHeap<Reverse<(u64, Next, u64)>>);

impl Agenda {
    fn push(&mut self, at: f64, next: Next, length: f64) {
        self.0.push(Reverse((at.to_bits(), next, length.to_bits())));
    }

    fn first(&self) -> f64 {
        self.0.peek().map_or(f64::INFINITY, |event| f64::from_bits(event.0.0))
    }

    fn pop(&mut self) -> (Next, f64) {
        let Reverse((_, next, length)) = self.0.pop().unwrap();
        (next, f64::from_bits(length))
    }
}

pub(super) struct Simulation {
    pub(super) controller: Controller,
    cores: usize,
    os: Os,
    rng: Rng,
    load: Load,
    now: f64,
    timed: Agenda,
    /// Jobs that compute share the cores evenly, so these events go by `progress`, not by `now`.
    computing: Agenda,
    /// The CPU time that a job would have had if it had computed from the start.
    progress: f64,
    clients: usize,
    queued: usize,
    active: usize,
    at_barrier: usize,
    callers: usize,
    lock_free_at: f64,
    slots_free_at: Vec<f64>,
    unsampled: Unsampled,
}

#[derive(Default)]
struct Unsampled {
    ended: u64,
    busy: f64,
    cpu: f64,
    delay: f64,
}

impl Simulation {
    pub(super) fn new(cores: usize, os: Os, seed: u64) -> Self {
        Self {
            controller: Controller::new(1, CEILING, cores),
            cores,
            os,
            rng: Rng::with_seed(seed),
            load: Load::NONE,
            now: 0.0,
            timed: Agenda::default(),
            computing: Agenda::default(),
            progress: 0.0,
            clients: 0,
            queued: 0,
            active: 0,
            at_barrier: 0,
            callers: 0,
            lock_free_at: 0.0,
            slots_free_at: Vec::new(),
            unsampled: Unsampled::default(),
        }
    }

    /// Switches to `load`, with whatever jobs are still running, and keeps it up for `seconds`.
    pub(super) fn run(&mut self, load: Load, seconds: f64) -> Outcome {
        self.load = load;
        self.open_barrier();
        while self.clients < load.clients {
            self.clients += 1;
            self.timed.push(self.now + load.draw_pause(&mut self.rng), Next::Submit, 0.0);
        }
        let ticks = (seconds / TICK.as_secs_f64()) as usize;
        let trace: Vec<_> = (0..ticks).map(|_| (self.tick(), self.controller.limit())).collect();
        let steady = &trace[ticks / 3..];
        let ended = steady.iter().map(|tick| tick.0).sum::<u64>() as f64 / steady.len() as f64;
        let limit = steady.iter().map(|tick| tick.1).sum::<usize>() as f64 / steady.len() as f64;
        Outcome {
            share: ended / TICK.as_secs_f64() / load.best_rate(self.cores),
            size: limit / load.best_size(self.cores),
        }
    }

    /// Gives the number of jobs that ended.
    fn tick(&mut self) -> u64 {
        let end = self.now + TICK.as_secs_f64();
        loop {
            while self.queued > 0 && self.active < self.controller.limit() {
                self.start_job();
            }
            let speed = (self.cores as f64 / self.computing.0.len() as f64).min(1.0);
            let computed_at = self.now + (self.computing.first() - self.progress).max(0.0) / speed;
            let at = computed_at.min(self.timed.first()).min(end);
            self.advance_to(at, speed);
            if at == end {
                let sample = self.sample();
                self.controller.tick(sample);
                return sample.ended;
            }
            let agenda = if at == computed_at { &mut self.computing } else { &mut self.timed };
            let (next, length) = agenda.pop();
            self.handle(next, length);
        }
    }

    fn advance_to(&mut self, at: f64, speed: f64) {
        let (span, runnable) = (at - self.now, self.computing.0.len() as f64);
        self.unsampled.busy += span * self.active as f64;
        self.unsampled.cpu += span * runnable * speed;
        self.unsampled.delay += span * runnable * (1.0 - speed);
        self.progress += span * speed;
        self.now = at;
    }

    fn sample(&mut self) -> Sample {
        let Unsampled { ended, busy, cpu, delay } = mem::take(&mut self.unsampled);
        let (cpu, delay) = match self.os {
            Os::PerThread => {
                // Workers are read in turns, so some of their use is left for later samples.
                let late = 1.0 - (16.0 / self.active as f64).min(1.0);
                (self.unsampled.cpu, self.unsampled.delay) = (cpu * late, delay * late);
                // No real thread gets a core without any wait at all.
                (cpu * (1.0 - late), delay * (1.0 - late) + 1e-6)
            }
            Os::PerProcess { others } => {
                (cpu + others * (self.cores as f64 * TICK.as_secs_f64() - cpu), 0.0)
            }
        };
        let [busy, cpu, delay] = [busy, cpu, delay].map(Duration::from_secs_f64);
        let (active, has_backlog) = (self.active, self.queued > 0);
        Sample { elapsed: TICK, ended, busy, usage: Usage { cpu, delay }, active, has_backlog }
    }

    fn start_job(&mut self) {
        self.queued -= 1;
        self.active += 1;
        self.at_barrier += 1;
        if self.at_barrier >= self.load.barrier {
            self.open_barrier();
        }
    }

    fn open_barrier(&mut self) {
        for _ in 0..mem::take(&mut self.at_barrier) {
            let length = self.load.draw_length(&mut self.rng);
            if self.load.compute > 0.0 {
                self.computing.push(self.progress + length * self.load.compute, Next::Lock, length);
            } else {
                self.handle(Next::Lock, length);
            }
        }
    }

    fn handle(&mut self, next: Next, length: f64) {
        match next {
            Next::Submit if self.clients > self.load.clients => self.clients -= 1,
            Next::Submit => self.queued += 1,
            Next::Lock if self.load.lock > 0.0 => {
                self.lock_free_at = self.lock_free_at.max(self.now) + length * self.load.lock;
                self.timed.push(self.lock_free_at, Next::Call, length);
            }
            Next::Lock | Next::Call => {
                self.callers += 1;
                let answered_at = self.call_server(length * self.load.call);
                self.timed.push(answered_at, Next::End, length);
            }
            Next::End => {
                self.callers -= 1;
                self.active -= 1;
                self.unsampled.ended += 1;
                if self.load.pause == 0.0 {
                    return self.handle(Next::Submit, 0.0);
                }
                self.timed.push(self.now + self.load.draw_pause(&mut self.rng), Next::Submit, 0.0);
            }
        }
    }

    /// When a call that needs `service` seconds is answered.
    fn call_server(&mut self, service: f64) -> f64 {
        match self.load.server {
            Server::Unlimited => self.now + service,
            Server::CollapsesPast(knee) => {
                self.now + service * (self.callers as f64 / knee as f64).max(1.0).powi(2)
            }
            Server::Slots(slots) => {
                self.slots_free_at.resize(slots, self.now);
                let slot = self.slots_free_at.iter_mut().min_by(|a, b| a.total_cmp(b)).unwrap();
                *slot = slot.max(self.now) + service;
                *slot
            }
        }
    }
}
