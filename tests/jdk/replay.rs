//! One script, played on one pool.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{panic, thread};

use millpond::{Config, ErrorKind, JobHandle, PendingJob, RejectionPolicy, ThreadPool};

use crate::support::{HOUR, block_on, checked_stats, error_kind, wait_for_eq};

pub struct Replay {
    pool: ThreadPool,
    /// The lines so far, shown if the test fails.
    history: Vec<String>,
    /// Accepted jobs that have not ended, by their number in the script.
    jobs: BTreeMap<u32, Job>,
    running: Arc<Mutex<BTreeSet<u32>>>,
}

struct Job {
    handle: JobHandle<RanOn>,
    release: Sender<Ending>,
}

#[derive(Debug, PartialEq)]
enum RanOn {
    Caller,
    Worker,
}

enum Ending {
    Return,
    Panic,
}

impl Replay {
    pub fn new(header: &str) -> Self {
        let settings: BTreeMap<_, _> =
            header.split(' ').filter_map(|setting| setting.split_once('=')).collect();
        let builder = ThreadPool::builder()
            .core_threads(settings["core"].parse().unwrap())
            .max_threads(settings["max"].parse().unwrap())
            .keep_alive(HOUR)
            .rejection(match settings["policy"] {
                "abort" => RejectionPolicy::Abort,
                "caller_runs" => RejectionPolicy::CallerRuns,
                "discard" => RejectionPolicy::Discard,
                "discard_oldest" => RejectionPolicy::DiscardOldest,
                other => panic!("unknown policy {other:?}"),
            });
        let builder = match settings["queue"] {
            "unbounded" => builder.unbounded_queue(),
            capacity => builder.queue_capacity(capacity.parse().unwrap()),
        };
        Self {
            pool: builder.build().unwrap(),
            history: vec![header.to_owned()],
            jobs: BTreeMap::new(),
            running: Arc::default(),
        }
    }

    /// Takes the step on `line`, and checks its result and the state that follows.
    pub fn check(&mut self, line: &str) {
        self.history.push(line.to_owned());
        let (action, state) = line.split_once(" | ").expect("a step and a state");
        let (step, result) = action.split_once(" -> ").unwrap_or((action, ""));
        assert_eq!(self.take(step), result, "the result differs");
        wait_for_eq(|| self.state(), state.to_owned());
        if step == "expire" {
            self.reconfigure(|config| config.keep_alive = HOUR);
            assert_eq!(self.state(), state, "too many threads retired");
        }
    }

    pub fn finish(self) {
        assert!(self.pool.is_terminated());
        assert_eq!(list(self.jobs.keys()), "-", "some jobs never ended");
    }

    fn take(&mut self, step: &str) -> String {
        match step.split(' ').collect::<Vec<_>>()[..] {
            ["submit", job] => return self.submit(job.parse().unwrap()),
            ["prestart"] => return self.pool.prestart_core_thread().to_string(),
            ["prestart_all"] => return self.pool.prestart_all_core_threads().to_string(),
            ["shutdown_now"] => return self.shutdown_now(),
            ["shutdown"] => self.pool.shutdown(),
            ["finish", job] => {
                assert_eq!(block_on(self.release(job, Ending::Return)).unwrap(), RanOn::Worker);
            }
            ["panic", job] => {
                assert_eq!(error_kind(self.release(job, Ending::Panic)), ErrorKind::Panicked);
            }
            ["cancel", job] => {
                let handle = self.forget(job.parse().unwrap()).handle;
                assert!(handle.cancel());
                assert_eq!(error_kind(handle), ErrorKind::Cancelled);
            }
            ["resize", core, max] => self.reconfigure(|config| {
                config.core_threads = core.parse().unwrap();
                config.max_threads = max.parse().unwrap();
            }),
            ["core_timeout", allowed] => {
                self.reconfigure(|config| config.allow_core_timeout = allowed.parse().unwrap());
            }
            ["expire"] => self.reconfigure(|config| config.keep_alive = Duration::from_millis(1)),
            _ => panic!("unknown step {step:?}"),
        }
        String::new()
    }

    fn submit(&mut self, number: u32) -> String {
        let (release, released) = mpsc::channel();
        let (caller, running) = (thread::current().id(), Arc::clone(&self.running));
        let handle = self.pool.submit(move || {
            if thread::current().id() == caller {
                return RanOn::Caller;
            }
            running.lock().unwrap().insert(number);
            let ending = released.recv();
            running.lock().unwrap().remove(&number);
            match ending {
                Ok(Ending::Panic) => panic::resume_unwind(Box::new("scripted")),
                Ok(Ending::Return) | Err(_) => RanOn::Worker,
            }
        });

        if handle.is_finished() {
            return match block_on(handle).map_err(|error| error.kind()) {
                Ok(RanOn::Caller) => "caller".to_owned(),
                Err(ErrorKind::Full) => "full".to_owned(),
                Err(ErrorKind::Discarded) => "discarded".to_owned(),
                Err(ErrorKind::ShutDown) => "shut_down".to_owned(),
                other => format!("{other:?}"),
            };
        }
        self.jobs.insert(number, Job { handle, release });
        let Some(victim) = self.find(JobHandle::is_finished) else { return "accepted".to_owned() };
        assert_eq!(error_kind(self.forget(victim).handle), ErrorKind::Discarded);
        format!("evicted:{victim}")
    }

    fn release(&mut self, number: &str, ending: Ending) -> JobHandle<RanOn> {
        let job = self.forget(number.parse().unwrap());
        job.release.send(ending).unwrap();
        job.handle
    }

    fn shutdown_now(&mut self) -> String {
        let unstarted = self.pool.shutdown_now();
        list(unstarted.into_iter().map(|pending| self.abandon(pending)))
    }

    /// Drops a job that never started, and gives its number.
    fn abandon(&mut self, pending: PendingJob) -> u32 {
        let number = self.find(|handle| handle.id() == pending.info().id()).unwrap();
        drop(pending);
        assert_eq!(error_kind(self.forget(number).handle), ErrorKind::ShutDown);
        number
    }

    fn reconfigure(&self, change: impl FnOnce(&mut Config)) {
        self.pool.reconfigure(change).unwrap();
    }

    fn find(&self, wanted: impl Fn(&JobHandle<RanOn>) -> bool) -> Option<u32> {
        self.jobs.iter().find(|(_, job)| wanted(&job.handle)).map(|(&number, _)| number)
    }

    fn forget(&mut self, number: u32) -> Job {
        self.jobs.remove(&number).expect("a job that has not ended")
    }

    fn state(&self) -> String {
        let stats = checked_stats(&self.pool);
        format!(
            "threads={} largest={} queued={} finished={} running={} terminated={}",
            stats.threads,
            stats.largest_threads,
            stats.queued,
            stats.completed + stats.panicked,
            list(self.running.lock().unwrap().iter()),
            self.pool.is_terminated(),
        )
    }
}

impl Drop for Replay {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("the script, up to the step that failed:\n{}", self.history.join("\n"));
        }
    }
}

fn list(numbers: impl Iterator<Item = impl ToString>) -> String {
    let numbers: Vec<_> = numbers.map(|number| number.to_string()).collect();
    if numbers.is_empty() { "-".to_owned() } else { numbers.join(",") }
}
