//! A stream that one long job feeds through a bounded buffer.

use std::collections::VecDeque;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Waker, ready};

use futures::Stream;
use futures::stream::FusedStream;
use pin_project_lite::pin_project;

use super::pipe::Pipe;
use crate::base::budget::Budget;
use crate::base::error::{Cancelled, Cause, JobError};
use crate::job::{Options, Request, Work, current};
use crate::pool::{Run, ThreadPool};

impl ThreadPool {
    /// A stream that `producer` feeds from one job, for sources that borrow, such as a cursor.
    ///
    /// The job runs `buffer` items ahead of the reader at most (0 means 1), and keeps its thread
    /// while it waits. An error, a panic or a cancelled [`send`](Emitter::send) arrives as the last
    /// item, so a failure never looks like the end of the data.
    ///
    /// A reader may run jobs on the same pool. When producers have every busy thread, one that waits
    /// lends its place to jobs that are not producers, which a [stand-in](crate::JobHandle::blocking_join)
    /// runs. It goes on once the pool has a place for it again. If that takes a second, it goes on
    /// beyond `max_threads`, since such a job may be waiting for a lock or a connection that it holds.
    ///
    /// ```
    /// use futures::TryStreamExt;
    ///
    /// type Error = Box<dyn std::error::Error + Send + Sync>;
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Error> {
    /// let pool = millpond::Builder::fixed(2).build()?;
    /// let db = rusqlite::Connection::open_in_memory()?;
    /// let names = pool.produce(64, move |out| -> Result<(), Error> {
    ///     let mut statement = db.prepare("VALUES ('pike'), ('perch')")?;
    ///     for name in statement.query_map([], |row| row.get::<_, String>(0))? {
    ///         out.send(name?)?;
    ///     }
    ///     Ok(())
    /// });
    /// assert_eq!(names.try_collect::<Vec<_>>().await?, ["pike", "perch"]);
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn produce<T, E, F>(&self, buffer: usize, producer: F) -> Produce<T, E>
    where
        F: FnOnce(&Emitter<T>) -> Result<(), E> + Send + 'static,
        T: Send + 'static,
        E: From<JobError> + Send + 'static,
    {
        let pipe = Pipe::new(buffer.max(1), self.engine());
        let emitter = Emitter { pipe: Arc::clone(&pipe), has_lost: AtomicBool::new(false) };
        let engine = self.engine();
        let options = Some(Arc::new(Options { is_producer: true, ..Options::default() }));
        let job = engine.new_job(Producer { producer, emitter }, engine.capture(), options);
        let run = Some(Run::on_pool(job, self, Request::WAIT));
        Produce { run, pipe, error: None, budget: Budget::default(), _pool: self.clone() }
    }
}

/// The producer's end of [`ThreadPool::produce`].
pub struct Emitter<T> {
    pipe: Arc<Pipe<T>>,
    /// Whether a `send` has failed.
    has_lost: AtomicBool,
}

impl<T> Emitter<T> {
    /// Adds an item to the stream, and blocks while the buffer is full.
    ///
    /// # Errors
    ///
    /// If the job is cancelled, as it is when the stream is dropped. The item is dropped.
    #[doc(alias = "blocking_send")]
    pub fn send(&self, item: T) -> Result<(), Cancelled> {
        self.pipe.send(item).inspect_err(|_| self.has_lost.store(true, Relaxed))
    }
}

impl<T> fmt::Debug for Emitter<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Emitter").field("buffer", &self.pipe.capacity).finish_non_exhaustive()
    }
}

struct Producer<F, T> {
    producer: F,
    emitter: Emitter<T>,
}

impl<F, T, E> Work for Producer<F, T>
where
    F: FnOnce(&Emitter<T>) -> Result<(), E> + Send + 'static,
    T: Send + 'static,
    E: Send + 'static,
{
    type Output = Result<(), E>;

    fn run(self) -> Result<Self::Output, Cause> {
        let Self { producer, emitter } = self;
        match current::listening(Waker::from(Arc::clone(&emitter.pipe)), || producer(&emitter)) {
            Ok(Ok(())) if emitter.has_lost.load(Relaxed) => Err(Cause::Cancelled),
            ended => ended.map_err(|Cancelled| Cause::Cancelled),
        }
    }
}

pin_project! {
    /// The stream of [`ThreadPool::produce`].
    ///
    /// # Cancel safety
    ///
    /// `next` is cancel safe. Dropping the stream cancels the job.
    #[must_use = "streams do nothing unless polled"]
    pub struct Produce<T, E> {
        // `None` once the job has ended.
        run: Option<Run<Result<(), E>>>,
        pipe: Arc<Pipe<T>>,
        error: Option<E>,
        budget: Budget,
        _pool: ThreadPool,
    }
}

impl<T, E: From<JobError>> Stream for Produce<T, E> {
    type Item = Result<T, E>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        ready!(this.budget.poll_proceed(cx));
        loop {
            if let Some(item) = this.pipe.read(Some(cx.waker().clone()), VecDeque::pop_front) {
                this.budget.spend();
                return Poll::Ready(Some(Ok(item)));
            }
            let Some(run) = this.run else { return Poll::Ready(this.error.take().map(Err)) };
            let ended = ready!(run.start().poll_result(cx));
            *this.run = None;
            *this.error = ended.unwrap_or_else(|error| Err(error.into())).err();
        }
    }
}

impl<T, E: From<JobError>> FusedStream for Produce<T, E> {
    fn is_terminated(&self) -> bool {
        self.run.is_none() && self.error.is_none() && self.pipe.is_empty()
    }
}

impl<T, E> fmt::Debug for Produce<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Produce").field("run", &self.run).finish_non_exhaustive()
    }
}
