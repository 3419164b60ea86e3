//! Cancelling all the jobs of a lane, and waiting for them.

use std::sync::Arc;

use super::{Engine, Locked};
use crate::base::time::Time;
use crate::job::{Job, LaneId, Listeners};

impl Engine {
    /// Does for each job of `lane` what dropping its `Run` would, in one transaction.
    pub(crate) fn cancel_lane(self: &Arc<Self>, lane: LaneId) {
        let (now, mut listeners) = (Time::now(), Listeners::default());
        let give_up = |job: &Job| job.flag_abandoned(&mut listeners);
        let ((), effects) = self.transact(|locked| locked.machine.cancel_lane(lane, give_up, now));
        listeners.notify(None);
        self.perform(effects);
    }

    /// Waits for a moment when `lane` has no job in line or in the pool.
    pub(crate) async fn lane_empty(&self, lane: LaneId) {
        let spell = self.read(|machine| machine.busy_spell(lane));
        self.wait_for(|Locked { machine, .. }| {
            machine.busy_spell(lane) != spell || machine.notify_when_lane_is_empty(lane)
        })
        .await;
    }

    /// As `lane_empty`, and then until the jobs that never started have dropped their captures.
    pub(crate) async fn lane_idle(&self, lane: LaneId) {
        self.lane_empty(lane).await;
        self.wait_for(|locked| locked.lane_drops.await_last(lane)).await;
    }
}
