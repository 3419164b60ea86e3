//! Lets a running job see that it has been cancelled, or [report overload](report_overload).
//!
//! A thread cannot be stopped from outside, so a job that has started runs until it returns.
//! [`JobHandle::cancel`](crate::JobHandle::cancel), dropping a [`Run`](crate::Run) and
//! [`shutdown_now`](crate::ThreadPool::shutdown_now) set a flag on the job, which these functions
//! read. Each job has its own flag, and outside a job nothing is ever cancelled.
//!
//! ```
//! use std::time::Duration;
//! use millpond::{Builder, Cancelled, current};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let pool = Builder::fixed(1).build()?;
//! let poller = pool.submit(|| -> Result<(), Cancelled> {
//!     loop {
//!         current::sleep(Duration::from_secs(60))?;
//!     }
//! });
//! pool.shutdown_now();
//! assert!(poller.await?.is_err());
//! # Ok(()) }
//! ```

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::awaited::Awaited;
use super::cancel::Listener;
use super::interrupt::Armed;
use super::lend::Lender;
use super::{CancelToken, Reply, running};
use crate::base::error::Cancelled;
use crate::base::parker::Parker;
use crate::base::time::Time;

/// True if the job that this thread is running has been asked to stop.
#[must_use]
#[doc(alias = "isInterrupted")]
pub fn is_cancelled() -> bool {
    running::with(|job| job.is_cancelled()).unwrap_or(false)
}

/// A token for the job that this thread is running, to hand to other threads.
///
/// Outside a job, the token cancels nothing and is never cancelled.
#[must_use]
pub fn token() -> CancelToken {
    CancelToken(running::job())
}

/// Says that this job has failed because what it calls is overloaded: a timeout, a 429, "too many
/// clients".
///
/// A pool cannot see a job's `Err`, so a server that refuses calls quickly looks like a fast one.
/// An [adaptive](crate::Builder::adaptive) pool does not count this job as progress, and lowers its
/// limit while such reports go on. On any other pool, and outside a job, this does nothing.
///
/// ```
/// use millpond::{Builder, current};
///
/// # fn call_server() -> u16 { 429 }
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pool = Builder::adaptive(64).build()?;
/// let status = pool.run(|| {
///     let status = call_server();
///     if status == 429 {
///         current::report_overload();
///     }
///     status
/// });
/// assert_eq!(status.await?, 429);
/// # Ok(()) }
/// ```
#[doc(alias = "onDropped", alias = "backpressure")]
pub fn report_overload() {
    running::with(|job| job.progress.reply.store(Reply::Overloaded));
}

/// Sleeps for `duration`, or until the job is cancelled.
///
/// # Errors
///
/// If the job is cancelled before or during the sleep.
pub fn sleep(duration: Duration) -> Result<(), Cancelled> {
    let parker = Arc::new(Parker::default());
    let deadline = Time::now() + duration;
    let woken = listening(Waker::from(Arc::clone(&parker)), || parker.park_until(deadline))?;
    if woken { Err(Cancelled) } else { Ok(()) }
}

