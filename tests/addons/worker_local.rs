//! `WorkerLocal`.

use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;
use std::sync::{Arc, OnceLock};
use std::thread;

use millpond::ErrorKind::Panicked;
use millpond::{Builder, WorkerLocal};

use crate::common::{MS, counter, outcome};
use crate::support::{Drops, Gate, Journal, OnDrop, fixed, terminate, wait_for_eq};

/// Its values are 1, 2, 3 and so on, in the order that they are built.
fn numbered() -> WorkerLocal<usize> {
    WorkerLocal::new(counter())
}

fn read(local: &WorkerLocal<usize>) -> impl Fn() -> usize + Send + use<> {
    let local = local.clone();
    move || local.with(|value| *value)
}

#[test]
fn a_value_is_built_on_first_use_and_kept_between_jobs() {
    let (pool, next) = (fixed(1), counter());
    let build = next.clone();
    let local = WorkerLocal::new(move || vec![build()]);
    assert_eq!(outcome(pool.submit(next)), Ok(1));

    let push = |n, local: WorkerLocal<Vec<usize>>| {
        outcome(pool.submit(move || local.with(|list| (list.push(n), list.clone()).1)))
    };
    assert_eq!(push(5, local.clone()), Ok(vec![2, 5]));
    assert_eq!(push(6, local.clone()), Ok(vec![2, 5, 6]));
}

#[test]
fn each_thread_builds_uses_and_drops_a_value_that_need_not_be_send() {
    let (pool, gate, dropped) = (fixed(3), Gate::new(), Journal::new());
    let journal = dropped.clone();
    let local = WorkerLocal::new(move || {
        let (home, journal) = (thread::current().id(), journal.clone());
        Rc::new((home, OnDrop::new(move || journal.push(thread::current().id() == home))))
    });
    let is_at_home = |local: WorkerLocal<Rc<(_, _)>>| {
        pool.submit(gate.then(move || local.with(|value| value.0) == thread::current().id()))
    };
    let jobs = [(); 3].map(|()| is_at_home(local.clone()));
    gate.wait_for(3);
    gate.open();
    assert_eq!((jobs.map(outcome), dropped.entries().len()), ([Ok(true); 3], 0));

    terminate(&pool);
    assert_eq!(dropped.entries(), [true; 3]);
}

#[test]
fn two_locals_of_one_type_keep_their_own_values() {
    let (one, two) = (WorkerLocal::new(|| 1), WorkerLocal::new(|| 2));
    one.with(|one| two.with(|two| (*one, *two) = (*one + 10, *two + 20)));
    assert_eq!((read(&one)(), read(&two)()), (11, 22));
}

#[test]
fn a_new_local_never_sees_the_value_of_one_that_was_dropped() {
    let values: Vec<_> = (0..100).map(|n| WorkerLocal::new(move || n).with(|it| *it)).collect();
    assert_eq!(values, Vec::from_iter(0..100));
}

#[test]
fn a_nested_with_gets_a_value_of_its_own_and_the_outer_one_is_kept() {
    let local = numbered();
    assert_eq!(local.with(|outer| (read(&local)(), *outer)), (2, 1));
    assert_eq!(read(&local)(), 1);
}

#[test]
fn a_panic_inside_with_drops_the_value_and_the_next_use_builds_another() {
    let (pool, local) = (fixed(1), numbered());
    let culprit = local.clone();
    assert_eq!(outcome(pool.submit(read(&local))), Ok(1));
    assert_eq!(
        outcome(pool.submit(move || culprit.with(|_| panic!("boom")))),
        Err::<(), _>(Panicked)
    );
    assert_eq!(outcome(pool.submit(read(&local))), Ok(2));
}

#[test]
fn a_panic_outside_with_keeps_the_value() {
    let (pool, local) = (fixed(1), numbered());
    let job = read(&local);
    assert_eq!(outcome(pool.submit(move || 1 / (job() - 1))), Err(Panicked));
    assert_eq!(outcome(pool.submit(read(&local))), Ok(1));
}

