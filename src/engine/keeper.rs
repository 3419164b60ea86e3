//! Makes a tokio runtime wait for its jobs as it is dropped, and holds its paused clock for them.
//!
//! tokio does both only for a live `spawn_blocking` task. So each runtime has a [`Keeper`], whose
//! *task* is alive for as long as the pools that it watches have work. Jobs are not counted. A
//! submitter only checks, after its job is in the pool, that the keeper is still watching. The task
//! clears that flag before each look at the pools, so one of the two sees the other.
//!
//! The task takes short turns, and each spawns the next, so that it starves nobody in tokio's pool.
//! The runtime's drop has begun when it drops an idle *sentinel* task, or refuses or drops a turn.
//! From then on the task stays, until `exit.rs` finds nothing more to wait for.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::{Arc, LazyLock, Weak};
use std::time::{Duration, Instant};
use std::{future, mem, ptr};

use futures::FutureExt;
use tokio::runtime::{self, Handle, RuntimeFlavor};

use super::Engine;
use super::exit::{self, Exit, PATIENCE};
use crate::base::state::RunState;
use crate::base::sync::atomic::{AtomicBool, Ordering::Relaxed};
use crate::base::sync::{Condvar, Mutex, thread};
use crate::base::time::Time;
use crate::base::unwind;
use crate::job::{AnyArc, Job, running};

const TURN: Duration = Duration::from_millis(10);
/// The task outlives the work by this many turns, so that a run of jobs shares one.
const QUIET_TURNS: u8 = 2;
/// How often the pools are looked at while the runtime is being dropped.
const POLL: Duration = Duration::from_millis(1);
/// How many pairs of a pool and a runtime a thread remembers.
const MAX_LINKS: usize = 32;

static KEEPERS: LazyLock<Mutex<HashMap<runtime::Id, Weak<Keeper>>>> = LazyLock::new(Mutex::default);

thread_local! {
    static LINKS: RefCell<Vec<Rc<Link>>> = const { RefCell::new(Vec::new()) };
    /// Set while this thread spawns a turn or a sentinel, and cleared if tokio drops that on the spot.
    static IS_SPAWNING: Cell<bool> = const { Cell::new(false) };
    static LAST_WAITS: RefCell<Vec<LastWait>> = const { RefCell::new(Vec::new()) };
}

/// A thread's note that a runtime's keeper knows a pool. It keeps neither alive.
struct Link {
    pool: u64,
    runtime: runtime::Id,
    is_watching: Arc<AtomicBool>,
    keeper: Weak<Keeper>,
}

impl Engine {
    /// For a job that is about to enter the pool. Drop the result once it has.
    #[inline(always)]
    pub(super) fn begin_keeping(self: &Arc<Self>, job: &Job) -> Keeping<'_> {
        let link = job.runtime().and_then(|runtime| find_link(self.number, runtime.id()));
        let link = link.filter(|link| link.is_watching.load(Relaxed));
        let keeper = if link.is_none() { self.meet_keeper(job) } else { None };
        Keeping { engine: self, link, keeper }
    }

    /// Holds a paused clock for a job that is about to enter the pool.  
    #[cold]
    fn meet_keeper(&self, job: &Job) -> Option<Arc<Keeper>> {
        let keeper = Keeper::of(job.runtime_to_keep()?, self);
        let dropped_at = keeper.watch.state.lock().dropped_at;
        if dropped_at.zip(running::job()).is_some_and(|(at, parent)| exit::is_too_late(&parent, at))
        {
            job.note_late_parent();
        }
        keeper.hold_clock(self).into_iter().for_each(|hold| job.hold_until_end(hold));
        Some(keeper)
    }

    /// For a producer that no longer waits for its reader. Returns its hold on a paused clock.
    pub(crate) fn keep_again(self: &Arc<Self>, job: &Job) -> Option<AnyArc> {
        let keeper = Keeper::of(job.runtime()?.clone(), self);
        keeper.watch(self, false);
        keeper.hold_clock(self)
    }

    /// For a pool that has just been shut down or dropped.
    pub(super) fn have_runtime_await_termination(self: &Arc<Self>) {
        if let Ok(runtime) = Handle::try_current()
            && self.state() != RunState::Terminated
        {
            Keeper::of(runtime, self).watch(self, true);
        }
    }
}

/// A job on its way into a pool: with a link to a keeper that was watching, or else with the keeper.
pub(super) struct Keeping<'a> {
    engine: &'a Arc<Engine>,
    link: Option<Rc<Link>>,
    keeper: Option<Arc<Keeper>>,
}

impl Drop for Keeping<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.link.as_ref().is_some_and(|link| link.is_watching.load(Relaxed)) {
            self.tell_keeper();
        }
    }
}

