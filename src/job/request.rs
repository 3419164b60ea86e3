//! What a job asks of the pool, as data. Each submitting call is one of these constants.

/// A set of independent wishes. With none, a pool or lane that has no room refuses the job.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Request(u8);

const FOLLOWS_POLICY: u8 = 1;
const WAITS: u8 = 1 << 1;
const FORCED: u8 = 1 << 2;
const HAS_PERMIT: u8 = 1 << 3;
const RESERVATION: u8 = 1 << 4;
const ONE_SHOT: u8 = 1 << 5;
const PERIODIC: u8 = 1 << 6;
const IN_LANE: u8 = 1 << 7;

impl Request {
    pub(crate) const TRY: Self = Self(0);
    pub(crate) const POLICY: Self = Self(FOLLOWS_POLICY);
    pub(crate) const WAIT: Self = Self(WAITS);
    pub(crate) const FORCE: Self = Self(FORCED);
    pub(crate) const PERMIT: Self = Self(HAS_PERMIT);
    pub(crate) const RESERVE: Self = Self(WAITS | RESERVATION);
    pub(crate) const SCHEDULE: Self = Self(WAITS | ONE_SHOT);
    pub(crate) const SERIES: Self = Self(WAITS | PERIODIC);

    /// The same, by way of the lane in the job's options.
    #[inline]
    pub(crate) const fn in_lane(self) -> Self {
        Self(self.0 | IN_LANE)
    }

    #[inline]
    fn has_any(self, wishes: u8) -> bool {
        self.0 & wishes != 0
    }

    /// Whether the lane in the job's options applies. It does not once the job is resubmitted.
    #[inline]
    pub(crate) fn is_in_lane(self) -> bool {
        self.has_any(IN_LANE)
    }

    /// Whether the rejection policy applies, so that `DiscardOldest` may evict another job for it.
    #[inline]
    pub(crate) fn follows_policy(self) -> bool {
        self.has_any(FOLLOWS_POLICY)
    }

    #[inline]
    pub(crate) fn waits_for_room(self) -> bool {
        self.has_any(WAITS)
    }

    /// Whether the job enters a pool that is full, or that is in `Shutdown` and still has work.
    #[inline]
    pub(crate) fn is_forced(self) -> bool {
        self.has_any(FORCED)
    }

    #[inline]
    pub(crate) fn is_refused_if_full(self) -> bool {
        !self.has_any(WAITS | FORCED)
    }

    #[inline]
    pub(crate) fn has_permit(self) -> bool {
        self.has_any(HAS_PERMIT)
    }

    /// Whether the job wants only room, and becomes a permit in place of running.
    #[inline]
    pub(crate) fn is_reservation(self) -> bool {
        self.has_any(RESERVATION)
    }

    /// Whether the job goes to the timetable first. It is then one-shot or periodic.
    #[inline]
    pub(crate) fn is_scheduled(self) -> bool {
        self.has_any(ONE_SHOT | PERIODIC)
    }

    #[inline]
    pub(crate) fn is_one_shot(self) -> bool {
        self.has_any(ONE_SHOT)
    }

    #[inline]
    pub(crate) fn is_periodic(self) -> bool {
        self.has_any(PERIODIC)
    }

    /// Schedules, permits and the jobs of lanes must reach the machine at once.
    #[inline]
    pub(crate) fn may_use_inbox(self) -> bool {
        !self.has_any(HAS_PERMIT | RESERVATION | ONE_SHOT | PERIODIC | IN_LANE)
    }

    /// Whether the job enters the pool with no regard for its bounds.
    #[inline]
    pub(crate) fn ignores_room(self) -> bool {
        self.has_any(FORCED | IN_LANE)
    }

    #[inline]
    pub(crate) fn needs_room(self) -> bool {
        !self.ignores_room() && !self.has_permit()
    }

    /// Whether the job may be evicted or shed from the queue.
    #[inline]
    pub(crate) fn is_evictable(self) -> bool {
        !self.ignores_room() && !self.is_scheduled()
    }

    /// Whether the job counts as a clone of the pool for as long as it waits for room.
    #[inline]
    pub(crate) fn keeps_pool_open(self) -> bool {
        self.waits_for_room() && !self.is_scheduled() && !self.is_in_lane()
    }
}
