//! A blocking iterator as a stream.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll, ready};
use std::time::Duration;
use std::{fmt, mem};

use futures::Stream;
use futures::stream::FusedStream;
use pin_project_lite::pin_project;

use super::pipe::Pipe;
use crate::base::budget::Budget;
use crate::base::delay::Delay;
use crate::base::error::JobError;
use crate::engine::Engine;
use crate::job::{Closure, Context, Request, current};
use crate::pool::{Run, ThreadPool};

/// More would save no time, and `usize::MAX` would fill memory from a source without end.
const MAX_BATCH: usize = 65_536;

/// How long items gather once they come faster than the reader wakes. To wake it for every few
/// would slow the job down.
const PAUSE: Duration = Duration::from_millis(1);

impl ThreadPool {
    /// Turns a blocking iterator into a stream, by pulling `batch` items in each job.
    ///
    /// A reader that is waiting gets each item within about a millisecond of its being pulled, so
    /// a slow source such as a pipe need not fill a batch. The next job starts only when the last
    /// batch has been read, and no thread is held in between. If a job fails, the items before the
    /// failure arrive, and then its error as the last item. A `batch` of 0 means 1, and one above
    /// 65,536 means that.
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
            source: Source::Idle(Held { iterator: Some(iterator.into_iter()), dropper: None }),
            pipe: Pipe::new(usize::MAX, self.engine()),
            unread: VecDeque::new(),
            pause: None,
            budget: Budget::default(),
        }
    }
}

pin_project! {
    /// The stream of [`ThreadPool::stream`].
    ///
    /// # Cancel safety
    ///
    /// `next` is cancel safe. Dropping the stream stops a batch in progress at its next item. In a
    /// runtime, an iterator that has been used is left to the pool to drop, so that may block.
    #[must_use = "streams do nothing unless polled"]
    pub struct IterStream<I>
    where
        I: Iterator,
    {
        source: Source<I>,
        pool: ThreadPool,
        context: Context,
        batch: usize,
        pipe: Arc<Pipe<I::Item>>,
        // Taken from the pipe all at once, to save a lock for each.
        unread: VecDeque<I::Item>,
        // While this lasts, the reader is woken by its end or by the job's, and not by an item.
        pause: Option<Delay>,
        budget: Budget,
    }
}

enum Source<I> {
    Idle(Held<I>),
    /// The job gives the iterator back, unless it is exhausted.
    Pulling(Run<Option<Held<I>>>),
    Failed(JobError),
    Ended,
}

/// The iterator between jobs. Once it has been used, its drop may block, so no runtime does that.
struct Held<I> {
    iterator: Option<I>,
    dropper: Option<Dropper<I>>,
}

/// The function keeps its bounds off the type, where `Drop` would have to have them.
type Dropper<I> = (Arc<Engine>, fn(&Arc<Engine>, I));

impl<I> Drop for Held<I> {
    fn drop(&mut self) {
        if let Some((engine, drop_iterator)) = &self.dropper
            && let Some(iterator) = self.iterator.take()
        {
            drop_iterator(engine, iterator);
        }
    }
}

/// Hands over each item before it pulls the next, since any pull may block or panic.
fn fill<I>(pipe: &Pipe<I::Item>, mut held: Held<I>, batch: usize) -> Option<Held<I>>
where
    I: Iterator + Send + 'static,
{
    let mut iterator = held.iterator.take()?;
    for _ in (0..batch).take_while(|_| !current::is_cancelled()) {
        pipe.send(iterator.next()?).ok()?;
    }
    if mem::needs_drop::<I>() {
        held.dropper.get_or_insert_with(|| {
            (Arc::clone(&pipe.engine), Engine::drop_without_blocking_runtime)
        });
    }
    held.iterator = Some(iterator);
    Some(held)
}

impl<I: Iterator<Item: Send + 'static> + Send + 'static> Stream for IterStream<I> {
    type Item = Result<I::Item, JobError>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        ready!(this.budget.poll_proceed(cx));
        loop {
            if let Some(item) = this.unread.pop_front() {
                this.budget.spend();
                return Poll::Ready(Some(Ok(item)));
            }
            if let Source::Pulling(run) = this.source {
                // The job first, so that if it has ended, the pipe has all of its items.
                let pulled = run.start().poll_result(cx);
                this.pause.take_if(|pause| Pin::new(pause).poll(cx).is_ready());
                let wants_next = pulled.is_pending() && this.pause.is_none();
                let reader = wants_next.then(|| cx.waker().clone());
                this.pipe.read(reader, |items| mem::swap(items, this.unread));
                if wants_next && this.unread.len() > 1 {
                    *this.pause = Some(Delay::new(this.pool.engine().timeouts(), PAUSE));
                }
                match pulled {
                    Poll::Ready(Ok(Some(iterator))) => *this.source = Source::Idle(iterator),
                    Poll::Ready(Ok(None)) => *this.source = Source::Ended,
                    Poll::Ready(Err(error)) => *this.source = Source::Failed(error),
                    Poll::Pending if this.unread.is_empty() => return Poll::Pending,
                    Poll::Pending => {}
                }
                continue;
            }
            let iterator = match mem::replace(this.source, Source::Ended) {
                Source::Idle(iterator) => iterator,
                Source::Failed(error) => return Poll::Ready(Some(Err(error))),
                _ => return Poll::Ready(None),
            };
            let (engine, batch) = (this.pool.engine(), *this.batch);
            let pipe = Arc::clone(this.pipe);
            let context = this.context.renew(engine.propagators());
            let job = engine.new_job(Closure(move || fill(&pipe, iterator, batch)), context, None);
            *this.source = Source::Pulling(Run::on_pool(job, this.pool, Request::WAIT));
        }
    }
}

impl<I: Iterator<Item: Send + 'static> + Send + 'static> FusedStream for IterStream<I> {
    fn is_terminated(&self) -> bool {
        matches!(self.source, Source::Ended) && self.unread.is_empty()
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
