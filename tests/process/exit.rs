//! A process that exits as soon as its runtime is dropped has lost no job.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::process::{self, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use std::{env, future, mem, thread};

use futures::{FutureExt, StreamExt};
use millpond::{Builder, JobError, Resources, ThreadPool, WorkerLocal};
use tokio::runtime::{self, Runtime};
use tokio::task;

use crate::support::{HOUR, OnDrop, WATCHDOG, fixed};

/// Each kind of runtime, and what may make its wait hard.
const KINDS: [&str; 6] =
    ["current", "multi", "one worker", "paused", "current, full", "multi, full"];

pub fn runtime(kind: &str) -> Runtime {
    let mut builder = match kind {
        "current" | "current, full" | "paused" => runtime::Builder::new_current_thread(),
        _ => runtime::Builder::new_multi_thread(),
    };
    builder.worker_threads(if kind == "one worker" { 1 } else { 2 }).max_blocking_threads(1);
    let runtime = builder.enable_time().start_paused(kind == "paused").build().unwrap();
    if kind.ends_with("full") {
        let (begin, begun) = mpsc::channel();
        runtime.spawn_blocking(move || (begin.send(()), thread::sleep(SLOW)));
        begun.recv().unwrap();
    }
    runtime
}

/// Far longer than a process takes to exit, so a write that is not waited for is lost.
const SLOW: Duration = Duration::from_millis(30);

#[derive(Clone, Copy)]
struct Output(&'static Path);

impl Output {
    fn open(self) -> File {
        File::options().append(true).open(self.0).unwrap()
    }

    fn write(self, text: &'static str) -> impl Fn() + Send + Sync + use<> {
        move || {
            thread::sleep(SLOW);
            self.open().write_all(text.as_bytes()).unwrap();
        }
    }

    fn write_on_drop(self, text: &'static str) -> OnDrop {
        OnDrop::new(self.write(text))
    }
}

/// Runs `main` in a child process for each kind of runtime, and checks what that leaves in a file.
#[track_caller]
fn assert_process_writes(expected: &str, main: impl Fn(Runtime, Output)) {
    if let Ok(kind) = env::var("MILLPOND_TEST_RUNTIME") {
        let output = Output(Path::new(env::var("MILLPOND_TEST_OUTPUT").unwrap().leak()));
        thread::spawn(|| {
            thread::sleep(WATCHDOG);
            process::exit(2)
        });
        let ended = panic::catch_unwind(AssertUnwindSafe(|| main(runtime(&kind), output)));
        process::exit(ended.is_err().into());
    }
    let test = thread::current().name().unwrap().to_owned();
    let children = KINDS.map(|kind| {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut child = Command::new(env::current_exe().unwrap());
        child.args([&test, "--exact", "--nocapture"]).stdout(Stdio::null());
        child.env("MILLPOND_TEST_RUNTIME", kind).env("MILLPOND_TEST_OUTPUT", file.path());
        (kind, child.spawn().unwrap(), file)
    });
    for (kind, mut child, file) in children {
        let code = child.wait().unwrap().code();
        assert_eq!((code, &*fs::read_to_string(file).unwrap()), (Some(0), expected), "{kind}");
    }
}

/// Moves `value` into a task that lasts until its runtime drops it.
async fn leave_in_task(value: impl Send + 'static) {
    let (begin, begun) = tokio::sync::oneshot::channel();
    tokio::spawn(async move {
        let _value = (value, begin.send(()));
        future::pending::<()>().await;
    });
    begun.await.unwrap();
}

/// A pool that is never dropped, as one in a `static`.
fn lasting(builder: Builder) -> &'static ThreadPool {
    Box::leak(Box::new(builder.build().unwrap()))
}

#[test]
fn accepted_writes_are_made_when_main_returns() {
    assert_process_writes("1234", |runtime, output| {
        runtime.block_on(async {
            let pool = fixed(1);
            ["1", "2", "3", "4"].iter().for_each(|text| pool.execute(output.write(text)).unwrap());
        });
    });
}

