#![doc = include_str!("README.md")]

mod bounds;
mod controller;
mod cores;
mod gauge;
mod long_jobs;
mod probe;
mod reading;
mod sample;
mod search;
mod stalls;
#[cfg(all(test, not(millpond_loom)))]
mod tests;
mod timeouts;
mod wall_clock;

use std::time::Duration;

pub(crate) use controller::Controller;
pub(crate) use probe::Probe;
pub(crate) use sample::{Ended, Running, Sample};
pub(crate) use timeouts::Timeouts;

/// The time from one sample to the next.
pub(crate) const TICK: Duration = Duration::from_millis(10);
