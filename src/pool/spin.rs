//! Decides whether a handle's first poll waits a moment for its job, to save its task a wake-up.

use std::cell::Cell;
use std::task::Waker;

use crate::base::spin::{HANDLE_SPIN, spin_for};
use crate::base::sync::per_thread;
use crate::job::{Custody, Header};

/// A thread whose spins keep missing skips some: none for the first eight misses in a row, and then
/// one more between tries for each further miss.
const FORGIVEN: u8 = 8;
const MAX_MISSES: u8 = 72;

per_thread! {
    static HISTORY: Cell<SpinHistory> = Cell::new(SpinHistory::NEW);
}

/// True if the job has resolved, or does so within a spin that is worth trying.
#[inline]
pub(super) fn resolves_shortly(job: &Header, waker: &Waker) -> bool {
    job.is_resolved()
        || HISTORY.with(|cell| {
            let mut history = cell.get();
            if history.allows_spin(waker.data().addr(), job.progress.handle_spins.load()) {
                spin_for(HANDLE_SPIN, || job.is_resolved());
                // If the job has not even started, its worker is asleep or needs this very core.
                history.note_spin(job.custody.get() == Custody::Claimed);
            }
            cell.set(history);
            job.is_resolved()
        })
}

/// How waiting has lately gone on one thread.
#[derive(Clone, Copy)]
struct SpinHistory {
    last_task: usize,
    misses: u8,
    spins_to_skip: u8,
}

impl SpinHistory {
    const NEW: Self = Self { last_task: 0, misses: 0, spins_to_skip: 0 };

    fn allows_spin(&mut self, task: usize, is_quick: bool) -> bool {
        // Where futures take turns, the thread has better things to do than spin for one of them.
        let is_alone = std::mem::replace(&mut self.last_task, task) == task;
        if !(is_alone && is_quick) {
            return false;
        }
        let is_penalised = self.spins_to_skip > 0;
        self.spins_to_skip -= u8::from(is_penalised);
        !is_penalised
    }

    fn note_spin(&mut self, paid_off: bool) {
        self.misses = if paid_off { 0 } else { MAX_MISSES.min(self.misses + 1) };
        self.spins_to_skip = self.misses.saturating_sub(FORGIVEN);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many chances are passed up before the next spin, which then goes as given.
    fn passed_up(history: &mut SpinHistory, paid_off: bool) -> usize {
        let count = (0..1000).take_while(|_| !history.allows_spin(0, true)).count();
        history.note_spin(paid_off);
        count
    }

    #[test]
    fn only_a_lone_waiter_spins_and_only_for_a_quick_job() {
        let mut history = SpinHistory::NEW;
        let waits = [(1, true), (1, true), (1, false), (2, true), (1, true), (1, true)];
        let spins = waits.map(|(task, is_quick)| history.allows_spin(task, is_quick));
        assert_eq!(spins, [false, true, false, false, false, true]);
    }

    #[test]
    fn spins_in_vain_get_rarer_up_to_a_limit_and_one_success_undoes_that() {
        let mut history = SpinHistory::NEW;
        let counts: Vec<_> = (0..300).map(|_| passed_up(&mut history, false)).collect();
        assert_eq!(counts[..12], [0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 3]);
        assert_eq!([true, false, false].map(|it| passed_up(&mut history, it)), [64, 0, 0]);
    }
}
