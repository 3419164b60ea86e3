//! Nothing in the pool keeps a process alive.

use std::thread;
use std::time::Duration;

use crate::support::{Gate, HOUR, fixed, isolated};

#[test]
fn the_process_exits_although_a_job_never_returns() {
    isolated(|| {
        let (pool, started) = (fixed(1), Gate::new());
        started.open();
        let never_returns = started.then(|| {
            loop {
                thread::sleep(HOUR);
            }
        });
        let report = tokio::runtime::Runtime::new().unwrap().block_on(async {
            pool.job().name("stuck").execute(never_returns).unwrap();
            started.wait_for(1);
            let moment = Duration::from_millis(5);
            pool.shutdown_gracefully(moment, moment).await
        });
        assert!(!report.terminated);
        assert_eq!(Vec::from_iter(report.stuck.iter().map(|job| job.name())), [Some("stuck")]);
    });
}
