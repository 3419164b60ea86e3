//! A job arrives just as the task that makes a runtime wait decides to end.

use std::sync::Arc;

use loom::sync::{Mutex, mpsc};
use loom::thread;
use millpond::{Builder, KeeperModel};

use crate::explore::{explore, prestarted, terminate};

#[test]
fn a_keepers_last_look_against_submit() {
    // Whether the task stays, and whether the submitter starts another. Never both, nor neither.
    explore(2, &[(true, false), (false, true)], || {
        let (pool, keeper) = (prestarted(Builder::fixed(1)), Arc::new(KeeperModel::default()));
        assert!(keeper.job_is_in());
        assert!(keeper.look(|| false));
        let (same_pool, same_keeper) = (pool.clone(), Arc::clone(&keeper));
        let task = thread::spawn(move || same_keeper.look(|| same_pool.stats().accepted > 0));

        let (open, gate) = mpsc::channel();
        pool.execute(move || gate.recv().unwrap()).unwrap();
        let starts_task = keeper.job_is_in();
        let stays = task.join().unwrap();
        open.send(()).unwrap();
        terminate(&pool);
        (stays, starts_task)
    });
}

#[test]
fn a_runtimes_drop_against_a_job_that_moves_to_another_pool() {
    explore(3, &[(true, false)], || {
        let (has_job, keeper) =
            (Arc::new([false, true].map(Mutex::new)), Arc::new(KeeperModel::default()));
        assert!(keeper.job_is_in());
        keeper.note_drop();
        let (pools, same_keeper) = (Arc::clone(&has_job), Arc::clone(&keeper));
        let job = thread::spawn(move || {
            *pools[0].lock().unwrap() = true;
            let starts_task = same_keeper.job_is_in();
            *pools[1].lock().unwrap() = false;
            starts_task
        });
        let stays = keeper.look(|| has_job.iter().any(|it| *it.lock().unwrap()));
        (stays, job.join().unwrap())
    });
}
