//! The bottom layer: plain values and small tools that know nothing of jobs or pools.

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
