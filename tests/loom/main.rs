//! Races in the real engine, each run by loom in every order up to a number of preemptions.
//!
//! ```text
//! RUSTFLAGS="--cfg millpond_loom" cargo test --profile loom --test loom
//! ```
//!
//! A lost wake-up or a stranded job shows as a deadlock, since loom's timed waits never time out.
//! Each model also names every way in which its race can end, so none passes by missing a side.
//! Loom allows five threads in all, and that includes the helper that joins a retired worker.
//!
//! `tests/loom/plant` shows that each model fails when its bug from `bugs/` is put in.

#![cfg(millpond_loom)]

mod cancelling;
mod explore;
mod joins;
mod keeper;
mod lanes;
mod lending;
mod shutdown;
mod sizing;
mod threads;
