//! Tools shared by every test binary. Nothing here sleeps in place of waiting for a condition.

// Each binary uses its own subset.
#![allow(dead_code, unused_imports, unused_macros)]

mod counts;
mod drops;
mod gate;
mod isolate;
mod journal;
mod logs;
mod pools;
mod wait;

pub use counts::{Counts, checked_stats};
pub(crate) use counts::{assert_counts, wait_for_counts};
pub use drops::{Drops, OnDrop, Tracked};
pub use gate::{Gate, gated};
pub use isolate::isolated;
pub use journal::Journal;
pub use logs::{Event, Logs};
pub use pools::{busy, busy_pool, fixed};
pub use wait::{HOUR, WATCHDOG, block_on, error_kind, terminate, wait_for_eq, wait_until};
