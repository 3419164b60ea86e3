//! Tests that measure or change the whole process. Each runs in a child process of its own.

#[path = "../support/mod.rs"]
mod support;

mod exit;
mod giving_up;
mod global;
mod memory;
mod tracing_globals;

#[cfg(target_os = "linux")]
mod linux {
    mod adaptive;
    mod helpers;
    mod idle;
    mod no_threads;
    mod one_cpu;
    mod procfs;
}
