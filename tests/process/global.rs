//! `spawn_blocking`, `global` and `build_global`.

use std::panic::Location;
use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use millpond::{Builder, ErrorKind, Growth, global, spawn_blocking};
use tokio::runtime::{self, Runtime};

use crate::support::{
    Gate, Journal, WATCHDOG, block_on, error_kind, isolated, terminate, wait_until,
};

fn one_thread() -> Runtime {
    runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

/// What tokio documents for its function. Each test runs on both, and only the import differs.
macro_rules! as_tokio_documents {
    ($name:ident, $import:path) => {
        mod $name {
            use std::io::{self, Read};
            use std::sync::{Arc, mpsc};
            use std::time::Instant;

            use tokio::io::AsyncWriteExt;
            use tokio_util::io::SyncIoBridge;
            use tokio_util::sync::CancellationToken;
            use $import;

            use super::*;

            #[tokio::test]
            async fn a_job_returns_its_value_from_another_thread_even_on_a_runtime_of_one() {
                let mut text = "mill".to_owned();
                let job = spawn_blocking(move || {
                    text.push_str("pond");
                    (text, thread::current().id())
                });
                let (text, thread) = job.await.unwrap();
                assert_eq!(text, "millpond");
                assert_ne!(thread, thread::current().id());
            }

            #[tokio::test]
            async fn a_job_starts_unpolled_and_runs_on_when_its_handle_is_dropped() {
                let (gate, (sender, receiver)) = (Gate::new(), mpsc::channel());
                let job = spawn_blocking(gate.then(move || sender.send(7)));
                gate.wait_for(1);
                assert!(!job.is_finished());
                drop(job);
                gate.open();
                assert_eq!(receiver.recv_timeout(WATCHDOG), Ok(7));
            }

            #[tokio::test]
            async fn a_job_that_has_resolved_is_finished_and_has_dropped_its_captures() {
                let capture = Arc::new(());
                let held = Arc::clone(&capture);
                let mut job = spawn_blocking(move || _ = &held);
                (&mut job).await.unwrap();
                assert!(job.is_finished());
                assert_eq!(Arc::strong_count(&capture), 1);
            }

            #[tokio::test]
            async fn a_panic_is_an_error_that_has_the_payload_and_converts_to_io() {
                let fails = || std::panic::resume_unwind(Box::new(7_u8));
                let error = spawn_blocking::<_, ()>(fails).await.unwrap_err();
                assert!(error.is_panic() && !error.is_cancelled());
                assert_eq!(error.into_panic().downcast_ref(), Some(&7_u8));
                let error = spawn_blocking::<_, ()>(fails).await.unwrap_err();
                assert_eq!(io::Error::from(error).kind(), io::ErrorKind::Other);
            }

            #[tokio::test]
            async fn a_timeout_loses_neither_the_job_nor_its_value() {
                let gate = Gate::new();
                let mut job = spawn_blocking(gate.then(|| 7));
                assert!(tokio::time::timeout(Duration::from_millis(1), &mut job).await.is_err());
                gate.open();
                assert_eq!(job.await.unwrap(), 7);
            }

            #[tokio::test]
            async fn a_job_can_spawn_and_block_on_its_runtime_and_use_blocking_channels() {
                let (sender, mut receiver) = tokio::sync::mpsc::channel(1);
                let job = spawn_blocking(move || {
                    let runtime = runtime::Handle::current();
                    runtime.block_on(tokio::time::sleep(Duration::from_millis(1)));
                    sender
                        .blocking_send(runtime.block_on(tokio::spawn(async { 1 })).unwrap())
                        .unwrap();
                    sender.blocking_send(runtime.block_on(spawn_blocking(|| 2)).unwrap()).unwrap();
                    sender.blocking_send(tokio::task::block_in_place(|| 3)).unwrap();
                    sender.blocking_send(one_thread().block_on(async { 4 })).unwrap();
                });
                for expected in [Some(1), Some(2), Some(3), Some(4), None] {
                    assert_eq!(receiver.recv().await, expected);
                }
                job.await.unwrap();
            }

            #[tokio::test]
            async fn a_job_reads_async_input_through_a_sync_io_bridge() {
                let (mut writer, reader) = tokio::io::duplex(2);
                let job = spawn_blocking(move || {
                    let mut text = String::new();
                    SyncIoBridge::new(reader).read_to_string(&mut text).map(|_| text)
                });
                writer.write_all(b"perch").await.unwrap();
                drop(writer);
                assert_eq!(job.await.unwrap().unwrap(), "perch");
            }

            #[tokio::test]
            async fn a_job_sees_a_cancellation_token() {
                let (token, gate) = (CancellationToken::new(), Gate::new());
                let child = token.child_token();
                let job = spawn_blocking(gate.then(move || child.is_cancelled()));
                token.cancel();
                gate.open();
                assert!(job.await.unwrap());
            }

            #[tokio::test(start_paused = true)]
            async fn a_paused_clock_waits_for_a_job() {
                let job = spawn_blocking(|| thread::sleep(Duration::from_millis(20)));
                assert!(tokio::time::timeout(Duration::from_secs(1), job).await.is_ok());
            }

            #[test]
            fn threads_are_added_up_to_512_and_then_jobs_queue_without_bound() {
                isolated(|| {
                    one_thread().block_on(async {
                        let gate = Gate::new();
                        let jobs: Vec<_> = (0..3000).map(|_| spawn_blocking(gate.job())).collect();
                        gate.wait_for(512);
                        thread::sleep(Duration::from_millis(20));
                        assert_eq!(gate.arrivals(), 512);
                        gate.open();
                        futures::future::try_join_all(jobs).await.unwrap();
                    });
                });
            }

            #[test]
            fn dropping_the_runtime_waits_for_a_running_job() {
                let (runtime, gate, journal) = (one_thread(), Gate::new(), Journal::new());
                let finish = journal.job("finished");
                let slow = gate.then(move || {
                    thread::sleep(Duration::from_millis(50));
                    finish();
                });
                runtime.block_on(async { drop(spawn_blocking(slow)) });
                gate.wait_for(1);
                gate.open();
                drop(runtime);
                assert_eq!(journal.entries(), ["finished"]);
            }

            #[test]
            fn shutdown_timeout_stops_waiting_and_the_job_runs_on() {
                let (runtime, gate) = (one_thread(), Gate::new());
                let job = {
                    let _entered = runtime.enter();
                    spawn_blocking(gate.then(|| 7))
                };
                gate.wait_for(1);
                let (start, limit) = (Instant::now(), Duration::from_millis(20));
                runtime.shutdown_timeout(limit);
                assert!(start.elapsed() >= limit && !job.is_finished());
                gate.open();
                assert_eq!(block_on(job).unwrap(), 7);
            }
        }
    };
}

as_tokio_documents!(of_tokio, tokio::task::spawn_blocking);
as_tokio_documents!(of_millpond, millpond::spawn_blocking);

#[test]
fn the_global_pool_is_set_up_as_tokios_and_runs_the_jobs_of_spawn_blocking() {
    isolated(|| {
        let config = global().config();
        assert_eq!((config.core_threads, config.max_threads), (0, 512));
        assert_eq!((config.growth, config.queue_capacity), (Growth::ThreadsFirst, None));
        assert_eq!((config.keep_alive, global().name()), (Duration::from_secs(10), "global"));
        assert!(block_on(spawn_blocking(|| global().owns_current_thread())).unwrap());
    });
}

#[test]
fn cancel_stops_a_queued_job_and_a_running_one_still_returns_its_value() {
    isolated(|| {
        Builder::fixed(1).build_global().unwrap();
        let gate = Gate::new();
        let (running, queued) = (spawn_blocking(gate.then(|| 7)), spawn_blocking(|| 8));
        gate.wait_for(1);
        assert_eq!((running.cancel(), queued.token().cancel()), (false, true));
        gate.open();
        assert_eq!(block_on(running).unwrap(), 7);
        assert!(block_on(queued).unwrap_err().is_cancelled());
    });
}

#[test]
fn a_job_is_known_by_the_line_that_called_spawn_blocking() {
    isolated(|| {
        let gate = Gate::new();
        let (_job, here) = (spawn_blocking(gate.job()), Location::caller());
        let there = global().running_jobs()[0].location();
        assert_eq!((there.file(), there.line()), (here.file(), here.line()));
        gate.open();
    });
}

#[test]
fn unlike_tokios_jobs_those_queued_when_the_runtime_is_dropped_run_and_later_ones_too() {
    isolated(|| {
        Builder::fixed(1).build_global().unwrap();
        let (runtime, journal) = (one_thread(), Journal::new());
        let handle = runtime.handle().clone();
        runtime.block_on(async {
            drop(spawn_blocking(|| thread::sleep(Duration::from_millis(50))));
            drop(spawn_blocking(journal.job("queued")));
        });
        drop(runtime);
        assert_eq!(journal.entries(), ["queued"]);
        let _entered = handle.enter();
        assert_eq!(block_on(spawn_blocking(tokio::task::try_id)).unwrap(), None);
    });
}

#[test]
fn a_task_tracker_waits_for_a_job_that_holds_its_token() {
    let (tracker, gate) = (tokio_util::task::TaskTracker::new(), Gate::new());
    let token = tracker.token();
    drop(spawn_blocking(gate.then(move || drop(token))));
    tracker.close();
    assert_eq!(tracker.len(), 1);
    gate.open();
    block_on(tracker.wait());
}

#[tokio::test]
async fn a_cancellation_token_cancels_a_run() {
    let (token, gate) = (tokio_util::sync::CancellationToken::new(), Gate::new());
    let (cancel, arrive) = (token.clone(), gate.job());
    gate.open();
    let run = global().run(move || {
        cancel.cancel();
        wait_until("the job is flagged", millpond::current::is_cancelled);
        arrive();
    });
    assert!(token.run_until_cancelled(run).await.is_none());
    gate.wait_for(1);
}

#[test]
fn build_global_chooses_the_pool_once_and_a_second_call_builds_nothing() {
    isolated(|| {
        let invalid = Builder::fixed(0).build_global().unwrap_err();
        assert!(invalid.to_string().contains("max_threads"), "{invalid}");
        let pool = Builder::fixed(1).name("mine").build_global().unwrap();
        assert!(std::ptr::eq(pool, global()));
        assert_eq!(block_on(spawn_blocking(thread::current)).unwrap().name(), Some("mine-1"));

        let journal = Journal::new();
        let error = Builder::fixed(2).on_shutdown(journal.job(())).build_global().unwrap_err();
        assert!(error.to_string().contains("\"global\" pool"), "{error}");
        assert_eq!((global().name(), journal.entries().len()), ("mine", 0));
    });
}

#[test]
fn build_global_comes_too_late_after_the_first_job() {
    isolated(|| {
        block_on(spawn_blocking(|| ())).unwrap();
        let error = Builder::fixed(1).build_global().unwrap_err();
        assert!(error.to_string().contains("\"global\" pool"), "{error}");
        assert_eq!(global().config().max_threads, 512);
    });
}

#[test]
fn one_of_several_racing_calls_of_build_global_wins() {
    isolated(|| {
        let (start, winners) = (Barrier::new(8), Journal::new());
        thread::scope(|scope| {
            for name in (0..8).map(|n| n.to_string()) {
                scope.spawn(|| {
                    start.wait();
                    if Builder::fixed(1).name(&name).build_global().is_ok() {
                        winners.push(name);
                    }
                });
            }
        });
        assert_eq!(winners.entries(), [global().name()]);
    });
}

#[test]
fn a_global_pool_that_is_shut_down_refuses_jobs_with_an_error() {
    isolated(|| {
        terminate(global());
        assert_eq!(error_kind(spawn_blocking(|| ())), ErrorKind::ShutDown);
    });
}
