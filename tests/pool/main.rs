//! The pool as its users see it, one module for each behaviour.

#[path = "../support/mod.rs"]
mod support;

mod admission;
mod block_on;
mod blocking_join;
mod builder;
mod call_sites;
mod cancel;
mod context;
mod deadlines;
mod errors;
mod events;
mod extremes;
mod factory;
mod fixtures;
mod graceful;
mod handle;
mod hooks;
mod inspect;
mod interruptible;
mod ownership;
mod panics;
mod patch;
mod pending;
mod permits;
mod priority;
mod promises;
mod propagate;
mod reconfigure;
mod rejection;
mod run;
mod shedding;
mod short_jobs;
mod shutdown;
mod starting;
mod threads;
mod traits;
mod user_code;
mod waiters;
