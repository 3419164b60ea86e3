//! A blocking iterator as a stream.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll, ready};
use std::{fmt, mem, vec};

use futures::Stream;
use futures::stream::FusedStream;
use pin_project_lite::pin_project;

use crate::base::budget::Budget;
use crate::base::error::JobError;
use crate::base::sync::Mutex;
use crate::engine::Mode;
use crate::job::{Context, Plain, current};
use crate::pool::{Run, ThreadPool};

/// More would save no time, and `usize::MAX` would fill memory from a source without end.
const MAX_BATCH: usize = 65_536;

impl ThreadPool {
    /// Turns a blocking iterator into a stream, by pulling `batch` items in each job.
    ///
    /// It pulls only when the last batch has been read, and holds no thread in between. If a job
    /// fails, the items before the failure arrive, and then its error as the last item.
    /// A `batch` of 0 means 1, and one above 65,536 means that.
    ///
    /// ```
    /// use std::io::{BufRead, BufReader};
    /// use futures::StreamExt;
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pool = millpond::Builder::fixed(2).build()?;
    /// let file = pool.run(|| std::fs::File::open("Cargo.toml")).await??;
    /// let mut lines = pool.stream(BufReader::new(file).lines(), 256);
    /// while let Some(line) = lines.next().await {
    ///     println!("{}", line??);
    /// }
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn stream<I>(&self, iterator: I, batch: usize) -> IterStream<I::IntoIter>
    where
        I: IntoIterator<Item: Send + 'static, IntoIter: Send + 'static>,
    {
        IterStream {
            pool: self.clone(),
            context: Context::capture(&[]),
            batch: batch.clamp(1, MAX_BATCH),
            source: Source::Idle(iterator.into_iter()),
            tray: Arc::default(),
            unread: Vec::new().into_iter(),
            budget: Budget::default(),
        }
    }
}

pin_project! {
    /// The stream of [`ThreadPool::stream`].
    ///
    /// # Cancel safety
    ///
    /// `next` is cancel safe. Dropping the stream stops a batch in progress at its next item.
    #[must_use = "streams do nothing unless polled"]
    pub struct IterStream<I>
    where
        I: Iterator,
    {
        source: Source<I>,
        pool: ThreadPool,
        context: Context,
        batch: usize,
        tray: Arc<Mutex<Vec<I::Item>>>,
        unread: vec::IntoIter<I::Item>,
        budget: Budget,
    }
}

enum Source<I> {
    Idle(I),
    /// The job gives the iterator back, unless it is exhausted.
    Pulling(Run<Option<I>>),
    Failed(JobError),
    Ended,
}

/// Puts what it has pulled on the tray when it is dropped, so that a panic loses no item.
struct Haul<T> {
    items: Vec<T>,
    tray: Arc<Mutex<Vec<T>>>,
}

impl<T> Haul<T> {
    fn pull<I: Iterator<Item = T>>(mut self, mut iterator: I, batch: usize) -> Option<I> {
        while self.items.len() < batch && !current::is_cancelled() {
            self.items.push(iterator.next()?);
        }
        Some(iterator)
    }
}

impl<T> Drop for Haul<T> {
    fn drop(&mut self) {
        mem::swap(&mut *self.tray.lock(), &mut self.items);
    }
}

impl<I: Iterator<Item: Send + 'static> + Send + 'static> Stream for IterStream<I> {
    type Item = Result<I::Item, JobError>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        ready!(this.budget.poll_turn(cx));
        loop {
            if let Some(item) = this.unread.next() {
                this.budget.spend();
                return Poll::Ready(Some(Ok(item)));
            }
            if let Source::Pulling(run) = this.source {
                let pulled = ready!(run.start().poll_result(cx));
                *this.unread = mem::take(&mut *this.tray.lock()).into_iter();
                *this.source = match pulled {
                    Ok(iterator) => iterator.map_or(Source::Ended, Source::Idle),
                    Err(error) => Source::Failed(error),
                };
                continue;
            }
            let iterator = match mem::replace(this.source, Source::Ended) {
                Source::Idle(iterator) => iterator,
                Source::Failed(error) => return Poll::Ready(Some(Err(error))),
                _ => return Poll::Ready(None),
            };
            let (engine, batch) = (this.pool.engine(), *this.batch);
            let haul = Haul { items: Vec::new(), tray: Arc::clone(this.tray) };
            let context = this.context.renew(engine.propagators());
            let job = engine.new_job(Plain(move || haul.pull(iterator, batch)), context, None);
            *this.source = Source::Pulling(Run::on_pool(job, this.pool, Mode::Wait));
        }
    }
}

impl<I: Iterator<Item: Send + 'static> + Send + 'static> FusedStream for IterStream<I> {
    fn is_terminated(&self) -> bool {
        matches!(self.source, Source::Ended) && self.unread.len() == 0
    }
}

impl<I: Iterator> fmt::Debug for IterStream<I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IterStream")
            .field("batch", &self.batch)
            .field("unread", &self.unread.len())
            .finish_non_exhaustive()
    }
}
