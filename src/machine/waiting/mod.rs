//! The places where a job can wait, and their two rules for overload.

mod lanes;
mod ordered_jobs;
mod patience;
mod queue;
mod shedding;
mod timetable;
mod waiters;

pub(super) use self::lanes::Lanes;
pub(super) use self::ordered_jobs::{OrderedJobs, Rank};
pub(super) use self::patience::{LateStarts, Patience};
pub(super) use self::queue::{Queue, QueuePlace};
pub(super) use self::shedding::Shedder;
pub(super) use self::timetable::Timetable;
pub(super) use self::waiters::Waiters;