impl Keeping<'_> {
    #[cold]
    fn tell_keeper(&mut self) {
        if let Some(keeper) = self.keeper.take().or_else(|| self.link.as_ref()?.keeper.upgrade()) {
            keeper.watch(self.engine, false);
        }
    }
}

#[inline]
fn find_link(pool: u64, runtime: runtime::Id) -> Option<Rc<Link>> {
    let is_it = |link: &&Rc<Link>| link.pool == pool && link.runtime == runtime;
    LINKS.try_with(|links| links.borrow().iter().rfind(is_it).cloned()).ok()?
}

/// Whether this thread is in a runtime that has begun to drop its tasks, and so takes no new one.
pub(crate) fn is_runtime_being_dropped() -> bool {
    let probe = Handle::try_current().ok().map(|runtime| runtime.spawn(async {}));
    let ended = probe.and_then(|probe| tokio::task::coop::unconstrained(probe).now_or_never());
    ended.is_some_and(|ended| ended.is_err())
}

/// What submitters and the task agree on. It knows nothing of tokio, so loom can drive it.
#[derive(Default)]
struct Watch {
    /// While this is set, the task is sure to look at the pools again.
    is_watching: Arc<AtomicBool>,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    pools: Vec<Watched>,
    has_task: bool,
    turns_left: u8,
    clock_holds: usize,
    dropped_at: Option<Time>,
    /// Whether there are two turns, of which the first to see the drop is to end.
    has_spare_turn: bool,
    /// The thread that drops a current-thread runtime.
    dropped_on: Option<thread::ThreadId>,
    /// The job that seems to have built the runtime, and so will be the one to drop it.
    owner: Option<Job>,
}

#[derive(Clone)]
struct Watched {
    engine: Weak<Engine>,
    awaits_termination: bool,
}

impl Watch {
    /// Applies `change`, which gives the task a reason to live. True if the caller must start it.
    fn claim_task(&self, change: impl FnOnce(&mut State)) -> bool {
        let mut state = self.state.lock();
        change(&mut state);
        !mem::replace(&mut state.has_task, true)
    }

    /// Has the task look at the pools again. True if the caller must start it.
    fn renew(&self) -> bool {
        self.claim_task(|state| {
            state.turns_left = QUIET_TURNS;
            self.is_watching.store(state.dropped_at.is_none(), Relaxed);
        })
    }

    /// Returns when the runtime's drop began.
    fn note_drop(&self) -> Time {
        let mut state = self.state.lock();
        self.is_watching.store(false, Relaxed);
        self.changed.notify_all();
        *state.dropped_at.get_or_insert_with(Time::now)
    }

    /// The task's look at the pools. If it is false, the task is to end.
    fn look(&self, has_work: impl FnOnce() -> bool) -> bool {
        let mut state = self.state.lock();
        let is_dropped = state.dropped_at.is_some();
        let is_for_clock_alone = state.turns_left == 0 && !is_dropped;
        state.turns_left = if is_dropped { 0 } else { state.turns_left.saturating_sub(1) };
        self.is_watching.store(false, Relaxed);
        drop(state);

        let has_work = !is_for_clock_alone && has_work();
        let mut state = self.state.lock();
        if has_work {
            state.turns_left = QUIET_TURNS;
        }
        state.has_task = state.turns_left > 0 || (state.clock_holds > 0 && !is_dropped);
        state.has_task
    }
}

struct Keeper {
    runtime: Handle,
    made_at: Time,
    watch: Watch,
}

impl Keeper {
    /// Also has this thread remember that it will know `engine`.
    fn of(runtime: Handle, engine: &Engine) -> Arc<Self> {
        let (id, mut keepers) = (runtime.id(), KEEPERS.lock());
        let known = keepers.get(&id).and_then(Weak::upgrade);
        let keeper = known.clone().unwrap_or_else(|| {
            let keeper = Arc::new(Self { runtime, made_at: Time::now(), watch: Watch::default() });
            keepers.retain(|_, keeper| keeper.strong_count() > 0);
            keepers.insert(id, Arc::downgrade(&keeper));
            keeper
        });
        drop(keepers);
        if let Some(job) = running::job().filter(|job| keeper.may_be_built_by(job)) {
            keeper.set_owner(job);
        }
        if known.is_none() {
            let sentinel = Sentinel(Arc::clone(&keeper));
            IS_SPAWNING.set(true);
            drop(keeper.runtime.spawn(future::pending::<()>().map(move |()| drop(sentinel))));
            IS_SPAWNING.set(false);
        }
        _ = LINKS.try_with(|links| {
            let (pool, mut links) = (engine.number, links.borrow_mut());
            links.retain(|it| it.keeper.strong_count() > 0 && (it.pool, it.runtime) != (pool, id));
            let surplus = links.len().saturating_sub(MAX_LINKS - 1);
            links.drain(..surplus);
            let (is_watching, keeper) =
                (Arc::clone(&keeper.watch.is_watching), Arc::downgrade(&keeper));
            links.push(Rc::new(Link { pool, runtime: id, is_watching, keeper }));
        });
        keeper
    }