#[test]
fn a_build_that_fails_or_panics_is_tried_again_and_an_err_keeps_the_value() {
    let attempt = counter();
    let local = WorkerLocal::try_new(move || match attempt() {
        1 => Err("cannot connect"),
        2 => panic!("boom"),
        n => Ok(n),
    });
    let read = || local.try_with(|value| Ok::<_, String>(*value));
    assert_eq!(read(), Err("cannot connect".to_owned()));
    assert!(panic::catch_unwind(AssertUnwindSafe(read)).is_err());
    assert_eq!(read(), Ok(3));
    assert_eq!(local.try_with(|_| Err::<(), _>("bad query")), Err("bad query"));
    assert_eq!(read(), Ok(3));
}

#[test]
fn a_value_goes_when_its_thread_retires() {
    let (pool, drops) = (Builder::elastic(1).keep_alive(MS).build().unwrap(), Drops::new());
    let counter = drops.clone();
    let local = WorkerLocal::new(move || counter.track());
    for retired in 1..3 {
        let local = local.clone();
        pool.execute(move || local.with(|_| ())).unwrap();
        wait_for_eq(|| drops.count(), retired);
    }
}

#[test]
fn a_value_goes_when_a_thread_outside_any_pool_ends() {
    let drops = Drops::new();
    let counter = drops.clone();
    let local = WorkerLocal::new(move || counter.track());
    let user = local.clone();
    thread::spawn(move || user.with(|_| ())).join().unwrap();
    assert_eq!(drops.count(), 1);
}

#[test]
fn values_of_dropped_locals_do_not_pile_up_on_a_thread() {
    let drops = Drops::new();
    for _ in 0..1000 {
        let counter = drops.clone();
        WorkerLocal::new(move || counter.track()).with(|_| ());
    }
    assert!(drops.count() >= 900, "only {} of 1000 were dropped", drops.count());
}

#[test]
fn destructors_that_panic_cost_neither_the_process_nor_another_value() {
    let (pool, dropped) = (fixed(1), Journal::new());
    let locals = [(); 3].map(|()| {
        let dropped = dropped.clone();
        WorkerLocal::new(move || {
            let dropped = dropped.clone();
            OnDrop::new(move || {
                dropped.push(());
                panic!("boom")
            })
        })
    });
    let used = locals.clone();
    pool.execute(move || used.iter().for_each(|local| local.with(|_| ()))).unwrap();
    terminate(&pool);
    assert_eq!(dropped.entries().len(), 3);
}

#[test]
fn a_build_and_a_destructor_may_use_another_local() {
    let (pool, inner, seen) = (fixed(1), WorkerLocal::new(|| 7), Journal::new());
    let journal = seen.clone();
    let outer = WorkerLocal::new(move || {
        let (journal, read) = (journal.clone(), read(&inner));
        journal.push(read());
        OnDrop::new(move || journal.push(read()))
    });
    pool.execute(move || outer.with(|_| ())).unwrap();
    terminate(&pool);
    assert_eq!(seen.entries(), [7, 7]);
}

#[test]
fn the_thread_hooks_share_the_jobs_value() {
    let (local, seen) = (numbered(), Journal::new());
    let hook = || {
        let (local, seen) = (local.clone(), seen.clone());
        move || seen.push(local.with(|value| *value))
    };
    let pool = Builder::fixed(1).on_thread_start(hook()).on_thread_stop(hook()).build().unwrap();
    pool.execute(hook()).unwrap();
    terminate(&pool);
    assert_eq!(seen.entries(), [1, 1, 1]);
}

/// Were each build to visit every value, this would take billions of steps, and meet the watchdog.
#[test]
fn a_thread_can_hold_very_many_locals() {
    let sum = fixed(1).submit(|| {
        let locals = Vec::from_iter((0..100_000_u64).map(|n| WorkerLocal::new(move || n)));
        locals.iter().map(|local| local.with(|n| *n)).sum::<u64>()
    });
    assert_eq!(outcome(sum), Ok(4_999_950_000));
}

