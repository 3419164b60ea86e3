//! What is left to do once the lock is released.

use std::collections::VecDeque;
use std::sync::Arc;

use super::machine::Effect;
use super::meter::Change;
use super::{Books, Engine, Owner};
use crate::base::sync::MutexGuard;
use crate::base::unwind;
use crate::job::{Custody, Job};

/// Work that may run user code. Hand it to [`Engine::perform`] with no lock held.
#[must_use]
pub(crate) struct Chores {
    /// Most transactions leave none.
    rare: Option<Box<Rare>>,
    counts: Change,
}

struct Rare {
    effects: VecDeque<Effect<Job>>,
    former_owner: Option<Owner>,
}

impl Chores {
    /// Ends a transaction: takes what it left to do, unlocks, and wakes workers.
    #[inline]
    pub(super) fn collect(mut guard: MutexGuard<'_, Books>) -> Self {
        let books = &mut *guard;
        let counts = books.reading.update(|| books.machine.counts());
        let has_any = books.machine.has_effects() || books.owner.is_some();
        Self { rare: if has_any { Rare::collect(guard) } else { None }, counts }
    }
}

impl Rare {
    /// Also claims the jobs that are to be ended or granted, while the lock still settles races.
    fn collect(mut books: MutexGuard<'_, Books>) -> Option<Box<Self>> {
        let (mut sleepers, mut effects) = (Vec::new(), VecDeque::new());
        for effect in books.machine.take_effects() {
            match &effect {
                Effect::Wake(worker) => {
                    sleepers.push(books.threads.parker(*worker));
                    continue;
                }
                Effect::End(job, _) | Effect::Grant(job) => job.custody.hand_over(Custody::Claimed),
                _ => {}
            }
            effects.push_back(effect);
        }
        let is_owner_needed = books.machine.has_callers_waiting();
        let former_owner = books.owner.take_if(|_| !is_owner_needed);
        drop(books);

        sleepers.iter().for_each(|sleeper| sleeper.unpark());
        let has_any = !effects.is_empty() || former_owner.is_some();
        has_any.then(|| Box::new(Self { effects, former_owner }))
    }
}

impl Engine {
    #[inline]
    pub(crate) fn perform(self: &Arc<Self>, chores: Chores) {
        self.meter.publish(chores.counts);
        if let Some(rare) = chores.rare {
            self.perform_rare(*rare);
        }
    }

    /// A loop and not a recursion: a failed spawn lets the next waiter try one, and so on down a
    /// line of any length.
    fn perform_rare(self: &Arc<Self>, mut todo: Rare) {
        while let Some(effect) = todo.effects.pop_front() {
            let Some(more) = self.bring_about(effect) else { continue };
            self.meter.publish(more.counts);
            if let Some(more) = more.rare {
                todo.effects.extend(more.effects);
                unwind::discard(more.former_owner);
            }
        }
        unwind::discard(todo.former_owner);
    }

    fn bring_about(self: &Arc<Self>, effect: Effect<Job>) -> Option<Chores> {
        match effect {
            Effect::Spawn(worker) => {
                let spawned = self.spawn(worker);
                if let Some(refused) = spawned.refused {
                    self.log.refused(&refused.cause, refused.job.location());
                    refused.job.refuse(refused.cause);
                }
                return Some(spawned.chores);
            }
            Effect::End(job, cause) => {
                self.log.refused(&cause, job.location());
                job.fail(cause);
                unwind::discard(job);
            }
            Effect::Grant(reservation) => reservation.run_here(),
            Effect::ShutDown => self.announce_shutdown(),
            Effect::Idle => self.milestones.notify_waiters(),
            Effect::Tidy => self.tidy_up(),
            Effect::Wake(_) => unreachable!("workers are woken as the lock is released"),
        }
        None
    }
}