#[test]
fn accepted_writes_are_made_when_main_panics() {
    assert_process_writes("12", |runtime, output| {
        let main = AssertUnwindSafe(move || {
            runtime.block_on(async {
                let lane = lasting(Builder::fixed(2).hold_paused_clock(false)).lane(1, 8);
                ["1", "2"].iter().for_each(|text| drop(lane.submit(output.write(text))));
                panic::resume_unwind(Box::new("boom"));
            })
        });
        panic::catch_unwind(main).unwrap_err();
    });
}

#[test]
fn jobs_that_jobs_submit_to_other_pools_are_waited_for() {
    assert_process_writes("123", |runtime, output| {
        let (first, second) = (lasting(Builder::fixed(1)), lasting(Builder::adaptive(4)));
        let third = move || (output.write("2")(), first.execute(output.write("3")));
        let job = move || (output.write("1")(), drop(second.submit(third)));
        runtime.block_on(async { drop(first.submit(job)) });
    });
}

#[test]
fn jobs_that_the_destructors_of_tasks_submit_are_waited_for() {
    assert_process_writes("11", |runtime, output| {
        let pool = lasting(Builder::fixed(1));
        let late = || OnDrop::new(move || pool.execute(output.write("1")).unwrap());
        runtime.block_on(async { (leave_in_task(late()).await, leave_in_task(late()).await) });
    });
}

#[test]
fn a_serials_buffer_is_flushed_whether_it_goes_with_main_or_with_a_task() {
    assert_process_writes("11", |runtime, output| {
        runtime.block_on(async {
            let pool = lasting(Builder::fixed(1));
            let state = || (OnDrop::new(|| thread::sleep(SLOW)), BufWriter::new(output.open()));
            let [in_main, in_task] = [(); 2].map(|()| pool.serial(state(), 1));
            for serial in [&in_main, &in_task] {
                serial.run(|(_, file)| file.write_all(b"1")).await.unwrap().unwrap();
            }
            leave_in_task(in_task).await;
        });
    });
}

/// Has `leave` let go of `Resources` with one open value, in a pool that outlives the runtime.
fn assert_value_is_closed(leave: impl AsyncFn(&ThreadPool, Resources<OnDrop>) + Copy + Sync) {
    assert_process_writes("1", move |runtime, output| {
        runtime.block_on(async {
            let pool = lasting(Builder::fixed(1));
            let open = move || Ok::<_, JobError>(output.write_on_drop("1"));
            let resources = pool.resources(1, 1, open, |_| true);
            resources.run(|_| ()).await.unwrap();
            leave(pool, resources).await;
        });
    });
}

#[test]
fn resources_that_go_with_main_are_closed() {
    assert_value_is_closed(async |_, resources| drop(resources));
}

#[test]
fn resources_that_go_with_a_task_are_closed() {
    assert_value_is_closed(async |_, resources| leave_in_task(resources).await);
}

#[test]
fn resources_that_go_with_their_last_job_are_closed() {
    assert_value_is_closed(async |_, resources| drop(resources.submit(|_| thread::sleep(SLOW))));
}

#[test]
fn resources_that_outlive_a_shutdown_are_closed() {
    assert_value_is_closed(async |pool, resources| {
        mem::forget(resources);
        pool.shutdown();
    });
}

#[test]
fn worker_locals_are_flushed_whether_their_pool_goes_with_main_a_task_or_a_job() {
    assert_process_writes("111", |runtime, output| {
        runtime.block_on(async {
            let local = WorkerLocal::new(move || output.write_on_drop("1"));
            let [in_main, in_task, in_job] = [(); 3].map(|()| fixed(1));
            for (pool, local) in [&in_main, &in_task, &in_job].map(|it| (it, local.clone())) {
                pool.run(move || local.with(|_| ())).await.unwrap();
            }
            leave_in_task(in_task).await;
            in_job.clone().execute(move || (thread::sleep(SLOW), drop(in_job)).1).unwrap();
        });
    });
}

