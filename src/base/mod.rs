//! The bottom layer: errors, limits, counts and events, and small tools for time and threads.

pub(crate) mod budget;
pub(crate) mod clock;
pub(crate) mod delay;
pub(crate) mod error;
pub(crate) mod helpers;
pub(crate) mod limits;
pub(crate) mod log;
pub(crate) mod parker;
pub(crate) mod spin;
pub(crate) mod state;
pub(crate) mod stats;
pub(crate) mod sync;
pub(crate) mod time;
pub(crate) mod unwind;
