//! `stream`, and `buffered` over `run`.

use std::io::{self, BufRead, BufReader, Write};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::task::{Context, Wake, Waker};
use std::{iter, thread};

use futures::stream::{self, FusedStream, StreamExt};
use millpond::ErrorKind::{Cancelled, Panicked, ShutDown, SpawnFailed};
use tokio_test::{assert_pending, assert_ready, task};

use crate::common::{
    assert_yields, items, kind, one_slot, one_slot_under_each_policy, until_cancelled,
    without_threads,
};
use crate::support::{
    Drops, Gate, assert_counts, block_on, fixed, gated, terminate, wait_for_eq, wait_until,
};

/// An endless source, and how many items have been taken from it.
fn metered() -> (impl Iterator<Item = usize> + Send, Arc<AtomicUsize>) {
    let taken = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&taken);
    (iter::repeat_with(move || counter.fetch_add(1, SeqCst)), taken)
}

#[test]
fn every_item_arrives_in_order_at_any_batch_size() {
    let pool = fixed(2);
    for batch in [0, 1, 2, 5, 9, 10, 11, usize::MAX] {
        assert_eq!(items(pool.stream(0..10, batch)), (0..10).map(Ok).collect::<Vec<_>>());
        assert_eq!(items(pool.stream(0..0, batch)), []);
    }
}

#[test]
fn the_iterator_runs_on_the_pool() {
    let pool = fixed(1);
    let owner = pool.clone();
    let source = iter::once_with(move || owner.owns_current_thread());
    assert_eq!(items(pool.stream(source, 1)), [Ok(true)]);
}

#[test]
fn a_stream_does_nothing_until_it_is_polled() {
    let (pool, (source, taken)) = (fixed(1), metered());
    let _stream = pool.stream(source, 4);
    assert_counts!(pool);
    assert_eq!(taken.load(SeqCst), 0);
}

#[test]
fn an_endless_source_is_read_a_batch_at_a_time_with_no_thread_held_between() {
    for (batch, size) in [(0, 1), (1, 1), (8, 8)] {
        let (pool, (source, taken)) = (one_slot(), metered());
        let mut stream = Box::pin(pool.stream(source, batch));
        for n in 0..40 {
            assert_eq!(block_on(stream.next()).unwrap().unwrap(), n);
            block_on(pool.wait_idle());
            assert_eq!(taken.load(SeqCst), (n / size + 1) * size);
        }
    }
}

#[test]
fn the_first_none_ends_the_stream_for_good() {
    let mut script = [Some(1), None, Some(2)].into_iter();
    let mut stream = Box::pin(fixed(1).stream(iter::from_fn(move || script.next()?), 5));
    assert_eq!(items(&mut stream), [Ok(1)]);
    assert_eq!(items(&mut stream), []);
}

#[test]
fn a_stream_waits_for_room_under_each_policy() {
    for pool in one_slot_under_each_policy() {
        let (gate, _job) = gated(&pool);
        let mut stream = task::spawn(pool.stream(1..3, 1));
        assert_pending!(stream.poll_next());
        assert_counts!(pool, accepted: 1, active: 1, waiting: 1);
        gate.open();
        assert_eq!(items(stream), [Ok(1), Ok(2)]);
    }
}

#[test]
fn a_panic_comes_last_after_every_item_before_it() {
    for batch in [1, 2, 3, 100] {
        let source = [4, 3, 2, 0, 1].into_iter().map(|n| 12 / n);
        assert_eq!(items(fixed(1).stream(source, batch)), [Ok(3), Ok(4), Ok(6), Err(Panicked)]);
    }
}

#[test]
fn shutdown_between_batches_does_not_look_like_the_end() {
    let pool = fixed(1);
    let mut stream = Box::pin(pool.stream(0..10, 2));
    assert_eq!(block_on(stream.next()).map(kind), Some(Ok(0)));
    terminate(&pool);
    assert_eq!(items(stream), [Ok(1), Err(ShutDown)]);
}

#[test]
fn shutdown_now_inside_a_batch_stops_it_and_does_not_look_like_the_end() {
    let (pool, started) = (fixed(1), Gate::new());
    let source = iter::once_with(until_cancelled(&started)).chain(iter::repeat(false));
    let mut stream = task::spawn(pool.stream(source, 1000));
    assert_pending!(stream.poll_next());
    started.wait_for(1);
    assert!(pool.shutdown_now().is_empty());
    assert!(matches!(items(stream)[..], [Ok(true), Err(Cancelled | ShutDown)]));
}

#[test]
fn a_failed_spawn_does_not_look_like_the_end() {
    assert_eq!(items(without_threads().0.stream(0..10, 2)), [Err(SpawnFailed)]);
}

#[test]
fn dropping_a_stream_stops_its_batch_at_the_next_item() {
    let (pool, gate, drops, (source, taken)) = (fixed(1), Gate::new(), Drops::new(), metered());
    let (pass, capture) = (gate.job(), drops.track());
    let source = source.inspect(move |_| _ = (&capture, pass()));
    let mut stream = task::spawn(pool.stream(source, 1000));
    assert_pending!(stream.poll_next());
    gate.wait_for(1);

    drop(stream);
    gate.open();
    wait_for_eq(|| drops.count(), 1);
    assert_eq!(taken.load(SeqCst), 1);
}

#[test]
fn buffered_over_run_maps_a_stream_on_a_pool_with_one_slot() {
    let pool = one_slot();
    let squares =
        pool.stream(0..100, 7).map(|n| pool.run(|| n.unwrap_or(0_u32).pow(2))).buffered(4);
    assert_eq!(items(squares), (0..100).map(|n| Ok(n * n)).collect::<Vec<_>>());
}

