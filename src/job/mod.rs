//! A job: its closure, result, context and cancel flag, in one allocation. It knows its pool only
//! by the [`Pool`] trait. `state.rs` says who may touch what.
//!
//! Every job ends in the same order, which is what lets a resolved handle vouch for the rest: the
//! closure goes, the result is stored, the pool counts the job, and only then is the handle woken.

pub(crate) mod awaited;
mod body;
mod cancel;
mod context;
pub mod current;
mod end;
mod info;
mod interrupt;
mod lend;
mod options;
mod progress;
mod request;
mod run;
pub(crate) mod running;
mod state;

use std::mem;
use std::ops::Deref;
use std::panic::Location;
use std::sync::Arc;

use tokio::runtime::{self, Handle};
use tokio::sync::oneshot;

use crate::base::clock::{Alarm, Clock};
use crate::base::error::{Cause, JobError};
use crate::base::log::{Log, Subject};
use crate::base::sync::Mutex;

pub(crate) use self::body::{AnyBody, Body, Closure, TakeResult, Work};
pub use self::cancel::CancelToken;
use self::cancel::Listener;
pub(crate) use self::cancel::Listeners;
pub(crate) use self::context::{Context, Propagator};
use self::context::{Propagated, TracingContext};
pub(crate) use self::end::AnyArc;
pub use self::info::{JobId, JobInfo, Outcome};
pub(crate) use self::lend::{LenderId, Lending, wait_for_reader};
pub(crate) use self::options::{LaneId, LaneOptions, Options, SerialStatus};
pub(crate) use self::progress::{Progress, Reply};
pub(crate) use self::request::Request;
pub(crate) use self::run::JobHooks;
pub(crate) use self::state::Custody;
use self::state::{AtomicCustody, AtomicFlags, Flags};

/// The pool that a job was last offered to.
pub(crate) trait Pool: Lending + Send + Sync {
    fn log(&self) -> &Log;

    fn clock(&self) -> &Arc<Clock>;

    /// Ends `job` with `cause`. False if it is neither waiting to start here nor a `PendingJob`.
    fn cancel(self: Arc<Self>, job: &Job, cause: Cause) -> bool;
}

/// A shared reference to a job whose closure and result types are erased.
pub(crate) type Job = Arc<RawJob<dyn AnyBody>>;

/// A job as its submitter makes it.
pub(crate) type TypedJob<W> = RawJob<Body<W>>;

/// The whole allocation. `B` is a [`Body`], or one of its two erased views.
pub(crate) struct RawJob<B: ?Sized> {
    header: Header,
    pub(crate) body: B,
}

/// A handle that spins keeps reading `flags`, and each read takes that cache line from the worker. So
/// what the worker writes meanwhile, the reference count and the last fields, is kept away from it.
#[repr(C)]
pub(crate) struct Header {
    locked: Mutex<Locked>,
    flags: AtomicFlags,
    id: JobId,
    location: &'static Location<'static>,
    options: Option<Arc<Options>>,
    /// Stays until the job is freed, which is mostly on the thread that cloned it.
    runtime: Option<Handle>,
    pub(crate) custody: AtomicCustody,
    pub(crate) progress: Progress,
}

/// What a job's own lock guards. Keep it small: a job's size shows in the speed of tiny ones.
struct Locked {
    pool: Arc<dyn Pool>,
    /// Made only once the handle has to wait.
    sender: Option<oneshot::Sender<()>>,
    extras: Option<Box<Extras>>,
    /// Not boxed, since most services have a subscriber.
    tracing_context: TracingContext,
}

/// The parts that few jobs have.
#[derive(Default)]
struct Extras {
    propagated: Propagated,
    /// The key of its lane, what holds a paused clock still, or a pair of both.
    held_until_end: Option<AnyArc>,
    cancel_listeners: Vec<Listener>,
    /// Kept from one `block_on` to the next.
    awaited_in_sets: awaited::InSets,
    /// Whether it has lent its place, and the last time did not get one back.
    went_on_without_place: bool,
    /// Whether it is a job of `Resources` that waits for another's value.
    waits_for_value: bool,
    /// For a lazy future that was made outside any runtime, and first polled in this one.
    submitted_in: Option<runtime::Id>,
    /// Whether it was submitted by a job that came too late for its runtime's drop to wait for.
    has_late_parent: bool,
    /// Whether an interrupt that is now disarmed has been called.
    was_interrupted: bool,
    /// For a job with a run limit, from its admission to its end.
    run_alarm: Option<Alarm>,
    /// The subscriber and span of a scheduled job while it runs, for the jobs that it schedules.
    /// Shared, so that the span is cloned outside the lock.
    given_context: Option<Arc<TracingContext>>,
}

