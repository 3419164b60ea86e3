//! The traits of public types. These checks pass by compiling.

use std::cell::Cell;
use std::error::Error;
use std::fmt::Debug;
use std::hash::Hash;
use std::marker::{PhantomData, PhantomPinned};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;

use futures::future::FusedFuture;
use millpond::*;

use crate::support::HOUR;

/// `Send` and nothing more, like the least that a closure or a result may be.
type OnlySend = (Cell<u8>, PhantomPinned, Box<dyn FnOnce() + Send>);

/// The least that a key may be: neither `Sync`, `Unpin` nor `Debug`.
#[derive(Clone, Hash, PartialEq, Eq)]
struct BareKey(PhantomData<Cell<u8>>, PhantomPinned);

type Job = fn() -> OnlySend;

macro_rules! implements {
    ([$($bounds:tt)+] $(, $type:ty)+ $(,)?) => {
        const _: () = {
            const fn check<T: $($bounds)+>() {}
            $(check::<$type>();)+
        };
    };
}

implements!(
    [Clone + Debug + Send + Sync + Unpin + 'static],
    ThreadPool,
    WeakPool,
    CancelToken,
    Config,
    RejectionPolicy,
    Stats,
    JobInfo,
    Lane,
    KeyedLanes<BareKey>,
    Serial<OnlySend>,
    WorkerLocal<Rc<u8>>,
    WorkerLocal<Rc<u8>, std::io::Error>,
);
implements!(
    [Debug + Send + Sync + Unpin + 'static],
    Permit,
    PendingJob,
    Outcome,
    ShutdownReport,
    PeriodicHandle,
    JobHandle<OnlySend>,
    Run<OnlySend>,
);
implements!([Debug + Send + 'static], Builder, Emitter<OnlySend>);
implements!([Copy + Debug + Eq + Hash + Send + Sync], JobId, ErrorKind, Growth, RunState);
implements!(
    [UnwindSafe + RefUnwindSafe],
    ThreadPool,
    WeakPool,
    CancelToken,
    JobHandle<OnlySend>,
    Run<OnlySend>,
);
implements!([From<ErrorKind>], JobError);
implements!([Ord], RunState);
implements!([Default + PartialEq], Config, Stats, Growth);
implements!(
    [Error + Send + Sync + 'static],
    JobError,
    ConfigError,
    Cancelled,
    ScheduleError,
    TrySubmitError<OnlySend>,
    TrySubmitError<PendingJob>,
    InvokeAnyError<std::io::Error>,
);
implements!([FusedFuture<Output = Result<OnlySend, JobError>>], JobHandle<OnlySend>);
implements!([Future<Output = Result<OnlySend, JobError>>], Run<OnlySend>);
implements!([Future<Output = JobError>], PeriodicHandle);

/// Every future and stream can be spawned, so none borrows what it came from.
const _: fn(&ThreadPool, &Lane, &Serial<OnlySend>, Job) = |pool, lane, serial, job| {
    fn future(_: impl Future + Send + 'static) {}
    fn named_future(_: impl Future + Debug + Send + 'static) {}
    fn stream(_: impl futures::Stream + Debug + Send + 'static) {}

    future(pool.reserve());
    future(pool.wait_idle());
    future(pool.await_termination());
    future(pool.await_termination_timeout(HOUR));
    future(pool.shutdown_gracefully(HOUR, HOUR));
    future(serial.close());
    named_future(pool.job().run(job));
    named_future(lane.run(job));
    named_future(lane.job().run(job));
    named_future(serial.job().run(move |_| job()));
    named_future(serial.run(move |_| job()));
    named_future(pool.schedule(HOUR, job));
    named_future(pool.invoke_all([job]));
    named_future(pool.invoke_all_timeout([job], HOUR));
    named_future(pool.invoke_any([move || Err::<OnlySend, _>(job())]));
    stream(pool.stream(std::iter::repeat_with(job), 1));
    stream(pool.produce(1, move |out| out.send(job()).map_err(JobError::from)));
};

/// A half-built job can be held across an `await`.
const _: fn(&ThreadPool, Permit, &Lane, &Serial<OnlySend>) = |pool, permit, lane, serial| {
    fn sendable(_: impl Debug + Send) {}

    sendable(pool.job());
    sendable(permit.job());
    sendable(lane.job());
    sendable(serial.job());
};
