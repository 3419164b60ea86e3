//! A seeded simulation of pools, their callers and the servers that they share.

mod load;
mod outcome;
mod pool;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::f64::consts::TAU;
use std::mem;

use fastrand::Rng;

pub(crate) use self::load::{Host, Server, Work};
pub(crate) use self::outcome::Outcome;
pub(crate) use self::pool::MAX;
use self::pool::{Job, Pool};
use crate::sizing::TICK;

/// How much later than asked a thread may wake.
const LATENESS: f64 = 2e-4;
const MOST_KINDS: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Tick,
    /// A caller submits its next job, or one comes by itself.
    Submit {
        kind: usize,
        has_caller: bool,
    },
    /// A worker has done its computing.
    Computed,
    Answered {
        worker: usize,
        is_served: bool,
    },
}

/// What the jobs of one kind share, in all replicas.
#[derive(Default)]
struct Shared {
    calls: usize,
    /// When each of the server's slots is next free.
    slots: Vec<f64>,
    /// The replicas and workers that wait at the barrier, or for the server to come back.
    held: Vec<(usize, usize)>,
}

pub(crate) struct World {
    rng: Rng,
    /// The true time since 1970 at which the simulation began, and the time since.
    epoch: f64,
    now: f64,
    /// Each has its time, as bits that sort alike, and its replica.
    events: BinaryHeap<Reverse<(u64, usize, Event)>>,
    pools: Vec<Pool>,
    /// For each replica and kind: its callers, and whether jobs come by themselves.
    sources: Vec<[(usize, bool); MOST_KINDS]>,
    load: [Work; MOST_KINDS],
    shared: [Shared; MOST_KINDS],
    outcome: Outcome,
}

impl World {
    pub(crate) fn new(seed: u64, hosts: &[Host]) -> Self {
        let mut rng = Rng::with_seed(seed);
        let epoch = 1.8e9 + 1e3 * rng.f64();
        let (events, pools, sources, load, shared, outcome) = Default::default();
        let mut world =
            Self { rng, epoch, now: 0.0, events, pools, sources, load, shared, outcome };
        hosts.iter().for_each(|&host| world.add_replica(host));
        world
    }

    pub(crate) fn add_replica(&mut self, host: Host) {
        let (skew, first_tick) = (host.skew * (2.0 * self.rng.f64() - 1.0), self.rng.f64());
        self.after(first_tick * TICK.as_secs_f64(), self.pools.len(), Event::Tick);
        self.pools.push(Pool::new(Host { skew, ..host }, self.now));
        self.sources.push(Default::default());
    }

    /// Goes on under `load`. Jobs that are queued do the new work of their kind.
    pub(crate) fn run(&mut self, load: &[Work], seconds: f64) -> Outcome {
        let (kinds, served) = (vec![Default::default(); MOST_KINDS], vec![0.0; self.pools.len()]);
        self.outcome = Outcome { seconds, kinds, served, limits: Vec::new() };
        (0..MOST_KINDS).for_each(|kind| self.set_work(kind, load.get(kind).copied()));

        let end = self.now + seconds;
        while let Some((time, replica, event)) = self.next_event(end) {
            self.now = time;
            self.handle(replica, event);
        }
        self.now = end;
        mem::take(&mut self.outcome)
    }

    /// The end of a computation is not among `events`, since it moves whenever another begins.
    fn next_event(&mut self, end: f64) -> Option<(f64, usize, Event)> {
        let &Reverse((time, replica, event)) = self.events.peek()?;
        let time = f64::from_bits(time);
        let computed = self.pools.iter().map(Pool::next_computed).zip(0..);
        match computed.min_by(|a, b| a.0.total_cmp(&b.0))? {
            (sooner, replica) if sooner < time.min(end) => Some((sooner, replica, Event::Computed)),
            _ if time < end => self.events.pop().map(|_| (time, replica, event)),
            _ => None,
        }
    }

    fn set_work(&mut self, kind: usize, work: Option<Work>) {
        let work = work.unwrap_or_default();
        let former = mem::replace(&mut self.load[kind], work);
        if (former.server, former.barrier) != (work.server, work.barrier) {
            self.release(kind);
        }
        for replica in 0..self.pools.len() {
            let (callers, is_open) = self.sources[replica][kind];
            (callers..work.callers).for_each(|_| self.call_again(replica, kind));
            if work.every.is_some() && !is_open {
                self.after(0.0, replica, Event::Submit { kind, has_caller: false });
            }
            self.sources[replica][kind] =
                (callers.max(work.callers), is_open || work.every.is_some());
        }
    }

    fn after(&mut self, time: f64, replica: usize, event: Event) {
        self.events.push(Reverse(((self.now + time).to_bits(), replica, event)));
    }

