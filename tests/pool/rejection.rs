//! What each policy does with a job that a full pool cannot take.

use std::sync::{Mutex, mpsc};
use std::thread;

use millpond::{Builder, ErrorKind, RejectionPolicy, ThreadPool, current};

use crate::fixtures::{drain, ids, now, pending, thread_name, value, woken_ending};
use crate::support::{Drops, Gate, Journal, assert_counts, block_on, busy, fixed};

fn busy_under(policy: RejectionPolicy, capacity: usize) -> (ThreadPool, Gate) {
    busy(Builder::fixed(1).queue_capacity(capacity).rejection(policy))
}

#[test]
fn abort_and_a_custom_policy_that_gives_the_job_back_refuse_with_full() {
    for policy in [RejectionPolicy::Abort, RejectionPolicy::custom(|job, _| Err(job))] {
        let (pool, gate) = busy_under(policy, 0);
        assert_eq!(now(pool.submit(|| ())), Err(ErrorKind::Full));
        assert_eq!(pool.execute(|| ()).unwrap_err().kind(), ErrorKind::Full);
        assert_counts!(pool, accepted: 1, active: 1, rejected: 2);
        gate.open();
    }
}

#[test]
fn caller_runs_runs_the_job_inside_the_call() {
    let (pool, gate) = busy_under(RejectionPolicy::CallerRuns, 0);
    let journal = Journal::new();
    pool.execute(journal.job("executed")).unwrap();
    assert_eq!(journal.entries(), ["executed"]);
    assert_eq!(now(pool.submit(|| thread::current().id())), Ok(thread::current().id()));
    assert_counts!(pool, accepted: 1, active: 1, rejected: 2);
    gate.open();
}

#[test]
fn caller_runs_keeps_a_panic_from_the_caller() {
    let (pool, gate) = busy_under(RejectionPolicy::CallerRuns, 0);
    assert_eq!(now(pool.submit(|| panic!("boom"))), Err::<(), _>(ErrorKind::Panicked));
    pool.execute(|| panic!("boom")).unwrap();
    assert_counts!(pool, accepted: 1, active: 1, rejected: 2);
    gate.open();
}

#[test]
fn caller_runs_skips_hooks_and_propagation() {
    let journal = Journal::new();
    let (before, after, around) = (journal.job("before"), journal.job("after"), journal.job("in"));
    let (pool, gate) = busy(
        Builder::fixed(1)
            .queue_capacity(0)
            .rejection(RejectionPolicy::CallerRuns)
            .before_job(move |_| before())
            .after_job(move |_, _| after())
            .propagate(
                || (),
                move |(), job| {
                    around();
                    job();
                },
            ),
    );
    let of_the_gated_job = journal.entries().len();
    pool.execute(journal.job("job")).unwrap();
    assert_eq!(journal.entries()[of_the_gated_job..], ["job"]);
    gate.open();
}

#[test]
fn caller_runs_leaves_the_callers_cancel_flag_as_it_was() {
    let pool = Builder::fixed(1).queue_capacity(0).rejection(RejectionPolicy::CallerRuns);
    let pool = pool.build().unwrap();
    let same = pool.clone();
    let flags = pool.submit(move || {
        same.execute(|| _ = current::token().cancel()).unwrap();
        let after_the_inner_job_was_flagged = current::is_cancelled();
        current::token().cancel();
        same.execute(|| ()).unwrap();
        (after_the_inner_job_was_flagged, current::is_cancelled())
    });
    assert_eq!(value(flags), (false, true));
}

#[test]
fn discard_drops_the_new_job() {
    let (pool, gate) = busy_under(RejectionPolicy::Discard, 1);
    let (queued, drops) = (pool.submit(|| 1), Drops::new());
    assert_eq!(now(pool.submit(drops.job())), Err(ErrorKind::Discarded));
    pool.execute(drops.job()).unwrap();
    assert_eq!(drops.count(), 2);
    assert_counts!(pool, accepted: 2, active: 1, queued: 1, rejected: 2);
    gate.open();
    assert_eq!(value(queued), 1);
}

