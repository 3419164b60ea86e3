//! Estimates what a pool's workers ask of the CPUs.
//!
//! The clock thread reads for them, since a worker that is stuck in a job cannot. Linux gives each
//! thread's CPU time and its wait for a core. Elsewhere, the process's CPU time has to do.

#[cfg(all(target_os = "linux", not(millpond_loom)))]
mod linux;
#[cfg(any(test, not(target_os = "linux"), millpond_loom))]
mod process;

use std::time::Duration;

#[cfg(all(target_os = "linux", not(millpond_loom)))]
pub(crate) use self::linux::Probe;
#[cfg(any(not(target_os = "linux"), millpond_loom))]
pub(crate) use self::process::Probe;

/// After a gap this long between two reads, what was used in the gap is left out. The pool may not
/// have been adaptive, and then no sample covers that time.
const PAUSE: Duration = Duration::from_secs(1);
