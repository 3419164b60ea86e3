//! The ledger. Each job has an entry, shared by the [`Ticket`] in its closure and the [`Receipt`]
//! beside its handle. The entry is audited and freed when both are gone, so memory follows the
//! jobs in flight.
//!
//! A job may fail to run only for a reason that was *excused*: whoever is about to give it one
//! (cancel it, fail a spawn, stop the pool) says so first, on the receipt or for the whole pool.

use std::fmt;
use std::ops::AddAssign;
use std::panic::Location;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use millpond::{ErrorKind, JobError};

use crate::watchdog::fail;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Returned,
    Panicked,
    NotRun(ErrorKind),
    /// Its handle was gone, so it could not say why. It still needs an excuse.
    NotRunUnwatched,
}

const FATES: [Fate; 13] = [
    Fate::Returned,
    Fate::Panicked,
    Fate::NotRun(ErrorKind::Full),
    Fate::NotRun(ErrorKind::ShutDown),
    Fate::NotRun(ErrorKind::SpawnFailed),
    Fate::NotRun(ErrorKind::Discarded),
    Fate::NotRun(ErrorKind::Cancelled),
    Fate::NotRun(ErrorKind::Expired),
    Fate::NotRun(ErrorKind::Overloaded),
    Fate::NotRun(ErrorKind::Panicked),
    Fate::NotRun(ErrorKind::Poisoned),
    Fate::NotRun(ErrorKind::Unavailable),
    Fate::NotRunUnwatched,
];

impl Fate {
    fn index(self) -> usize {
        FATES.iter().position(|&fate| fate == self).expect("an unknown kind of error")
    }
}

/// A set of [`ErrorKind`]s.
#[derive(Default)]
struct Excuses(AtomicU32);

impl Excuses {
    fn add(&self, kind: ErrorKind) {
        self.0.fetch_or(1 << kind as u32, SeqCst);
    }

    fn has(&self, kind: ErrorKind) -> bool {
        self.0.load(SeqCst) & 1 << kind as u32 != 0
    }

    fn any(&self) -> bool {
        self.0.load(SeqCst) != 0
    }
}

/// The ledger of one pool.
#[derive(Default)]
pub struct Ledger {
    opened: AtomicU64,
    closed: [AtomicU64; FATES.len()],
    excuses: Excuses,
}

impl Ledger {
    #[track_caller]
    pub fn open(self: &Arc<Self>) -> (Ticket, Receipt) {
        let entry = Arc::new(Entry {
            ledger: self.clone(),
            number: self.opened.fetch_add(1, SeqCst),
            origin: Location::caller(),
            excuses: Excuses::default(),
            excuses_if_stopped: Excuses::default(),
            ran: OnceLock::new(),
            reported: OnceLock::new(),
            ticket_dropped: AtomicBool::new(false),
            is_protected: AtomicBool::new(false),
        });
        (Ticket(entry.clone()), Receipt(entry))
    }

    /// From now on, any job may end for this reason.
    pub fn excuse(&self, kind: ErrorKind) {
        self.excuses.add(kind);
    }

    pub fn excuses(&self, kind: ErrorKind) -> bool {
        self.excuses.has(kind)
    }

    /// True once `shutdown_now` may have been called: nothing else excuses all jobs in this way.
    pub fn is_stopping(&self) -> bool {
        self.excuses(ErrorKind::ShutDown)
    }

    pub fn opened(&self) -> u64 {
        self.opened.load(SeqCst)
    }

    pub fn still_open(&self) -> u64 {
        let closed = self.tally().total();
        self.opened() - closed
    }

    pub fn tally(&self) -> Tally {
        Tally(self.closed.each_ref().map(|count| count.load(SeqCst)))
    }
}

struct Entry {
    ledger: Arc<Ledger>,
    /// Also the job's value, so that a result in the wrong handle shows.
    number: u64,
    origin: &'static Location<'static>,
    excuses: Excuses,
    excuses_if_stopped: Excuses,
    ran: OnceLock<Fate>,
    reported: OnceLock<Result<u64, ErrorKind>>,
    ticket_dropped: AtomicBool,
    is_protected: AtomicBool,
}

