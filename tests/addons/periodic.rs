//! `schedule_at_fixed_rate` and `schedule_with_fixed_delay`.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use millpond::ErrorKind::{Cancelled, Panicked, ShutDown, SpawnFailed};
use millpond::{Builder, ErrorKind, PeriodicHandle, ScheduleError, ThreadPool, current};
use tokio::time::MissedTickBehavior;
use tokio_test::task;
use tracing::Level;

use crate::common::{
    MS, Overlap, one_slot, one_slot_under_each_policy, outcome, until_cancelled, without_threads,
};
use crate::support::{
    Drops, Gate, HOUR, Journal, Logs, OnDrop, assert_counts, block_on, busy_pool, fixed, gated,
    terminate, wait_for_counts, wait_for_eq, wait_until,
};

const NOW: Duration = Duration::ZERO;

#[derive(Clone, Copy, Debug)]
enum Pace {
    Rate,
    Delay,
}

const BOTH: [Pace; 2] = [Pace::Rate, Pace::Delay];

impl Pace {
    fn start(
        self,
        pool: &ThreadPool,
        delay: Duration,
        period: Duration,
        job: impl FnMut() + Send + 'static,
    ) -> Result<PeriodicHandle, ScheduleError> {
        match self {
            Self::Rate => pool.schedule_at_fixed_rate(delay, period, job),
            Self::Delay => pool.schedule_with_fixed_delay(delay, period, job),
        }
    }
}

#[track_caller]
fn ending(series: PeriodicHandle) -> ErrorKind {
    block_on(series).kind()
}

#[track_caller]
fn wait_for_runs<T: Clone + Send>(runs: &Journal<T>, count: usize) {
    wait_until("the series has run often enough", || runs.entries().len() >= count);
}

#[test]
fn no_run_is_early() {
    for pace in BOTH {
        let (pool, runs, start) = (fixed(2), Journal::new(), Instant::now());
        let journal = runs.clone();
        pace.start(&pool, 20 * MS, 5 * MS, move || journal.push(start.elapsed())).unwrap();
        wait_for_runs(&runs, 5);
        for (ran_at, n) in runs.entries().into_iter().zip(0..) {
            assert!(ran_at >= (20 + 5 * n) * MS, "{pace:?}: run {n} at {ran_at:?}");
        }
    }
}

#[test]
fn the_first_run_waits_for_the_delay_and_the_second_for_the_period() {
    for (pace, period) in BOTH.into_iter().flat_map(|pace| [(pace, HOUR), (pace, Duration::MAX)]) {
        let (pool, runs) = (fixed(1), Journal::new());
        let never = pace.start(&pool, period, MS, runs.job("never")).unwrap();
        let once = pace.start(&pool, NOW, period, runs.job("once")).unwrap();
        wait_for_runs(&runs, 1);
        outcome(pool.schedule(5 * MS, || ())).unwrap();
        terminate(&pool);
        assert_eq!(
            (runs.entries(), ending(never), ending(once)),
            (vec!["once"], ShutDown, ShutDown)
        );
    }
}

const PERIOD: Duration = Duration::from_millis(20);

/// A series whose first run lasted five and a half periods.
struct Overrun {
    /// No later than the first due time.
    start: Instant,
    /// No later than the end of the first run.
    released: Instant,
    /// When the second and later runs started.
    later: Vec<Instant>,
}

fn overrun(pace: Pace, behavior: Option<MissedTickBehavior>) -> Overrun {
    let (pool, gate, runs, overlap) = (fixed(4), Gate::new(), Journal::new(), Overlap::default());
    let (pass, journal, meter, start) = (gate.job(), runs.clone(), overlap.clone(), Instant::now());
    let job = move || {
        meter.during(|| {
            journal.push(Instant::now());
            pass();
        })
    };
    let series = pace.start(&pool, NOW, PERIOD, job).unwrap();
    behavior.into_iter().for_each(|behavior| series.set_missed_tick_behavior(behavior));
    gate.wait_for(1);
    outcome(pool.schedule(PERIOD * 11 / 2, || ())).unwrap();
    assert_counts!(pool, accepted: 2, active: 1, completed: 1);

    let released = Instant::now();
    gate.open();
    wait_for_runs(&runs, 6);
    assert_eq!(overlap.most(), 1);
    Overrun { start, released, later: runs.entries().split_off(1) }
}

