//! Tells a standing backlog from a burst, by how long jobs have waited when they leave the queue.
//!
//! Only jobs of the lowest queued priority are judged, since urgent ones wait little even under
//! overload. A priority that is starved never leaves the queue, so it is left out of "lowest".

use super::Queue;
use crate::base::error::Cause;
use crate::base::limits::Limits;
use crate::base::time::Time;
use crate::machine::job_ref::JobRef;

pub(crate) struct Shedder {
    /// Since when every job that was judged has waited longer than the target.
    late_since: Option<Time>,
    /// Since when every job has gone ahead of the lowest priority, and the least priority of those.
    overtaking: Option<(Time, i32)>,
    /// The priorities below this are starved.
    floor: i32,
}

impl Shedder {
    /// Also the state whenever no job is queued or waits for room.
    pub(crate) const NEW: Self = Self { late_since: None, overtaking: None, floor: i32::MIN };

    /// The reason to drop a job that has just left `queue` for a thread, if there is one.
    pub(crate) fn judge<J: JobRef>(
        &mut self,
        job: &J,
        queue: &Queue<J>,
        limits: &Limits,
        now: Time,
    ) -> Option<Cause> {
        let priority = job.priority();
        if priority < self.floor {
            *self = Self::NEW;
            return None;
        }
        if queue.has_evictable_in(self.floor..priority) {
            let (since, least) = self.overtaking.get_or_insert((now, priority));
            *least = priority.min(*least);
            if now.since(*since) >= limits.shed_interval {
                *self = Self { floor: *least, ..Self::NEW };
            }
            return None;
        }
        self.overtaking = None;
        if !job.request().is_evictable() {
            return None;
        }

        let (waited, target) = (now.since(job.progress().offered_at.load()), limits.shed_target);
        if waited <= target {
            self.late_since = None;
            return None;
        }
        let is_standing = now.since(*self.late_since.get_or_insert(now)) >= limits.shed_interval;
        let sheds = is_standing && waited > target.saturating_mul(2);
        sheds.then_some(Cause::Overloaded { waited, target })
    }
}