impl Entry {
    fn excuses(&self, kind: ErrorKind) -> bool {
        let is_overload = matches!(kind, ErrorKind::Discarded | ErrorKind::Overloaded);
        let is_exempt = is_overload && self.is_protected.load(SeqCst);
        self.excuses.has(kind)
            || (self.excuses_if_stopped.has(kind) && self.ledger.is_stopping())
            || (self.ledger.excuses(kind) && !is_exempt)
    }

    fn audit(&self) -> Result<Fate, &'static str> {
        match (self.ran.get().copied(), self.reported.get().copied()) {
            (Some(fate), None) => Ok(fate),
            (Some(Fate::Returned), Some(Ok(value))) if value == self.number => Ok(Fate::Returned),
            (Some(Fate::Panicked), Some(Err(ErrorKind::Panicked))) => Ok(Fate::Panicked),
            (None, Some(Err(kind))) if self.excuses(kind) => Ok(Fate::NotRun(kind)),
            (None, Some(Err(_))) => Err("gave a reason that cannot be true"),
            (None, None) if self.excuses.any() || self.ledger.excuses.any() => {
                Ok(Fate::NotRunUnwatched)
            }
            (None, None) => Err("was lost"),
            (_, Some(_)) => Err("did one thing and reported another"),
        }
    }

    fn fail(&self, fault: &str) {
        let Self { number, origin, .. } = self;
        let (ran, reported) = (self.ran.get(), self.reported.get());
        fail(format!("job {number} from {origin} {fault} (ran: {ran:?}, reported: {reported:?})"));
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        match self.audit() {
            Ok(fate) => _ = self.ledger.closed[fate.index()].fetch_add(1, SeqCst),
            Err(fault) => self.fail(fault),
        }
    }
}

/// The job's half of an entry.
pub struct Ticket(Arc<Entry>);

impl Ticket {
    /// Records that the job is running, and gives the value that it must return.
    pub fn punch(&self, will_panic: bool) -> u64 {
        if self.0.ran.set(if will_panic { Fate::Panicked } else { Fate::Returned }).is_err() {
            self.0.fail("ran twice");
        }
        self.0.number
    }

    pub fn is_punched(&self) -> bool {
        self.0.ran.get().is_some()
    }

    pub fn may_be_cancelled(&self) -> bool {
        self.0.excuses(ErrorKind::Cancelled) || self.0.ledger.is_stopping()
    }

    pub fn ledger(&self) -> &Arc<Ledger> {
        &self.0.ledger
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.0.ticket_dropped.store(true, SeqCst);
    }
}

/// The caller's half of an entry. Dropping it leaves the job unwatched.
pub struct Receipt(Arc<Entry>);

impl Receipt {
    /// From now on, this job may end for this reason.
    pub fn excuse(&self, kind: ErrorKind) {
        self.0.excuses.add(kind);
    }

    /// As `excuse`, once `shutdown_now` may have been called.
    pub fn excuse_if_stopped(&self, kind: ErrorKind) {
        self.0.excuses_if_stopped.add(kind);
    }

    /// This job may be neither evicted nor shed, even by a pool that does so to others.
    pub fn protect(&self) {
        self.0.is_protected.store(true, SeqCst);
    }

    /// Records what the caller was told.
    pub fn settle(self, result: Result<u64, JobError>) {
        self.report(result.map_err(|error| error.kind()));
    }

    pub fn report(self, result: Result<u64, ErrorKind>) {
        self.0.reported.get_or_init(|| result);
        if !self.0.ticket_dropped.load(SeqCst) {
            self.0.fail("resolved before its captures were dropped");
        }
    }
}

/// How many jobs met each fate.
#[derive(Default)]
pub struct Tally([u64; FATES.len()]);

impl Tally {
    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, count)| *sum += count);
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        FATES.iter().zip(self.0).try_for_each(|(fate, count)| writeln!(f, "{count:>12} {fate:?}"))
    }
}
