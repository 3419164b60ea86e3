//! What it costs a pool to size itself.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Barrier};
use std::time::{Duration, Instant};
use std::{fs, thread};

use millpond::{Builder, ThreadPool};

use crate::common::cpus;
use crate::common::report::{self, Table};
use crate::common::rounds::{interleave, median_ratio};
use crate::trace::{self, MAX, Pool};
use crate::work::{Work, World};

const ROUNDS: usize = 21;
const PARTY: usize = 200;

pub fn print(world: &'static World) {
    let mut table = Table::new("What sizing costs:", ["Measure", "Result"]);
    let pools = [Pool::Adaptive, Pool::Elastic(MAX), Pool::Elastic(cpus())];
    let rates = interleave(ROUNDS, &pools, |&pool| {
        trace::run(pool, &[Work::Nothing], Duration::from_millis(300), world)[0].rate()
    });
    for (threads, elastic) in [MAX, cpus()].into_iter().zip(&rates[1..]) {
        let ratio = median_ratio(&rates[0], elastic, |&rate| rate);
        table.row(
            &format!("Empty jobs a second, over `elastic({threads})`'s"),
            [report::ratio(ratio)],
        );
    }

    let what = format!("A barrier of {PARTY}, on a pool that has settled at one thread");
    table.row(&what, [report::time(barrier_delay().as_secs_f64())]);

    if cfg!(target_os = "linux") {
        // With that core, the limit cannot move, and every thread has a job.
        let pool = Builder::adaptive(MAX).core_threads(MAX).build().unwrap();
        let blocked = || thread::sleep(Duration::from_millis(500));
        let sleepy = || thread::sleep(Duration::from_millis(10));
        let busy = move || Work::Query.run(world);
        let mut row = |what: &str, share: String| {
            table.row(&format!("Sampling, as a share of a core: {MAX} {what}"), [share]);
        };
        row("jobs that block", while_running(&pool, blocked));
        row("jobs that sleep 10 ms at a time", while_running(&pool, sleepy));
        row("jobs that compute", while_running(&pool, busy));
        row("idle threads", share_of_a_core());
    }
    table.print();
}

fn barrier_delay() -> Duration {
    // With a max of 1 it has to settle there, and it keeps that size when max is raised.
    let pool = Builder::adaptive(1).build().unwrap();
    let jobs: Vec<_> =
        (0..200).map(|_| pool.submit(|| thread::sleep(Duration::from_millis(10)))).collect();
    jobs.into_iter().for_each(|job| job.blocking_join().unwrap());
    pool.reconfigure(|config| config.max_threads = MAX).unwrap();
    assert_eq!(pool.thread_limit(), 1);

    let (barrier, start) = (Arc::new(Barrier::new(PARTY)), Instant::now());
    let meet = |barrier: Arc<Barrier>| pool.submit(move || _ = barrier.wait());
    let jobs: Vec<_> = vec![barrier; PARTY].into_iter().map(meet).collect();
    jobs.into_iter().for_each(|job| job.blocking_join().unwrap());
    start.elapsed()
}

/// Measures while each of the pool's threads does `step` again and again.
fn while_running(pool: &ThreadPool, step: impl Fn() + Copy + Send + 'static) -> String {
    let stop = Arc::new(AtomicBool::new(false));
    let submit = |stop: Arc<AtomicBool>| {
        pool.submit(move || {
            while !stop.load(Relaxed) {
                step();
            }
        })
    };
    let jobs: Vec<_> = vec![stop.clone(); MAX].into_iter().map(submit).collect();
    let share = share_of_a_core();
    stop.store(true, Relaxed);
    jobs.into_iter().for_each(|job| job.blocking_join().unwrap());
    share
}

/// The CPU use of the thread that takes samples.
fn share_of_a_core() -> String {
    thread::sleep(Duration::from_millis(200));
    let is_clock = |task: &PathBuf| {
        fs::read_to_string(task.join("comm")).is_ok_and(|name| name.trim() == "millpond:clock")
    };
    let mut tasks = fs::read_dir("/proc/self/task").unwrap().map(|task| task.unwrap().path());
    let schedstat = tasks.find(is_clock).expect("no thread takes samples").join("schedstat");
    let cpu_time = || {
        let fields = fs::read_to_string(&schedstat).unwrap();
        Duration::from_nanos(fields.split(' ').next().unwrap().parse().unwrap())
    };
    let (start, before) = (Instant::now(), cpu_time());
    thread::sleep(Duration::from_secs(2));
    format!("{:.2}%", 100.0 * (cpu_time() - before).div_duration_f64(start.elapsed()))
}
