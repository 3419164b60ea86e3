//! The Cargo features. Run `cargo test --all-features --test features`.

#[path = "../support/mod.rs"]
mod support;

#[cfg(feature = "serde")]
mod formats;
#[cfg(feature = "metrics")]
mod incidents;
#[cfg(feature = "serde")]
mod job_info;
#[cfg(feature = "metrics")]
mod metrics;
#[cfg(feature = "serde")]
mod patch;
#[cfg(feature = "metrics")]
mod recorder;
#[cfg(feature = "serde")]
mod serde;
#[cfg(feature = "tower")]
mod tower;
#[cfg(feature = "serde")]
mod values;
