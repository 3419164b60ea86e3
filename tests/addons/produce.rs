//! `produce` and its `Emitter`.

use std::io;

use futures::stream::{FusedStream, Stream, StreamExt};
use millpond::ErrorKind::{Cancelled, Panicked, ShutDown, SpawnFailed};
use millpond::{Emitter, JobError, ThreadPool, current};
use tokio_test::{assert_pending, task};

use crate::common::{
    assert_yields, items, kind, one_slot_under_each_policy, until_cancelled, without_threads,
};
use crate::support::{
    Drops, Gate, Journal, assert_counts, block_on, busy_pool, fixed, gated, terminate, wait_for_eq,
};

fn count_to(end: u32) -> impl FnOnce(&Emitter<u32>) -> Result<(), JobError> + Send {
    move |out| (0..end).try_for_each(|n| Ok(out.send(n)?))
}

/// Sends until a send fails, and then reports success. The journal says how each send went.
fn endless(
    pool: &ThreadPool,
    buffer: usize,
    sends: &Journal<bool>,
) -> impl Stream<Item = Result<usize, JobError>> + use<> {
    let sends = sends.clone();
    pool.produce(buffer, move |out| {
        while out.send(sends.entries().len()).is_ok() {
            sends.push(true);
        }
        sends.push(false);
        Ok(())
    })
}

#[test]
fn every_item_arrives_in_order_at_any_buffer_size() {
    let pool = fixed(1);
    for buffer in [0, 1, 2, 499, 500, usize::MAX] {
        let expected: Vec<_> = (0..500).map(Ok).collect();
        assert_eq!(items(pool.produce(buffer, count_to(500))), expected);
        assert_eq!(items(pool.produce(buffer, count_to(0))), []);
    }
    assert_counts!(pool, accepted: 12, completed: 12);
}

#[tokio::test]
async fn a_producer_may_block_though_it_is_in_its_caller_s_runtime() {
    let stream = fixed(1).produce(2, count_to(1000));
    assert_eq!(stream.map(Result::unwrap).collect::<Vec<_>>().await, Vec::from_iter(0..1000));
}

#[test]
fn a_producer_does_nothing_until_it_is_polled() {
    let (pool, drops) = (fixed(1), Drops::new());
    let capture = drops.track();
    let stream = pool.produce(1, move |out| Ok::<_, JobError>(out.send(capture)?));
    assert_counts!(pool);
    drop(stream);
    assert_eq!(drops.count(), 1);
    assert_counts!(pool);
}

#[test]
fn a_producer_waits_for_room_under_each_policy() {
    for pool in one_slot_under_each_policy() {
        let (gate, _job) = gated(&pool);
        let mut stream = task::spawn(pool.produce(1, count_to(2)));
        assert_pending!(stream.poll_next());
        assert_counts!(pool, accepted: 1, active: 1, waiting: 1);
        gate.open();
        assert_eq!(items(stream), [Ok(0), Ok(1)]);
    }
}

#[test]
fn send_blocks_while_the_buffer_is_full_and_fails_when_the_stream_is_dropped() {
    for (buffer, size) in [(0, 1), (1, 1), (5, 5)] {
        let (pool, sends) = (fixed(1), Journal::new());
        let (gate, _job) = gated(&pool);
        let mut stream = task::spawn(endless(&pool, buffer, &sends));
        assert_pending!(stream.poll_next());
        gate.open();
        wait_for_eq(|| sends.entries().len(), size);

        drop(stream);
        block_on(pool.wait_idle());
        assert_eq!(sends.entries(), [vec![true; size], vec![false]].concat());
    }
}

#[test]
fn an_item_arrives_without_waiting_for_the_buffer_to_fill() {
    let gate = Gate::new();
    let pass = gate.job();
    let mut stream = Box::pin(fixed(1).produce(100, move |out| {
        out.send("first")?;
        pass();
        Ok(())
    }));
    assert_eq!(block_on(stream.next()).map(kind), Some(Ok("first")));
    gate.open();
    assert_eq!(items(&mut stream), []);
    assert_eq!(items(&mut stream), []);
}

