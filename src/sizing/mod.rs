//! Finds the number of threads past which more would not help.
//!
//! The engine takes a [`Sample`] every [`TICK`], and the [`Controller`] answers with a limit. The
//! controller has no clock, threads or randomness, so a simulation can drive it as well as a pool.
//! Only the [`Probe`] talks to the OS. `docs/sizing.md` tells the whole story.
//!
//! | Part | Answers |
//! |---|---|
//! | `laps` | How long do jobs take at this limit, and how much does that vary by chance? |
//! | `search` | Which limit should be tried next, and when? |
//! | `trial` | Is the limit on trial better than the one before it? |
//! | `baseline` | Has the load changed? |
//! | `cpus` | Which limits are not worth trying, since the cores would be full? |
//! | `stalls` | Is every thread stuck while jobs wait? |

mod baseline;
mod controller;
mod cpus;
mod laps;
mod probe;
mod sample;
mod search;
mod stalls;
#[cfg(all(test, not(millpond_loom)))]
mod tests;
mod trial;

use std::time::Duration;

pub(crate) use controller::Controller;
pub(crate) use probe::Probe;
pub(crate) use sample::Sample;

/// The time from one sample to the next.
pub(crate) const TICK: Duration = Duration::from_millis(10);
