//! The user's callbacks. None of them can unwind into the pool.

use super::{Snapshot, this_thread};
use crate::base::log::Log;
use crate::base::sync::Mutex;
use crate::base::time::Time;
use crate::base::unwind::{self, Payload};
use crate::job::{Job, JobHooks, JobInfo, Outcome};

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
    pub(super) fn thread_starts(&self, log: &Log) {
        if let Some(hook) = &self.on_thread_start {
            log.run_hook("on_thread_start", None, hook);
        }
    }

    pub(super) fn thread_stops(&self, log: &Log) {
        if let Some(hook) = &self.on_thread_stop {
            log.run_hook("on_thread_stop", None, hook);
        }
    }

    /// Calls `run` with the job hooks, or with nothing if there are none.
    #[inline]
    pub(super) fn with_job_hooks(
        &self,
        job: &Job,
        log: &Log,
        run: impl FnOnce(Option<&dyn JobHooks>) -> Outcome,
    ) -> Outcome {
        let bound = BoundHooks { hooks: self, job, log };
        let has_any = self.before_job.is_some() || self.after_job.is_some();
        run(has_any.then_some(&bound))
    }
}

/// The job hooks, and the job that they are about.
struct BoundHooks<'a> {
    hooks: &'a Hooks,
    job: &'a Job,
    log: &'a Log,
}

impl JobHooks for BoundHooks<'_> {
    fn before(&self) -> Result<(), Payload> {
        let Some(hook) = &self.hooks.before_job else { return Ok(()) };
        let info =
            Snapshot::started(self.job, this_thread::name(), self.job.progress.started_at()).info();
        unwind::catch(|| hook(&info))
    }

    fn after(&self, outcome: &Outcome) {
        if let Some(hook) = &self.hooks.after_job {
            let info = Snapshot::started(self.job, this_thread::name(), Time::now()).info();
            self.log.run_hook("after_job", Some(info.subject()), || hook(&info, outcome));
        }
    }
}
