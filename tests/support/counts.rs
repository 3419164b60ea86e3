//! Exact assertions on `Stats`.

use millpond::{Stats, ThreadPool};

/// Takes a snapshot, and checks that it accounts for every accepted job.
#[track_caller]
pub fn checked_stats(pool: &ThreadPool) -> Stats {
    let s = pool.stats();
    let ended = s.completed + s.panicked + s.cancelled + s.expired + s.evicted + s.drained;
    assert_eq!(s.accepted, (s.queued + s.active) as u64 + ended, "jobs are unaccounted for: {s:?}");
    assert!(s.threads <= s.largest_threads, "{s:?}");
    s
}

/// The fields of `Stats` that count jobs and room.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub accepted: u64,
    pub rejected: u64,
    pub active: usize,
    pub queued: usize,
    pub waiting: usize,
    pub permits: usize,
    pub completed: u64,
    pub panicked: u64,
    pub cancelled: u64,
    pub expired: u64,
    pub evicted: u64,
    pub drained: u64,
}

impl Counts {
    #[track_caller]
    pub fn of(pool: &ThreadPool) -> Self {
        let stats = checked_stats(pool);
        Self {
            accepted: stats.accepted,
            rejected: stats.rejected,
            active: stats.active,
            queued: stats.queued,
            waiting: stats.waiting,
            permits: stats.permits,
            completed: stats.completed,
            panicked: stats.panicked,
            cancelled: stats.cancelled,
            expired: stats.expired,
            evicted: stats.evicted,
            drained: stats.drained,
        }
    }
}

/// `assert_counts!(pool, accepted: 2, completed: 2)`: the counts are these now, and the rest zero.
macro_rules! assert_counts {
    ($pool:expr $(, $field:ident: $value:expr)* $(,)?) => {{
        use $crate::support::Counts;
        assert_eq!(Counts::of(&$pool), Counts { $($field: $value,)* ..Counts::default() });
    }};
}

/// As `assert_counts!`, for changes that no handle announces.
macro_rules! wait_for_counts {
    ($pool:expr $(, $field:ident: $value:expr)* $(,)?) => {{
        use $crate::support::{Counts, wait_for_eq};
        wait_for_eq(|| Counts::of(&$pool), Counts { $($field: $value,)* ..Counts::default() });
    }};
}

pub(crate) use {assert_counts, wait_for_counts};
