//! Defaults, presets and the settings that `build` refuses.

use std::cell::Cell;
use std::hint::black_box;
use std::sync::LazyLock;
use std::thread;
use std::time::Duration;

use millpond::{Builder, Config, Growth, RejectionPolicy, RunState, Stats, ThreadPool};

use crate::fixtures::{hold, thread_name, value};
use crate::support::{Gate, HOUR, Journal, fixed, terminate};

fn sizes(builder: Builder) -> (usize, usize) {
    let config = builder.build().unwrap().config();
    (config.core_threads, config.max_threads)
}

fn refusal(builder: Builder) -> String {
    builder.build().unwrap_err().to_string()
}

#[test]
fn the_defaults_are_a_thread_for_each_cpu_and_a_bounded_queue() {
    let cpus = thread::available_parallelism().unwrap().get();
    let pool = ThreadPool::builder().build().unwrap();
    let config = pool.config();
    assert_eq!(pool.name(), "millpond");
    assert_eq!((config.core_threads, config.max_threads), (cpus, cpus));
    assert_eq!((config.keep_alive, config.allow_core_timeout), (Duration::from_secs(60), false));
    assert_eq!(config.queue_capacity, Some(1024));
    assert_eq!(config.growth, Growth::QueueFirst);
    assert_eq!(config.rejection, RejectionPolicy::Abort);
    assert_eq!(config, Config::default());
}

#[test]
fn a_new_pool_is_running_and_has_no_threads() {
    let pool = fixed(4);
    assert_eq!(pool.state(), RunState::Running);
    assert_eq!(pool.stats(), Stats::default());
}

#[test]
fn core_and_max_default_to_each_other() {
    assert_eq!(sizes(ThreadPool::builder().core_threads(37)), (37, 37));
    assert_eq!(sizes(ThreadPool::builder().max_threads(37)), (37, 37));
    assert_eq!(sizes(ThreadPool::builder().max_threads(7).core_threads(3)), (3, 7));
    assert_eq!(sizes(ThreadPool::builder().core_threads(0)), (0, 1));
}

#[test]
fn the_presets_are_fixed_and_elastic() {
    assert_eq!(sizes(Builder::fixed(3)), (3, 3));
    assert_eq!(sizes(Builder::elastic(5)), (0, 5));
    assert_eq!(fixed(3).config().growth, Growth::QueueFirst);
    assert_eq!(Builder::elastic(5).build().unwrap().config().growth, Growth::ThreadsFirst);
}

#[test]
fn every_setting_reaches_the_config_and_comes_back_from_it() {
    let mut expected = Config::default();
    expected.core_threads = 3;
    expected.max_threads = 9;
    expected.keep_alive = HOUR;
    expected.allow_core_timeout = true;
    expected.queue_capacity = Some(7);
    expected.growth = Growth::ThreadsFirst;
    expected.rejection = RejectionPolicy::Discard;

    let builder = ThreadPool::builder()
        .core_threads(3)
        .max_threads(9)
        .keep_alive(HOUR)
        .allow_core_timeout(true)
        .queue_capacity(7)
        .growth(Growth::ThreadsFirst)
        .rejection(RejectionPolicy::Discard);
    assert_eq!(builder.build().unwrap().config(), expected);
    assert_eq!(Builder::from(expected.clone()).build().unwrap().config(), expected);
}

#[test]
fn the_last_word_on_the_queue_wins() {
    let capacity = |builder: Builder| builder.build().unwrap().config().queue_capacity;
    assert_eq!(capacity(Builder::fixed(1).queue_capacity(3).unbounded_queue()), None);
    assert_eq!(capacity(Builder::fixed(1).unbounded_queue().queue_capacity(3)), Some(3));
}

#[test]
fn a_pool_needs_a_thread() {
    let expected = "max_threads is 0, and must be at least 1";
    assert_eq!(refusal(ThreadPool::builder().max_threads(0)), expected);
    assert_eq!(refusal(Builder::fixed(0)), expected);
    assert_eq!(refusal(Builder::elastic(0)), expected);
}

#[test]
fn core_may_not_exceed_max() {
    let builder = ThreadPool::builder().core_threads(5).max_threads(4);
    assert_eq!(refusal(builder), "core_threads (5) is above max_threads (4)");
}

#[test]
fn core_timeout_needs_a_keep_alive() {
    let builder = || Builder::fixed(1).keep_alive(Duration::ZERO);
    assert_eq!(
        refusal(builder().allow_core_timeout(true)),
        "allow_core_timeout is true, so keep_alive (0s) must be above zero"
    );
    assert_eq!(builder().build().unwrap().config().keep_alive, Duration::ZERO);
}

#[test]
fn a_name_may_not_hold_a_nul() {
    let builder = Builder::fixed(1).name("d\0b");
    assert_eq!(refusal(builder), r#"the pool's name ("d\0b") has a NUL in it"#);
}

#[test]
fn threads_are_numbered_from_one_after_the_pool() {
    let pool = Builder::fixed(2).name("db").build().unwrap();
    let gate = Gate::new();
    let jobs = [(); 2].map(|()| pool.submit(gate.then(thread_name)));
    gate.wait_for(2);
    gate.open();
    assert_eq!(pool.name(), "db");
    assert_eq!(jobs.map(value), ["db-1", "db-2"]);
}

#[test]
fn a_job_gets_the_stack_that_was_asked_for() {
    const FRAME: usize = 4 << 20;
    let pool = Builder::fixed(1).stack_size(8 * FRAME).build().unwrap();
    assert_eq!(value(pool.submit(deep_frame)), FRAME);

    fn deep_frame() -> usize {
        let mut frame = [0_u8; FRAME];
        black_box(&mut frame).len()
    }
}

#[test]
fn a_stack_size_of_zero_still_leaves_room_to_work() {
    let pool = Builder::fixed(1).stack_size(0).build().unwrap();
    assert_eq!(value(pool.submit(|| black_box(&mut [0_u8; 48 << 10]).len())), 48 << 10);
}

#[test]
fn jobs_run_with_spinning_on_or_off() {
    for spin in [true, false] {
        let pool = Builder::fixed(2).spin(spin).build().unwrap();
        let (gate, _held) = hold(&pool, 2);
        gate.open();
        assert_eq!((0..500).map(|n| value(pool.submit(move || n))).sum::<u32>(), 124_750);
        terminate(&pool);
    }
}

#[test]
fn the_shutdown_hooks_need_not_be_sync() {
    let journal = Journal::new();
    let hook = |text| {
        let (journal, text) = (journal.clone(), Cell::new(text));
        move || journal.push(text.get())
    };
    let builder = Builder::fixed(1).on_shutdown(hook("shutdown")).on_terminated(hook("terminated"));
    terminate(&builder.build().unwrap());
    assert_eq!(journal.entries(), ["shutdown", "terminated"]);
}

#[test]
fn a_pool_can_be_a_static() {
    static POOL: LazyLock<ThreadPool> = LazyLock::new(|| fixed(1));
    assert_eq!(value(POOL.submit(|| POOL.stats().active)), 1);
}

#[test]
fn a_builder_prints_the_sizes_that_it_would_build() {
    let policy = RejectionPolicy::custom(|job, _| Err(job));
    let text = format!("{:?}", Builder::default().max_threads(37).rejection(policy).spin(false));
    for part in ["core_threads: 37", "max_threads: 37", "Custom(CustomPolicy"] {
        assert!(text.contains(part), "{text}");
    }
}