#[test]
fn discard_oldest_evicts_the_head_of_the_queue_and_wakes_its_caller() {
    let (pool, gate) = busy_under(RejectionPolicy::DiscardOldest, 2);
    let drops = Drops::new();
    let oldest = pending(pool.submit(drops.job()));
    let [second, third] = [2, 3].map(|n| pool.submit(move || n));
    assert_eq!(drops.count(), 1);
    assert_eq!(woken_ending(oldest), Err(ErrorKind::Discarded));
    assert_eq!(ids(&pool.queued_jobs()), [second.id(), third.id()]);

    pool.execute(|| ()).unwrap();
    assert_eq!(now(second), Err(ErrorKind::Discarded));
    assert_counts!(pool, accepted: 5, active: 1, queued: 2, evicted: 2);
    gate.open();
    assert_eq!(value(third), 3);
}

#[test]
fn discard_oldest_with_nothing_queued_and_a_custom_policy_that_drops_it_discard_the_job() {
    for policy in [RejectionPolicy::DiscardOldest, RejectionPolicy::custom(|_, _| Ok(()))] {
        let (pool, gate) = busy_under(policy, 0);
        assert_eq!(now(pool.submit(|| ())), Err(ErrorKind::Discarded));
        pool.execute(|| ()).unwrap();
        assert_counts!(pool, accepted: 1, active: 1, rejected: 2);
        gate.open();
    }
}

#[test]
fn discard_oldest_evicts_from_the_lowest_priority() {
    let (pool, gate) = busy_under(RejectionPolicy::DiscardOldest, 3);
    let ranked = |priority| pool.job().priority(priority).submit(|| ());
    let [high, older_low, newer_low] = [5, -1, -1].map(ranked);

    assert_eq!(now(ranked(-2)), Err(ErrorKind::Discarded));
    let newest_low = ranked(-1);
    assert_eq!(now(older_low), Err(ErrorKind::Discarded));
    let highest = ranked(9);
    assert_eq!(now(newer_low), Err(ErrorKind::Discarded));
    assert_eq!(ids(&pool.queued_jobs()), [highest.id(), high.id(), newest_low.id()]);
    assert_counts!(pool, accepted: 6, active: 1, queued: 3, evicted: 2, rejected: 1);
    gate.open();
}

#[test]
fn discard_oldest_spares_forced_jobs() {
    let (pool, gate) = busy_under(RejectionPolicy::DiscardOldest, 2);
    let forced = pool.job().priority(-1).force_submit(|| ());
    let [plain, newest] = [(); 2].map(|()| pool.submit(|| ()));
    assert_eq!(now(plain), Err(ErrorKind::Discarded));
    assert_eq!(ids(&pool.queued_jobs()), [newest.id(), forced.id()]);

    assert!(newest.cancel());
    let _fills_the_queue = pool.force_submit(|| ());
    assert_eq!(now(pool.submit(|| ())), Err(ErrorKind::Discarded));
    drain(&pool, &gate);
    assert_eq!(now(forced), Ok(()));
}

#[test]
fn discard_oldest_evicts_only_one_from_an_overfull_queue() {
    let (pool, gate) = busy_under(RejectionPolicy::DiscardOldest, 4);
    (0..4).for_each(|_| pool.execute(|| ()).unwrap());
    pool.reconfigure(|config| config.queue_capacity = Some(1)).unwrap();
    pool.execute(|| ()).unwrap();
    assert_counts!(pool, accepted: 6, active: 1, queued: 4, evicted: 1);
    gate.open();
}

#[test]
fn a_custom_policy_may_keep_the_job_for_later() {
    let (keep, kept) = mpsc::channel();
    let policy = RejectionPolicy::custom(move |job, pool| {
        keep.send((job, pool.stats().rejected)).map_err(|unsent| unsent.0.0)
    });
    let (pool, gate) = busy_under(policy, 0);
    let handle = pending(pool.job().name("late").submit(|| 7));
    let (job, rejected) = kept.try_recv().unwrap();
    assert_eq!((job.info().name(), rejected), (Some("late"), 1));
    job.run();
    assert_eq!(woken_ending(handle), Ok(7));
    gate.open();
}