#[test]
fn a_fixed_delay_counts_from_the_end_of_a_run_whatever_the_missed_tick_setting() {
    let Overrun { released, later, .. } = overrun(Pace::Delay, Some(MissedTickBehavior::Burst));
    assert!(later.iter().zip(1..).all(|(&run, n)| run >= released + n * PERIOD));
}

#[test]
fn under_delay_the_late_run_sets_a_new_beat() {
    let Overrun { released, later, .. } = overrun(Pace::Rate, Some(MissedTickBehavior::Delay));
    assert!(later.iter().zip(0..).all(|(&run, n)| run >= released + n * PERIOD));
}

#[test]
fn under_skip_the_missed_ticks_are_dropped() {
    let Overrun { start, later, .. } = overrun(Pace::Rate, Some(MissedTickBehavior::Skip));
    assert!(later.iter().zip(5..).all(|(&run, n)| run >= start + n * PERIOD));
}

#[test]
fn after_an_overrun_neither_delay_nor_skip_waits_out_a_whole_period() {
    // A busy machine can make any one try late, but a wrong rule makes them all late.
    for (behavior, run) in [(MissedTickBehavior::Delay, 0), (MissedTickBehavior::Skip, 1)] {
        wait_until(&format!("{behavior:?} resumes within a period"), || {
            let Overrun { released, later, .. } = overrun(Pace::Rate, Some(behavior));
            later[run] < released + PERIOD
        });
    }
}

#[test]
fn by_default_the_missed_ticks_follow_in_a_burst() {
    let Overrun { start, later, .. } = overrun(Pace::Rate, None);
    assert!(later.iter().zip(1..).all(|(&run, n)| run >= start + n * PERIOD));

    // Only a series that makes up for lost time can get back to one run for every period.
    let (pool, gate) = (fixed(1), Gate::new());
    pool.schedule_at_fixed_rate(NOW, 5 * MS, gate.job()).unwrap();
    gate.wait_for(1);
    let start = Instant::now();
    outcome(fixed(1).schedule(50 * MS, || ())).unwrap();
    gate.open();
    wait_until("it catches up", || gate.arrivals() as u128 >= start.elapsed().as_millis() / 5);
}

#[test]
fn a_full_pool_makes_a_tick_late_and_the_series_goes_on_under_each_policy() {
    for pace in BOTH {
        for pool in one_slot_under_each_policy() {
            let ((gate, _job), runs) = (gated(&pool), Journal::new());
            let series = pace.start(&pool, MS, MS, runs.job(())).unwrap();
            wait_for_counts!(pool, accepted: 1, active: 1, waiting: 1);
            assert_eq!(runs.entries().len(), 0);
            gate.open();
            wait_for_runs(&runs, 3);
            series.cancel();
            assert_eq!(ending(series), Cancelled);
        }
    }
}

#[test]
fn evicting_a_queued_tick_does_not_end_the_series() {
    let policy = millpond::RejectionPolicy::DiscardOldest;
    let pool = Builder::fixed(1).queue_capacity(1).rejection(policy).build().unwrap();
    let ((gate, _job), runs) = (gated(&pool), Journal::new());
    let series = pool.schedule_at_fixed_rate(NOW, MS, runs.job(())).unwrap();
    wait_for_eq(|| pool.stats().queued, 1);
    pool.execute(|| ()).unwrap();
    gate.open();
    wait_for_runs(&runs, 3);
    pool.shutdown();
    assert_eq!(ending(series), ShutDown);
}

#[test]
fn a_shedding_pool_does_not_end_the_series() {
    let pool = Builder::fixed(1).shed_load(Duration::from_nanos(1), NOW).build().unwrap();
    let ((gate, _job), runs) = (gated(&pool), Journal::new());
    (0..10).for_each(|_| pool.execute(|| ()).unwrap());
    let series = pool.schedule_at_fixed_rate(NOW, MS, runs.job(())).unwrap();
    wait_for_eq(|| pool.stats().queued, 11);
    gate.open();
    wait_for_runs(&runs, 3);
    assert_ne!(pool.stats().expired, 0);
    pool.shutdown();
    assert_eq!(ending(series), ShutDown);
}

