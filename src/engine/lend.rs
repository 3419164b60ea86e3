//! Lends the place of a job that waits. `machine/lend.rs` decides.

use std::sync::Arc;

use super::Engine;
use super::join::{Errand, StandIn};
use crate::base::parker::Parker;
use crate::job::{Job, LenderId, Lending};
use crate::machine::LendStep;

impl Lending for Engine {
    fn begin_lending(self: Arc<Self>, job: &Job, parker: &Arc<Parker>) -> Option<LenderId> {
        self.owns_current_thread().then(|| {
            self.update(|locked| {
                let id = locked.machine.begin_lending(job);
                locked.parkers.lenders.insert(id, Arc::clone(parker));
                id
            })
        })
    }

    fn lend(self: Arc<Self>, id: LenderId, awaited: Option<&[Job]>) -> bool {
        let step = self.update(|locked| match awaited {
            Some(awaited) => locked.machine.lend_to_awaited(id, awaited),
            None => locked.machine.lend_to_queue(id),
        });
        match step {
            LendStep::Sleep => return false,
            LendStep::StandIn(loan) => self.spawn_stand_in(StandIn::new(Errand::Loan(loan))),
            LendStep::Alone(loan) => {
                // One job at a time, since this thread's own wait may be over by then.
                if let Some(started) = Errand::Loan(loan.clone()).next_job(&self) {
                    self.run_joined(started);
                    self.update(|locked| locked.machine.end_loan(&loan, false));
                }
                self.cleaned_up();
            }
        }
        true
    }

    fn take_place_back(self: Arc<Self>, id: LenderId, goes_on_anyway: bool) -> bool {
        self.update(|locked| {
            let has_place = locked.machine.take_place_back(id, goes_on_anyway);
            if has_place {
                locked.parkers.lenders.remove(&id);
            }
            has_place
        })
    }
}
