//! Every way to hand the pool one job, and all that a caller can then do to it.

use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::future::join_all;
use millpond::{ErrorKind, JobBuilder, JobError, JobHandle, Permit, ThreadPool};
use tokio::task::{unconstrained, yield_now};

use super::Client;
use crate::job::Act;
use crate::ledger::Receipt;

/// A job whose answer the client still wants.
pub type Watched = (JobHandle<u64>, Receipt);

impl Client {
    pub async fn submit_burst(&mut self) {
        let mut watched = Vec::new();
        for _ in 0..self.size(256) {
            let Some(job) = self.submit_somehow().await else { continue };
            if self.one_in(100) {
                self.remove(&job);
            }
            watched.extend(self.cancel_or_detach(job));
        }
        // By now some of these have started, so the cancels race with running jobs too.
        let watched = watched.into_iter().filter_map(|job| self.cancel_or_detach(job)).collect();
        self.join_all(watched).await;
    }

    /// Builds a deep backlog of plain jobs, for the other clients to work against.
    pub async fn flood(&mut self) {
        let jobs = self.rng.usize(..=self.largest_burst);
        let force = |_| {
            let (job, receipt) = self.job_that(Act::Return);
            self.watch(Ok(self.scene.pool.force_submit(job.closure())), receipt)
        };
        let mut watched: Vec<_> = (0..jobs).filter_map(force).collect();
        // Waiting for the last job first saves a wake-up for each of the others.
        watched.reverse();
        self.join_all(watched).await;
    }

    /// Jobs that only their run limit can end, wherever the policy or a holder has them run.
    pub async fn limit_runs(&mut self) {
        let mut watched = Vec::new();
        for _ in 0..self.size(4) {
            let ((job, receipt), limit) = (self.job_that(Act::SleepUntilFlagged), self.moment());
            receipt.excuse(ErrorKind::Cancelled);
            receipt.excuse(ErrorKind::Full);
            let handle = self.options(&receipt).cancel_after_running(limit).submit(job.closure());
            let job = self.watch(Ok(handle), receipt);
            job.iter().for_each(|job| self.remove(job));
            watched.extend(job);
        }
        self.join_all(watched).await;
    }

    /// One job of the lowest priority, behind enough slow ones for shedding to leave it out.
    pub async fn starve_background(&mut self) {
        let mut watched = Vec::new();
        for index in 0..self.size(64) {
            let (job, receipt) = self.job_that(Act::Sleep(Duration::from_micros(150)));
            receipt.excuse(ErrorKind::Full);
            let options = self.scene.pool.job().priority(if index == 0 { -9 } else { 0 });
            watched.extend(self.watch(Ok(options.submit(job.closure())), receipt));
        }
        self.join_all(watched).await;
    }

    async fn submit_somehow(&mut self) -> Option<Watched> {
        let form = self.rng.u8(..16);
        let (job, receipt) = match form {
            0..8 if self.one_in(200) => self.job_that(Act::PanicIfDroppedUnrun),
            _ => self.job(),
        };
        let admitted = match form {
            0..3 => {
                receipt.excuse(ErrorKind::Full);
                Ok(self.scene.pool.submit(job.closure()))
            }
            3..5 => {
                receipt.excuse(ErrorKind::Full);
                Ok(self.options(&receipt).submit(job.closure()))
            }
            5..8 => Ok(self.options(&receipt).force_submit(job.closure())),
            8..11 => match self.options(&receipt).execute(move || _ = job.run()) {
                Ok(()) => return None,
                Err(refusal) => Err(refusal),
            },
            11..14 => self.scene.pool.try_submit(job.closure()).map_err(JobError::from),
            _ => self.reserve().await.map(|permit| match self.rng.bool() {
                true => permit.submit(job.closure()),
                false => permit.job().priority(self.rng.i32(-1..=1)).submit(job.closure()),
            }),
        };
        self.watch(admitted, receipt)
    }

    /// Settles a refusal, and gives an admitted job back.
    pub(super) fn watch(
        &self,
        admitted: Result<JobHandle<u64>, JobError>,
        receipt: Receipt,
    ) -> Option<Watched> {
        self.excuse_if_shut_down(&receipt);
        match admitted {
            Ok(handle) => Some((handle, receipt)),
            Err(refusal) => {
                receipt.excuse(ErrorKind::Full);
                receipt.settle(Err(refusal));
                None
            }
        }
    }

