//! Tools shared by every test binary. Nothing here sleeps in place of waiting for a condition.

// Each binary uses its own subset.
#![allow(dead_code, unused_imports, unused_macros)]

mod counts;
mod drops;
mod gate;
mod logs;
mod wait;

pub use counts::{Counts, checked_stats};
pub(crate) use counts::{assert_counts, wait_for_counts};
pub use drops::{Drops, OnDrop, Tracked};
pub use gate::{Gate, gated};
pub use logs::{Event, Logs};
pub use wait::{HOUR, WATCHDOG, block_on, error_kind, terminate, wait_for_eq, wait_until};
