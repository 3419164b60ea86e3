//! A pool with nothing to do never wakes, and keeps no helper threads.

use std::collections::BTreeSet;
use std::thread;
use std::time::Duration;

use millpond::{Builder, ConfigPatch, ErrorKind, ThreadPool, current};
use tokio_test::{assert_pending, task};

use super::procfs;
use crate::support::{
    Gate, HOUR, block_on, busy_pool, error_kind, fixed, gated, isolated, terminate, wait_for_eq,
    wait_until,
};

const MOMENT: Duration = Duration::from_millis(5);

/// The threads that were started after this value was made.
pub struct NewThreads(BTreeSet<u64>);

impl NewThreads {
    pub fn from_now() -> Self {
        Self(procfs::threads().into_keys().collect())
    }

    fn statuses(&self) -> impl Iterator<Item = procfs::Status> {
        procfs::threads().into_iter().filter(|(id, _)| !self.0.contains(id)).map(|(_, it)| it)
    }

    pub fn names(&self) -> Vec<String> {
        self.statuses().map(|status| status.word("Name").to_owned()).collect()
    }

    /// How often each has left a CPU, or `None` unless all are asleep.
    fn switches(&self) -> Option<Vec<u64>> {
        let count = |status: procfs::Status| {
            let total = status.number("voluntary_ctxt_switches")
                + status.number("nonvoluntary_ctxt_switches");
            (status.word("State") == "S").then_some(total)
        };
        self.statuses().map(count).collect()
    }

    /// Waits for a stretch in which none of them runs. One that ticks each second has no such stretch.
    #[track_caller]
    pub fn assert_fall_silent(&self) {
        wait_until("no thread wakes", || {
            thread::sleep(30 * MOMENT);
            let before = self.switches();
            thread::sleep(Duration::from_millis(1100));
            before.is_some() && before == self.switches()
        });
    }
}

#[test]
fn pools_that_wait_for_anything_never_wake() {
    isolated(|| {
        let threads = NewThreads::from_now();
        let idle = [
            Builder::fixed(2),
            Builder::fixed(1).keep_alive(Duration::ZERO).shed_load(MOMENT, MOMENT),
            Builder::elastic(2).keep_alive(HOUR),
            Builder::elastic(2).keep_alive(Duration::MAX),
        ]
        .map(|builder| builder.build().unwrap());
        for pool in &idle {
            // Enough short jobs to make spinning pay.
            (0..500).for_each(|_| block_on(pool.submit(|| ())).unwrap());
        }

        let empty = Builder::elastic(1).keep_alive(Duration::ZERO).build().unwrap();
        let _due_in_an_hour = empty.schedule(HOUR, || ());
        let mut timed_wait = task::spawn(empty.await_termination_timeout(HOUR));
        assert_pending!(timed_wait.poll());

        let asleep = fixed(1);
        asleep.execute(|| _ = current::interruptible(|| (), || current::sleep(HOUR))).unwrap();
        let _with_a_deadline = asleep.job().start_within(HOUR).submit(|| ());

        threads.assert_fall_silent();
        assert!(!timed_wait.is_woken());
        assert_eq!(empty.stats().threads, 0);
        terminate(&empty);
    });
}

#[test]
fn a_joiner_sleeps_until_it_is_woken() {
    isolated(|| {
        let (threads, gate) = (NewThreads::from_now(), Gate::new());
        // The job ahead of the joined one runs on a stand-in, and then on a second worker.
        let mut joiners = Vec::from([1, 2].map(fixed).map(|pool| {
            let (lane, ahead) = (pool.lane(1, 8), gate.job());
            pool.submit(move || {
                drop(lane.submit(ahead));
                lane.submit(|| ()).blocking_join().is_ok()
            })
        }));
        let pool = fixed(1);
        let far_off = pool.schedule(HOUR, || ());
        let token = far_off.token();
        joiners.push(pool.submit(|| far_off.blocking_join().unwrap_err().is_cancelled()));

        gate.wait_for(2);
        threads.assert_fall_silent();
        gate.open();
        token.cancel();
        assert!(joiners.into_iter().all(|joiner| block_on(joiner).unwrap()));
    });
}

#[test]
fn plain_use_starts_no_helper_thread() {
    isolated(|| {
        let threads = NewThreads::from_now();
        let pool = Builder::fixed(1).name("p").build().unwrap();
        assert_eq!(threads.names(), [""; 0]);
        block_on(pool.run(|| current::interruptible(|| (), || ()))).unwrap().unwrap();
        block_on(pool.wait_idle());
        assert_eq!(threads.names(), ["p-1"]);
    });
}

