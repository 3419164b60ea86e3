//! What errors say, how they are classed and converted, and how public types print.

use std::error::Error;
use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::time::Duration;

use millpond::{Builder, Cancelled, ErrorKind, JobError, RejectionPolicy, current};

use crate::fixtures::{Factory, value};
use crate::support::{block_on, busy, busy_pool, fixed};

/// A real error of the given kind, from a pool named "db". Shedding has its own tests.
fn error(kind: ErrorKind) -> JobError {
    let builder = Builder::fixed(1).name("db").queue_capacity(2);
    let (builder, permits) = match kind {
        ErrorKind::Full => (builder, 3),
        ErrorKind::Discarded => (builder.rejection(RejectionPolicy::Discard), 3),
        _ => (builder, 0),
    };
    let factory = Factory::default();
    factory.set_broken(kind == ErrorKind::SpawnFailed);
    let pool = factory.install(builder).build().unwrap();
    let _room = Vec::from_iter((0..permits).map(|_| pool.try_reserve().unwrap()));

    let handle = match kind {
        ErrorKind::ShutDown => {
            pool.shutdown();
            pool.submit(|| ())
        }
        ErrorKind::Cancelled => {
            let handle = pool.schedule(Duration::MAX, || ());
            handle.cancel();
            handle
        }
        ErrorKind::Expired => pool.job().start_within(Duration::ZERO).submit(|| ()),
        ErrorKind::Panicked => pool.submit(|| panic!("boom")),
        ErrorKind::Poisoned => {
            let serial = pool.serial((), 2);
            block_on(serial.submit(|()| panic!("boom"))).unwrap_err();
            serial.submit(|()| ())
        }
        ErrorKind::Unavailable => pool.resources(1, 1, || Err("down"), |()| true).submit(|()| ()),
        _ => pool.submit(|| ()),
    };
    let error = block_on(handle).unwrap_err();
    assert_eq!(error.kind(), kind);
    error
}

const KINDS: [ErrorKind; 9] = {
    use ErrorKind::*;
    [Full, ShutDown, SpawnFailed, Discarded, Cancelled, Expired, Panicked, Poisoned, Unavailable]
};

fn kinds_where(test: impl Fn(&JobError) -> bool) -> Vec<ErrorKind> {
    KINDS.into_iter().filter(|&kind| test(&error(kind))).collect()
}

#[test]
fn a_message_names_the_pool_the_cause_and_the_limits() {
    let expected = [
        "job refused: the pool is full (max_threads 1, queue_capacity 2, permits held 3)",
        "job not run: the pool is shut down",
        "job not run: cannot start a thread (out of threads)",
        "job discarded: the pool is full (max_threads 1, queue_capacity 2, permits held 3)",
        "job cancelled",
        "job expired: its start deadline passed",
        "job panicked: boom",
        "job not run: a panic has poisoned its serial",
        "job not run: cannot open a resource (down)",
    ];
    let messages = KINDS.map(|kind| error(kind).to_string());
    assert_eq!(messages, expected.map(|cause| format!("pool \"db\": {cause}")));
}

#[test]
fn a_message_gives_the_limits_of_the_moment_and_permits_only_if_there_are_any() {
    let (pool, gate) = busy_pool(5);
    pool.reconfigure(|config| config.queue_capacity = Some(0)).unwrap();
    assert_eq!(
        pool.execute(|| ()).unwrap_err().to_string(),
        "pool \"millpond\": job refused: the pool is full (max_threads 1, queue_capacity 0)"
    );
    gate.open();
}

#[test]
fn each_predicate_picks_out_its_kinds() {
    use ErrorKind::{Discarded, Expired, Full, Panicked, SpawnFailed, Unavailable};
    assert_eq!(kinds_where(JobError::is_panic), [Panicked]);
    assert_eq!(kinds_where(JobError::is_cancelled), [ErrorKind::Cancelled]);
    assert_eq!(
        kinds_where(JobError::is_retryable),
        [Full, SpawnFailed, Discarded, Expired, Unavailable]
    );
    assert_eq!(kinds_where(|error| error.source().is_some()), [SpawnFailed, Unavailable]);
}

