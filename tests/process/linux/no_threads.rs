//! The operating system itself refuses to start threads.

use std::error::Error;
use std::time::{Duration, Instant};
use std::{io, thread};

use millpond::{Builder, CancelToken, ConfigPatch, ErrorKind, ThreadPool, current};

use super::procfs::Status;
use crate::support::{
    Gate, HOUR, assert_counts, block_on, busy, busy_pool, error_kind, fixed, isolated, terminate,
};

const MOMENT: Duration = Duration::from_millis(5);

/// While this lives, there is no address space for another thread's stack.
///
/// The limit on processes would be the obvious one to lower, but it does not bind root.
pub struct NoThreads(libc::rlimit);

impl NoThreads {
    /// Enough for the heap to grow a little, and half of a stack.
    const HEADROOM: u64 = 1 << 20;

    pub fn from_now() -> Self {
        let mut original = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the pointer is to a live `rlimit`.
        assert_eq!(unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut original) }, 0);
        let in_use = Status::of_process().number("VmSize") * 1024;
        set_limit(libc::rlimit { rlim_cur: (in_use + Self::HEADROOM) as _, ..original });
        let guard = Self(original);
        assert!(thread::Builder::new().spawn(|| ()).is_err(), "the limit does not bind");
        guard
    }
}

impl Drop for NoThreads {
    fn drop(&mut self) {
        set_limit(self.0);
    }
}

fn set_limit(limit: libc::rlimit) {
    // SAFETY: the pointer is to a live `rlimit`.
    assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_AS, &limit) }, 0);
}

#[test]
fn an_empty_pool_reports_the_refusal_and_recovers() {
    isolated(|| {
        let (pool, limit) = (fixed(2), NoThreads::from_now());
        let error = block_on(pool.submit(|| ())).unwrap_err();
        let source = error.source().unwrap().downcast_ref::<io::Error>().unwrap();
        assert_eq!(
            (error.kind(), source.raw_os_error()),
            (ErrorKind::SpawnFailed, Some(libc::EAGAIN))
        );
        assert_eq!(error_kind(pool.run(|| ())), ErrorKind::SpawnFailed);
        assert_eq!(pool.try_submit(|| 7).unwrap_err().into_inner()(), 7);
        assert_eq!(pool.prestart_all_core_threads(), 0);
        assert_counts!(pool, rejected: 3);

        drop(limit);
        assert_eq!(block_on(pool.submit(|| 7)).unwrap(), 7);
        terminate(&pool);
    });
}

#[test]
fn a_live_thread_takes_the_jobs_of_those_that_cannot_start() {
    isolated(|| {
        let (pool, gate) = busy(Builder::elastic(8).queue_capacity(2));
        let _limit = NoThreads::from_now();
        let queued = [1, 2].map(|n| pool.submit(move || n));
        assert_eq!(error_kind(pool.submit(|| 3)), ErrorKind::SpawnFailed);
        gate.open();
        assert_eq!(queued.map(|job| block_on(job).unwrap()), [1, 2]);
        assert_eq!(pool.stats().largest_threads, 1);
    });
}

#[test]
fn deadlines_and_schedules_fail_for_want_of_a_helper_and_recover() {
    isolated(|| {
        let (pool, gate) = busy_pool(1);
        let limit = NoThreads::from_now();
        let with_deadline = || pool.job().start_within(HOUR);
        assert_eq!(error_kind(with_deadline().submit(|| ())), ErrorKind::SpawnFailed);
        assert_eq!(error_kind(pool.schedule(HOUR, || ())), ErrorKind::SpawnFailed);
        let series = pool.schedule_at_fixed_rate(HOUR, HOUR, || ()).unwrap();
        assert_eq!(block_on(series).kind(), ErrorKind::SpawnFailed);
        let all_the_room = pool.try_reserve().unwrap();
        assert_eq!(error_kind(with_deadline().run(|| ())), ErrorKind::SpawnFailed);

        drop((limit, all_the_room));
        assert_eq!(error_kind(pool.job().start_within(MOMENT).submit(|| ())), ErrorKind::Expired);
        gate.open();
        assert_eq!(block_on(pool.schedule(MOMENT, || 7)).unwrap(), 7);
        terminate(&pool);
    });
}

#[test]
fn timed_waits_end_without_a_helper() {
    isolated(|| {
        let (pool, gate) = busy_pool(1);
        let (_limit, start) = (NoThreads::from_now(), Instant::now());
        assert!(!block_on(pool.await_termination_timeout(MOMENT)));
        assert!(!pool.blocking_await_termination(Some(MOMENT)));
        let batch = block_on(pool.invoke_all_timeout([|| ()], MOMENT));
        assert!(batch[0].as_ref().unwrap_err().is_cancelled());
        let report = block_on(pool.shutdown_gracefully(MOMENT, MOMENT));
        assert_eq!((report.terminated, report.stuck.len()), (false, 1));
        assert!(start.elapsed() >= 5 * MOMENT);
        gate.open();
    });
}

#[test]
fn a_pool_terminates_without_a_helper() {
    isolated(|| {
        let (pool, gate) = busy_pool(1);
        let _limit = NoThreads::from_now();
        pool.shutdown();
        gate.open();
        block_on(pool.await_termination());
        assert_counts!(pool, accepted: 1, completed: 1);
    });
}

fn assert_interrupts_without_a_helper(cancel: fn(&ThreadPool, &CancelToken)) {
    isolated(|| {
        let (pool, gate) = (fixed(1), Gate::new());
        let (opener, body) = (gate.clone(), gate.job());
        let job = pool.submit(|| current::interruptible(move || opener.open(), body));
        gate.wait_for(1);
        let _limit = NoThreads::from_now();
        cancel(&pool, &job.token());
        assert_eq!(block_on(job).unwrap(), Ok(()));
    });
}

#[test]
fn a_cancel_interrupts_without_a_helper() {
    assert_interrupts_without_a_helper(|_, job| _ = job.cancel());
}

#[test]
fn a_graceful_shutdown_interrupts_without_a_helper() {
    assert_interrupts_without_a_helper(|pool, _| {
        _ = block_on(pool.shutdown_gracefully(MOMENT, MOMENT))
    });
}

#[test]
fn without_a_helper_a_run_limit_is_refused_and_other_jobs_run_unwatched() {
    isolated(|| {
        let (pool, mut patch) = (fixed(1), ConfigPatch::default());
        // A job, and not a prestart, so that the thread has all of its memory before the limit.
        block_on(pool.submit(|| ())).unwrap();
        let (limit, lane) = (NoThreads::from_now(), pool.lane(1, 1));
        patch.stuck_after = Some(MOMENT);
        pool.patch(&patch).unwrap();
        let refused = [
            pool.job().cancel_after_running(HOUR).submit(|| ()),
            lane.job().cancel_after_running(HOUR).submit(|| ()),
        ];
        assert_eq!(refused.map(error_kind), [ErrorKind::SpawnFailed; 2]);
        block_on(pool.submit(|| thread::sleep(3 * MOMENT))).unwrap();

        drop(limit);
        let job = pool.job().cancel_after_running(MOMENT).submit(|| current::sleep(HOUR));
        assert!(block_on(job).unwrap().is_err());
        terminate(&pool);
    });
}
