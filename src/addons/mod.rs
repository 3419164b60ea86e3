//! Batches, streams, lanes, schedules and state for jobs. The machine keeps the lines of lanes and
//! the times of schedules, and the rest is built on the pool's own calls.

mod batch;
mod invoke_all;
mod invoke_any;
mod keyed_lanes;
mod lane;
mod lane_calls;
mod periodic;
mod pipe;
mod produce;
mod resources;
mod schedule;
mod serial;
#[cfg(feature = "tower")]
mod service;
mod stream;
mod worker_local;

pub use self::invoke_all::{InvokeAll, InvokeAllTimeout};
pub use self::invoke_any::{InvokeAny, InvokeAnyError, LastFailure};
pub use self::keyed_lanes::KeyedLanes;
pub use self::lane::Lane;
pub use self::periodic::{PeriodicHandle, ScheduleError};
pub use self::produce::{Emitter, Produce};
pub use self::resources::Resources;
pub use self::serial::Serial;
#[cfg(feature = "tower")]
pub use self::service::PoolService;
pub use self::stream::IterStream;
pub use self::worker_local::WorkerLocal;
