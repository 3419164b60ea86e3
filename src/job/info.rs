//! What hooks and reports may know about a job.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt;
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::Header;
use crate::base::log::Subject;
use crate::base::unwind::{self, Payload};

/// Identifies a job. No two jobs in a process share one, and ids say nothing about order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct JobId(u64);

impl JobId {
    #[inline]
    pub(super) fn next() -> Self {
        // Each thread takes ids in blocks, so that submitters do not share a counter.
        const BLOCK: u64 = 1024;
        static NEXT_BLOCK: AtomicU64 = AtomicU64::new(0);
        thread_local!(static LAST: Cell<u64> = const { Cell::new(0) });

        let mut last = LAST.get();
        if last.is_multiple_of(BLOCK) {
            last = NEXT_BLOCK.fetch_add(BLOCK, Relaxed);
        }
        LAST.set(last + 1);
        Self(last + 1)
    }

    #[inline]
    pub(crate) fn number(self) -> u64 {
        self.0
    }
}

impl fmt::Display for JobId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A description of a job, as it was when this value was made.
///
/// With the `serde` feature it is written as `id` (a number), `name`, `location`
/// (`"file:line:column"`), `queue_wait` and `run_time` (seconds), `thread_name` and `is_cancelled`.
#[derive(Clone, Debug)]
pub struct JobInfo {
    id: JobId,
    name: Option<Cow<'static, str>>,
    location: &'static Location<'static>,
    queue_wait: Duration,
    run_time: Duration,
    thread_name: Option<Arc<str>>,
    is_cancelled: bool,
}

impl Header {
    pub(crate) fn info(
        &self,
        queue_wait: Duration,
        run_time: Duration,
        thread_name: Option<Arc<str>>,
    ) -> JobInfo {
        JobInfo {
            id: self.id,
            name: self.options().name.clone(),
            location: self.location,
            queue_wait,
            run_time,
            thread_name,
            is_cancelled: self.is_cancelled(),
        }
    }
}

impl JobInfo {
    /// The id that the job's handle has too.
    #[must_use]
    pub fn id(&self) -> JobId {
        self.id
    }

    /// The name given with [`JobBuilder::name`](crate::JobBuilder::name).
    #[must_use]
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Where in the source the job was submitted.
    #[must_use]
    pub fn location(&self) -> &'static Location<'static> {
        self.location
    }

    /// How long the job had waited to start: in its lane's line, for room and in the queue.
    #[must_use]
    pub fn queue_wait(&self) -> Duration {
        self.queue_wait
    }

    /// How long the job had run: zero if it had not started.
    #[must_use]
    pub fn run_time(&self) -> Duration {
        self.run_time
    }

    /// The name of the worker that the job was running on, if it was on one.
    #[must_use]
    pub fn thread_name(&self) -> Option<&str> {
        self.thread_name.as_deref()
    }

    /// True if the job had been asked to stop.
    #[must_use]
    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled
    }

    pub(crate) fn subject(&self) -> Subject<'_> {
        Subject { name: self.name(), location: self.location }
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for JobInfo {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeStruct;

        let mut fields = serializer.serialize_struct("JobInfo", 7)?;
        fields.serialize_field("id", &self.id.0)?;
        fields.serialize_field("name", &self.name())?;
        fields.serialize_field("location", &self.location.to_string())?;
        fields.serialize_field("queue_wait", &self.queue_wait.as_secs_f64())?;
        fields.serialize_field("run_time", &self.run_time.as_secs_f64())?;
        fields.serialize_field("thread_name", &self.thread_name())?;
        fields.serialize_field("is_cancelled", &self.is_cancelled)?;
        fields.end()
    }
}

/// How a job ended, as [`Builder::after_job`](crate::Builder::after_job) sees it.
#[derive(Debug)]
pub struct Outcome {
    is_panic: bool,
    panic_message: Option<Box<str>>,
}

impl Outcome {
    pub(super) const RETURNED: Self = Self { is_panic: false, panic_message: None };

    pub(super) fn panicked(payload: &Payload) -> Self {
        Self { is_panic: true, panic_message: unwind::message(payload).map(Box::from) }
    }

    /// True if the job panicked, or a panic ahead of it kept it from running.
    #[inline]
    #[must_use]
    pub fn is_panic(&self) -> bool {
        self.is_panic
    }

    /// The panic's message, if there was a panic and its payload was a string.
    #[must_use]
    pub fn panic_message(&self) -> Option<&str> {
        self.panic_message.as_deref()
    }
}
