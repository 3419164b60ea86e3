//! Counts, for each lane, the jobs that have ended unstarted and have yet to drop their captures.

use std::collections::BTreeMap;

use crate::job::{Job, LaneId};
use crate::machine::JobRef;

#[derive(Default)]
pub(super) struct LaneDrops(BTreeMap<LaneId, Drops>);

#[derive(Default)]
struct Drops {
    left: usize,
    is_awaited: bool,
}

impl LaneDrops {
    /// For any job that the machine has ended.
    pub(super) fn begin(&mut self, job: &Job) {
        if let Some(lane) = job.lane() {
            self.0.entry(lane.id).or_default().left += 1;
        }
    }

    /// Once such a job of `lane` has resolved. True if it was the last, and somebody waits for that.
    pub(super) fn end(&mut self, lane: LaneId) -> bool {
        let drops = self.0.get_mut(&lane).expect("it was counted");
        drops.left -= 1;
        drops.left == 0 && self.0.remove(&lane).is_some_and(|drops| drops.is_awaited)
    }

    /// Whether `lane` has none left. If it has, `end` will tell of the last.
    pub(super) fn await_last(&mut self, lane: LaneId) -> bool {
        self.0.get_mut(&lane).map(|drops| drops.is_awaited = true).is_none()
    }
}
