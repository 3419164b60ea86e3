//! The options of one job.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::base::time::Time;
use crate::job::Options;

/// Options for one job, from the `job` method of a [`ThreadPool`](crate::ThreadPool::job),
/// [`Permit`](crate::Permit::job), [`Lane`](crate::Lane::job), [`Serial`](crate::Serial::job) or
/// [`Resources`](crate::Resources::job). End it with a submitting call.
///
/// ```
/// use std::time::Duration;
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let pool = millpond::Builder::fixed(1).build()?;
/// let job = pool.job().name("thumbnail").priority(-1).start_within(Duration::from_secs(20));
/// assert_eq!(job.run(|| 6 * 7).await?, 42);
/// # Ok(()) }
/// ```
#[derive(Debug)]
#[must_use = "options do nothing until a job is submitted with them"]
pub struct JobBuilder<Target> {
    pub(crate) target: Target,
    /// A job that has none pays for none.
    pub(crate) options: Option<Arc<Options>>,
}

impl<Target> JobBuilder<Target> {
    #[inline]
    pub(crate) fn new(target: Target) -> Self {
        Self { target, options: None }
    }

    /// Copies the options first, if they are those that a lane's jobs share.
    pub(crate) fn edit(&mut self) -> &mut Options {
        Arc::make_mut(self.options.get_or_insert_default())
    }

    /// Names the job, for events, hooks, listings and the shutdown report.
    pub fn name(mut self, name: impl Into<Cow<'static, str>>) -> Self {
        self.edit().name = Some(name.into());
        self
    }

    /// Higher goes first, in the queue, in a lane's line and among those waiting for room, and equals
    /// go in order, [until callers give up](crate::Builder::adaptive). The default is 0. A
    /// steady supply of urgent jobs starves the rest.
    #[doc(alias = "PriorityBlockingQueue")]
    pub fn priority(mut self, priority: i32) -> Self {
        self.edit().priority = priority;
        self
    }

    /// If the job has not started by `deadline` it never will, and resolves
    /// [`Expired`](crate::ErrorKind::Expired) at that time, even while every thread is stuck.
    ///
    /// To limit how long the job runs, use [`cancel_after_running`](Self::cancel_after_running).
    pub fn start_by(self, deadline: impl Into<Instant>) -> Self {
        self.deadline(Time::from(deadline.into()))
    }

    /// As [`start_by`](Self::start_by), counted from this call.
    pub fn start_within(self, patience: Duration) -> Self {
        self.deadline(Time::now() + patience)
    }

    /// Flags the job, as [`cancel`](crate::JobHandle::cancel) would, once it has run for `limit`.
    ///
    /// The job has to look at its flag, through [`current`](crate::current), and its handle still
    /// gives whatever it returns. If the OS refuses the helper thread that keeps the time, the job
    /// is refused as [`SpawnFailed`](crate::ErrorKind::SpawnFailed).
    #[doc(alias = "timeout")]
    pub fn cancel_after_running(mut self, limit: Duration) -> Self {
        self.edit().run_limit = Some(limit);
        self
    }

    fn deadline(mut self, deadline: Time) -> Self {
        self.edit().deadline = Some(deadline);
        self
    }
}
