//! Estimates what a pool's workers ask of the CPUs.
//!
//! The clock thread reads for them, since a worker that is stuck in a job cannot. Linux gives each
//! thread's CPU time and run-queue wait. Elsewhere, the process's CPU time has to do.

mod os;
mod roster;
#[cfg(all(test, not(millpond_loom)))]
mod tests;

use std::time::{Duration, Instant};

use self::os::{Tasks, ThreadId};
use self::roster::{Demand, Roster};
use super::sample::Usage;
use crate::base::sync::Mutex;

/// After a gap this long between two reads, what was used in the gap is left out. The pool may not
/// have been adaptive, and then no sample covers that time.
const PAUSE: Duration = Duration::from_secs(1);
/// Below this, CPU use is too slight to cap the limit. The wait allows for sleepers that wake together.
const CALM: Demand = Demand { cpu: 1.0, delay: 16.0 };
/// A calm pool is read only as often as comes to this many workers a tick. The last estimate stands
/// in between.
const READS_PER_CALM_TICK: usize = 2;

#[derive(Debug, Default)]
pub(crate) struct Probe {
    /// Workers take this lock too, so it is never held while a file is read.
    roster: Mutex<Roster>,
    reader: Mutex<Reader>,
}

/// What is kept from one read to the next.
#[derive(Debug, Default)]
struct Reader {
    last_call: Option<Instant>,
    /// The process's CPU time at the last call, if that had to fall back on it.
    process_time: Option<Duration>,
    demand: Demand,
    ticks_to_skip: usize,
}

/// A worker's place in a [`Probe`]. It has none where threads cannot be read one by one.
#[derive(Debug)]
#[must_use = "a worker must deregister as it retires"]
pub(crate) struct Registration(Option<usize>);

impl Probe {
    /// Adds the calling thread.
    pub(crate) fn register(&self) -> Registration {
        Registration(ThreadId::current().map(|id| self.roster.lock().add(id, Instant::now())))
    }

    pub(crate) fn deregister(&self, registration: Registration) {
        if let Some(key) = registration.0 {
            self.roster.lock().remove(key);
        }
    }

    /// What has been used in the sample that has just ended, which covers `elapsed`.
    pub(crate) fn read(&self, elapsed: Duration) -> Usage {
        if cfg!(millpond_loom) {
            return Usage::default();
        }
        self.read_from(Tasks::open, elapsed, Instant::now())
    }

    /// Has the next `read` take fresh readings, however calm the last ones were.
    pub(crate) fn refresh(&self) {
        self.reader.lock().ticks_to_skip = 0;
    }

    fn read_from(
        &self,
        open: impl Fn() -> Option<Tasks>,
        elapsed: Duration,
        now: Instant,
    ) -> Usage {
        let mut reader = self.reader.lock();
        let gap = reader.last_call.replace(now).map_or(PAUSE, |at| now.duration_since(at));
        if gap >= PAUSE {
            *reader = Reader { last_call: Some(now), ..Reader::default() };
            self.roster.lock().forget_totals(|started| now.duration_since(started) >= PAUSE);
        }
        self.roster.lock().advance(elapsed);

        if reader.ticks_to_skip > 0 {
            reader.ticks_to_skip -= 1;
        } else if let Some((demand, reads)) = open().and_then(|tasks| self.read_workers(&tasks)) {
            let is_calm = demand.cpu < CALM.cpu && demand.delay < CALM.delay;
            let ticks = if is_calm { reads / READS_PER_CALM_TICK } else { 0 };
            reader.ticks_to_skip = ticks.saturating_sub(1);
            (reader.demand, reader.process_time) = (demand, None);
        } else {
            reader.read_process(gap);
        }
        reader.demand.over(elapsed)
    }

    /// Also gives the number of workers read. `None` if there are some, but none could be read.
    fn read_workers(&self, tasks: &Tasks) -> Option<(Demand, usize)> {
        let due = self.roster.lock().due();
        let totals: Vec<_> =
            due.iter().filter_map(|&worker| Some((worker, tasks.usage(worker.id)?))).collect();
        let is_readable = due.is_empty() || !totals.is_empty();
        is_readable.then(|| (self.roster.lock().record(&totals), due.len()))
    }
}

impl Reader {
    fn read_process(&mut self, gap: Duration) {
        let (before, total) = (self.process_time, os::process_cpu_time());
        let cpu = total.zip(before).map(|(total, before)| total.saturating_sub(before));
        self.demand =
            Demand::of(Usage { cpu: cpu.unwrap_or_default(), delay: Duration::ZERO }, gap);
        self.process_time = total;
    }
}
