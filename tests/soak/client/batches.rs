//! Batches and streams.

use std::pin::pin;

use futures::future::OptionFuture;
use futures::{FutureExt, Stream, StreamExt};
use millpond::{ErrorKind, InvokeAnyError, JobError};

use super::Client;
use crate::faults::planted_panic;
use crate::job::Job;
use crate::ledger::Receipt;

/// A stream's items are `0..length`, followed by the end or by a panic.
#[derive(Clone, Copy)]
struct Source {
    length: usize,
    panics: bool,
}

impl Source {
    fn items(self) -> impl Iterator<Item = usize> {
        (0..self.length).chain(self.panics.then_some(()).into_iter().map(|()| planted_panic()))
    }
}

impl Client {
    #[track_caller]
    fn jobs(&mut self, most: usize) -> (Vec<Job>, Vec<Receipt>) {
        (0..self.size(most)).map(|_| self.job()).unzip()
    }

    pub async fn invoke_all(&mut self) {
        let (jobs, receipts) = self.jobs(1024);
        let results = self.scene.pool.invoke_all(jobs.into_iter().map(Job::closure)).await;
        assert_eq!(results.len(), receipts.len());
        for (receipt, result) in receipts.into_iter().zip(results) {
            self.settle_waiter(receipt, result);
        }
    }

    pub async fn invoke_all_timeout(&mut self) {
        let ((jobs, receipts), timeout) = (self.jobs(64), self.moment());
        receipts.iter().for_each(|receipt| receipt.excuse(ErrorKind::Cancelled));
        let jobs = jobs.into_iter().map(Job::closure);
        let results = self.scene.pool.invoke_all_timeout(jobs, timeout).await;
        assert_eq!(results.len(), receipts.len());
        for (receipt, result) in receipts.into_iter().zip(results) {
            // A job that the timeout cut short may be running still.
            if !result.as_ref().is_err_and(JobError::is_cancelled) {
                self.settle_waiter(receipt, result);
            }
        }
    }

    pub async fn invoke_any(&mut self) {
        let (jobs, mut receipts) = self.jobs(16);
        receipts.iter().for_each(|receipt| receipt.excuse(ErrorKind::Cancelled));
        let first_to_succeed = self.rng.usize(..=jobs.len());
        let attempts = jobs.into_iter().enumerate().map(|(index, job)| {
            move || Some((index, job.run())).filter(|_| index >= first_to_succeed).ok_or(())
        });
        match self.scene.pool.invoke_any(attempts).await {
            Ok((winner, value)) => receipts.swap_remove(winner).settle(Ok(value)),
            Err(error) => assert!(matches!(error, InvokeAnyError::AllFailed { .. }), "{error:?}"),
        }
    }

    pub async fn stream(&mut self) {
        let source = self.source();
        let stream = self.scene.pool.stream(source.items(), self.rng.usize(..32));
        self.consume(source, stream).await;
    }

    pub async fn produce(&mut self) {
        let source = self.source();
        let stream = self.scene.pool.produce(self.rng.usize(..32), move |emitter| {
            Ok(source.items().try_for_each(|item| emitter.send(item))?)
        });
        // A reader that needs a thread for each item, while producers may have them all.
        let (pool, runs_jobs) = (self.scene.pool.clone(), self.one_in(3));
        let stream = stream.then(move |item| {
            let job = runs_jobs.then(|| pool.run(|| ()));
            OptionFuture::from(job).map(|_| item)
        });
        self.consume(source, stream).await;
    }

    fn source(&mut self) -> Source {
        Source { length: self.size(32) - 1, panics: self.one_in(8) }
    }

    /// Reads to the end, or walks away early.
    async fn consume(
        &mut self,
        source: Source,
        items: impl Stream<Item = Result<usize, JobError>>,
    ) {
        let mut items = pin!(items);
        for expected in 0..self.rng.usize(..=4 * source.length + 1) {
            match items.next().await {
                Some(Ok(item)) => assert_eq!(item, expected),
                Some(Err(error)) => {
                    if !(error.is_panic() && source.panics && expected == source.length) {
                        self.assert_excused(&error);
                    }
                    return assert!(items.next().await.is_none(), "an error must be the last item");
                }
                None => return assert!(expected == source.length && !source.panics, "cut short"),
            }
        }
    }
}