    fn options(&mut self, receipt: &Receipt) -> JobBuilder<&ThreadPool> {
        let (roll, moment) = (self.rng.u8(..), self.moment());
        let mut options = self.scene.pool.job();
        if roll.is_multiple_of(4) {
            options = options.priority(self.rng.i32(-2..=2));
        }
        if roll.is_multiple_of(13) {
            options = options.name("named");
        }
        if roll.is_multiple_of(17) {
            receipt.excuse(ErrorKind::Expired);
            options = options.start_by(Instant::now() + moment);
        }
        if roll.is_multiple_of(29) {
            receipt.excuse(ErrorKind::Cancelled);
            options = options.cancel_after_running(moment / 8);
        }
        options
    }

    async fn reserve(&mut self) -> Result<Permit, JobError> {
        let waited = match self.rng.u8(..16) {
            0 if self.may_block => self.scene.pool.blocking_reserve(),
            0..2 => self.scene.pool.reserve().await,
            _ => return self.scene.pool.try_reserve(),
        };
        waited.inspect_err(|error| self.assert_excused(error))
    }

    /// Takes a job out of the queue, if it is there, and finds it another home.
    fn remove(&mut self, (handle, receipt): &Watched) {
        if let Some(pending) = self.scene.pool.remove(handle.id()) {
            assert_eq!(pending.info().id(), handle.id());
            receipt.excuse(ErrorKind::Cancelled);
            self.rehome(pending);
        }
    }

    /// Does either now and then, and gives the job back if it is still watched.
    pub(super) fn cancel_or_detach(&mut self, (handle, receipt): Watched) -> Option<Watched> {
        let roll = self.rng.u8(..100);
        if roll < 5 {
            receipt.excuse(ErrorKind::Cancelled);
        }
        match roll {
            0..3 if handle.cancel() => {
                let result = unconstrained(handle).now_or_never().expect("cancel must resolve");
                assert!(result.as_ref().is_err_and(JobError::is_cancelled), "{result:?}");
                receipt.settle(result);
                None
            }
            3 => {
                handle.token().cancel();
                Some((handle, receipt))
            }
            4 => {
                drop(handle.cancel_on_drop());
                None
            }
            5..10 => None,
            _ => Some((handle, receipt)),
        }
    }

    pub(super) async fn join_all(&mut self, watched: Vec<Watched>) {
        for (handle, receipt) in watched {
            receipt.settle(self.join(handle).await);
        }
    }

    pub(super) async fn join(&mut self, handle: JobHandle<u64>) -> Result<u64, JobError> {
        match self.rng.u8(..4) {
            0 if self.may_block => handle.blocking_join(),
            1 if self.may_block => {
                handle.blocking_join_timeout(self.moment()).unwrap_or_else(JobHandle::blocking_join)
            }
            _ => handle.await,
        }
    }

    pub async fn run_burst(&mut self) {
        let (mut runs, mut receipts) = (Vec::new(), Vec::new());
        for _ in 0..self.size(256) {
            let (job, receipt) = self.job();
            runs.push(self.options(&receipt).run(job.closure()));
            receipts.push(receipt);
        }
        for (receipt, result) in receipts.into_iter().zip(join_all(runs).await) {
            self.settle_waiter(receipt, result);
        }
    }

    /// Starts to wait for room and walks away, perhaps just as it is granted.
    pub async fn abandon_waits(&mut self) {
        let (mut runs, mut reservations) = (Vec::new(), Vec::new());
        for _ in 0..self.size(16) {
            let (job, receipt) = self.job();
            receipt.excuse(ErrorKind::Cancelled);
            let mut run = Box::pin(self.scene.pool.run(job.closure()));
            match run.as_mut().now_or_never() {
                Some(result) => self.settle_waiter(receipt, result),
                None => runs.push(run),
            }
            let mut reservation = Box::pin(self.scene.pool.reserve());
            if reservation.as_mut().now_or_never().is_none() {
                reservations.push(reservation);
            }
        }
        yield_now().await;
    }
}
