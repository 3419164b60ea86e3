//! Which job is next, once callers give up.

use std::time::Duration;

use super::{Model, Place, Record};
use crate::machine::tests::terms::{LANES, Mode};

const QUEUE_AND_WAITERS: &[Place] = &[Place::Queued, Place::Waiting];

impl Model {
    fn may_reorder(&self) -> bool {
        self.is_adaptive() && self.limits.max > 1 && self.limits.shed_target == Duration::MAX
    }

    /// The oldest and the newest job of the highest priority. Between two places, the time decides,
    /// but a job from a line is as new as its place in the queue.
    fn ends_of(&self, places: &[Place]) -> Option<(Record, Record)> {
        let highest = self.select(|it| places.contains(&it.place)).first()?.job.priority;
        let of_place = |&place| self.select(|it| it.place == place && it.job.priority == highest);
        let lists: Vec<_> = places.iter().map(of_place).collect();
        let oldest = lists.iter().filter_map(|it| it.first()).min_by_key(|it| it.offered_at)?;
        let lasts = lists.iter().filter_map(|it| it.last());
        let newest = match lasts.clone().any(|it| it.comes_from_line()) {
            true => lasts.max_by_key(|it| it.arrival)?,
            false => lasts.max_by_key(|it| it.offered_at)?,
        };
        Some((*oldest, *newest))
    }

    /// For a job that is about to be cancelled.
    pub(super) fn learn_patience(&mut self, record: Record) {
        let is_oldest_in =
            |places: &[Place]| self.ends_of(places).is_some_and(|it| it.0.job.no == record.job.no);
        let waited = self.see(&record).waited;
        let (of_pool, of_line) = (is_oldest_in(QUEUE_AND_WAITERS), record.job.lane);
        let of_line = of_line.filter(|&lane| of_pool || is_oldest_in(&[Place::InLine(lane)]));
        if of_pool && self.may_reorder() {
            self.patience_of_pool = waited;
        }
        if let Some(lane) = of_line.filter(|&it| self.lanes[it].limit > 1 && self.may_reorder()) {
            self.patience_of_lines[lane] = waited;
        }
    }

    /// For a job that has ended after its caller gave up.
    pub(super) fn learn_patience_from_late_start(&mut self, record: Record) {
        let (started_at, now) = (record.started_at.unwrap(), self.now);
        if !self.may_reorder() || started_at.since(record.offered_at) <= now.since(started_at) {
            return;
        }
        if self.ends_of_late_starts.last().is_some_and(|&end| end < record.offered_at) {
            self.ends_of_late_starts.clear();
        }
        self.ends_of_late_starts.push(now);
        if self.ends_of_late_starts.len() < 4 {
            return;
        }
        let was_ahead_in = |places: &[Place]| {
            self.ends_of(places).is_some_and(|it| it.0.job.priority <= record.job.priority)
        };
        let of_pool = was_ahead_in(QUEUE_AND_WAITERS);
        let of_line = record.job.lane.filter(|&lane| was_ahead_in(&[Place::InLine(lane)]));
        let of_line = of_line.filter(|&lane| self.lanes[lane].limit > 1);
        let pool = of_pool.then_some(&mut self.patience_of_pool);
        for patience in pool.into_iter().chain(of_line.map(|it| &mut self.patience_of_lines[it])) {
            if patience.is_zero() {
                *patience = now.since(record.offered_at);
            }
        }
    }

    pub(super) fn forget_needless_patience(&mut self) {
        if !self.may_reorder() || self.ends_of(QUEUE_AND_WAITERS).is_none() {
            self.patience_of_pool = Duration::ZERO;
        }
        for lane in 0..LANES {
            if !self.may_reorder() || self.count(Place::InLine(lane)) == 0 {
                self.patience_of_lines[lane] = Duration::ZERO;
            }
        }
    }

    pub(super) fn next_in(&self, places: &[Place]) -> Option<Record> {
        let (oldest, newest) = self.ends_of(places)?;
        let patience = match oldest.place {
            Place::InLine(_) if oldest.job.weight != newest.job.weight => Duration::ZERO,
            Place::InLine(lane) => self.patience_of_lines[lane],
            _ => self.patience_of_pool,
        };
        Some(if self.see(&oldest).waited >= 2 * patience { oldest } else { newest })
    }

    /// The job that takes a free thread before any room or turn is handed out. A waiter does so only
    /// if the unforced jobs and the permits then stay within the pool's bounds.
    pub(super) fn next_by_patience(&self) -> Option<Record> {
        if self.patience_of_pool.is_zero() || self.usable_threads() == 0 {
            return None;
        }
        let unforced = self.count_if(|it| it.place == Place::Queued && !it.is_forced());
        let places = self.capacity() + (self.spare_threads() + self.addable_threads()) as i128;
        let fits = ((unforced + self.permits) as i128) < places;
        let next = self.next_in(QUEUE_AND_WAITERS);
        next.filter(|it| it.place == Place::Queued || (fits && it.job.mode != Mode::Reserve))
    }

    /// Jobs enter the queue oldest first, since their order is settled as they leave it.
    pub(super) fn next_for_room(&self) -> Option<Record> {
        let reservation = self.next_in(&[Place::Waiting]).filter(|it| it.job.mode == Mode::Reserve);
        reservation.or(self.first(Place::Waiting))
    }

    pub(super) fn put_in_queue(&mut self, record: Record) {
        let is_patient = self.see(&record).waited >= self.patience_of_pool;
        if record.comes_from_line() && is_patient && !self.patience_of_pool.is_zero() {
            self.put_back(record, Place::Queued);
        } else {
            self.put(record, Place::Queued);
        }
    }

    /// As the jobs would leave if the time stood still.
    pub(super) fn queue_in_order(&self) -> Vec<Record> {
        let (mut left, mut order) = (self.line(Place::Queued), Vec::new());
        while let Some(oldest) = left.first() {
            let equals = left.iter().filter(|it| it.job.priority == oldest.job.priority).count();
            let is_owed = self.see(oldest).waited >= 2 * self.patience_of_pool;
            order.push(left.remove(if is_owed { 0 } else { equals - 1 }));
        }
        order
    }
}