#[test]
fn an_error_comes_last_even_if_the_buffer_is_full() {
    let (pool, gate) = busy_pool(8);
    let mut stream = task::spawn(pool.produce(2, |out| {
        out.send(1)?;
        out.send(2)?;
        Err(io::Error::other("bad row"))
    }));
    assert_pending!(stream.poll_next());
    gate.open();
    terminate(&pool);
    let all: Vec<_> = block_on(stream.map(|item| item.map_err(|e| e.to_string())).collect());
    assert_eq!(all, [Ok(1), Ok(2), Err("bad row".to_owned())]);
}

#[test]
fn a_panic_comes_last_with_its_payload() {
    let stream = fixed(1).produce(8, |out| -> Result<(), JobError> {
        out.send(1)?;
        std::panic::panic_any(7_u8)
    });
    let [first, last] = block_on(stream.collect::<Vec<_>>()).try_into().unwrap();
    assert_eq!(kind(first), Ok(1));
    let error = last.unwrap_err();
    assert_eq!(error.kind(), Panicked);
    assert_eq!(error.into_panic().downcast_ref(), Some(&7_u8));
}

#[test]
fn a_cancelled_send_comes_last_even_if_the_producer_hides_it() {
    let (pool, sends) = (fixed(1), Journal::new());
    let (gate, _job) = gated(&pool);
    let mut stream = task::spawn(endless(&pool, 2, &sends));
    assert_pending!(stream.poll_next());
    gate.open();
    wait_for_eq(|| sends.entries().len(), 2);

    assert!(pool.shutdown_now().is_empty());
    terminate(&pool);
    assert_eq!(items(stream), [Ok(0), Ok(1), Err(Cancelled)]);
}

#[test]
fn send_sees_cancellation_though_the_buffer_has_room() {
    let stream = fixed(1).produce(8, |out| {
        out.send(1)?;
        current::token().cancel();
        Ok(out.send(2)?)
    });
    assert_eq!(items(stream), [Ok(1), Err(Cancelled)]);
}

#[test]
fn a_cancel_after_the_last_send_is_no_failure() {
    let stream = fixed(1).produce(8, |out| {
        out.send(1)?;
        current::token().cancel();
        Ok(())
    });
    assert_eq!(items(stream), [Ok(1)]);
}

#[test]
fn dropping_the_stream_flags_a_producer_that_is_not_sending() {
    let (pool, started, seen) = (fixed(1), Gate::new(), Journal::new());
    let (job, journal) = (until_cancelled(&started), seen.clone());
    let mut stream = task::spawn(pool.produce(1, move |_: &Emitter<()>| {
        journal.push(job());
        Ok::<_, JobError>(())
    }));
    assert_pending!(stream.poll_next());
    started.wait_for(1);
    drop(stream);
    wait_for_eq(|| seen.entries(), vec![true]);
}

#[test]
fn a_producer_that_has_started_finishes_after_shutdown() {
    let pool = fixed(1);
    let mut stream = Box::pin(pool.produce(1, count_to(4)));
    assert_eq!(block_on(stream.next()).map(kind), Some(Ok(0)));
    pool.shutdown();
    assert_eq!(items(stream), [Ok(1), Ok(2), Ok(3)]);
}

#[test]
fn a_producer_that_cannot_start_does_not_look_empty() {
    let pool = fixed(1);
    pool.shutdown();
    assert_eq!(items(pool.produce(1, count_to(4))), [Err(ShutDown)]);
    assert_eq!(items(without_threads().0.produce(1, count_to(4))), [Err(SpawnFailed)]);
}

#[test]
fn a_stream_is_terminated_only_once_its_error_is_read() {
    let mut stream = fixed(1).produce(8, |out| {
        out.send(format!("{out:?}"))?;
        Err(JobError::from(millpond::Cancelled))
    });
    assert!(!stream.is_terminated());
    assert_eq!(block_on(stream.next()).unwrap().unwrap(), "Emitter { buffer: 8, .. }");
    assert!(!stream.is_terminated());
    assert_eq!(block_on(stream.next()).map(kind), Some(Err(Cancelled)));
    assert!(stream.is_terminated());
}

#[tokio::test]
async fn reading_a_full_buffer_lets_other_tasks_run() {
    let pool = fixed(1);
    assert_yields(&pool, pool.produce(1000, count_to(1000))).await;
}