/// Waits for async input, such as the next chunk of an upload, or until the job is cancelled.
///
/// On cancel it drops `future` and returns at once. An output that a poll has given is always
/// returned. It works outside a job too, and tokio's cooperative budget does not apply.
///
/// It drives no runtime, so tokio's timers and sockets need theirs to be running on another thread.
/// In async code it does not panic, but stalls that executor.
///
/// If `future` awaits a job of the same pool that lacks a thread, this job lends its place, and a
/// [stand-in](crate::JobHandle::blocking_join) runs that one. So they cannot deadlock the pool. If
/// `future` ends first, as a timeout does, this waits until the pool has a place for it again, so
/// as to stay within `max_threads`. But it waits for a second at most, and not once it is cancelled.
/// To await a lane's `wait_idle` or a serial's `close` is to await its jobs.
///
/// Here a blocking parser reads from an async stream, and a timeout frees its thread:
///
/// ```
/// use std::collections::VecDeque;
/// use std::io::{self, BufRead, BufReader, Read};
/// use std::time::Duration;
///
/// use futures::{Stream, StreamExt, stream};
/// use millpond::{Builder, current};
///
/// struct Upload<S> {
///     chunks: S,
///     unread: VecDeque<u8>,
/// }
///
/// impl<S: Stream<Item = Vec<u8>> + Unpin> Read for Upload<S> {
///     fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
///         while self.unread.is_empty() {
///             let Some(chunk) = current::block_on(self.chunks.next())? else { return Ok(0) };
///             self.unread = chunk.into();
///         }
///         self.unread.read(buffer)
///     }
/// }
///
/// fn parse(chunks: impl Stream<Item = Vec<u8>> + Unpin) -> io::Result<Vec<String>> {
///     BufReader::new(Upload { chunks: chunks.fuse(), unread: VecDeque::new() }).lines().collect()
/// }
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pool = Builder::fixed(1).build()?;
/// let chunks = || stream::iter([b"pike\nper".to_vec(), b"ch\n".to_vec()]);
///
/// let stalled = pool.run(move || parse(chunks().chain(stream::pending())));
/// assert!(tokio::time::timeout(Duration::from_millis(20), stalled).await.is_err());
/// // The timeout dropped the `Run`, so the only thread is free for the next upload.
/// assert_eq!(pool.run(move || parse(chunks())).await??, ["pike", "perch"]);
/// # Ok(()) }
/// ```
///
/// # Errors
///
/// If the job is cancelled before there is an output. If it already is, `future` is not polled.
#[doc(alias = "SyncIoBridge")]
pub fn block_on<F: IntoFuture>(future: F) -> Result<F::Output, Cancelled> {
    let parker = Arc::new(Parker::default());
    let waker = Waker::from(Arc::clone(&parker));
    listening(waker.clone(), || {
        let job = running::job();
        let mut awaited = job.as_ref().map(Awaited::new);
        // Dropped after the future, which may cancel the job that has borrowed the place.
        let mut lender = None;
        // Inside a task, a budget that ran out would never be refilled.
        let mut future = pin!(tokio::task::coop::unconstrained(future.into_future()));
        while !is_cancelled() {
            let mut poll = || future.as_mut().poll(&mut Context::from_waker(&waker));
            let polled = match &mut awaited {
                Some(awaited) => awaited.during(&waker, poll),
                None => poll(),
            };
            if let Poll::Ready(output) = polled {
                return Ok(output);
            }
            let unstarted = awaited.as_mut().and_then(Awaited::unstarted);
            if lender.is_none() && unstarted.is_some() {
                lender = job.as_ref().and_then(|job| Lender::begin(job, &parker));
            }
            match &lender {
                Some(lender) => lender.park_for(&unstarted.unwrap_or_default()),
                None => _ = parker.park_until(Time::NEVER),
            }
        }
        Err(Cancelled)
    })?
}

/// Runs `body`, and calls `interrupt` to break it off if the job is cancelled meanwhile.
///
/// This is for blocking calls that cannot look at the flag: a SQLite query, a child process, a
/// read from a socket. The result is whatever `body` returns, interrupted or not.
///
/// A helper thread calls `interrupt`, inside the job's runtime, so it may block, as a database's
/// cancel request does. A call may come too early to hit anything, so it is repeated, at gaps that
/// double from 2 ms to 1 s. It is never called once this function has returned, which waits for a
/// call in progress: only a request still on the network can hit the next statement. If `body` returns
/// first, it is not called at all. If the OS refuses a helper, the thread that cancels calls it, once.
///
/// ```
/// use millpond::{Builder, current};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pool = Builder::fixed(1).build()?;
/// let db = rusqlite::Connection::open_in_memory()?;
/// let endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT max(i) FROM n";
///
/// let query = pool.run(move || {
///     let handle = db.get_interrupt_handle();
///     current::interruptible(move || handle.interrupt(), || db.execute_batch(endless))
/// });
/// let limit = std::time::Duration::from_millis(20);
/// assert!(tokio::time::timeout(limit, query).await.is_err());
/// pool.wait_idle().await; // The timeout dropped the `Run`, and that stopped the query.
/// # Ok(()) }
/// ```
///
/// # Errors
///
/// If the job is already cancelled, in which case `body` does not run.
#[doc(alias = "interrupt")]
pub fn interruptible<R>(
    interrupt: impl FnMut() + Send + 'static,
    body: impl FnOnce() -> R,
) -> Result<R, Cancelled> {
    let job = running::job();
    let armed = Armed::new(interrupt, job.as_ref().map(|job| job.header()));
    with_listener(Listener::Interrupt(armed.interrupt()), body)
}

/// Runs `body`, and wakes `listener` if the job is cancelled meanwhile. Fails if it already is.
/// The waker must neither block nor run user code.
pub(crate) fn listening<R>(listener: Waker, body: impl FnOnce() -> R) -> Result<R, Cancelled> {
    with_listener(Listener::Waker(listener), body)
}

fn with_listener<R>(listener: Listener, body: impl FnOnce() -> R) -> Result<R, Cancelled> {
    let job = running::job();
    let _listening = job.as_ref().map(|job| job.on_cancel(listener)).transpose()?;
    Ok(body())
}
