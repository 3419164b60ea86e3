//! A job: its closure, result, context and cancel flag, in one allocation. It knows no pool, only
//! the [`Home`] trait.
//!
//! Every job ends in the same order, which is what lets a resolved handle vouch for the rest:
//! the closure goes, the result is stored, attachments are dropped, and only then is the handle
//! signalled.

mod cancel;
mod context;
pub mod current;
mod custody;
mod info;
mod interrupt;
mod run;
mod slot;

use std::borrow::Cow;
use std::mem;
use std::ops::Deref;
use std::panic::Location;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::oneshot;

use crate::base::error::{Cause, JobError};
use crate::base::log::Log;
use crate::base::sync::Mutex;
use crate::base::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::base::sync::atomic::{AtomicU8, AtomicU64};
use crate::base::time::Time;
use crate::base::unwind;

pub use self::cancel::CancelToken;
pub(crate) use self::cancel::Withdrawal;
use self::context::Ambient;
pub(crate) use self::context::{Context, Propagator};
use self::custody::AtomicCustody;
pub(crate) use self::custody::Custody;
pub use self::info::{JobId, JobInfo, Outcome};
pub(crate) use self::run::Observer;
pub(crate) use self::slot::{Body, Output, Plain, Slot, Work};

/// The pool that a job was last offered to.
pub(crate) trait Home: Send + Sync {
    fn log(&self) -> &Log;

    /// Takes `job` out and ends it. False if it is not waiting to start here.
    fn withdraw(self: Arc<Self>, job: &Job, why: Withdrawal) -> bool;

    /// Runs `job` now, if it is in the queue and the caller is one of this pool's jobs.
    fn run_if_queued(self: Arc<Self>, job: &Job);
}

/// A shared reference to a job whose closure and result types are erased.
pub(crate) type Job = Arc<RawJob<dyn Body>>;

/// The whole allocation. `B` is a [`Slot`], or one of its two erased views.
pub(crate) struct RawJob<B: ?Sized> {
    header: Header,
    pub(crate) body: B,
}

pub(crate) struct Header {
    id: JobId,
    location: &'static Location<'static>,
    pub(crate) custody: AtomicCustody,
    flags: AtomicU8,
    /// The job's place in whichever line of its home it stands in. Guarded by the home's lock.
    ticket: AtomicU64,
    /// Stays until the job is freed, which is mostly on the thread that cloned it.
    runtime: Option<Handle>,
    options: Option<Box<Options>>,
    links: Mutex<Links>,
}

/// Asked to stop.
const CANCELLED: u8 = 1;
/// The handle may take the result.
const RESOLVED: u8 = 1 << 1;
/// `Links::signal` is set.
const AWAITED: u8 = 1 << 2;
/// The handle is gone.
const DETACHED: u8 = 1 << 3;
/// Ended without starting.
const SKIPPED: u8 = 1 << 4;
/// `Links::ambient` was set. This and the next spare a plain job from locking its links.
const HAS_AMBIENT: u8 = 1 << 5;
/// `Extras::attachments` was set.
const HAS_ATTACHMENTS: u8 = 1 << 6;
/// Likely to be over so soon that its handle had better spin than sleep.
const IMMINENT: u8 = 1 << 7;

/// What a caller chose through `ThreadPool::job`.
#[derive(Debug, Default)]
pub(crate) struct Options {
    pub(crate) name: Option<Cow<'static, str>>,
    pub(crate) priority: i32,
    pub(crate) deadline: Option<Time>,
}

struct Links {
    home: Arc<dyn Home>,
    /// Made only once the handle has to wait.
    signal: Option<oneshot::Sender<()>>,
    ambient: Option<Box<Ambient>>,
    extras: Option<Box<Extras>>,
}

#[derive(Default)]
struct Extras {
    attachments: Vec<Box<dyn Send>>,
    cancel_listeners: Vec<Waker>,
}