#[test]
fn an_io_error_has_a_fitting_kind_and_keeps_the_original() {
    use io::ErrorKind::{Other, ResourceBusy, TimedOut};
    let expected = [ResourceBusy, Other, Other, ResourceBusy, Other, TimedOut, Other, Other, Other];
    for (kind, expected) in KINDS.into_iter().zip(expected) {
        let converted = io::Error::from(error(kind));
        assert_eq!(converted.kind(), expected, "{kind:?}");
        assert_eq!(converted.downcast::<JobError>().unwrap().kind(), kind);
    }
}

#[test]
fn the_panic_payload_comes_back_whole() {
    #[derive(Debug, PartialEq)]
    struct Payload(u8);

    let panicked = || block_on(fixed(1).submit(|| panic::panic_any(Payload(7)))).unwrap_err();
    assert_eq!(panicked().to_string(), "pool \"millpond\": job panicked");
    assert_eq!(panicked().into_panic().downcast_ref(), Some(&Payload(7)));
    assert_eq!(panicked().try_into_panic().unwrap().downcast_ref(), Some(&Payload(7)));
}

#[test]
fn only_a_panic_has_a_payload() {
    let unchanged = error(ErrorKind::Full).try_into_panic().unwrap_err();
    assert_eq!(unchanged.kind(), ErrorKind::Full);
    let complaint = panic::catch_unwind(AssertUnwindSafe(|| unchanged.into_panic())).unwrap_err();
    assert!(complaint.downcast_ref::<String>().unwrap().contains("not a panic"));
}

#[test]
fn cancelled_converts_with_a_question_mark() {
    fn nap<E: From<Cancelled>>() -> Result<(), E> {
        current::token().cancel();
        Ok(current::sleep(Duration::MAX)?)
    }

    let as_io = value(fixed(1).submit(nap::<io::Error>)).unwrap_err();
    assert_eq!((as_io.kind(), as_io.to_string()), (io::ErrorKind::Other, "job cancelled".into()));
    assert_eq!(as_io.downcast::<Cancelled>().unwrap(), Cancelled);
    let as_job = value(fixed(1).submit(nap::<JobError>)).unwrap_err();
    assert_eq!((as_job.kind(), as_job.to_string()), (ErrorKind::Cancelled, "job cancelled".into()));
}

#[test]
fn a_try_submit_error_reads_as_the_job_error_that_it_converts_into() {
    let (pool, gate) = busy_pool(0);
    let refusal = pool.try_submit(|| ()).unwrap_err();
    let (message, debug) = (refusal.to_string(), format!("{refusal:?}"));
    assert!(refusal.source().is_none());
    let converted = JobError::from(refusal);
    assert_eq!((converted.kind(), converted.to_string()), (ErrorKind::Full, message));
    assert!(debug.starts_with("TrySubmitError") && debug.contains("Full"), "{debug}");
    gate.open();
}

#[track_caller]
fn assert_prints(value: &dyn std::fmt::Debug, parts: &[&str]) {
    let text = format!("{value:?}");
    assert!(parts.iter().all(|part| text.contains(part)), "{text} lacks one of {parts:?}");
}

#[test]
fn debug_output_names_the_type_and_what_tells_it_apart() {
    assert_eq!(
        format!("{:?}", error(ErrorKind::Panicked)),
        "JobError(Panicked, pool \"db\": job panicked: boom)"
    );
    assert_prints(&Builder::fixed(37).name("db"), &["Builder", "db", "37"]);
    assert_prints(&RejectionPolicy::custom(|job, _| Err(job)), &["Custom("]);

    let (pool, gate) = busy(Builder::fixed(1).name("db"));
    assert_prints(&pool, &["ThreadPool", "db", "Running"]);
    assert_prints(&pool.downgrade(), &["WeakPool"]);
    assert_prints(&pool.job().name("vacuum"), &["JobBuilder", "vacuum"]);
    assert_prints(&pool.run(|| ()), &["Run"]);
    assert_prints(&pool.try_reserve().unwrap(), &["Permit"]);

    let handle = pool.job().name("vacuum").submit(|| ());
    let id = format!("{:?}", handle.id());
    assert_eq!(id, format!("JobId({})", handle.id()));
    assert_prints(&handle, &["JobHandle", &id]);
    assert_prints(&handle.token(), &["CancelToken", &id, "is_cancelled: false"]);
    assert_prints(&pool.queued_jobs()[0], &["JobInfo", &id, "vacuum", "errors.rs"]);
    assert_prints(&pool.remove(handle.id()).unwrap(), &["PendingJob", &id]);
    gate.open();
}