#[test]
fn buffered_over_run_holds_no_more_than_its_window() {
    let (pool, gate) = (fixed(1), Gate::new());
    let mut jobs = task::spawn(stream::repeat_with(|| pool.run(gate.job())).buffered(4));
    assert_pending!(jobs.poll_next());
    assert_counts!(pool, accepted: 4, active: 1, queued: 3);
    gate.open();
}

#[test]
fn a_stream_is_not_terminated_while_anything_is_left_to_read() {
    for batch in [1, 2, 8] {
        let mut stream = fixed(1).stream(0..3, batch);
        for n in 0..3 {
            assert!(!stream.is_terminated());
            assert_eq!(block_on(stream.next()).map(kind), Some(Ok(n)));
        }
        assert!(block_on(stream.next()).is_none());
        assert!(stream.is_terminated());
    }
}

#[test]
fn a_waiting_reader_is_woken_for_each_item_while_one_job_goes_on() {
    let (pool, (sender, source)) = (fixed(1), mpsc::channel());
    let mut stream = task::spawn(pool.stream(source, 256));
    for n in 0..20 {
        assert_pending!(stream.poll_next());
        sender.send(n).unwrap();
        wait_until("the reader is woken", || stream.is_woken());
        assert_eq!(assert_ready!(stream.poll_next()).map(kind), Some(Ok(n)));
    }
    assert_counts!(pool, accepted: 1, active: 1);
    drop(sender);
    assert_eq!(items(stream), []);
}

#[test]
fn an_item_that_follows_a_burst_still_reaches_a_waiting_reader() {
    let (pool, (sender, source), taken) = (fixed(1), mpsc::channel(), Gate::new());
    taken.open();
    // It arrives before each pull, so by then the item before has been handed over.
    let arrive = taken.job();
    let mut stream = pool.stream(iter::from_fn(move || (arrive(), source.recv().ok()).1), 256);
    assert_pending!(task::spawn(stream.next()).poll());
    for round in 0..10 {
        (0..3).for_each(|n| sender.send(n).unwrap());
        taken.wait_for(4 * round + 4);
        assert_eq!(items(stream.by_ref().take(3)), [Ok(0), Ok(1), Ok(2)]);

        let mut next = task::spawn(stream.next());
        assert_pending!(next.poll());
        sender.send(3).unwrap();
        wait_until("the item arrives", || next.is_woken() && next.poll().is_ready());
    }
    assert_counts!(pool, accepted: 1, active: 1);
}

#[test]
fn lines_that_are_ready_in_a_pipe_arrive_while_it_stays_open() {
    let (reader, mut writer) = io::pipe().unwrap();
    writer.write_all(b"one\ntwo\nthree\nfo").unwrap();
    let lines = BufReader::new(reader).lines().map(Result::unwrap);
    let mut lines = fixed(1).stream(lines, 256);
    assert_eq!(items(lines.by_ref().take(3)), ["one", "two", "three"].map(|it| Ok(it.to_owned())));
    writer.write_all(b"ur").unwrap();
    drop(writer);
    assert_eq!(items(lines), [Ok("four".to_owned())]);
}

#[test]
fn an_item_wakes_the_task_that_polled_last() {
    let (sender, source) = mpsc::channel();
    let mut stream = fixed(1).stream(source, 256);
    assert_pending!(task::spawn(stream.next()).poll());
    let mut last = task::spawn(stream.next());
    assert_pending!(last.poll());
    sender.send(()).unwrap();
    wait_until("the last task is woken", || last.is_woken());
}

#[test]
fn a_waker_that_panics_costs_no_item() {
    struct Panics;
    impl Wake for Panics {
        fn wake(self: Arc<Self>) {
            panic!("boom");
        }
    }
    let (pool, (sender, source)) = (fixed(1), mpsc::channel());
    let (mut stream, waker) = (pool.stream(source, 256), Waker::from(Arc::new(Panics)));
    assert_pending!(stream.poll_next_unpin(&mut Context::from_waker(&waker)));
    (0..3).for_each(|n| sender.send(n).unwrap());
    drop(sender);
    block_on(pool.wait_idle());
    assert_eq!(items(stream), [Ok(0), Ok(1), Ok(2)]);
}

#[test]
fn a_reader_that_races_its_job_gets_every_item_in_order() {
    let source = (0..20_000).inspect(|n| {
        if n % 500 == 0 {
            thread::yield_now();
        }
    });
    assert!(items(fixed(2).stream(source, 3000)).into_iter().eq((0..20_000).map(Ok)));
}

#[test]
fn every_batch_has_the_stream_s_call_site() {
    let pool = fixed(1);
    let owner = pool.clone();
    let lines = iter::repeat_with(move || owner.running_jobs()[0].location().line());
    let (stream, line) = (pool.stream(lines.take(3), 1), line!());
    assert_eq!(items(stream), [Ok(line); 3]);
}

#[tokio::test]
async fn reading_a_large_batch_lets_other_tasks_run() {
    let pool = fixed(1);
    assert_yields(&pool, pool.stream(0..1000, usize::MAX)).await;
}

#[test]
fn each_batch_carries_the_context_of_the_poll_that_asked_for_it() {
    tokio::task_local!(static TENANT: u32);
    let around = |tenant, job: &mut dyn FnMut()| TENANT.sync_scope(tenant, job);
    let pool = millpond::Builder::fixed(1).propagate(|| TENANT.get(), around).build().unwrap();
    let mut tenants = pool.stream(iter::repeat_with(|| TENANT.get()), 1);
    let seen =
        [7, 8].map(|tenant| block_on(TENANT.scope(tenant, tenants.next())).unwrap().unwrap());
    assert_eq!(seen, [7, 8]);
}
