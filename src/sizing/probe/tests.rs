use std::hint::black_box;
use std::time::{Duration, Instant};

use super::os::ThreadId;
use super::roster::{Demand, READS_PER_TICK, Roster};
use super::{PAUSE, Probe};
use crate::sizing::TICK;
use crate::sizing::sample::Usage;

const MILLI: Duration = Duration::from_millis(1);

/// Computes until `read` has reported 20 ms of CPU time, and gives the run-queue wait that came with it.
fn compute_until_seen(mut read: impl FnMut() -> Usage) -> Duration {
    let (start, mut cpu, mut delay) = (Instant::now(), Duration::ZERO, Duration::ZERO);
    while cpu < 20 * MILLI {
        assert!(start.elapsed() < Duration::from_secs(30), "only {cpu:?} was reported");
        black_box((0..black_box(10_000u64)).sum::<u64>());
        let usage = read();
        (cpu, delay) = (cpu + usage.cpu, delay + usage.delay);
    }
    delay
}

fn roster_of(workers: i32) -> Roster {
    let mut roster = Roster::default();
    (0..workers).for_each(|id| _ = roster.add(ThreadId(id), Instant::now()));
    roster
}

/// One tick, in which `total` gives each worker's CPU time so far.
fn read(roster: &mut Roster, total: impl Fn(i32) -> Duration) -> Duration {
    roster.advance(TICK);
    let due = roster.due();
    assert!(due.len() <= READS_PER_TICK);
    let usage = |id: ThreadId| Usage { cpu: total(id.0), delay: Duration::ZERO };
    let totals: Vec<_> = due.iter().map(|&worker| (worker, usage(worker.id))).collect();
    roster.record(&totals).over(TICK).cpu
}

#[test]
fn a_worker_that_computes_is_seen() {
    let probe = Probe::default();
    let registration = probe.register();
    compute_until_seen(|| probe.read(TICK));
    probe.deregister(registration);
}

#[test]
fn without_proc_the_time_of_the_process_is_reported() {
    let probe = Probe::default();
    assert_eq!(
        compute_until_seen(|| probe.read_from(|| None, TICK, Instant::now())),
        Duration::ZERO
    );
}

#[test]
fn time_before_the_first_read_or_in_a_pause_is_left_out() {
    let (probe, now) = (Probe::default(), Instant::now());
    assert_eq!(probe.read_from(|| None, TICK, now), Usage::default());
    compute_until_seen(|| probe.read_from(|| None, TICK, Instant::now()));
    assert_eq!(probe.read_from(|| None, TICK, Instant::now() + PAUSE), Usage::default());
}

#[test]
fn a_few_readings_stand_for_all_the_workers() {
    let mut roster = roster_of(256);
    for tick in 1..100 {
        assert_eq!(read(&mut roster, |_| tick * MILLI), 256 * MILLI);
    }
}

#[test]
fn a_few_busy_workers_among_sleepers_are_read_in_every_tick() {
    let mut roster = roster_of(256);
    for tick in 1..200 {
        let cpu = read(&mut roster, |id| if id % 100 == 7 { tick * MILLI } else { MILLI });
        assert!(tick < 100 || cpu == 3 * MILLI, "{cpu:?} in tick {tick}");
    }
}

#[test]
fn a_sleeper_that_wakes_is_noticed_among_busy_workers() {
    let mut roster = roster_of(64);
    for tick in 1..100 {
        read(&mut roster, |id| if id == 0 { MILLI } else { tick * MILLI });
    }
    assert!(roster.due().iter().any(|worker| worker.id == ThreadId(0)));
}

#[test]
fn a_worker_that_retires_while_it_is_read_is_not_taken_for_its_successor() {
    let mut roster = Roster::default();
    let key = roster.add(ThreadId(1), Instant::now());
    let due = roster.due();
    roster.remove(key);
    assert_eq!(roster.add(ThreadId(2), Instant::now()), key);
    roster.advance(TICK);
    assert_eq!(roster.record(&[(due[0], Usage { cpu: MILLI, delay: MILLI })]), Demand::default());
}

#[cfg(target_os = "linux")]
mod linux {
    use std::fs::{self, File};

    use super::*;
    use crate::sizing::probe::os::Tasks;

    /// Reads from a made-up `/proc`, in which this thread has the given `schedstat`.
    fn read_with(probe: &Probe, schedstat: &str, now: Instant) -> Usage {
        let tasks = tempfile::tempdir().unwrap();
        let thread = tasks.path().join(ThreadId::current().unwrap().0.to_string());
        fs::create_dir(&thread).unwrap();
        fs::write(thread.join("schedstat"), schedstat).unwrap();
        probe.read_from(|| File::open(tasks.path()).ok().map(Tasks), TICK, now)
    }

    #[test]
    fn schedstat_gives_the_use_since_the_previous_read() {
        let (probe, now) = (Probe::default(), Instant::now());
        let registration = probe.register();
        let usage = |cpu, delay| Usage { cpu: cpu * MILLI, delay: delay * MILLI };
        assert_eq!(read_with(&probe, "3000000 1000000 4\n", now), usage(3, 1));
        assert_eq!(read_with(&probe, "5000000 8000000 9\n", now), usage(2, 7));

        let later = now + 60 * PAUSE;
        assert_eq!(read_with(&probe, "90000000 8000000 20\n", later), usage(0, 0));
        assert_eq!(read_with(&probe, "91000000 8000000 21\n", later), usage(1, 0));

        probe.deregister(registration);
        assert_eq!(read_with(&probe, "99000000 9000000 22\n", later), usage(0, 0));
    }

    #[test]
    fn workers_that_want_little_cpu_are_seldom_read() {
        let (probe, now) = (Probe::default(), Instant::now());
        let _registrations = [(); READS_PER_TICK].map(|()| probe.register());
        let calm = read_with(&probe, "100000 0 1", now);
        assert_eq!(calm.cpu, 16 * MILLI / 10);
        assert_eq!(read_with(&probe, "20100000 0 2", now), calm);

        probe.refresh();
        assert_eq!(read_with(&probe, "20100000 0 2", now).cpu, 16 * TICK);
        assert_eq!(read_with(&probe, "20100000 0 2", now).cpu, Duration::ZERO);
    }

    #[test]
    fn a_kernel_without_scheduler_counts_gets_the_time_of_the_process() {
        for schedstat in ["0 0 0\n", "", "1 2", "not a number"] {
            let probe = Probe::default();
            let _registration = probe.register();
            compute_until_seen(|| read_with(&probe, schedstat, Instant::now()));
        }
    }
}