    fn may_be_built_by(&self, job: &Job) -> bool {
        self.owner_started_by()
            .is_some_and(|time| exit::may_have_built(job, self.runtime.id(), time))
    }

    /// When a job that has built the runtime would have started at the latest. A current-thread runtime
    /// need not guess, since its owner drops its sentinel.
    fn owner_started_by(&self) -> Option<Time> {
        (self.runtime.runtime_flavor() != RuntimeFlavor::CurrentThread).then_some(self.made_at)
    }

    fn set_owner(&self, job: Job) {
        let former = self.watch.state.lock().owner.replace(job);
        unwind::drop_safely(former);
    }

    fn watch(self: &Arc<Self>, engine: &Arc<Engine>, awaits_termination: bool) {
        let mut state = self.watch.state.lock();
        match state.pools.iter_mut().find(|it| ptr::eq(it.engine.as_ptr(), &**engine)) {
            Some(known) => known.awaits_termination |= awaits_termination,
            None => {
                state.pools.retain(|it| it.engine.strong_count() > 0);
                state.pools.push(Watched { engine: Arc::downgrade(engine), awaits_termination });
            }
        }
        let is_dropped = state.dropped_at.is_some();
        drop(state);
        // A task would hold a paused clock for longer than the job. The sentinel starts one in time.
        if (is_dropped || !self.is_paused()) && self.watch.renew() {
            self.start_task();
        }
    }

    /// tokio does not say, but its clock then stands still while the real one moves.
    fn is_paused(&self) -> bool {
        let stands_still = || {
            let _entered = self.runtime.enter();
            let (before, real) = (tokio::time::Instant::now(), Instant::now());
            while Instant::now() == real {}
            tokio::time::Instant::now() == before
        };
        // To enter a runtime panics in a thread's last moments.
        self.runtime.runtime_flavor() == RuntimeFlavor::CurrentThread
            && unwind::catch(stands_still).unwrap_or(false)
    }

    fn hold_clock(self: &Arc<Self>, engine: &Engine) -> Option<AnyArc> {
        if !engine.holds_paused_clock || !self.is_paused() {
            return None;
        }
        if self.watch.claim_task(|state| state.clock_holds += 1) {
            self.start_task();
        }
        Some(Arc::new(ClockHold(Arc::clone(self))))
    }

    fn start_task(self: &Arc<Self>) {
        if self.spawn_turn() {
            return;
        }
        // A runtime closes its blocking pool before its threads drop its tasks, but it joins them.
        let (thread, state) = (thread::current().id(), self.watch.state.lock());
        let is_joined = state.dropped_at.is_some() && state.dropped_on != Some(thread);
        drop(state);
        let wait = || LastWait(Arc::clone(self), thread);
        let will_wait = is_joined
            && tokio::task::try_id().is_some()
            && LAST_WAITS.try_with(|waits| waits.borrow_mut().push(wait())).is_ok();
        self.watch.state.lock().has_task = will_wait;
    }

    /// False if the runtime is being dropped, or the OS has refused it a thread, at which it panics.
    fn spawn_turn(self: &Arc<Self>) -> bool {
        let turn = Turn(Some(Arc::clone(self)));
        IS_SPAWNING.set(true);
        let has_thread = unwind::catch(|| self.runtime.spawn_blocking(move || turn.take())).is_ok();
        let is_accepted = IS_SPAWNING.replace(false);
        if has_thread && !is_accepted {
            self.watch.note_drop();
        }
        has_thread && is_accepted
    }

    fn take_turns(self: &Arc<Self>) {
        loop {
            let (until, mut state) = (Time::now() + TURN, self.watch.state.lock());
            let has_reason = |it: &State| it.turns_left > 0 || it.clock_holds > 0;
            while state.dropped_at.is_none() && has_reason(&state) && Time::now() < until {
                state = self.watch.changed.wait_until(state, until);
            }
            let is_dropped = state.dropped_at.is_some();
            drop(state);
            if is_dropped {
                return self.wait_for_jobs(Time::NEVER);
            }
            // On a clock that was paused in mid-job, only jobs that are to hold it may keep the task.
            let paused = self.is_paused().then(|| self.runtime.id());
            let has_work = || self.any_pool(|pool, awaits| pool.may_have_work(paused, awaits));
            if !self.watch.look(has_work) || self.spawn_turn() {
                return;
            }
        }
    }

