//! The user's callbacks. None of them can unwind into the pool.

use std::time::Duration;

use super::machine::Started;
use crate::base::log::Log;
use crate::base::sync::Mutex;
use crate::base::time::Time;
use crate::base::unwind::{self, Payload};
use crate::job::{Header, Job, JobInfo, Observer, Outcome};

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
            log.guard(name, hook);
        }
    }
}

impl Hooks {
    pub(super) fn thread_starts(&self, log: &Log) {
        if let Some(hook) = &self.on_thread_start {
            log.guard("on_thread_start", hook);
        }
    }

    pub(super) fn thread_stops(&self, log: &Log) {
        if let Some(hook) = &self.on_thread_stop {
            log.guard("on_thread_stop", hook);
        }
    }

    /// Calls `run` with the job hooks, or with nothing if there are none.
    #[inline]
    pub(super) fn observe(
        &self,
        started: &Started<Job>,
        log: &Log,
        run: impl FnOnce(Option<&dyn Observer>) -> Outcome,
    ) -> Outcome {
        let watch = Watch { hooks: self, started, log };
        let has_any = self.before_job.is_some() || self.after_job.is_some();
        run(has_any.then_some(&watch))
    }
}

struct Watch<'a> {
    hooks: &'a Hooks,
    started: &'a Started<Job>,
    log: &'a Log,
}

impl Observer for Watch<'_> {
    fn before(&self, job: &Header) -> Result<(), Payload> {
        let Some(hook) = &self.hooks.before_job else { return Ok(()) };
        unwind::catch(|| hook(&job.info(self.started.waited(), Duration::ZERO)))
    }

    fn after(&self, job: &Header, outcome: &Outcome) {
        if let Some(hook) = &self.hooks.after_job {
            let info = job.info(self.started.waited(), Time::now().since(self.started.started_at));
            self.log.guard("after_job", || hook(&info, outcome));
        }
    }
}