#[test]
fn the_closure_of_a_run_that_goes_with_its_task_is_dropped() {
    assert_process_writes("1", |runtime, output| {
        let pool = lasting(Builder::fixed(1));
        // From outside the runtime, which therefore does not wait for it.
        pool.execute(|| thread::sleep(HOUR)).unwrap();
        let mut run = pool.run(output.write_on_drop("1").job());
        runtime.block_on(async {
            assert!((&mut run).now_or_never().is_none());
            leave_in_task(run).await;
        });
    });
}

#[test]
fn a_producer_that_is_cancelled_with_its_task_gets_to_clean_up() {
    assert_process_writes("1", |runtime, output| {
        runtime.block_on(async {
            let mut items = lasting(Builder::fixed(1)).produce(1, move |out| {
                let _transaction = output.write_on_drop("1");
                (0..).try_for_each(|n| out.send(n).map_err(JobError::from))
            });
            items.next().await.unwrap().unwrap();
            leave_in_task(items).await;
        });
    });
}

#[test]
fn a_wait_for_termination_that_goes_with_its_task_releases_nothing() {
    assert_process_writes("12", |runtime, output| {
        runtime.block_on(async {
            let pool = fixed(1);
            ["1", "2"].iter().for_each(|text| pool.execute(output.write(text)).unwrap());
            pool.shutdown();
            tokio::spawn(pool.await_termination());
            task::yield_now().await;
        });
    });
}

#[test]
fn a_shutdown_timeout_that_is_long_enough_waits() {
    assert_process_writes("12", |runtime, output| {
        let pool = lasting(Builder::fixed(1));
        let write = |text: &&'static str| pool.execute(output.write(text)).unwrap();
        runtime.block_on(async { ["1", "2"].iter().for_each(write) });
        runtime.shutdown_timeout(HOUR);
    });
}

#[test]
fn a_job_that_goes_on_long_after_it_was_submitted_is_waited_for() {
    assert_process_writes("1", |runtime, output| {
        let (pool, (open, gate)) = (lasting(Builder::fixed(1)), mpsc::channel::<()>());
        runtime.block_on(async {
            pool.execute(move || (gate.recv().unwrap_err(), output.write("1")()).1).unwrap();
            // tokio has one blocking thread, which these must get all the same.
            for _ in 0..5 {
                task::spawn_blocking(|| thread::sleep(SLOW)).await.unwrap();
            }
        });
        drop(open);
    });
}

#[test]
fn the_closure_of_a_schedule_that_goes_with_main_is_dropped() {
    assert_process_writes("1", |runtime, output| {
        let job = output.write_on_drop("1").job();
        runtime.block_on(async {
            drop(lasting(Builder::fixed(1)).schedule(HOUR, job).cancel_on_drop())
        });
    });
}

#[test]
fn a_job_may_await_tokios_only_blocking_thread_as_main_returns() {
    assert_process_writes("1", |runtime, output| {
        let (spawn, spawned) = mpsc::channel();
        let job = move || {
            let task = task::spawn_blocking(|| ());
            spawn.send(()).unwrap();
            // It is run or discarded, and either ends the wait.
            _ = futures::executor::block_on(task);
            output.write("1")();
        };
        runtime.block_on(async {
            let pool = lasting(Builder::fixed(1));
            pool.execute(|| ()).unwrap();
            pool.execute(job).unwrap();
        });
        spawned.recv().unwrap();
    });
}

#[test]
fn a_job_that_a_blocking_task_submits_after_main_has_returned_is_waited_for() {
    assert_process_writes("1", |runtime, output| {
        let (pool, (begin, begun)) = (lasting(Builder::fixed(1)), mpsc::channel());
        runtime.spawn_blocking(move || {
            begin.send(()).unwrap();
            while task::spawn_blocking(|| ()).now_or_never().is_none_or(|it| it.is_ok()) {
                thread::yield_now();
            }
            pool.execute(output.write("1")).unwrap();
        });
        begun.recv().unwrap();
    });
}
