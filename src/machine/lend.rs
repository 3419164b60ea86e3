//! Jobs that lend their place while they wait, in `block_on` or for the reader of their stream.
//!
//! A *lender* keeps its thread, and a stand-in *borrows* its place. One in `block_on` joins the jobs
//! that it awaits, and so lends to those, or to the jobs ahead of them in a lane. A producer lends to
//! any job but another producer, while no worker is at a job that will end by itself.
//!
//! A lender that is to go on needs a place again: its own, another lender's or a free worker's.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

use super::job_ref::JobRef;
use super::join::{JoinStep, JoinerId, Purpose};
use super::{Machine, Sleeper};
use crate::base::time::Time;
use crate::job::LenderId;

/// What a lender is to do. It then asks again, unless its wait is over.
pub(crate) enum LendStep<J> {
    /// Start a stand-in, and call `cleaned_up` once its thread has ended or failed to start.
    StandIn(Loan<J>),
    /// A stand-in has failed to start before. Take its part, `cleaned_up` included.
    Alone(Loan<J>),
    /// Sleep until woken.
    Sleep,
}

#[derive(Clone)]
pub(crate) struct Loan<J> {
    lender: LenderId,
    /// `None` for a producer's.
    pub(crate) awaited: Option<(J, Purpose)>,
}

#[derive(Default)]
pub(super) struct Loans {
    lenders: BTreeMap<LenderId, Lender>,
    last_id: LenderId,
    /// The jobs that have a place to lend, each with how many waits it is in, since those can nest.
    lending_jobs: BTreeMap<u64, usize>,
    borrowed: usize,
    /// The lenders whose stand-in has yet to ask for a job.
    new_loans: BTreeSet<LenderId>,
    /// The lenders whose wait is over, and that lack a place.
    returning: BTreeSet<LenderId>,
    /// Those in `block_on` that have found every lender's place in use.
    placeless: BTreeSet<LenderId>,
    /// The producers that have no loan out.
    producers: BTreeSet<LenderId>,
    /// The producer that has been woken for a job, until its stand-in has looked.
    called: Option<LenderId>,
    /// Whether any of the three sets has a member.
    pub(super) need_serving: bool,
}

#[derive(Default)]
struct Lender {
    /// The number of the job that waits.
    job: u64,
    joins: Vec<JoinerId>,
    has_loan_out: bool,
    is_alone: bool,
}

impl Loans {
    fn has_unused_place(&self) -> bool {
        self.lending_jobs.len() > self.borrowed
    }

    /// How many workers' places are in use by borrowers, whose lenders have gone on.
    fn overdraft(&self) -> usize {
        self.borrowed.saturating_sub(self.lending_jobs.len())
    }

    fn lender(&mut self, id: LenderId) -> &mut Lender {
        self.lenders.get_mut(&id).expect("it has not gone on")
    }

    fn remove(&mut self, id: LenderId) {
        self.returning.remove(&id);
        let Some(Lender { job, .. }) = self.lenders.remove(&id) else { return };
        if let Some(waits @ 2..) = self.lending_jobs.remove(&job) {
            self.lending_jobs.insert(job, waits - 1);
        }
    }
}

impl<J: JobRef> Machine<J> {
    /// The place of `job` may be used by others, until `take_place_back`.
    pub(crate) fn begin_lending(&mut self, job: &J) -> LenderId {
        let loans = &mut self.loans;
        loans.last_id += 1;
        let id = loans.last_id;
        loans.lenders.insert(id, Lender { job: job.number(), ..Lender::default() });
        *loans.lending_jobs.entry(job.number()).or_default() += 1;
        self.end_loan_operation();
        id
    }

    /// Decides for a lender in `block_on`, and wakes it whenever the answer may change.
    pub(crate) fn lend_to_awaited(&mut self, id: LenderId, awaited: &[J]) -> LendStep<J> {
        if self.loans.lender(id).has_loan_out {
            return LendStep::Sleep;
        }
        self.end_joins(id);
        let mut step = LendStep::Sleep;
        if self.loans.has_unused_place() {
            for job in awaited {
                let joiner = JoinerId::new(job, Some(id));
                // As with a low stack: the lender must stay free to poll its future.
                if let JoinStep::StandIn(purpose) = self.step_joiner(job, joiner, true, None) {
                    self.end_joins(id);
                    step = self.lend(id, Some((job.clone(), purpose)));
                }
                self.loans.lender(id).joins.push(joiner);
                if !matches!(step, LendStep::Sleep) {
                    break;
                }
            }
        } else if !awaited.is_empty() {
            self.loans.placeless.insert(id);
        }
        self.end_loan_operation();
        step
    }

    /// Decides for a producer that waits for its reader, and wakes it whenever the answer may change.
    pub(crate) fn lend_to_queue(&mut self, id: LenderId) -> LendStep<J> {
        if self.loans.lender(id).has_loan_out {
            return LendStep::Sleep;
        }
        self.loans.called.take_if(|called| *called == id);
        let step = if self.needs_a_producer() {
            self.loans.producers.remove(&id);
            self.loans.called = Some(id);
            self.cleanups += 1;
            self.lend(id, None)
        } else {
            self.loans.producers.insert(id);
            LendStep::Sleep
        };
        self.end_loan_operation();
        step
    }

    fn lend(&mut self, id: LenderId, awaited: Option<(J, Purpose)>) -> LendStep<J> {
        self.loans.borrowed += 1;
        self.loans.new_loans.insert(id);
        let (lender, loan) = (self.loans.lender(id), Loan { lender: id, awaited });
        lender.has_loan_out = true;
        if lender.is_alone { LendStep::Alone(loan) } else { LendStep::StandIn(loan) }
    }

