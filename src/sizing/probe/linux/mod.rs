//! The probe for Linux, which reads workers one by one.
//!
//! It reads only workers that are in a job, since hundreds may sleep while two work. And it reads
//! only a few in a tick, so that the cost does not grow with the pool. They stand for the rest.

mod procfs;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::mem;
use std::path::Path;
use std::time::{Duration, Instant};

use self::procfs::{ThreadId, Times};
use super::PAUSE;
use crate::base::sync::Mutex;
use crate::sizing::TICK;
use crate::sizing::sample::{Running, Usage};

const READS_PER_TICK: usize = 16;
/// A pool is *calm* if it keeps less than one core busy, and fewer threads than this waiting, which
/// allows for sleepers that wake together. Its CPU use is then too slight to bound its size.
const CALM_WAITERS: f64 = 16.0;
/// A calm pool is read only as often as comes to this many workers a tick.
const READS_PER_CALM_TICK: usize = 2;

#[derive(Debug, Default)]
pub(crate) struct Probe {
    /// The thread of each worker. Workers take this lock, so it is never held while a file is read.
    threads: Mutex<Vec<ThreadId>>,
    reader: Mutex<Reader>,
}

#[derive(Debug, Default)]
struct Reader {
    workers: Vec<Worker>,
    last_call: Option<Instant>,
    /// The shares of their time in jobs that the workers last read spent on a core, and waiting.
    cpu: f64,
    delay: f64,
    ticks_to_skip: usize,
}

#[derive(Clone, Debug, Default)]
struct Worker {
    /// Its thread and that thread's times, as of its last reading.
    last: Option<(ThreadId, Times)>,
    /// A wait that has been counted, though Linux has yet to book it.
    unbooked: Duration,
    /// For how long samples have found it in a job since then.
    unread: Duration,
    /// As [`Running::runnable`], at that reading.
    runnable: f64,
}

impl Probe {
    /// Says that the calling thread is `worker`, in place of any that was before.
    pub(crate) fn register(&self, worker: usize) {
        let (thread, mut threads) = (procfs::this_thread(), self.threads.lock());
        *entry(&mut threads, worker) = thread;
    }

    /// Has the next `read` take fresh readings, however calm the last ones were.
    pub(crate) fn refresh(&self) {
        self.reader.lock().ticks_to_skip = 0;
    }

    /// What has been used in the sample that has just ended, which covers `elapsed`. It also fills
    /// in how runnable each job is.
    pub(crate) fn read(&self, running: &mut [Running], elapsed: Duration) -> Usage {
        self.read_from(Path::new(procfs::TASKS), running, elapsed, Instant::now())
    }

    fn read_from(
        &self,
        tasks: &Path,
        running: &mut [Running],
        span: Duration,
        now: Instant,
    ) -> Usage {
        let mut reader = self.reader.lock();
        if reader.last_call.replace(now).is_some_and(|at| now - at >= PAUSE) {
            *reader = Reader { last_call: Some(now), ..Reader::default() };
        }
        running.iter().for_each(|job| entry(&mut reader.workers, job.worker).unread += span);

        let threads = running.len() as f64;
        if reader.ticks_to_skip > 0 {
            reader.ticks_to_skip -= 1;
        } else {
            let due = self.due(&reader.workers, running);
            reader.read(tasks, &due);
            if reader.cpu * threads < 1.0 && reader.delay * threads < CALM_WAITERS {
                reader.ticks_to_skip = (due.len() / READS_PER_CALM_TICK).saturating_sub(1);
            }
        }
        running.iter_mut().for_each(|job| job.runnable = reader.workers[job.worker].runnable);
        let time = |share: f64| span.mul_f64(share * threads);
        Usage { cpu: time(reader.cpu), delay: Some(time(reader.delay)) }
    }

    /// The workers that have gone unread for longest, with their threads.
    fn due(&self, workers: &[Worker], running: &[Running]) -> Vec<(usize, ThreadId)> {
        let mut due: Vec<_> = running.iter().map(|job| job.worker).collect();
        if due.len() > READS_PER_TICK {
            due.select_nth_unstable_by_key(READS_PER_TICK, |&it| Reverse(workers[it].unread));
            due.truncate(READS_PER_TICK);
        }
        let threads = self.threads.lock();
        due.into_iter().filter_map(|worker| Some((worker, *threads.get(worker)?))).collect()
    }
}

impl Reader {
    /// Keeps the former shares if none of these workers has been read before.
    fn read(&mut self, tasks: &Path, due: &[(usize, ThreadId)]) {
        let (mut sum, mut in_jobs) = (Times::default(), Duration::ZERO);
        for &(worker, thread) in due {
            let worker = &mut self.workers[worker];
            let span = mem::take(&mut worker.unread);
            if let Some(used) = worker.read(tasks, thread, span) {
                sum = Times { cpu: sum.cpu + used.cpu, delay: sum.delay + used.delay };
                in_jobs += span;
                worker.runnable = (used.cpu + used.delay).div_duration_f64(span.max(TICK));
            }
        }
        if !in_jobs.is_zero() {
            self.cpu = sum.cpu.div_duration_f64(in_jobs);
            self.delay = sum.delay.div_duration_f64(in_jobs);
        }
    }
}

impl Worker {
    /// What it has used since its last reading, after which it has been in jobs for `span`.
    fn read(&mut self, tasks: &Path, thread: ThreadId, span: Duration) -> Option<Times> {
        let total = procfs::times(tasks, thread)?;
        let counted = mem::take(&mut self.unbooked);
        let (_, before) = self.last.replace((thread, total)).filter(|last| last.0 == thread)?;
        // Linux books a wait for a core only when it ends, which for a starved thread takes long.
        if total == before && procfs::is_runnable(tasks, thread) {
            self.unbooked = counted + span;
            return Some(Times { cpu: Duration::ZERO, delay: span });
        }
        let delay = total.delay.saturating_sub(before.delay + counted);
        Some(Times { cpu: total.cpu.saturating_sub(before.cpu), delay })
    }
}

fn entry<T: Clone + Default>(list: &mut Vec<T>, index: usize) -> &mut T {
    list.resize(list.len().max(index + 1), T::default());
    &mut list[index]
}
