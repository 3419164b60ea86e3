//! Why a job has no value.

use std::any::Any;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use std::{error, fmt, io};

use super::unwind::{self, Payload};

/// The reason that a job has no value, from [`JobError::kind`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The pool or lane had no room.
    Full,
    /// The pool was shut down, or the [`Serial`](crate::Serial) closed, before the job could start.
    ShutDown,
    /// A thread that the job needed could not be started. The error's source says why.
    SpawnFailed,
    /// The rejection policy dropped the job.
    Discarded,
    /// The job was cancelled before it started. `invoke_all_timeout`, `produce` and periodic jobs
    /// also give this for one that had.
    Cancelled,
    /// The job's start deadline passed.
    Expired,
    /// Load shedding dropped the job.
    Overloaded,
    /// The job panicked, or code that runs ahead of it did.
    Panicked,
    /// An earlier job panicked while it had the state of the same [`Serial`](crate::Serial).
    Poisoned,
    /// The job's [`Resources`](crate::Resources) had no value, and could not open one. The error's
    /// source says why.
    Unavailable,
}

/// Why the `open` of a `Resources` has failed.
pub(crate) type OpenError = Box<dyn error::Error + Send + Sync>;

/// The limits that a full pool had hit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fullness {
    pub(crate) max_threads: usize,
    pub(crate) queue_capacity: usize,
    pub(crate) permits: usize,
}

impl fmt::Display for Fullness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "max_threads {}, queue_capacity {}", self.max_threads, self.queue_capacity)?;
        if self.permits > 0 {
            write!(f, ", permits held {}", self.permits)?;
        }
        Ok(())
    }
}

/// An [`ErrorKind`] with its details.
#[derive(Debug)]
pub(crate) enum Cause {
    Full(Fullness),
    LaneFull {
        limit: usize,
        capacity: usize,
        is_shared: bool,
    },
    ShutDown,
    Closed,
    SpawnFailed(Arc<io::Error>),
    Discarded(Fullness),
    Cancelled,
    /// Cancelled by the drop of its future, which leaves its closure to a helper.
    Abandoned,
    Expired,
    Overloaded {
        waited: Duration,
        target: Duration,
    },
    // The mutex makes the payload `Sync`.
    Panicked(Mutex<Payload>),
    Poisoned,
    Unavailable(Arc<OpenError>),
    /// Made by user code, which has no details to give.
    Mock(ErrorKind),
}

impl Cause {
    pub(crate) fn panicked(payload: Payload) -> Self {
        Self::Panicked(Mutex::new(payload))
    }

    pub(crate) fn kind(&self) -> ErrorKind {
        match self {
            Self::Full(_) | Self::LaneFull { .. } => ErrorKind::Full,
            Self::ShutDown | Self::Closed => ErrorKind::ShutDown,
            Self::SpawnFailed(_) => ErrorKind::SpawnFailed,
            Self::Discarded(_) => ErrorKind::Discarded,
            Self::Cancelled | Self::Abandoned => ErrorKind::Cancelled,
            Self::Expired => ErrorKind::Expired,
            Self::Overloaded { .. } => ErrorKind::Overloaded,
            Self::Panicked(_) => ErrorKind::Panicked,
            Self::Poisoned => ErrorKind::Poisoned,
            Self::Unavailable(_) => ErrorKind::Unavailable,
            Self::Mock(kind) => *kind,
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Full(limits) => write!(f, "job refused: the pool is full ({limits})"),
            Self::LaneFull { limit, capacity, is_shared } => {
                let shared = if *is_shared { " shared by all keys" } else { "" };
                write!(
                    f,
                    "job refused: its lane is full (limit {limit}, capacity {capacity}{shared})"
                )
            }
            Self::ShutDown => f.write_str("job not run: the pool is shut down"),
            Self::Closed => f.write_str("job not run: its serial is closed"),
            Self::SpawnFailed(error) => write!(f, "job not run: cannot start a thread ({error})"),
            Self::Discarded(limits) => write!(f, "job discarded: the pool is full ({limits})"),
            Self::Cancelled | Self::Abandoned => f.write_str("job cancelled"),
            Self::Expired => f.write_str("job expired: its start deadline passed"),
            Self::Overloaded { waited, target } => {
                write!(f, "job shed: the pool is overloaded (waited {waited:?}, target {target:?})")
            }
            Self::Panicked(payload) => {
                let payload = payload.lock().unwrap_or_else(PoisonError::into_inner);
                match unwind::message(&payload) {
                    Some(message) => write!(f, "job panicked: {message}"),
                    None => f.write_str("job panicked"),
                }
            }
            Self::Poisoned => f.write_str("job not run: a panic has poisoned its serial"),
            Self::Unavailable(error) => write!(f, "job not run: cannot open a resource ({error})"),
            Self::Mock(kind) => write!(f, "job not run: {kind:?}"),
        }
    }
}

