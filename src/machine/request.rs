//! What a job asks of the pool, as data. Each submitting call is one of these constants.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Request {
    pub(super) if_full: IfFull,
    pub(super) origin: Origin,
    /// Whether the lane in the job's options applies. It does not once the job is resubmitted.
    pub(super) in_lane: bool,
}

/// What to do if the pool, or the job's lane, has no room.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum IfFull {
    Refuse,
    /// As `Refuse`, unless the policy is `DiscardOldest`.
    Evict,
    Wait,
    /// Enter all the same, and in `Shutdown` too while the pool has work.
    Force,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    Call,
    /// It brings its own room.
    Permit,
    /// It wants only room, and becomes a permit in place of running.
    Reservation,
    /// A one-shot scheduled job.
    Schedule,
    /// One run of a periodic job.
    Series,
}

impl Request {
    pub(crate) const TRY: Self = Self::new(IfFull::Refuse, Origin::Call);
    pub(crate) const POLICY: Self = Self::new(IfFull::Evict, Origin::Call);
    pub(crate) const WAIT: Self = Self::new(IfFull::Wait, Origin::Call);
    pub(crate) const FORCE: Self = Self::new(IfFull::Force, Origin::Call);
    pub(crate) const PERMIT: Self = Self::new(IfFull::Refuse, Origin::Permit);
    pub(crate) const RESERVE: Self = Self::new(IfFull::Wait, Origin::Reservation);
    pub(crate) const SCHEDULE: Self = Self::new(IfFull::Wait, Origin::Schedule);
    pub(crate) const SERIES: Self = Self::new(IfFull::Wait, Origin::Series);

    const fn new(if_full: IfFull, origin: Origin) -> Self {
        Self { if_full, origin, in_lane: false }
    }

    /// The same, by way of the lane in the job's options.
    #[inline]
    pub(crate) const fn in_lane(self) -> Self {
        Self { in_lane: true, ..self }
    }

    #[inline]
    pub(crate) fn is_in_lane(self) -> bool {
        self.in_lane
    }

    /// Whether the job goes to the timetable first.
    #[inline]
    pub(crate) fn is_scheduled(self) -> bool {
        matches!(self.origin, Origin::Schedule | Origin::Series)
    }

    /// Whether the job may go by way of the inbox.
    #[inline]
    pub(crate) fn suits_inbox(self) -> bool {
        self.origin == Origin::Call
    }

    /// Whether the job enters the pool with no regard for its bounds.
    #[inline]
    pub(super) fn ignores_room(self) -> bool {
        self.if_full == IfFull::Force || self.in_lane
    }

    #[inline]
    pub(super) fn needs_room(self) -> bool {
        !self.ignores_room() && self.origin != Origin::Permit
    }

    /// Whether eviction and shedding pass the job by.
    #[inline]
    pub(super) fn is_protected(self) -> bool {
        self.ignores_room() || self.is_scheduled()
    }

    /// Whether the job counts as a clone of the pool for as long as it waits for room.
    #[inline]
    pub(crate) fn keeps_pool_open(self) -> bool {
        self.if_full == IfFull::Wait && !self.is_scheduled() && !self.in_lane
    }
}
