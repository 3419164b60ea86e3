//! Cancelling all the jobs of a lane, and waiting for them.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;

use super::{Engine, Locked};
use crate::base::time::Time;
use crate::base::unwind;
use crate::job::{Job, LaneId, Listeners, awaited};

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
        self.wait_for_lane(lane, |Locked { machine, .. }| {
            machine.busy_spell(lane) != spell || machine.notify_when_lane_is_empty(lane)
        })
        .await;
    }

    /// As `lane_empty`, and then until the jobs that never started have dropped their captures.
    pub(crate) async fn lane_idle(&self, lane: LaneId) {
        self.lane_empty(lane).await;
        self.wait_for_lane(lane, |locked| locked.lane_drops.await_last(lane)).await;
    }

    /// If `is_reached` is false, it has arranged for a call of `notify_lane`.
    async fn wait_for_lane(&self, lane: LaneId, is_reached: impl Fn(&mut Locked) -> bool) {
        let look = |locked: &mut Locked| {
            let notify = (!is_reached(locked)).then(|| locked.lane_waits.entry(lane).or_default());
            notify.map(|notify| Arc::clone(notify).notified_owned())
        };
        // A job that waits here in `block_on` lends its place to the lane's jobs, one after another.
        let to_join = || self.read(|machine| machine.watch_lane_for_job_to_join(lane).cloned());
        while let Some(notified) = self.read_all(look) {
            let mut notified = pin!(notified);
            poll_fn(|cx| {
                let polled = unwind::poll_shielded(notified.as_mut(), cx);
                if polled.is_pending() {
                    awaited::note_without_handle(to_join, cx.waker());
                }
                polled
            })
            .await;
        }
    }

    pub(super) fn notify_lane(&self, lane: LaneId) {
        let notify = self.locked.lock().lane_waits.remove(&lane);
        notify.iter().for_each(|notify| notify.notify_waiters());
    }
}