    /// The runtime's drop waits for this.
    fn wait_for_jobs(&self, give_up_at: Time) {
        if mem::take(&mut self.watch.state.lock().has_spare_turn) {
            return;
        }
        let mut exit =
            Exit::new(self.runtime.id(), self.watch.note_drop(), self.owner_started_by());
        while self.watch.look(|| self.any_pool(|pool, awaits| exit.waits_for(pool, awaits))) {
            if Time::now() >= give_up_at {
                self.any_pool(|pool, awaits| exit.gives_up_on(pool, awaits));
                return self.watch.state.lock().has_task = false;
            }
            std::thread::sleep(POLL);
        }
    }

    /// Asks every pool but the owner's, which could not finish a job while its owner waits for it.
    fn any_pool(&self, mut ask: impl FnMut(&Engine, bool) -> bool) -> bool {
        let state = self.watch.state.lock();
        let (pools, owner) = (state.pools.clone(), state.owner.clone());
        drop(state);
        let own_pool = owner.filter(|job| !job.is_resolved()).map(|job| job.pool());
        let is_own =
            |it: &Arc<Engine>| own_pool.as_ref().is_some_and(|own| ptr::addr_eq(&**own, &**it));
        let ask = |it: Watched| {
            it.engine
                .upgrade()
                .is_some_and(|pool| !is_own(&pool) && ask(&pool, it.awaits_termination))
        };
        pools.into_iter().map(ask).filter(|has_work| *has_work).count() > 0
    }
}

/// Lives in a task that never wakes.
struct Sentinel(Arc<Keeper>);

impl Drop for Sentinel {
    fn drop(&mut self) {
        let keeper = &self.0;
        let is_current_thread = keeper.runtime.runtime_flavor() == RuntimeFlavor::CurrentThread;
        if is_current_thread {
            running::job().into_iter().for_each(|job| keeper.set_owner(job));
        }
        // If it was refused, its maker goes on to start the task. That may be any of the threads.
        if IS_SPAWNING.replace(false) {
            keeper.watch.note_drop();
            return;
        }
        keeper.watch.state.lock().dropped_on = is_current_thread.then(|| thread::current().id());
        // A turn that stayed could have the only blocking thread, ahead of a task that a job awaits.
        // The blocking pool of a current-thread runtime is still open, so a new turn goes behind that.
        let is_first = keeper.watch.claim_task(|state| {
            state.has_spare_turn = state.has_task && is_current_thread;
            state.dropped_at.get_or_insert_with(Time::now);
            state.turns_left = QUIET_TURNS;
        });
        keeper.watch.note_drop();
        if is_first || is_current_thread {
            keeper.start_task();
        }
    }
}

/// One turn of the task. At its drop a runtime discards those that have not begun, on its threads.
struct Turn(Option<Arc<Keeper>>);

impl Turn {
    fn take(mut self) {
        self.0.take().iter().for_each(Keeper::take_turns);
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if let Some(keeper) = self.0.take().filter(|_| !IS_SPAWNING.replace(false)) {
            keeper.wait_for_jobs(Time::NEVER);
        }
    }
}

/// Stands in for the task as one of a runtime's threads exits. tokio joins that thread whatever
/// timeout it was given, so this wait needs a limit of its own.
struct LastWait(Arc<Keeper>, thread::ThreadId);

impl Drop for LastWait {
    fn drop(&mut self) {
        // Only `shutdown_timeout` and its like close the blocking pool before that thread drops tasks.
        let is_time_up = self.0.watch.state.lock().dropped_on == Some(self.1);
        if !is_time_up {
            self.0.wait_for_jobs(Time::now() + PATIENCE);
        }
    }
}

struct ClockHold(Arc<Keeper>);

impl Drop for ClockHold {
    fn drop(&mut self) {
        let mut state = self.0.watch.state.lock();
        state.clock_holds -= 1;
        if state.clock_holds == 0 {
            self.0.watch.changed.notify_all();
        }
    }
}

/// Lets the loom models play the task and the submitters, since they have no runtime.
#[cfg(millpond_loom)]
#[derive(Default)]
#[allow(missing_docs, missing_debug_implementations)]
pub struct KeeperModel(Watch);

#[cfg(millpond_loom)]
#[allow(missing_docs)]
impl KeeperModel {
    pub fn job_is_in(&self) -> bool {
        !self.0.is_watching.load(Relaxed) && self.0.renew()
    }

    pub fn look(&self, has_work: impl FnOnce() -> bool) -> bool {
        self.0.look(has_work)
    }

    pub fn note_drop(&self) {
        self.0.note_drop();
    }
}
