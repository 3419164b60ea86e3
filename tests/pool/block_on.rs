//! `current::block_on`.

use std::future::{self, poll_fn};
use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::Poll;
use std::time::Duration;

use millpond::{Cancelled, ErrorKind, current};
use tokio::runtime;
use tokio::sync::{mpsc, oneshot};
use tokio::task::coop;

use crate::fixtures::{MOMENT, ending, value};
use crate::support::{Drops, Gate, WATCHDOG, fixed, terminate};

/// A future that is never ready, and a gate that counts its polls.
fn stalled() -> (impl Future<Output = ()> + Send, Gate) {
    let polls = Gate::new();
    polls.open();
    let arrive = polls.job();
    (poll_fn(move |_| (arrive(), Poll::Pending).1), polls)
}

#[test]
fn it_sleeps_until_it_is_woken_and_gives_the_output() {
    let (pool, (sender, input), (stall, polls)) = (fixed(1), oneshot::channel(), stalled());
    let job = pool.submit(|| {
        current::block_on(async { tokio::select!(biased; () = stall => None, n = input => n.ok()) })
    });
    polls.wait_for(1);
    sender.send(7).unwrap();
    assert_eq!(value(job), Ok(Some(7)));
    assert!(polls.arrivals() <= 2, "it was polled without being woken");
}

#[test]
fn it_takes_anything_that_can_be_awaited_and_works_outside_a_job() {
    struct Request;
    impl IntoFuture for Request {
        type Output = u8;
        type IntoFuture = future::Ready<u8>;
        fn into_future(self) -> Self::IntoFuture {
            future::ready(7)
        }
    }
    assert_eq!(current::block_on(Request), Ok(7));
    assert_eq!(current::block_on(fixed(1).run(|| 8)).unwrap().unwrap(), 8);
}

#[test]
fn a_cancel_drops_the_future_before_it_returns() {
    for by_shutdown in [false, true] {
        let (pool, drops, (stall, polls)) = (fixed(1), Drops::new(), stalled());
        let capture = drops.track();
        let input = async move { (stall.await, capture).0 };
        let job = pool.submit(move || (current::block_on(input), drops.count()));
        polls.wait_for(1);
        if by_shutdown {
            pool.shutdown_now();
        } else {
            job.cancel();
        }
        assert_eq!((value(job), polls.arrivals()), ((Err(Cancelled), 1), 1));
    }
}

#[test]
fn a_job_that_is_already_flagged_does_not_poll() {
    let job = fixed(1).submit(|| {
        current::token().cancel();
        current::block_on(async { unreachable!() })
    });
    assert_eq!(value(job), Err::<(), _>(Cancelled));
}

#[test]
fn an_output_is_returned_even_if_the_cancel_came_during_its_poll() {
    let job = fixed(1).submit(|| current::block_on(async { (current::token().cancel(), 7).1 }));
    assert_eq!(value(job), Ok(7));
}

#[test]
fn a_cancel_stops_a_future_that_keeps_waking_itself() {
    let (stall, polls) = stalled();
    let restless = poll_fn(|cx| (cx.waker().wake_by_ref(), Poll::<()>::Pending).1);
    let job = fixed(1).submit(|| current::block_on(futures::future::join(stall, restless)));
    polls.wait_for(3);
    job.cancel();
    assert_eq!(value(job), Err(Cancelled));
}

#[test]
fn a_cancel_ends_nested_calls_and_one_that_has_returned_leaves_the_outer_listening() {
    let (pool, (stall, polls)) = (fixed(1), stalled());
    let job = pool.submit(|| current::block_on(async { current::block_on(stall) }));
    polls.wait_for(1);
    job.cancel();
    assert_eq!(value(job), Ok(Err(Cancelled)));

    let (stall, polls) = stalled();
    let job =
        pool.submit(|| current::block_on(async { (current::block_on(async {}), stall.await) }));
    polls.wait_for(1);
    job.cancel();
    assert_eq!(value(job), Err(Cancelled));
}

#[test]
fn a_cancel_that_races_the_wait_is_never_lost() {
    let pool = fixed(1);
    for _ in 0..500 {
        let (started, has_started) = std::sync::mpsc::channel();
        let job =
            pool.submit(move || (started.send(()), current::block_on(future::pending::<()>())).1);
        has_started.recv().unwrap();
        job.cancel();
        assert_eq!(value(job), Err(Cancelled));
    }
}

#[test]
fn a_panic_in_the_future_is_the_jobs() {
    let pool = fixed(1);
    let job = pool.submit(|| current::block_on(async { panic!("boom") }));
    assert_eq!(ending(job), Err::<Result<(), _>, _>(ErrorKind::Panicked));
    terminate(&pool);
}

#[test]
fn it_drives_no_runtime() {
    let runtime = runtime::Builder::new_current_thread().build().unwrap();
    let (_entered, has_run, (stall, polls)) =
        (runtime.enter(), Arc::new(AtomicBool::new(false)), stalled());
    let flag = Arc::clone(&has_run);
    let task = async move { tokio::spawn(async move { flag.store(true, SeqCst) }).await };
    let job = fixed(1).submit(|| current::block_on(futures::future::join(task, stall)).is_ok());
    polls.wait_for(1);
    job.cancel();
    assert!(!value(job) && !has_run.load(SeqCst));
}

#[tokio::test]
async fn a_timer_of_the_submitters_runtime_wakes_it() {
    let job = fixed(1).submit(|| current::block_on(tokio::time::sleep(MOMENT)));
    assert_eq!(tokio::time::timeout(WATCHDOG, job).await.unwrap().unwrap(), Ok(()));
}

#[test]
fn in_a_task_it_neither_panics_nor_is_stalled_by_the_budget() {
    let runtime = runtime::Builder::new_multi_thread().worker_threads(1).build().unwrap();
    let task = runtime.spawn(async {
        let (sender, mut input) = mpsc::unbounded_channel();
        (0..1000).for_each(|n| sender.send(n).unwrap());
        while coop::has_budget_remaining() {
            coop::consume_budget().await;
        }
        (0..1000).all(|n| current::block_on(input.recv()) == Ok(Some(n)))
    });
    // If the task hangs, dropping the runtime would hide the watchdog's failure.
    let runtime = std::mem::ManuallyDrop::new(runtime);
    assert!(crate::support::block_on(task).unwrap());
    std::mem::ManuallyDrop::into_inner(runtime).shutdown_timeout(Duration::ZERO);
}

#[tokio::test]
async fn a_timeout_frees_a_reader_whose_input_has_stalled() {
    struct Upload(mpsc::UnboundedReceiver<u8>, Gate);
    impl Read for Upload {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.1.pass();
            Ok(current::block_on(self.0.recv())?.map_or(0, |byte| (buffer[0] = byte, 1).1))
        }
    }
    let (pool, reads, (sender, input)) = (fixed(1), Gate::new(), mpsc::unbounded_channel());
    reads.open();
    sender.send(7).unwrap();
    let mut upload = Upload(input, reads.clone());
    // `read_to_end` tries again after `Interrupted`, so a cancel must not turn into that.
    let job = pool.submit(move || upload.read_to_end(&mut Vec::new())).cancel_on_drop();
    reads.wait_for(2);
    assert!(tokio::time::timeout(MOMENT, job).await.is_err());
    terminate(&pool);
    assert!(sender.is_closed());
}
