//! The probe for platforms that tell only the whole process's CPU time.

use std::time::{Duration, Instant};

use cpu_time::ProcessTime;

use super::PAUSE;
use crate::base::sync::Mutex;
use crate::sizing::sample::{Running, Usage};

#[derive(Debug, Default)]
pub(crate) struct Probe {
    last_read: Mutex<Option<(Instant, Duration)>>,
}

#[cfg_attr(all(test, target_os = "linux"), allow(dead_code))]
impl Probe {
    pub(crate) fn register(&self, _worker: usize) {}

    pub(crate) fn refresh(&self) {}

    /// What has been used in the sample that has just ended, which covers `elapsed`.
    pub(crate) fn read(&self, _running: &mut [Running], elapsed: Duration) -> Usage {
        let now = Instant::now();
        let total = ProcessTime::try_now().map_or(Duration::ZERO, |time| time.as_duration());
        let last = self.last_read.lock().replace((now, total)).filter(|&(at, _)| now - at < PAUSE);
        // The gap may include a stretch in which the pool was idle, which `elapsed` does not.
        let cpu = last.map_or(Duration::ZERO, |(at, before)| {
            total.saturating_sub(before).mul_f64(elapsed.div_duration_f64(now - at).min(1.0))
        });
        Usage { cpu, delay: None }
    }
}

#[cfg(all(test, not(millpond_loom)))]
mod tests {
    use super::*;

    #[test]
    fn the_time_of_the_process_is_reported_from_the_first_read_on() {
        let (probe, start) = (Probe::default(), Instant::now());
        assert_eq!(probe.read(&mut [], PAUSE), Usage { cpu: Duration::ZERO, delay: None });
        let mut cpu = Duration::ZERO;
        while cpu < Duration::from_millis(20) {
            assert!(start.elapsed() < 30 * PAUSE, "only {cpu:?} was reported");
            cpu += probe.read(&mut [], PAUSE).cpu;
        }
    }
}