#[test]
fn the_next_build_drops_the_values_of_locals_that_have_gone_and_no_others() {
    let (pool, drops) = (fixed(1), Drops::new());
    let tracked = |_| {
        let drops = drops.clone();
        WorkerLocal::new(move || drops.track())
    };
    let mut locals = Vec::from_iter((0..100).map(tracked));
    let used = locals.clone();
    outcome(pool.submit(move || used.iter().for_each(|local| local.with(|_| ())))).unwrap();
    locals.truncate(97);
    assert_eq!(drops.count(), 0);
    outcome(pool.submit(read(&numbered()))).unwrap();
    assert_eq!(drops.count(), 3);
}

#[test]
fn invalidate_has_each_thread_build_once_more_and_leaves_other_locals_alone() {
    let (pools, local, other) = ([fixed(1), fixed(1)], numbered(), numbered());
    let on_each = |local| pools.each_ref().map(|pool| outcome(pool.submit(read(local))).unwrap());
    assert_eq!([on_each(&local), on_each(&other)], [[1, 2], [1, 2]]);
    local.clone().invalidate();
    local.invalidate();
    assert_eq!([on_each(&local), on_each(&local), on_each(&other)], [[3, 4], [3, 4], [1, 2]]);
}

#[test]
fn an_invalid_value_is_dropped_on_its_thread_before_the_next_build_or_as_that_retires() {
    let (pool, seen) = (fixed(1), Journal::new());
    let (journal, owner) = (seen.clone(), pool.clone());
    let local = WorkerLocal::new(move || {
        let (journal, owner) = (journal.clone(), owner.clone());
        journal.push("built");
        OnDrop::new(move || {
            journal.push(if owner.owns_current_thread() { "dropped" } else { "moved" })
        })
    });
    for _ in 0..2 {
        let user = local.clone();
        outcome(pool.submit(move || user.with(|_| ()))).unwrap();
        local.invalidate();
    }
    assert_eq!(seen.entries(), ["built", "dropped", "built"]);
    terminate(&pool);
    assert_eq!(seen.entries(), ["built", "dropped", "built", "dropped"]);
}

#[test]
fn a_value_whose_build_began_before_invalidate_is_used_only_by_the_call_that_built_it() {
    let (pool, gate) = (fixed(1), Gate::new());
    let (pass, next) = (gate.job(), counter());
    let local = WorkerLocal::new(move || (pass(), next()).1);
    let early = pool.submit(read(&local));
    gate.wait_for(1);
    local.invalidate();
    gate.open();
    assert_eq!([early, pool.submit(read(&local))].map(outcome), [Ok(1), Ok(2)]);
}

#[test]
fn a_with_in_progress_keeps_its_value_but_does_not_displace_a_newer_one() {
    let local = numbered();
    let seen = local.with(|outer| {
        local.invalidate();
        (read(&local)(), *outer)
    });
    assert_eq!((seen, read(&local)()), ((2, 1), 2));
}

#[test]
fn a_failed_build_does_not_bring_an_invalid_value_back() {
    let attempt = counter();
    let local = WorkerLocal::try_new(move || Some(attempt()).filter(|&n| n != 2).ok_or("down"));
    let read = || local.try_with(|value| Ok::<_, &str>(*value));
    assert_eq!(read(), Ok(1));
    local.invalidate();
    assert_eq!([read(), read()], [Err("down"), Ok(3)]);
}

#[test]
fn the_destructor_of_an_invalid_value_may_panic_and_use_its_own_local() {
    let (own, next) = (Arc::new(OnceLock::<WorkerLocal<(usize, OnDrop)>>::new()), counter());
    let weak = Arc::downgrade(&own);
    let local = own.get_or_init(|| {
        WorkerLocal::new(move || {
            let (n, weak) = (next(), weak.clone());
            let on_drop = move || {
                if n == 1 {
                    weak.upgrade().unwrap().get().unwrap().with(|_| ());
                    panic!("boom");
                }
            };
            (n, OnDrop::new(on_drop))
        })
    });
    assert_eq!(local.with(|value| value.0), 1);
    local.invalidate();
    assert_eq!([(); 2].map(|()| local.with(|value| value.0)), [3, 3]);
}
