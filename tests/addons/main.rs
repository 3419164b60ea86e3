//! Batches, streams, lanes, state and schedules.

#[path = "../support/mod.rs"]
mod support;

mod common;
mod group_commit;
mod invoke;
mod lane;
mod paused_clock;
mod periodic;
mod produce;
mod races;
mod resources;
mod schedule;
mod schedule_spans;
mod serial;
mod sqlite;
mod stream;
mod traits;
mod worker_local;