    fn after_sleep(&mut self, time: f64, replica: usize, event: Event) {
        let lateness = LATENESS * self.rng.f64();
        self.after(time + lateness, replica, event);
    }

    fn call_again(&mut self, replica: usize, kind: usize) {
        let pause = -self.load[kind].pause * (1.0 - self.rng.f64()).ln();
        self.after_sleep(pause, replica, Event::Submit { kind, has_caller: true });
    }

    fn handle(&mut self, replica: usize, event: Event) {
        let pool = &mut self.pools[replica];
        pool.advance(self.now);
        match event {
            Event::Tick => {
                pool.tick(self.epoch + self.now);
                self.outcome.limits.extend(pool.host.fixed.is_none().then_some(pool.limit));
                self.after_sleep(TICK.as_secs_f64(), replica, Event::Tick);
            }
            Event::Submit { kind, has_caller } => self.submit(replica, kind, has_caller),
            Event::Computed => {
                while let Some(worker) = self.pools[replica].take_computed() {
                    self.call(replica, worker);
                }
            }
            Event::Answered { worker, is_served } => {
                let job = self.end(replica, worker, is_served);
                self.shared[job.kind].calls -= usize::from(is_served);
            }
        }
        self.start_jobs(replica);
    }

    fn submit(&mut self, replica: usize, kind: usize, has_caller: bool) {
        let (callers, is_open) = &mut self.sources[replica][kind];
        match (has_caller, self.load[kind].every) {
            (true, _) if *callers > self.load[kind].callers => return *callers -= 1,
            (true, _) => {}
            (false, None) => return *is_open = false,
            (false, Some(gap)) => self.after(gap, replica, Event::Submit { kind, has_caller }),
        }
        self.pools[replica].queue.push_back(Job { kind, has_caller, since: self.now, call: 0.0 });
    }

    fn start_jobs(&mut self, replica: usize) {
        while self.pools[replica].running.len() < self.pools[replica].limit
            && let Some(job) = self.pools[replica].queue.pop_front()
        {
            self.outcome.kinds[job.kind].waits.push(self.now - job.since);
            let worker = self.pools[replica].running.insert(Job { since: self.now, ..job });
            let (work, held) = (self.load[job.kind], &mut self.shared[job.kind].held);
            held.push((replica, worker));
            if held.len() >= work.barrier && work.server != Server::Down {
                self.release(job.kind);
            }
        }
    }

    fn release(&mut self, kind: usize) {
        let work = self.load[kind];
        for (replica, worker) in mem::take(&mut self.shared[kind].held) {
            let normal = (-2.0 * (1.0 - self.rng.f64()).ln()).sqrt() * (TAU * self.rng.f64()).cos();
            let scale = (work.tail * normal - work.tail.powi(2) / 2.0).exp().min(100.0);
            let (compute, call) = match work.hits {
                None => (work.compute, work.call),
                Some(hits) if self.rng.f64() < hits => (work.compute, 0.0),
                Some(_) => (0.0, work.call),
            };
            let pool = &mut self.pools[replica];
            pool.advance(self.now);
            pool.running[worker].call = call * scale * pool.host.slowness;
            // Every job takes a little CPU.
            pool.compute(worker, (compute * scale).max(5e-6));
        }
    }

    fn call(&mut self, replica: usize, worker: usize) {
        let Job { kind, call, .. } = self.pools[replica].running[worker];
        if call == 0.0 {
            self.end(replica, worker, true);
            return;
        }
        let Shared { calls, slots, .. } = &mut self.shared[kind];
        let (time, is_served) = match self.load[kind].server {
            Server::Queues(count) => {
                slots.resize(count, 0.0);
                let slot = slots.iter_mut().min_by(|a, b| a.total_cmp(b)).unwrap();
                *slot = slot.max(self.now) + call;
                (*slot - self.now, true)
            }
            Server::Collapses(knee) => {
                (call * ((*calls + 1) as f64 / knee as f64).max(1.0).powi(2), true)
            }
            Server::Refuses(most) if *calls >= most => (1e-3, false),
            Server::TimesOut => (call, false),
            _ => (call, true),
        };
        *calls += usize::from(is_served);
        self.after_sleep(time, replica, Event::Answered { worker, is_served });
    }

    fn end(&mut self, replica: usize, worker: usize, is_served: bool) -> Job {
        let job = self.pools[replica].end(worker, is_served);
        let tally = &mut self.outcome.kinds[job.kind];
        *(if is_served { &mut tally.served } else { &mut tally.failed }) += 1;
        if is_served && job.kind == 0 {
            self.outcome.served[replica] += self.pools[replica].host.slowness;
        }
        if job.has_caller {
            self.call_again(replica, job.kind);
        }
        job
    }
}