    fn end_joins(&mut self, id: LenderId) {
        let joins = self.loans.lenders.get_mut(&id).map(|lender| mem::take(&mut lender.joins));
        joins.into_iter().flatten().for_each(|joiner| self.forget_joiner(joiner));
    }

    fn needs_a_producer(&self) -> bool {
        self.loans.called.is_none()
            && self.loans.has_unused_place()
            && self.job_for_producers().is_some()
    }

    /// The job that a producer may lend to: the first that is queued, or else waits for room.
    fn job_for_producers(&self) -> Option<&J> {
        let may_wait_for_ever = |job: &J| {
            job.options().is_producer || self.loans.lending_jobs.contains_key(&job.number())
        };
        let will_thread_come = (self.queue.is_empty() && self.waiters.is_empty())
            || !self.ready.is_empty()
            || self.workers.has_untried()
            || !self.workers.running().all(|(job, _)| may_wait_for_ever(job));
        if will_thread_come {
            return None;
        }
        let may_borrow = |job: &J| !job.options().is_producer && !job.request().is_reservation();
        self.queue.first_that(may_borrow).or_else(|| self.waiters.first_that(may_borrow))
    }

    /// The next job for the stand-in of `loan`, to report to `finish_joined`. `None` ends the loan.
    pub(crate) fn next_for_loan(
        &mut self,
        loan: &Loan<J>,
        thread: Option<Arc<str>>,
        now: Time,
    ) -> Option<J> {
        self.advance(now);
        let is_place_spare = self.loans.lenders.contains_key(&loan.lender)
            && self.loans.returning.is_empty()
            && self.loans.overdraft() == 0;
        // A loan is good for one job, or a producer whose waits are short would start one stand-in
        // after another in vain.
        let is_open = is_place_spare || self.loans.new_loans.contains(&loan.lender);
        let wanted = || {
            let for_producers = || Some((self.job_for_producers()?.clone(), Purpose::OwnJob));
            loan.awaited.clone().or_else(for_producers)
        };
        let wanted = is_open.then(wanted).flatten();
        let started = wanted.and_then(|(job, purpose)| self.start_for(&job, purpose, thread));
        match started {
            Some(_) => {
                self.note_look(loan);
                self.end_loan_operation();
            }
            None => self.end_loan(loan, false),
        }
        started
    }

    /// Leaves it to others to see to the jobs that this loan's stand-in has not taken.
    fn note_look(&mut self, loan: &Loan<J>) {
        self.loans.new_loans.remove(&loan.lender);
        self.loans.called.take_if(|called| *called == loan.lender);
        self.end_joins(loan.lender);
    }

    /// If its stand-in has failed to start, the lender runs such jobs itself from now on.
    pub(crate) fn end_loan(&mut self, loan: &Loan<J>, has_failed: bool) {
        self.note_look(loan);
        self.loans.borrowed -= 1;
        if let Some(lender) = self.loans.lenders.get_mut(&loan.lender) {
            lender.has_loan_out = false;
            lender.is_alone |= has_failed;
            self.to_wake.push(Sleeper::Lender(loan.lender));
        }
        self.end_loan_operation();
    }

    /// Whether a lender whose wait is over may go on. If not, it is woken when it may.
    pub(crate) fn take_place_back(&mut self, id: LenderId, goes_on_anyway: bool) -> bool {
        self.end_joins(id);
        let loans = &mut self.loans;
        let Some(lender) = loans.lenders.get(&id) else { return true };
        loans.placeless.remove(&id);
        loans.producers.remove(&id);
        loans.called.take_if(|called| *called == id);
        if goes_on_anyway || loans.lending_jobs[&lender.job] > 1 {
            loans.remove(id);
        } else {
            loans.returning.insert(id);
        }
        self.end_loan_operation();
        !self.loans.lenders.contains_key(&id)
    }

    fn end_loan_operation(&mut self) {
        self.serve_lenders();
        self.restore_invariants();
    }

    /// Gives places to the lenders that wait for one, and wakes those that have something to lend to.
    #[cold]
    pub(super) fn serve_lenders(&mut self) {
        let on_workers = self.workers.busy() + self.ready.len() + self.workers.starting_with_job();
        while let Some(&id) = self.loans.returning.first()
            && (self.loans.has_unused_place()
                || on_workers + self.loans.overdraft() < self.limits.max)
        {
            self.loans.remove(id);
            self.to_wake.push(Sleeper::Lender(id));
        }
        if self.loans.has_unused_place() {
            self.to_wake
                .extend(mem::take(&mut self.loans.placeless).into_iter().map(Sleeper::Lender));
        }
        if !self.loans.producers.is_empty() && self.needs_a_producer() {
            self.loans.called = self.loans.producers.first().copied();
            self.to_wake.extend(self.loans.called.map(Sleeper::Lender));
        }
        let Loans { returning, placeless, producers, .. } = &self.loans;
        self.loans.need_serving = returning.len() + placeless.len() + producers.len() > 0;
        self.count_places();
    }

    /// Workers leave places to borrowers and to returning lenders, but one is always theirs, so that
    /// the queue never lacks a thread.
    pub(super) fn count_places(&mut self) {
        let taken = self.loans.overdraft() + self.loans.returning.len();
        self.places = self.limits.max.saturating_sub(taken).max(1);
    }

    /// Whether loans keep a job from starting on a new thread.
    pub(super) fn is_every_place_taken(&self) -> bool {
        self.places < self.limits.max && self.workers.busy() + self.ready.len() >= self.places
    }
}
