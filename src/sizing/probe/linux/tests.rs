use std::fs;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::{PAUSE, Probe, READS_PER_TICK};
use crate::sizing::{Running, TICK};

fn in_jobs(workers: impl IntoIterator<Item = usize>) -> Vec<Running> {
    workers.into_iter().map(|worker| Running { worker, age: TICK, runnable: 0.0 }).collect()
}

/// A probe that reads a made-up `/proc`, in which each worker's thread has the worker's number.
struct Fixture {
    probe: Probe,
    tasks: TempDir,
    now: Instant,
}

impl Fixture {
    fn new(workers: usize) -> Self {
        let (probe, tasks) = (Probe::default(), tempfile::tempdir().unwrap());
        *probe.threads.lock() = (0..workers as i32).collect();
        let this = Self { probe, tasks, now: Instant::now() };
        (0..workers).for_each(|thread| this.set(thread, 0, 0, 'S'));
        this
    }

    fn set(&self, thread: usize, cpu_ms: u64, delay_ms: u64, state: char) {
        let folder = self.tasks.path().join(thread.to_string());
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join("schedstat"), format!("{cpu_ms}000000 {delay_ms}000000 7\n"))
            .unwrap();
        fs::write(folder.join("stat"), format!("{thread} (a) R (name) {state} 1 2 3\n")).unwrap();
    }

    /// Gives the milliseconds on a core, and waiting for one.
    fn read(&self, workers: impl IntoIterator<Item = usize>) -> (u64, u64) {
        let usage = self.probe.read_from(self.tasks.path(), &mut in_jobs(workers), TICK, self.now);
        let millis = |time: Duration| (time.as_secs_f64() * 1e3).round() as u64;
        (millis(usage.cpu), millis(usage.delay.unwrap()))
    }

    fn step(&self, cpu_ms: u64, delay_ms: u64, state: char) -> (u64, u64) {
        self.set(0, cpu_ms, delay_ms, state);
        self.read([0])
    }
}

#[test]
fn a_real_worker_that_computes_is_seen() {
    let (probe, start, mut cpu) = (Probe::default(), Instant::now(), Duration::ZERO);
    probe.register(3);
    while cpu < 2 * TICK {
        assert!(start.elapsed() < 30 * PAUSE, "only {cpu:?} was reported");
        cpu += probe.read(&mut in_jobs([3]), TICK).cpu;
    }
}

#[test]
fn use_before_the_first_read_or_in_a_pause_is_left_out() {
    let mut it = Fixture::new(1);
    assert_eq!([it.step(3, 1, 'S'), it.step(5, 8, 'S')], [(0, 0), (2, 7)]);
    it.now += PAUSE;
    assert_eq!([it.step(900, 8, 'S'), it.step(901, 8, 'S')], [(0, 0), (1, 0)]);
}

#[test]
fn a_wait_for_a_core_counts_while_it_lasts_and_only_once() {
    let it = Fixture::new(1);
    it.step(5, 5, 'R');
    assert_eq!([it.step(5, 5, 'R'), it.step(5, 5, 'R')], [(0, 10), (0, 10)]);
    assert_eq!([it.step(9, 31, 'R'), it.step(9, 31, 'S')], [(4, 6), (0, 0)]);
}

#[test]
fn a_few_readings_stand_for_all_the_workers() {
    let (workers, it) = (2 * READS_PER_TICK, Fixture::new(2 * READS_PER_TICK));
    for tick in 0..8 {
        (0..workers).for_each(|thread| it.set(thread, 2 * tick, 3 * tick, 'S'));
        it.probe.refresh();
        let used = it.read(0..workers);
        assert_eq!(used, if tick < 2 { (0, 0) } else { (64, 96) }, "in tick {tick}");
    }
}

#[test]
fn sleepers_take_no_turns_from_the_workers_that_have_jobs() {
    let it = Fixture::new(200);
    it.read([7, 150]);
    for tick in 1..5 {
        [7, 150].into_iter().for_each(|thread| it.set(thread, 10 * tick, 0, 'R'));
        assert_eq!(it.read([7, 150]), (20, 0));
    }
}

#[test]
fn a_new_thread_is_not_taken_for_the_one_whose_place_it_has() {
    let it = Fixture::new(1);
    it.step(1, 0, 'S');
    it.set(9, 500, 0, 'S');
    it.probe.threads.lock()[0] = 9;
    assert_eq!(it.read([0]), (0, 0));
}

#[test]
fn workers_that_want_little_cpu_are_seldom_read() {
    let it = Fixture::new(READS_PER_TICK);
    it.read(0..READS_PER_TICK);
    it.set(0, 20, 0, 'S');
    assert_eq!(it.read(0..READS_PER_TICK), (0, 0));
    it.probe.refresh();
    assert_eq!(it.read(0..READS_PER_TICK), (10, 0));
}

#[test]
fn files_that_cannot_be_read_show_no_use() {
    for schedstat in ["", "1", "not a number", "0 0 0\n"] {
        let it = Fixture::new(1);
        fs::write(it.tasks.path().join("0/schedstat"), schedstat).unwrap();
        assert_eq!([it.read([0, 5]), it.read([0, 5])], [(0, 0); 2]);
    }
}

#[test]
fn each_job_is_told_how_runnable_its_own_worker_is() {
    let (fixture, mut jobs) = (Fixture::new(3), in_jobs(0..3));
    fixture.read(0..3);
    fixture.set(0, 6, 4, 'R');
    fixture.set(2, 5, 0, 'S');
    fixture.probe.refresh();
    fixture.probe.read_from(fixture.tasks.path(), &mut jobs, TICK, fixture.now);
    assert_eq!(Vec::from_iter(jobs.iter().map(|job| job.runnable)), [1.0, 0.0, 0.5]);
}