#[test]
fn a_series_that_is_always_due_leaves_room_for_other_jobs() {
    let (pool, runs) = (one_slot(), Journal::new());
    pool.schedule_at_fixed_rate(NOW, Duration::from_nanos(1), runs.job(())).unwrap();
    wait_for_runs(&runs, 1000);
    assert_eq!(outcome(pool.run(|| 7)), Ok(7));
    terminate(&pool);
}

#[test]
fn a_zero_period_and_a_pool_that_is_shut_down_are_errors() {
    for pace in BOTH {
        let (pool, drops) = (fixed(1), Drops::new());
        let start = |period| {
            let capture = drops.track();
            pace.start(&pool, NOW, period, move || _ = &capture).unwrap_err()
        };
        assert_eq!(start(Duration::ZERO), ScheduleError::ZeroPeriod);
        pool.shutdown();
        assert_eq!(start(MS), ScheduleError::ShutDown);
        assert_eq!(drops.count(), 2);
    }
    assert_eq!(ScheduleError::ZeroPeriod.to_string(), "job not scheduled: its period is zero");
    assert_eq!(ScheduleError::ShutDown.to_string(), "job not scheduled: the pool is shut down");
}

#[test]
fn cancel_between_runs_ends_the_series_and_frees_its_captures() {
    for pace in BOTH {
        let (pool, drops) = (fixed(1), Drops::new());
        let capture = drops.track();
        let series = pace.start(&pool, HOUR, HOUR, move || _ = &capture).unwrap();
        assert_eq!([series.cancel(), series.cancel()], [true, false]);
        assert_eq!((drops.count(), ending(series)), (1, Cancelled));
        assert_counts!(pool);
    }
}

#[test]
fn cancel_takes_a_due_tick_out_of_the_pool() {
    let (pool, gate) = busy_pool(8);
    let series = pool.schedule_at_fixed_rate(NOW, MS, || ()).unwrap();
    wait_for_counts!(pool, accepted: 2, active: 1, queued: 1);
    assert!(series.cancel());
    assert_eq!(ending(series), Cancelled);
    assert_counts!(pool, accepted: 2, active: 1, cancelled: 1);
    gate.open();
}

#[test]
fn cancel_flags_the_run_in_progress_and_the_handle_waits_for_it() {
    for pace in BOTH {
        let (pool, started, seen) = (fixed(2), Gate::new(), Journal::new());
        let (job, journal) = (until_cancelled(&started), seen.clone());
        let series = pace.start(&pool, NOW, MS, move || journal.push(job())).unwrap();
        started.wait_for(1);
        series.cancel();
        assert_eq!((ending(series), seen.entries()), (Cancelled, vec![true]));
        assert_counts!(pool, accepted: 1, completed: 1);
    }
}

#[test]
fn a_run_can_end_its_series_through_its_token() {
    let (pool, mut runs) = (fixed(1), 0);
    let series = pool.schedule_with_fixed_delay(NOW, MS, move || {
        runs += 1;
        if runs == 3 {
            current::token().cancel();
        }
    });
    assert_eq!(ending(series.unwrap()), Cancelled);
    assert_counts!(pool, accepted: 3, completed: 3);
}

#[test]
fn either_shutdown_ends_the_series_after_the_run_in_progress() {
    for now in [false, true] {
        let (pool, gate) = (fixed(2), Gate::new());
        let series = pool.schedule_at_fixed_rate(NOW, MS, gate.job()).unwrap();
        gate.wait_for(1);
        if now {
            assert!(pool.shutdown_now().is_empty());
        }
        pool.shutdown();
        gate.open();
        assert_eq!((ending(series), gate.arrivals()), (ShutDown, 1));
        terminate(&pool);
    }
}

#[test]
fn a_tick_that_shutdown_now_hands_back_is_the_last() {
    for run_it in [false, true] {
        let (pool, runs) = (fixed(1), Journal::new());
        let (gate, _job) = gated(&pool);
        let series = pool.schedule_at_fixed_rate(NOW, MS, runs.job(())).unwrap();
        wait_for_eq(|| pool.stats().queued, 1);
        let [tick] = pool.shutdown_now().try_into().unwrap();
        if run_it {
            tick.run()
        } else {
            drop(tick)
        }
        assert_eq!((ending(series), runs.entries().len()), (ShutDown, usize::from(run_it)));
        gate.open();
    }
}