impl Extras {
    #[cold]
    fn holding(propagated: Propagated) -> Box<Self> {
        Box::new(Self { propagated, ..Self::default() })
    }
}

impl<W: Work> TypedJob<W> {
    #[inline]
    pub(crate) fn new(
        work: W,
        pool: Arc<dyn Pool>,
        context: Context,
        options: Option<Arc<Options>>,
    ) -> Arc<Self> {
        let Context { location, runtime, tracing_context, propagated } = context;
        let extras = propagated.map(Extras::holding);
        let inherits = tracing_context.is_some() || extras.is_some();
        let header = Header {
            id: JobId::next(),
            location,
            custody: AtomicCustody::outside(),
            flags: AtomicFlags::new(if inherits { Flags::INHERITS } else { Flags::NONE }),
            progress: Progress::default(),
            runtime,
            options,
            locked: Mutex::new(Locked { pool, sender: None, extras, tracing_context }),
        };
        Arc::new(Self { header, body: Body::new(work) })
    }
}

impl<B: ?Sized> RawJob<B> {
    #[inline]
    pub(crate) fn header(&self) -> &Header {
        &self.header
    }
}

impl<B: ?Sized> Deref for RawJob<B> {
    type Target = Header;

    #[inline]
    fn deref(&self) -> &Header {
        &self.header
    }
}

impl Header {
    #[inline]
    pub(crate) fn id(&self) -> JobId {
        self.id
    }

    /// What events say of the job.
    pub(crate) fn subject(&self) -> Subject<'_> {
        Subject { name: self.options().name.as_deref(), location: self.location }
    }

    #[inline]
    pub(crate) fn runtime(&self) -> Option<&Handle> {
        self.runtime.as_ref()
    }

    /// The runtime whose drop waits for the job: the one that it was made in, or else submitted in.
    pub(crate) fn runtime_id(&self) -> Option<runtime::Id> {
        self.runtime().map(Handle::id).or_else(|| self.locked.lock().extras.as_ref()?.submitted_in)
    }

    pub(crate) fn has_late_parent(&self) -> bool {
        self.locked.lock().extras.as_ref().is_some_and(|extras| extras.has_late_parent)
    }

    pub(crate) fn note_late_parent(&self) {
        self.with_extras(|extras| extras.has_late_parent = true);
    }

    /// That same runtime, for the job's submitter to find.
    pub(crate) fn runtime_to_keep(&self) -> Option<Handle> {
        self.runtime().cloned().or_else(|| {
            let current = Handle::try_current().ok()?;
            self.with_extras(|extras| extras.submitted_in = Some(current.id()));
            Some(current)
        })
    }

    pub(crate) fn waits_for_value(&self) -> bool {
        self.locked.lock().extras.as_ref().is_some_and(|extras| extras.waits_for_value)
    }

    pub(crate) fn set_waits_for_value(&self, waits: bool) {
        self.with_extras(|extras| extras.waits_for_value = waits);
    }

    #[inline]
    pub(crate) fn options(&self) -> &Options {
        self.options.as_deref().unwrap_or(Options::NONE)
    }

    pub(crate) fn pool(&self) -> Arc<dyn Pool> {
        Arc::clone(&self.locked.lock().pool)
    }

    /// Returns the former pool.
    pub(crate) fn move_to(&self, pool: Arc<dyn Pool>) -> Arc<dyn Pool> {
        mem::replace(&mut self.locked.lock().pool, pool)
    }

    pub(crate) fn error(&self, cause: Cause) -> JobError {
        self.pool().log().error(cause)
    }

    /// Whatever `change` takes out must be returned, so that it is dropped outside the lock.
    fn with_extras<R>(&self, change: impl FnOnce(&mut Extras) -> R) -> R {
        change(self.locked.lock().extras.get_or_insert_default())
    }

    /// `None` if the job has inherited neither.
    #[inline]
    fn take_inherited(&self) -> Option<(TracingContext, Propagated)> {
        if !self.flags.has(Flags::INHERITS) {
            return None;
        }
        let mut locked = self.locked.lock();
        let propagated = locked.extras.as_mut().map(|extras| mem::take(&mut extras.propagated));
        Some((mem::take(&mut locked.tracing_context), propagated.unwrap_or_default()))
    }
}