/// Checks that whatever `work` starts beside a busy pool's one worker goes again.
fn assert_helpers_go(work: impl FnOnce(&ThreadPool)) {
    isolated(|| {
        let threads = NewThreads::from_now();
        let (pool, gate) = busy_pool(8);
        work(&pool);
        assert_eq!(pool.stats().threads, 1, "helpers are not counted");
        gate.open();
        wait_for_eq(|| threads.names(), vec!["millpond-1".to_owned()]);
        terminate(&pool);
        wait_for_eq(|| threads.names(), Vec::new());
    });
}

#[test]
fn the_helper_for_deadlines_goes_when_they_have_passed() {
    assert_helpers_go(|pool| {
        assert_eq!(error_kind(pool.job().start_within(MOMENT).submit(|| ())), ErrorKind::Expired);
    });
}

#[test]
fn the_helper_for_deadlines_goes_when_their_jobs_have_started() {
    assert_helpers_go(|pool| pool.job().start_within(HOUR).execute(|| ()).unwrap());
}

#[test]
fn the_helper_for_schedules_goes_when_they_are_cancelled() {
    assert_helpers_go(|pool| {
        let far_off = pool.schedule(HOUR, || ()).blocking_join_timeout(MOMENT).unwrap_err();
        assert!(far_off.cancel());
    });
}

#[test]
fn the_helper_for_timeouts_goes_when_they_fire_or_are_dropped() {
    assert_helpers_go(|pool| {
        let mut dropped = task::spawn(pool.await_termination_timeout(HOUR));
        assert_pending!(dropped.poll());
        assert!(!block_on(pool.await_termination_timeout(MOMENT)));
    });
}

#[test]
fn the_helper_for_an_interrupt_goes_with_its_job() {
    assert_helpers_go(|_| {
        let (pool, gate) = (fixed(1), Gate::new());
        let body = gate.job();
        let job = pool.submit(|| current::interruptible(|| (), body));
        gate.wait_for(1);
        job.cancel();
        gate.open();
        assert_eq!(block_on(job).unwrap(), Ok(()));
    });
}

#[test]
fn a_pool_whose_workers_have_retired_has_no_threads_at_all() {
    isolated(|| {
        let threads = NewThreads::from_now();
        let pool = Builder::elastic(3).keep_alive(MOMENT).build().unwrap();
        let held = [(); 3].map(|()| gated(&pool).0);
        held.iter().for_each(Gate::open);
        wait_for_eq(|| threads.names(), Vec::new());
    });
}

#[test]
fn an_idle_pool_wakes_once_at_most_to_look_for_stuck_jobs() {
    isolated(|| {
        let threads = NewThreads::from_now();
        let pool = Builder::fixed(1).stuck_after(4 * MOMENT).build().unwrap();
        assert_eq!(threads.names(), [""; 0]);
        wait_until("an idle spell has one wake-up at most", || {
            block_on(pool.submit(|| ())).unwrap();
            thread::sleep(MOMENT);
            let switches = || threads.switches().map(|each| each.iter().sum::<u64>());
            let before = switches();
            thread::sleep(80 * MOMENT);
            before.zip(switches()).is_some_and(|(before, after)| after <= before + 1)
        });
        terminate(&pool);
        wait_for_eq(|| threads.names(), Vec::new());
    });
}

#[test]
fn a_change_of_settings_that_is_none_wakes_no_thread() {
    isolated(|| {
        let threads = NewThreads::from_now();
        let pool = Builder::elastic(2).keep_alive(HOUR).spin(false).build().unwrap();
        block_on(pool.submit(|| ())).unwrap();
        let mut patch = ConfigPatch::default();
        (patch.max_threads, patch.stuck_after) = (Some(2), Some(Duration::MAX));
        wait_until("no thread wakes", || {
            let before = threads.switches();
            pool.reconfigure(|config| config.keep_alive = HOUR).unwrap();
            pool.patch(&patch).unwrap();
            thread::sleep(MOMENT);
            before.is_some() && before == threads.switches()
        });
    });
}

#[test]
fn a_series_keeps_the_clock_through_a_long_run_so_that_the_os_cannot_refuse_the_next() {
    isolated(|| {
        let (threads, pool, gate) = (NewThreads::from_now(), fixed(1), Gate::new());
        let series = pool.schedule_with_fixed_delay(Duration::ZERO, HOUR, gate.job()).unwrap();
        gate.wait_for(1);
        threads.assert_fall_silent();
        assert_eq!(threads.names(), ["millpond:clock", "millpond-1"]);
        series.cancel();
        gate.open();
        wait_for_eq(|| threads.names(), vec!["millpond-1".to_owned()]);
    });
}