#[test]
fn a_series_does_not_keep_its_pool_running() {
    let series = fixed(1).schedule_at_fixed_rate(NOW, MS, || ()).unwrap();
    assert_eq!(ending(series), ShutDown);
}

#[test]
fn a_panic_ends_the_series_with_its_payload() {
    for pace in BOTH {
        let (pool, mut runs, awaited) = (fixed(1), 0, Gate::new());
        let pass = awaited.job();
        let series = pace.start(&pool, NOW, MS, move || {
            pass();
            runs += 1;
            assert!(runs < 3, "run {runs}");
        });
        let mut series = series.unwrap();
        let error = block_on(std::future::poll_fn(|cx| {
            let polled = std::pin::Pin::new(&mut series).poll(cx);
            awaited.open();
            polled
        }));
        assert_eq!(error.kind(), Panicked);
        assert_eq!(error.into_panic().downcast_ref::<String>().unwrap(), "run 3");
        assert_counts!(pool, accepted: 3, completed: 2, panicked: 1);
    }
}

/// A series whose runs of these numbers panic, and a journal of its runs.
fn panicking_on(
    pool: &ThreadPool,
    pace: Pace,
    bad: &'static [usize],
) -> (PeriodicHandle, Journal<()>) {
    let runs = Journal::new();
    let journal = runs.clone();
    let series = pace.start(pool, NOW, MS, move || {
        journal.push(());
        let run = journal.entries().len();
        assert!(!bad.contains(&run), "run {run}");
    });
    (series.unwrap(), runs)
}

#[test]
fn a_panic_costs_one_run_while_nobody_awaits_the_handle() {
    for (pace, keep) in BOTH.into_iter().flat_map(|pace| [(pace, false), (pace, true)]) {
        let pool = fixed(2);
        let (series, runs) = panicking_on(&pool, pace, &[2, 3]);
        let _kept = keep.then_some(series);
        wait_for_runs(&runs, 6);
        terminate(&pool);
        assert_eq!(pool.stats().panicked, 2);
    }
}

#[test]
fn a_panic_in_before_job_costs_one_run_too() {
    let (is_first, runs) = (AtomicBool::new(true), Journal::new());
    let pool = Builder::fixed(1).before_job(move |_| assert!(!is_first.swap(false, SeqCst)));
    let pool = pool.build().unwrap();
    let series = pool.schedule_at_fixed_rate(NOW, MS, runs.job(())).unwrap();
    wait_for_runs(&runs, 3);
    assert_eq!((ending(series), pool.stats().panicked), (Panicked, 1));
}

#[test]
fn awaiting_the_handle_later_ends_the_series_with_its_first_panic() {
    for is_shut_down in [false, true] {
        let pool = fixed(2);
        let (series, runs) = panicking_on(&pool, Pace::Rate, &[2, 4]);
        wait_for_runs(&runs, 6);
        is_shut_down.then(|| pool.shutdown());
        assert_eq!(block_on(series).into_panic().downcast_ref::<String>().unwrap(), "run 2");
        let ran = runs.entries().len();
        outcome(fixed(1).schedule(10 * MS, || ())).unwrap();
        assert_eq!(runs.entries().len(), ran);
    }
}

#[test]
fn a_handle_that_finds_an_old_panic_waits_for_the_run_in_progress() {
    let (pool, gate, drops, mut runs) = (fixed(2), Gate::new(), Drops::new(), 0);
    let (pass, capture) = (gate.job(), drops.track());
    let series = pool.schedule_with_fixed_delay(NOW, MS, move || {
        (runs, _) = (runs + 1, &capture);
        assert_ne!(runs, 1);
        pass();
    });
    gate.wait_for(1);
    let mut series = task::spawn(series.unwrap());
    assert!(series.poll().is_pending());
    gate.open();
    assert_eq!((block_on(series).kind(), drops.count(), gate.arrivals()), (Panicked, 1, 1));
}

#[test]
fn the_task_that_awaits_a_panic_does_not_drop_the_closure() {
    let (pool, dropped_on) = (fixed(1), Journal::new());
    let journal = dropped_on.clone();
    let capture = OnDrop::new(move || journal.push(thread::current().id()));
    let series = pool.schedule_with_fixed_delay(NOW, HOUR, move || {
        let _capture = &capture;
        panic!("boom");
    });
    assert_eq!(ending(series.unwrap()), Panicked);
    assert!(matches!(dropped_on.entries()[..], [thread] if thread != thread::current().id()));
}

