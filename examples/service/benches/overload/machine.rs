//! Keeps the client and the server out of each other's way.

use std::thread;

/// Runs `work` on all CPUs but the last. Threads and processes that it starts stay there.
pub fn on_server_cpus<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    on_cpus(|cpus| &cpus[..cpus.len() - 1], work)
}

/// Runs `work` on the last CPU, where a swamped server cannot slow the clock that times it.
pub fn on_client_cpu<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    on_cpus(|cpus| &cpus[cpus.len() - 1..], work)
}

type Choice = fn(&[usize]) -> &[usize];

fn on_cpus<T: Send>(choose: Choice, work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| {
        let pinned = scope.spawn(|| {
            pin(choose);
            work()
        });
        pinned.join().unwrap()
    })
}

#[cfg(target_os = "linux")]
fn pin(choose: Choice) {
    use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

    let allowed = sched_getaffinity(None).unwrap();
    let cpus: Vec<_> = (0..CpuSet::MAX_CPU).filter(|&cpu| allowed.is_set(cpu)).collect();
    assert!(cpus.len() >= 2, "this benchmark needs two CPUs");
    let mut chosen = CpuSet::new();
    choose(&cpus).iter().for_each(|&cpu| chosen.set(cpu));
    sched_setaffinity(None, &chosen).unwrap();
}

/// Elsewhere, client and server share all the CPUs.
#[cfg(not(target_os = "linux"))]
fn pin(_: Choice) {}
