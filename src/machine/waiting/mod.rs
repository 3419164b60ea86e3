//! The places where a job can wait, and the rule that sheds jobs from the queue.

mod lanes;
mod ordered_jobs;
mod queue;
mod shedding;
mod timetable;
mod waiters;

pub(super) use self::lanes::Lanes;
pub(super) use self::ordered_jobs::{OrderedJobs, Rank};
pub(super) use self::queue::{Queue, QueuePlace};
pub(super) use self::shedding::Shedder;
pub(super) use self::timetable::Timetable;
pub(super) use self::waiters::Waiters;