#[test]
fn a_wait_that_was_given_up_does_not_let_a_panic_end_the_series() {
    let pool = fixed(1);
    let (gate, _job) = gated(&pool);
    let (mut series, runs) = panicking_on(&pool, Pace::Delay, &[1, 3]);
    assert!(task::spawn(&mut series).poll().is_pending());
    gate.open();
    wait_for_runs(&runs, 5);
    assert_eq!(block_on(series).into_panic().downcast_ref::<String>().unwrap(), "run 1");
}

#[test]
fn a_run_that_cancels_itself_and_panics_is_the_last() {
    let pool = fixed(1);
    let series = pool.schedule_at_fixed_rate(NOW, MS, || {
        current::token().cancel();
        panic!("boom");
    });
    let series = series.unwrap();
    wait_for_counts!(pool, accepted: 1, panicked: 1);
    assert!(!series.cancel());
    assert_eq!(ending(series), Panicked);
}

#[test]
fn a_panic_is_logged_whether_the_handle_is_dropped_or_kept_unread() {
    for (name, keep) in [("series-detached", false), ("series-kept", true)] {
        let logs = Logs::of(name);
        let pool = Builder::fixed(1).name(name).build().unwrap();
        let series = pool.schedule_at_fixed_rate(NOW, MS, || panic!("disk on fire")).unwrap();
        let _kept = keep.then_some(series);
        let errors = || logs.containing("disk on fire").into_iter().map(|event| event.level);
        wait_until("the panic is logged", || errors().any(|level| level == Level::ERROR));
        assert_eq!(logs.wait_for("a periodic job panicked").level, Level::ERROR);
    }
}

#[test]
fn a_failed_spawn_ends_the_series() {
    let (pool, failing) = without_threads();
    assert_eq!(ending(pool.schedule_at_fixed_rate(NOW, MS, || ()).unwrap()), SpawnFailed);
    failing.store(false, SeqCst);
    assert_eq!(outcome(pool.schedule(MS, || 7)), Ok(7));
    assert_eq!(pool.stats().completed, 1);
}

#[test]
fn a_series_has_its_creator_s_runtime_but_neither_its_span_nor_its_context() {
    thread_local!(static TENANT: Cell<u32> = const { Cell::new(0) });
    // Spans exist only while there is a subscriber.
    Logs::of("series-context");
    let around = |tenant, job: &mut dyn FnMut()| {
        let before = TENANT.replace(tenant);
        job();
        TENANT.set(before);
    };
    let pool = Builder::fixed(1).propagate(|| TENANT.get(), around).build().unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let (_runtime, _span) = (runtime.enter(), tracing::info_span!("request").entered());
    TENANT.set(7);

    let context = || {
        let span = tracing::Span::current().metadata().map(|span| span.name());
        (tokio::runtime::Handle::try_current().is_ok(), span, TENANT.get())
    };
    assert_eq!(outcome(pool.schedule(MS, context)), Ok((true, Some("request"), 7)));
    let runs = Journal::new();
    let journal = runs.clone();
    pool.schedule_at_fixed_rate(NOW, MS, move || journal.push(context())).unwrap();
    wait_for_runs(&runs, 2);
    assert_eq!(runs.entries()[..2], [(true, None, 0); 2]);
}

#[test]
fn cancel_is_false_once_the_series_has_ended() {
    let pool = fixed(1);
    let series = pool.schedule_at_fixed_rate(HOUR, HOUR, || ()).unwrap();
    pool.shutdown();
    assert!(!series.cancel());
    assert_eq!(ending(series), ShutDown);
}

#[test]
fn a_run_that_shutdown_now_flags_ends_its_series_as_shut_down() {
    let (pool, started) = (fixed(1), Gate::new());
    let job = until_cancelled(&started);
    let series = pool.schedule_at_fixed_rate(NOW, MS, move || assert!(job())).unwrap();
    started.wait_for(1);
    assert!(pool.shutdown_now().is_empty());
    assert_eq!(ending(series), ShutDown);
}