#[test]
fn a_custom_policy_may_spill_into_another_pool() {
    let spare = Builder::fixed(1).name("spare").build().unwrap();
    let policy = RejectionPolicy::custom(move |job, _| {
        spare.resubmit(job).map_err(|refusal| refusal.into_inner())
    });
    let (pool, gate) = busy_under(policy, 0);
    assert_eq!(value(pool.submit(thread_name)), "spare-1");
    assert_counts!(pool, accepted: 1, active: 1, rejected: 1);
    gate.open();
}

#[test]
fn a_custom_policy_that_submits_to_its_own_full_pool_gets_full() {
    let inner = Journal::new();
    let endings = inner.clone();
    let policy = RejectionPolicy::custom(move |job, pool| {
        endings.push(now(pool.submit(|| ())));
        endings.push(pool.execute(|| ()).map_err(|error| error.kind()));
        pool.resubmit(job).map_err(|refusal| refusal.into_inner())
    });
    let (pool, gate) = busy_under(policy, 0);
    for _ in 0..2 {
        assert_eq!(now(pool.submit(|| ())), Err(ErrorKind::Full));
    }
    assert_eq!(inner.entries(), [Err(ErrorKind::Full); 4]);
    gate.open();
}

#[test]
fn inside_a_custom_policy_another_pool_applies_its_own() {
    let (other, other_gate) = busy_under(RejectionPolicy::custom(|_, _| Ok(())), 0);
    let inner = Journal::new();
    let endings = inner.clone();
    let policy = RejectionPolicy::custom(move |job, _| {
        endings.push(now(other.submit(|| ())));
        Err(job)
    });
    let (pool, gate) = busy_under(policy, 0);
    assert_eq!(now(pool.submit(|| ())), Err(ErrorKind::Full));
    assert_eq!(inner.entries(), [Err(ErrorKind::Discarded)]);
    gate.open();
    other_gate.open();
}

#[test]
fn after_shutdown_no_policy_applies() {
    let journal = Journal::new();
    let handler = journal.job("handler");
    let custom = RejectionPolicy::custom(move |_, _| {
        handler();
        Ok(())
    });
    use RejectionPolicy::{Abort, CallerRuns, Discard, DiscardOldest};
    for policy in [Abort, CallerRuns, Discard, DiscardOldest, custom] {
        let (pool, gate) = busy_under(policy, 1);
        let queued = pool.submit(|| ());
        pool.shutdown();
        assert_eq!(now(pool.submit(journal.job("job"))), Err(ErrorKind::ShutDown));
        assert_eq!(pool.execute(journal.job("job")).unwrap_err().kind(), ErrorKind::ShutDown);
        gate.open();
        block_on(queued).unwrap();
        assert_counts!(pool, accepted: 2, completed: 2, rejected: 2);
    }
    assert_eq!(journal.entries(), [""; 0]);
}

#[test]
fn a_custom_policy_equals_only_its_clones() {
    let custom = || RejectionPolicy::custom(|job, _| Err(job));
    let (policy, pool) = (custom(), fixed(1));
    pool.reconfigure(|config| config.rejection = policy.clone()).unwrap();
    assert_eq!(pool.config().rejection, policy);
    assert_ne!(policy, custom());
    assert_ne!(policy, RejectionPolicy::Abort);
}

#[test]
fn a_custom_policy_may_keep_the_new_job_and_refuse_an_older_one() {
    let kept = Mutex::new(None);
    let policy = RejectionPolicy::custom(move |job, _| {
        kept.lock().unwrap().replace(job).map_or(Ok(()), Err)
    });
    let (pool, gate) = busy_under(policy, 0);
    let older = pending(pool.submit(|| ()));
    let newer = pool.submit(|| ());
    assert_eq!(woken_ending(older), Err(ErrorKind::Full));
    assert!(!newer.is_finished());
    gate.open();
}
