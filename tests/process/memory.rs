//! Memory follows use, as counted by the allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{mem, thread};

use millpond::{Builder, JobHandle, RejectionPolicy, ThreadPool, current};
use tokio_test::{assert_pending, assert_ready_ok, task};

use crate::support::{
    Gate, HOUR, assert_counts, block_on, busy, busy_pool, fixed, isolated, terminate, wait_for_eq,
    wait_until,
};

const MILLION: usize = 1_000_000;

/// What a pool may keep for reuse, however many jobs it has seen.
const SLACK: usize = 64 * 1024;

static LIVE_BYTES: AtomicUsize = AtomicUsize::new(0);
static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call goes to `System` unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, Relaxed);
        LIVE_BYTES.fetch_add(layout.size(), Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE_BYTES.fetch_sub(layout.size(), Relaxed);
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Measures the growth of the heap from the moment that it is made.
struct Baseline(usize);

impl Baseline {
    fn now() -> Self {
        Self(LIVE_BYTES.load(Relaxed))
    }

    fn growth(&self) -> usize {
        LIVE_BYTES.load(Relaxed).saturating_sub(self.0)
    }
}

/// Checks that the heap comes back to where it was before `work`.
#[track_caller]
fn assert_leaves_nothing(work: impl FnOnce()) {
    let baseline = Baseline::now();
    work();
    wait_for_eq(|| Some(baseline.growth()).filter(|&bytes| bytes > SLACK), None);
}

fn busy_unbounded() -> (ThreadPool, Gate) {
    busy(Builder::fixed(1).unbounded_queue())
}

/// Makes `count` handles, and only then cancels them, from both ends towards the middle.
fn cancel_a_burst(count: usize, submit: impl Fn(usize) -> JobHandle<()>) {
    let mut handles = VecDeque::from_iter((0..count).map(submit));
    while let Some(handle) = handles.pop_front() {
        assert!(handle.cancel() && handles.pop_back().is_none_or(|last| last.cancel()));
    }
}

/// Holds the pool's thread for as long as it takes, which a gate's watchdog would not.
fn stuck_pool() -> ThreadPool {
    let pool = Builder::fixed(1).unbounded_queue().build().unwrap();
    let started = Gate::new();
    started.open();
    pool.execute(started.then(|| _ = current::sleep(Duration::MAX))).unwrap();
    started.wait_for(1);
    pool
}

#[test]
fn a_queued_job_and_its_awaited_handle_take_400_bytes_at_most() {
    isolated(|| {
        let (pool, gate) = busy_unbounded();
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let (_entered, mut waiter) = (runtime.enter(), task::spawn(()));
        let mut handles = Vec::with_capacity(20_000);
        let (baseline, mut worst) = (Baseline::now(), 0);
        for word in 1..=handles.capacity() {
            let mut handle = pool.submit(move || word);
            assert_pending!(waiter.enter(|cx, _| Pin::new(&mut handle).poll(cx)));
            // Measured after every job, to catch the queue just as it has doubled.
            if word >= 1000 {
                worst = worst.max(baseline.growth() / word + size_of_val(&handle));
            }
            handles.push(handle);
        }
        println!("{worst} bytes for each job at worst");
        assert!(worst <= 400);
        gate.open();
    });
}

/// The mean of the best `jobs` in a row for a warm pool, over all threads. Each job is submitted
/// behind `ahead` unfinished ones.
fn allocations_per_job(jobs: usize, ahead: usize, handle_waits: bool) -> f64 {
    static RELEASE: Barrier = Barrier::new(2);
    // A worker that may not spin goes to sleep in the same step in which it ends its last job.
    let pool = Builder::fixed(1).spin(false).build().unwrap();
    let submit = || pool.submit(|| _ = RELEASE.wait());
    let mut handles = VecDeque::from_iter((0..ahead).map(|_| submit()));
    let mut waiter = task::spawn(());
    let mut one_job = || {
        handles.push_back(submit());
        let mut oldest = handles.pop_front().unwrap();
        let mut poll = |handle: &mut JobHandle<()>| waiter.enter(|cx, _| Pin::new(handle).poll(cx));
        if handle_waits {
            assert_pending!(poll(&mut oldest));
        }
        RELEASE.wait();
        wait_until("the job has ended", || oldest.is_finished());
        assert_ready_ok!(poll(&mut oldest));
    };
    let stretch = |_| {
        let before = ALLOCATIONS.load(Relaxed);
        (0..jobs).for_each(|_| one_job());
        ALLOCATIONS.load(Relaxed) - before
    };
    // The first stretch warms the pool up, and the test harness may allocate during another.
    let allocations = (0..250 / jobs).map(stretch).min().unwrap();
    (0..ahead).for_each(|_| _ = RELEASE.wait());
    terminate(&pool);
    allocations as f64 / jobs as f64
}

#[test]
fn a_warm_plain_job_allocates_twice_at_most() {
    isolated(|| {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        // With a job ahead, the worker never runs out, so it is never woken.
        for (ahead, handle_waits) in [(0, false), (0, true), (1, false), (1, true)] {
            let outside = allocations_per_job(50, ahead, handle_waits);
            // The task that makes a runtime wait allocates every 10 ms, so there one job is counted.
            let _entered = runtime.enter();
            let counts = [outside, allocations_per_job(1, ahead, handle_waits)];
            println!("{counts:?} for each job, with {ahead} ahead; handle waits: {handle_waits}");
            assert!(counts.iter().all(|count| (1.0..=2.0).contains(count)));
        }
    });
}

#[test]
fn a_million_cancelled_jobs_leave_nothing_behind() {
    isolated(|| {
        let pool = stuck_pool();
        // A live job at the head, so that the cancelled ones cannot simply fall off the front.
        pool.execute(|| ()).unwrap();
        assert_leaves_nothing(|| {
            cancel_a_burst(MILLION / 2, |_| pool.submit(|| ()));
            let mut previous = pool.submit(|| ());
            for _ in 0..MILLION / 2 {
                assert!(mem::replace(&mut previous, pool.submit(|| ())).cancel());
            }
        });
        assert_counts!(pool, accepted: 1_000_003, active: 1, queued: 2, cancelled: 1_000_000);
    });
}

#[test]
fn a_million_far_off_jobs_scheduled_and_cancelled_leave_nothing_behind() {
    isolated(|| {
        let pool = fixed(1);
        let _earliest = pool.schedule(HOUR, || ());
        assert_leaves_nothing(|| {
            (0..10).for_each(|_| cancel_a_burst(MILLION / 10, |_| pool.schedule(2 * HOUR, || ())));
        });
        terminate(&pool);
    });
}

#[test]
fn cancelled_jobs_with_priorities_and_deadlines_leave_nothing_behind() {
    isolated(|| {
        let pool = stuck_pool();
        let submit = |n| pool.job().priority(n as i32).start_within(HOUR).submit(|| ());
        assert_leaves_nothing(|| cancel_a_burst(20_000, submit));
    });
}

#[test]
fn keyed_lanes_leave_nothing_behind_however_their_jobs_end() {
    isolated(|| {
        let pool = stuck_pool();
        let keyed = pool.keyed_lanes(1, usize::MAX);
        let lane = |n: usize| keyed.lane(format!("tenant {}", n / 2));
        // A live key, so that the tables cannot simply be dropped once they are empty.
        let _live = keyed.lane(String::new()).submit(|| ());
        assert_leaves_nothing(|| drop(Vec::from_iter((0..20_000).map(lane))));
        assert_leaves_nothing(|| cancel_a_burst(20_000, |n| lane(n).submit(|| ())));
        let with_options = |n| lane(n).job().priority(n as i32).start_within(HOUR).submit(|| ());
        assert_leaves_nothing(|| cancel_a_burst(10_000, with_options));
        assert_eq!(keyed.len(), 1);

        let (pool, gate) = busy_pool(0);
        let keyed = pool.keyed_lanes(1, 15_000);
        let _live = keyed.lane(u32::MAX);
        assert_leaves_nothing(|| {
            (0..20_000).for_each(|n| drop(keyed.lane(n / 2).submit(|| ())));
            gate.open();
            block_on(pool.wait_idle());
        });
        assert!(pool.stats().rejected > 0);
    });
}

#[test]
fn waiters_that_give_up_leave_nothing_behind() {
    isolated(|| {
        let (pool, gate) = busy_pool(0);
        fn give_up<F: Future>(wait: impl Fn() -> F) {
            let mut waiters = Vec::from_iter((0..10_000).map(|_| task::spawn(wait())));
            assert!(waiters.iter_mut().all(|waiter| waiter.poll().is_pending()));
        }
        assert_leaves_nothing(|| give_up(|| pool.run(|| ())));
        assert_leaves_nothing(|| give_up(|| pool.reserve()));
        assert_leaves_nothing(|| give_up(|| pool.wait_idle()));
        assert_leaves_nothing(|| give_up(|| pool.await_termination_timeout(HOUR)));
        gate.open();
    });
}

#[test]
fn a_flood_of_refusals_or_evictions_keeps_memory_flat() {
    isolated(|| {
        for policy in [RejectionPolicy::Abort, RejectionPolicy::DiscardOldest] {
            let (pool, gate) = busy(Builder::fixed(1).queue_capacity(2).rejection(policy));
            assert_leaves_nothing(|| (0..20_000).for_each(|_| drop(pool.submit(|| ()))));
            gate.open();
        }
    });
}

#[test]
fn a_queue_gives_its_memory_back_after_a_burst() {
    isolated(|| {
        let (pool, gate) = busy_unbounded();
        assert_leaves_nothing(|| {
            (0..50_000).for_each(|_| pool.execute(|| ()).unwrap());
            gate.open();
            block_on(pool.wait_idle());
        });
    });
}

#[test]
fn threads_that_come_and_go_leave_nothing_behind() {
    isolated(|| {
        let pool = Builder::elastic(1).keep_alive(Duration::ZERO).build().unwrap();
        assert_leaves_nothing(|| {
            for _ in 0..1500 {
                block_on(pool.submit(|| ())).unwrap();
                while pool.stats().threads > 0 {
                    thread::yield_now();
                }
            }
        });
    });
}

#[test]
fn dropped_pools_leave_nothing_behind() {
    isolated(|| {
        assert_leaves_nothing(|| {
            for _ in 0..200 {
                let pool = Builder::fixed(1).queue_capacity(1 << 30).build().unwrap();
                let _far_off = pool.schedule(HOUR, || ());
                block_on(pool.job().start_within(HOUR).submit(|| ())).unwrap();
            }
        });
    });
}

#[test]
fn jobs_that_are_refused_or_handed_back_leave_no_deadline_behind() {
    isolated(|| {
        use RejectionPolicy::{Abort, CallerRuns, Discard, DiscardOldest};
        let custom =
            RejectionPolicy::custom(|job, pool| pool.resubmit(job).map_err(|it| it.into_inner()));
        for policy in [Abort, CallerRuns, Discard, DiscardOldest, custom] {
            let (pool, gate) = busy(Builder::fixed(1).queue_capacity(1).rejection(policy));
            let job = || pool.job().start_within(HOUR);
            assert_leaves_nothing(|| {
                for _ in 0..500 {
                    drop((job().submit(|| ()), job().execute(|| ()), job().try_submit(|| ())));
                    drop(pool.remove(job().force_submit(|| ()).id()));
                }
            });
            gate.open();
        }
    });
}

#[test]
fn runtimes_that_have_gone_leave_nothing_behind() {
    isolated(|| {
        let pool = fixed(1);
        let use_a_runtime = || {
            let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
            runtime.block_on(async { pool.submit(|| ()).await }).unwrap();
        };
        use_a_runtime();
        let baseline = Baseline::now();
        (0..300).for_each(|_| use_a_runtime());
        wait_until("their memory is free", || baseline.growth() < 16 * 1024);
    });
}
