//! Whose turn it is, and when a lane is full.

use super::{Model, Place, Record};
use crate::machine::tests::terms::{Event, LANES, LaneNo, Mode};

impl Model {
    fn weight_of(&self, is_wanted: impl Fn(&Record) -> bool) -> u128 {
        self.jobs.iter().filter(|it| is_wanted(it)).map(|it| it.job.weight as u128).sum()
    }

    fn fits(&self, lane: LaneNo, record: Record) -> bool {
        let in_pool =
            self.weight_of(|it| it.job.lane == Some(lane) && it.place != Place::InLine(lane));
        in_pool == 0 || in_pool + record.job.weight as u128 <= self.lanes[lane].limit as u128
    }

    /// For a new job.
    pub(super) fn must_join_line(&self, lane: LaneNo, record: Record) -> bool {
        let first = self.first(Place::InLine(lane));
        first.is_some_and(|it| it.job.priority >= record.job.priority) || !self.fits(lane, record)
    }

    pub(super) fn is_lane_full(&self, lane: LaneNo, record: Record) -> bool {
        let (capacity, weight) = (self.lanes[lane].capacity as u128, record.job.weight as u128);
        let joins_line = self.must_join_line(lane, record);
        if record.job.mode != Mode::TrySubmit {
            return false;
        }
        if !self.lanes[lane].is_keyed {
            let in_line = self.weight_of(|it| it.place == Place::InLine(lane));
            return joins_line && in_line + weight > capacity;
        }
        let waits = |it: &Record| matches!(it.place, Place::InLine(_) | Place::Queued);
        let is_keyed = |it: &Record| it.job.lane.is_some_and(|lane| self.lanes[lane].is_keyed);
        let of_key = self.weight_of(|it| waits(it) && it.job.lane == Some(lane));
        let of_all =
            self.weight_of(|it| waits(it) && is_keyed(it) && it.job.mode == Mode::TrySubmit);
        let would_wait = joins_line || !(self.grows() || self.has_thread_to_spare());
        would_wait && of_key + weight > capacity.saturating_sub(of_all)
    }

    /// A job that is next in its line, and fits.
    pub(super) fn next_turn(&self) -> Option<Record> {
        (0..LANES)
            .find_map(|lane| self.next_in(&[Place::InLine(lane)]).filter(|it| self.fits(lane, *it)))
    }

    pub(super) fn is_lane_empty(&self, lane: LaneNo) -> bool {
        self.jobs.iter().all(|it| it.job.lane != Some(lane))
    }

    pub(super) fn notice_empty_lanes(&mut self) {
        while let Some(index) = self.awaited_lanes.iter().position(|&it| self.is_lane_empty(it)) {
            self.awaited_lanes.remove(index);
            self.events.push(Event::Notify);
        }
    }
}
