//! Lanes and serials.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use millpond::{ErrorKind, JobError};

use super::{Client, LANE_LIMIT};

/// Counts a job as running until it returns or unwinds.
struct Running<'a>(&'a AtomicUsize);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

impl Client {
    pub async fn use_lane(&mut self) {
        let mut watched = Vec::new();
        for _ in 0..self.size(64) {
            let (job, receipt) = self.job();
            let (running, ledger) = (self.scene.running_in_lane.clone(), self.scene.ledger.clone());
            let job = move || {
                let (others, _running) = (running.fetch_add(1, SeqCst), Running(&running));
                // Jobs that `shutdown_now` hands back have left the lane.
                assert!(others < LANE_LIMIT || ledger.is_stopping(), "a lane is over its limit");
                job.run()
            };
            let lane = &self.scene.lane;
            let admitted = match self.rng.u8(..16) {
                0 => {
                    self.settle_waiter(receipt, lane.run(job).await);
                    continue;
                }
                1..4 => lane.try_submit(job).map_err(JobError::from),
                4..8 => {
                    receipt.excuse(ErrorKind::Full);
                    Ok(lane.submit(job))
                }
                _ => Ok(lane.force_submit(job)),
            };
            watched
                .extend(self.watch(admitted, receipt).and_then(|job| self.cancel_or_detach(job)));
        }
        self.join_all(watched).await;
    }

    /// The state is the list of jobs that have run, which must be in order and complete.
    pub async fn use_serial(&mut self) {
        let serial = self.scene.pool.serial(Vec::new(), 32);
        let mut watched = Vec::new();
        for turn in 0..self.size(64) {
            let (job, receipt) = self.job();
            let job = move |turns: &mut Vec<usize>| {
                turns.push(turn);
                job.run()
            };
            let admitted = match self.rng.bool() {
                true => serial.try_submit(job).map_err(JobError::from),
                false => Ok(serial.force_submit(job)),
            };
            receipt.excuse(ErrorKind::Poisoned);
            let job = self.watch(admitted, receipt).and_then(|job| self.cancel_or_detach(job));
            watched.extend(job.map(|job| (turn, job)));
        }

        // Otherwise a forced job drops the state.
        let closed = if self.one_in(4) { None } else { Some(serial.close().await) };
        let mut answered = Vec::new();
        for (turn, (handle, receipt)) in watched {
            let result = self.join(handle).await;
            let poisoned = result.as_ref().is_err_and(|error| error.kind() == ErrorKind::Poisoned);
            assert!(!poisoned || serial.is_poisoned());
            answered.extend(result.is_ok().then_some(turn));
            receipt.settle(result);
        }
        match closed {
            Some(Ok(turns)) => {
                assert!(turns.is_sorted() || self.scene.ledger.is_stopping(), "{turns:?}");
                assert!(answered.iter().all(|turn| turns.contains(turn)), "a write was lost");
            }
            Some(Err(error)) => assert!(serial.is_poisoned(), "{error}"),
            None => {}
        }
    }
}