/// Why a job has no value: it was refused, dropped or cancelled, or it panicked.
///
/// The message names the pool, the cause and the limits that were hit. Match on [`kind`](Self::kind).
#[doc(alias = "JoinError", alias = "ExecutionException", alias = "RejectedExecutionException")]
pub struct JobError(Box<Details>);

struct Details {
    pool: Option<Arc<str>>,
    cause: Cause,
}

impl JobError {
    pub(crate) fn new(pool: &Arc<str>, cause: Cause) -> Self {
        Self(Box::new(Details { pool: Some(Arc::clone(pool)), cause }))
    }

    /// The reason that the job has no value.
    #[must_use]
    pub fn kind(&self) -> ErrorKind {
        self.0.cause.kind()
    }

    /// True if the kind is [`Panicked`](ErrorKind::Panicked).
    #[must_use]
    pub fn is_panic(&self) -> bool {
        self.kind() == ErrorKind::Panicked
    }

    /// True if the kind is [`Cancelled`](ErrorKind::Cancelled).
    #[must_use]
    pub fn is_cancelled(&self) -> bool {
        self.kind() == ErrorKind::Cancelled
    }

    /// True if the job never started, for a reason that may pass: `Full`, `Discarded`, `Expired`,
    /// `Overloaded`, `SpawnFailed` or `Unavailable`.
    #[must_use]
    pub fn is_retryable(&self) -> bool {
        use ErrorKind::{Discarded, Expired, Full, Overloaded, SpawnFailed, Unavailable};
        matches!(self.kind(), Full | Discarded | Expired | Overloaded | SpawnFailed | Unavailable)
    }

    /// The value that the job panicked with, for [`std::panic::resume_unwind`].
    ///
    /// # Panics
    ///
    /// If the error is not a panic. Unlike a `JoinError`, it may be neither that nor cancelled, so
    /// ask [`is_panic`](Self::is_panic) first.
    #[must_use]
    #[track_caller]
    pub fn into_panic(self) -> Box<dyn Any + Send + 'static> {
        match self.try_into_panic() {
            Ok(payload) => payload,
            Err(error) => panic!("`into_panic` called on an error that is not a panic: {error}"),
        }
    }

    /// The value that the job panicked with.
    ///
    /// # Errors
    ///
    /// Gives `self` back if it is not a panic.
    pub fn try_into_panic(self) -> Result<Box<dyn Any + Send + 'static>, Self> {
        match self.0.cause {
            Cause::Panicked(payload) => {
                Ok(payload.into_inner().unwrap_or_else(PoisonError::into_inner))
            }
            _ => Err(self),
        }
    }
}

impl fmt::Display for JobError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(pool) = &self.0.pool {
            write!(f, "pool \"{pool}\": ")?;
        }
        self.0.cause.fmt(f)
    }
}

impl fmt::Debug for JobError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("JobError").field(&self.kind()).field(&format_args!("{self}")).finish()
    }
}

impl error::Error for JobError {
    fn source(&self) -> Option<&(dyn error::Error + 'static)> {
        match &self.0.cause {
            Cause::SpawnFailed(error) => Some(&**error),
            Cause::Unavailable(error) => Some(&***error),
            _ => None,
        }
    }
}

/// The kind is `ResourceBusy` for `Full`, `Discarded` and `Overloaded`, `TimedOut` for `Expired`,
/// and otherwise `Other`. The `JobError` stays inside.
impl From<JobError> for io::Error {
    fn from(error: JobError) -> Self {
        let kind = match error.kind() {
            ErrorKind::Full | ErrorKind::Discarded | ErrorKind::Overloaded => {
                io::ErrorKind::ResourceBusy
            }
            ErrorKind::Expired => io::ErrorKind::TimedOut,
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// An error of this kind that no pool has made, for mocks. That for `Panicked` carries a
/// `&'static str`.
impl From<ErrorKind> for JobError {
    fn from(kind: ErrorKind) -> Self {
        let cause = match kind {
            ErrorKind::Panicked => Cause::panicked(Box::new("a mock panic")),
            ErrorKind::Cancelled => Cause::Cancelled,
            _ => Cause::Mock(kind),
        };
        Self(Box::new(Details { pool: None, cause }))
    }
}

/// The running job has been asked to stop. See the [`current`](crate::current) module.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[doc(alias = "InterruptedException", alias = "CancellationException")]
pub struct Cancelled;

impl fmt::Display for Cancelled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Cause::Cancelled.fmt(f)
    }
}

impl error::Error for Cancelled {}

/// The kind is `Other`, since `read_exact` and its like would retry `Interrupted` without end.
impl From<Cancelled> for io::Error {
    fn from(cancelled: Cancelled) -> Self {
        Self::other(cancelled)
    }
}

impl From<Cancelled> for JobError {
    fn from(_: Cancelled) -> Self {
        Self::from(ErrorKind::Cancelled)
    }
}
