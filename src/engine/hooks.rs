//! The user's callbacks. None of them can unwind into the pool.

use std::io;

use super::this_thread;
use crate::base::log::Log;
use crate::base::sync::Mutex;
use crate::base::time::Time;
use crate::base::unwind::{self, Payload};
use crate::job::{Header, JobHooks, JobInfo, Outcome};

type ThreadHook = Box<dyn Fn() + Send + Sync>;
type BeforeJob = Box<dyn Fn(&JobInfo) + Send + Sync>;
type AfterJob = Box<dyn Fn(&JobInfo, &Outcome) + Send + Sync>;

#[derive(Default)]
pub(crate) struct Hooks {
    pub(crate) on_thread_start: Option<ThreadHook>,
    pub(crate) on_thread_stop: Option<ThreadHook>,
    pub(crate) before_job: Option<BeforeJob>,
    pub(crate) after_job: Option<AfterJob>,
    pub(crate) on_shutdown: OnceHook,
    pub(crate) on_terminated: OnceHook,
}

#[derive(Default)]
pub(crate) struct OnceHook(Mutex<Option<Box<dyn FnOnce() + Send>>>);

impl OnceHook {
    pub(crate) fn set(&mut self, hook: impl FnOnce() + Send + 'static) {
        self.0 = Mutex::new(Some(Box::new(hook)));
    }

    pub(super) fn call(&self, name: &'static str, log: &Log) {
        let hook = self.0.lock().take();
        if let Some(hook) = hook {
            log.run_hook(name, None, hook);
        }
    }
}

impl Hooks {
    pub(super) fn thread_starts(&self, log: &Log) -> io::Result<()> {
        let Some(hook) = &self.on_thread_start else { return Ok(()) };
        unwind::catch(hook).map_err(|payload| {
            let panic = unwind::message(&payload).unwrap_or("no message");
            let error = io::Error::other(format!("`on_thread_start` panicked: {panic}"));
            log.hook_panicked("on_thread_start", None, payload);
            error
        })
    }

    pub(super) fn thread_stops(&self, log: &Log) {
        if let Some(hook) = &self.on_thread_stop {
            log.run_hook("on_thread_stop", None, hook);
        }
    }

    /// `None` if there are no job hooks, which spares most jobs two calls.
    #[inline]
    pub(super) fn for_jobs(&self) -> Option<&dyn JobHooks> {
        (self.before_job.is_some() || self.after_job.is_some()).then_some(self)
    }
}

impl JobHooks for Hooks {
    fn before(&self, job: &Header) -> Result<(), Payload> {
        let Some(hook) = &self.before_job else { return Ok(()) };
        unwind::catch(|| hook(&info(job, job.progress.started_at.load())))
    }

    fn after(&self, job: &Header, outcome: &Outcome) {
        if let Some(hook) = &self.after_job {
            let info = info(job, Time::now());
            job.pool().log().run_hook("after_job", Some(job.subject()), || hook(&info, outcome));
        }
    }
}

fn info(job: &Header, now: Time) -> JobInfo {
    let started_at = job.progress.started_at.load();
    job.info(
        started_at.since(job.progress.offered_at.load()),
        now.since(started_at),
        this_thread::name(),
    )
}
