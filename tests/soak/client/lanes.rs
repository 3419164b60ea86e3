//! Lanes and serials.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use futures::FutureExt;
use millpond::{ErrorKind, JobError};

use super::Client;
use crate::job::Act;
use crate::lanes::OUTER_SERIAL;

impl Client {
    pub async fn use_lanes(&mut self) {
        let mut watched = Vec::new();
        for _ in 0..self.size(64) {
            let (scene, rng) = (&self.scene, &mut self.rng);
            let (lanes, act) = match rng.bool() {
                true => (scene.outer_lanes.clone(), Act::random(rng, scene)),
                false => (scene.inner_lanes.clone(), Act::random_for_inner_lanes(rng, scene)),
            };
            let (job, receipt) = self.job_that(act);
            receipt.protect();
            let admitted = match self.rng.u8(..16) {
                0 => {
                    let (lane, weight, job) = lanes.pick(job, &mut self.rng);
                    self.settle_waiter(receipt, lane.job().weight(weight).run(job).await);
                    continue;
                }
                1..5 => {
                    receipt.excuse(ErrorKind::Expired);
                    let (lane, weight, job) = lanes.pick(job, &mut self.rng);
                    let options = lane.job().weight(weight).start_within(4 * self.moment());
                    options.try_submit(job).map_err(JobError::from)
                }
                _ => Ok(lanes.submit(job, &receipt, &mut self.rng)),
            };
            watched
                .extend(self.watch(admitted, receipt).and_then(|job| self.cancel_or_detach(job)));
        }
        self.join_all(watched).await;
    }

    /// Gives every thread a job that waits for a lane, which then has no thread to run on.
    pub async fn crowd_with_joiners(&mut self) {
        let mut watched = Vec::new();
        for _ in 0..self.size(32) {
            let act = Act::join_lanes(&mut self.rng, &self.scene);
            let (job, receipt) = self.job_that(act);
            let handle = match self.rng.bool() {
                true => self.scene.outer_lanes.submit(job, &receipt, &mut self.rng),
                false => self.scene.pool.force_submit(job.closure()),
            };
            watched.extend(self.watch(Ok(handle), receipt));
        }
        self.join_all(watched).await;
    }

    /// Once a lane of its own is idle, every job has gone, whether or not all were cancelled first.
    pub async fn cancel_group(&mut self) {
        let limit = self.size(16);
        let (group, captures) = (self.scene.pool.lane(limit, 0), Arc::new(()));
        let mut watched = Vec::new();
        for _ in 0..self.size(64) {
            let ((job, receipt), capture) = (self.job(), Arc::clone(&captures));
            receipt.protect();
            receipt.excuse(ErrorKind::Cancelled);
            let handle = group.force_submit(move || (job.run(), capture).0);
            watched
                .extend(self.watch(Ok(handle), receipt).and_then(|it| self.cancel_or_detach(it)));
        }
        if !self.one_in(4) {
            group.cancel_all();
            assert_eq!(group.waiting(), 0);
        }
        group.wait_idle().await;
        // Jobs that `shutdown_now` hands back have left the lane.
        assert!(Arc::strong_count(&captures) == 1 || self.scene.ledger.is_stopping());
        self.join_all(watched).await;
    }

    /// Turns an adaptive pool's queue or a line to newest first, and none of the rest may starve.
    pub async fn give_up_on_the_oldest(&mut self) {
        let lane = self.rng.bool().then(|| self.scene.pool.lane(self.rng.usize(2..8), 0));
        let mut waiting = VecDeque::new();
        for _ in 0..self.size(64) {
            let nap = Act::Sleep(self.moment() / 4);
            let (job, receipt) = self.job_that(nap);
            let mut run = match &lane {
                Some(lane) => lane.run(job.closure()),
                None => self.scene.pool.run(job.closure()),
            };
            match (&mut run).now_or_never() {
                Some(result) => self.settle_waiter(receipt, result),
                None => waiting.push_back((run, receipt)),
            }
            if self.one_in(3)
                && let Some((_run, receipt)) = waiting.pop_front()
            {
                receipt.excuse(ErrorKind::Cancelled);
            }
        }
        for (run, receipt) in waiting {
            self.settle_waiter(receipt, run.await);
        }
    }

    /// Keeps no lane, so a key's lane may end and begin again between two of its jobs.
    pub async fn use_keys_in_order(&mut self) {
        let (keyed, turns) = (self.scene.pool.keyed_lanes(1, 0), Arc::new(Mutex::new([0; 3])));
        let mut watched = Vec::new();
        for turn in 1..=self.size(64) {
            let ((job, receipt), key, turns) = (self.job(), self.rng.usize(..3), turns.clone());
            receipt.protect();
            let handle = keyed.lane(key).force_submit(move || {
                let last = std::mem::replace(&mut turns.lock().unwrap()[key], turn);
                assert!(last < turn || job.ledger().is_stopping(), "a key's jobs are out of order");
                job.run()
            });
            watched
                .extend(self.watch(Ok(handle), receipt).and_then(|it| self.cancel_or_detach(it)));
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
            let options = serial.job().name(OUTER_SERIAL);
            let admitted = match self.rng.bool() {
                true => options.try_submit(job).map_err(JobError::from),
                false => Ok(options.force_submit(job)),
            };
            receipt.protect();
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
