//! What a job does to get a value, and with it afterwards. The user's `open` and `check` run here.

use std::any::Any;
use std::marker::PhantomData;
use std::panic;
use std::sync::Arc;
use std::task::Waker;

use super::stock::{Borrower, Grant, Stock, Value};
use crate::base::error::{Cause, OpenError};
use crate::base::time::Time;
use crate::base::unwind::{self, Contained};
use crate::engine::Engine;
use crate::job::{Job, Reply, Work, current, running};

type Open = Box<dyn Fn() -> Result<Box<dyn Any + Send>, OpenError> + Send + Sync>;
type Check = Box<dyn Fn(&mut Value) -> bool + Send + Sync>;

/// What the clones of a `Resources` and their jobs share. Dropping it closes the values.
pub(super) struct Lender {
    pub(super) stock: Arc<Stock>,
    open: Contained<Open>,
    check: Contained<Check>,
}

impl Lender {
    pub(super) fn new<S: Send + 'static, E: Into<OpenError>>(
        engine: &Arc<Engine>,
        limit: usize,
        open: impl Fn() -> Result<S, E> + Send + Sync + 'static,
        check: impl Fn(&mut S) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self {
            stock: Stock::new(engine, limit),
            open: Contained::new(Box::new(move || Ok(Box::new(open().map_err(E::into)?)))),
            check: Contained::new(Box::new(move |value| check(value.get_mut()))),
        }
    }

    fn lend(&self, job: &Job) -> Result<Value, Cause> {
        let borrower = self.stock.new_borrower();
        let mut has_waited = false;
        let mut begin_wait = || {
            has_waited = true;
            job.set_waits_for_value(true);
        };
        let value = loop {
            let value = match self.stock.ask(&borrower)? {
                Grant::Idle(value) => self.checked(value, job),
                Grant::Expired(value) => {
                    self.stock.close(value);
                    None
                }
                Grant::Open(attempt) => match self.call_open() {
                    Ok(inner) => Some(self.stock.opened(attempt, inner)),
                    Err(error) => {
                        current::report_overload();
                        self.stock.engine.log().open_failed(&error, job.subject());
                        self.stock.failed_to_open(attempt, &borrower, error);
                        begin_wait();
                        None
                    }
                },
                Grant::Wait(until) => {
                    begin_wait();
                    wait(&borrower, job, until).inspect_err(|_| self.stock.give_up(&borrower))?;
                    None
                }
            };
            if let Some(value) = value {
                break value;
            }
        };
        if has_waited {
            job.set_waits_for_value(false);
            // The open or the check that ended its wait may have taken long.
            if let Err(cause) = may_go_on(job) {
                self.take_back(value, job);
                return Err(cause);
            }
        }
        Ok(value)
    }

    fn take_back(&self, value: Value, job: &Job) {
        if job.was_interrupted() { self.stock.close(value) } else { self.stock.give_back(value) }
    }

    fn checked(&self, mut value: Value, job: &Job) -> Option<Value> {
        let mut is_sound = false;
        let check = || is_sound = self.check.get()(&mut value);
        self.stock.engine.log().run_hook("check", Some(job.subject()), check);
        if is_sound {
            return Some(value);
        }
        self.stock.close(value);
        None
    }

    fn call_open(&self) -> Result<Box<dyn Any + Send>, OpenError> {
        unwind::catch(self.open.get()).unwrap_or_else(|payload| {
            let error = match unwind::message(&payload) {
                Some(message) => format!("`open` panicked: {message}"),
                None => "`open` panicked".to_owned(),
            };
            unwind::drop_safely(payload);
            Err(error.into())
        })
    }
}

impl Drop for Lender {
    fn drop(&mut self) {
        self.stock.invalidate();
    }
}

/// Sleeps until `borrower` is to ask again, or `job` is to give up.
fn wait(borrower: &Borrower, job: &Job, until: Time) -> Result<(), Cause> {
    let until = until.min(job.options().deadline.unwrap_or(Time::NEVER));
    let waker = Waker::from(Arc::clone(&borrower.parker));
    _ = current::listening(waker, || borrower.parker.park_until(until));
    may_go_on(job)
}

fn may_go_on(job: &Job) -> Result<(), Cause> {
    match job.options().deadline {
        _ if job.is_cancelled() => Err(Cause::Cancelled),
        Some(deadline) if deadline <= Time::now() => Err(Cause::Expired),
        _ => Ok(()),
    }
}

/// A job that has a value while it runs.
pub(super) struct WithValue<S, F> {
    pub(super) job: F,
    pub(super) lender: Arc<Lender>,
    pub(super) value_type: PhantomData<fn(&mut S)>,
}

impl<S, F, T> Work for WithValue<S, F>
where
    S: Send + 'static,
    F: FnOnce(&mut S) -> T + Send + 'static,
    T: Send + 'static,
{
    type Output = T;

    fn run(self) -> Result<T, Cause> {
        let (closure, lender) = (Contained::new(self.job), self.lender);
        // A `PendingJob` may be run on an async thread, or after the pool has terminated.
        let is_on_worker = lender.stock.engine.owns_current_thread();
        let job = running::job().filter(|_| is_on_worker).ok_or(Cause::ShutDown)?;
        // One that ends for want of a value is no progress, even if it was another's open that failed.
        let mut value =
            lender.lend(&job).inspect_err(|_| job.progress.reply.store(Reply::Unreachable))?;
        match unwind::catch(|| closure.into_inner()(value.get_mut())) {
            Ok(output) => {
                lender.take_back(value, &job);
                Ok(output)
            }
            Err(payload) => {
                lender.stock.close(value);
                panic::resume_unwind(payload)
            }
        }
    }
}