impl<W: Work> RawJob<Slot<W>> {
    #[inline]
    pub(crate) fn new(
        work: W,
        home: Arc<dyn Home>,
        context: Context,
        options: Option<Box<Options>>,
    ) -> Arc<Self> {
        let Context { location, runtime, ambient } = context;
        let header = Header {
            id: JobId::next(),
            location,
            custody: AtomicCustody::loose(),
            flags: AtomicU8::new(if ambient.is_some() { HAS_AMBIENT } else { 0 }),
            ticket: AtomicU64::new(0),
            runtime,
            options,
            links: Mutex::new(Links { home, signal: None, ambient, extras: None }),
        };
        Arc::new(Self { header, body: Slot::new(work) })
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

impl<W: Work> RawJob<Slot<W>> {
    /// Takes the closure back from a job that was refused before anyone else had a hold on it.
    pub(crate) fn reclaim(&self) -> W {
        self.custody.hand_over(Custody::Claimed);
        self.drop_belongings();
        self.body.take_work()
    }
}

impl RawJob<dyn Body> {
    /// Ends a loose job with `cause`. One that is no longer loose is somebody else's to end.
    pub(crate) fn refuse(&self, cause: Cause) {
        if self.custody.shift(Custody::Loose, Custody::Claimed) {
            self.fail(cause);
        }
    }

    /// Ends a loose job that has no handle, and whose submitter is told why.
    pub(crate) fn abandon(&self) {
        if self.custody.shift(Custody::Loose, Custody::Claimed) {
            self.body.drop_work();
            self.drop_belongings();
        }
    }

    /// Ends a claimed job that will never start.
    pub(crate) fn fail(&self, cause: Cause) {
        self.flags.fetch_or(SKIPPED, AcqRel);
        self.body.drop_work();
        self.body.store_error(self, self.error(cause));
        self.drop_belongings();
        self.resolve().send();
    }
}

impl Header {
    #[inline]
    pub(crate) fn id(&self) -> JobId {
        self.id
    }

    pub(crate) fn location(&self) -> &'static Location<'static> {
        self.location
    }

    #[inline]
    pub(crate) fn runtime(&self) -> Option<&Handle> {
        self.runtime.as_ref()
    }

    #[inline]
    pub(crate) fn priority(&self) -> i32 {
        self.options.as_ref().map_or(0, |options| options.priority)
    }

    #[inline]
    pub(crate) fn deadline(&self) -> Option<Time> {
        self.options.as_ref()?.deadline
    }

    #[inline]
    pub(crate) fn ticket(&self) -> u64 {
        self.ticket.load(Relaxed)
    }

    #[inline]
    pub(crate) fn set_ticket(&self, ticket: u64) {
        self.ticket.store(ticket, Relaxed);
    }

    pub(crate) fn info(&self, queue_wait: Duration, run_time: Duration) -> JobInfo {
        let name = self.options.as_ref().and_then(|options| options.name.clone());
        JobInfo { id: self.id, name, location: self.location, queue_wait, run_time }
    }

    pub(crate) fn home(&self) -> Arc<dyn Home> {
        Arc::clone(&self.links.lock().home)
    }

    /// Returns the former home.
    pub(crate) fn move_to(&self, home: Arc<dyn Home>) -> Arc<dyn Home> {
        mem::replace(&mut self.links.lock().home, home)
    }

    /// Readies a loose job to be handed to user code. One that has been cancelled stays so.
    pub(crate) fn make_pending(&self) {
        self.custody.shift(Custody::Loose, Custody::Pending);
        self.drop_attachments();
    }

    pub(crate) fn error(&self, cause: Cause) -> JobError {
        self.home().log().error(cause)
    }

    #[inline]
    fn has(&self, flag: u8) -> bool {
        self.flags.load(Acquire) & flag != 0
    }

    /// Sets a flag that is not set yet, and returns the former flags. On x86 an addition does that
    /// in one step, where `fetch_or` would loop.
    #[inline]
    fn raise_once(&self, flag: u8) -> u8 {
        let former = self.flags.fetch_add(flag, AcqRel);
        debug_assert_eq!(former & flag, 0);
        former
    }

    #[inline]
    pub(crate) fn is_resolved(&self) -> bool {
        self.has(RESOLVED)
    }

    #[inline]
    pub(crate) fn mark_imminent(&self) {
        self.flags.fetch_or(IMMINENT, Relaxed);
    }

    #[inline]
    pub(crate) fn is_imminent(&self) -> bool {
        self.has(IMMINENT)
    }

    pub(crate) fn was_skipped(&self) -> bool {
        self.has(SKIPPED)
    }

    /// Keeps `guard` until the job ends or becomes a `PendingJob`. If the job runs, `guard` is
    /// dropped before its thread is free.
    pub(crate) fn attach(&self, guard: impl Send + 'static) {
        let mut links = self.links.lock();
        if matches!(self.custody.get(), Custody::Loose | Custody::Held) {
            self.flags.fetch_or(HAS_ATTACHMENTS, AcqRel);
            links.extras.get_or_insert_default().attachments.push(Box::new(guard));
        }
    }

    pub(crate) fn drop_attachments(&self) {
        let mut links = self.links.lock();
        let attachments = links.extras.as_mut().map(|extras| mem::take(&mut extras.attachments));
        drop(links);
        drop(attachments);
    }

    /// Drops what a job that will never start holds besides its closure.
    pub(crate) fn drop_belongings(&self) {
        unwind::discard(self.take_ambient());
        self.drop_attachments();
    }

    #[inline]
    fn take_ambient(&self) -> Option<Box<Ambient>> {
        if self.has(HAS_AMBIENT) { self.links.lock().ambient.take() } else { None }
    }

    /// A channel that is signalled when the job resolves, or `None` if it already has.
    pub(crate) fn subscribe(&self) -> Option<oneshot::Receiver<()>> {
        let (sender, receiver) = oneshot::channel();
        self.links.lock().signal = Some(sender);
        (self.raise_once(AWAITED) & RESOLVED == 0).then_some(receiver)
    }

    /// Lets the handle take the result. It runs no user code, so it may be called under a lock.
    #[inline]
    pub(crate) fn resolve(&self) -> Signal<'_> {
        Signal((self.raise_once(RESOLVED) & AWAITED != 0).then_some(self))
    }
}

/// The wake-up that a resolved job owes to its handle, if that is waiting.
#[must_use]
pub(crate) struct Signal<'a>(Option<&'a Header>);

impl Signal<'_> {
    #[inline]
    pub(crate) fn send(self) {
        if let Some(sender) = self.0.and_then(|job| job.links.lock().signal.take()) {
            unwind::contain(|| _ = sender.send(()));
        }
    }
}
