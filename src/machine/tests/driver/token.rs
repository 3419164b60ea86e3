//! A job as the machine holds it, and the way back to the plain terms.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use crate::base::error::Cause;
use crate::job::{Options, Progress, Request};
use crate::machine::tests::terms::{Answer, Job, JobNo, Mode, Seen};
use crate::machine::{JobRef, Refused, Snapshot};

#[derive(Clone, Debug)]
pub(crate) struct Token(Rc<Header>);

#[derive(Debug)]
struct Header {
    no: JobNo,
    options: Options,
    progress: Progress,
    is_cancelled: Cell<bool>,
}

impl Token {
    pub(crate) fn new(no: JobNo, options: Options) -> Self {
        Self(Rc::new(Header {
            no,
            options,
            progress: Progress::default(),
            is_cancelled: Cell::new(false),
        }))
    }

    pub(crate) fn no(&self) -> JobNo {
        self.0.no
    }

    pub(super) fn flag(&self) {
        self.0.is_cancelled.set(true);
    }

    pub(super) fn has_clones(&self) -> bool {
        Rc::strong_count(&self.0) > 1
    }
}

impl JobRef for Token {
    fn number(&self) -> u64 {
        self.0.no as u64
    }

    fn options(&self) -> &Options {
        &self.0.options
    }

    fn is_cancelled(&self) -> bool {
        self.0.is_cancelled.get()
    }

    fn is_given_up(&self) -> bool {
        self.is_cancelled()
    }

    fn progress(&self) -> &Progress {
        &self.0.progress
    }
}

pub(super) fn request(job: Job) -> Request {
    let request = match job.mode {
        Mode::TrySubmit => Request::TRY,
        Mode::Submit => Request::POLICY,
        Mode::Run => Request::WAIT,
        Mode::Force => Request::FORCE,
        Mode::Permit => Request::PERMIT,
        Mode::Reserve => Request::RESERVE,
        Mode::Schedule => Request::SCHEDULE,
        Mode::Series => Request::SERIES,
    };
    if job.lane.is_some() { request.in_lane() } else { request }
}

pub(super) fn seen(snapshots: impl IntoIterator<Item = Snapshot<Token>>) -> Vec<Seen> {
    let one = |it: Snapshot<Token>| Seen { job: it.job.no(), waited: it.waited, ran: it.ran };
    snapshots.into_iter().map(one).collect()
}

pub(super) fn sorted(snapshots: Vec<Snapshot<Token>>) -> Vec<Seen> {
    let mut jobs = seen(snapshots);
    jobs.sort();
    jobs
}

impl From<Token> for Answer {
    fn from(started: Token) -> Self {
        let waited =
            started.progress().started_at.load().since(started.progress().offered_at.load());
        Self::Run(Seen { job: started.no(), waited, ran: Duration::ZERO })
    }
}

impl From<Refused<Token>> for Answer {
    fn from(refused: Refused<Token>) -> Self {
        Self::Refused(Some(refused.job.no()), refused.cause.into())
    }
}

impl From<Cause> for Answer {
    fn from(cause: Cause) -> Self {
        Self::Refused(None, cause.into())
    }
}
