//! A job that is being joined moves just as its joiner sleeps or lends its place.

use loom::sync::mpsc;
use loom::thread;
use millpond::{Builder, ErrorKind};

use crate::explore::{Count, explore, join, terminate};

#[test]
fn a_joiner_against_its_jobs_turn() {
    // How many jobs were in line as the join began.
    explore(1, &[0, 1], || {
        let pool = Builder::fixed(2).spin(false).build().unwrap();
        let (lane, (release, released), (open, gate)) =
            (pool.lane(1, 1), mpsc::channel(), mpsc::channel());
        let first = lane.submit(move || released.recv().unwrap());
        let (second, clone) = (lane.submit(|| thread::current().id()), pool.clone());
        let joiner = pool.submit(move || {
            // This takes the thread that the first job frees, so the second gets none.
            let blocker = clone.submit(move || gate.recv().unwrap());
            release.send(()).unwrap();
            let in_line = lane.waiting();
            assert_eq!(join(second), Ok(thread::current().id()));
            open.send(()).unwrap();
            (in_line, blocker)
        });
        let (in_line, blocker) = join(joiner).unwrap();
        assert_eq!([first, blocker].map(join), [Ok(()); 2]);
        assert_eq!(terminate(&pool).completed, 4);
        in_line
    });
}

#[test]
fn a_stand_in_against_the_end_of_the_join() {
    // Threads started, and whether a stand-in ran the job ahead.
    explore(2, &[(1, false), (2, false), (2, true)], || {
        let (starts, stops) = (Count::default(), Count::default());
        let (started, stopped) = (starts.clone(), stops.clone());
        let builder = Builder::fixed(1).spin(false).on_thread_start(move || _ = started.add());
        let pool = builder.on_thread_stop(move || _ = stopped.add()).build().unwrap();
        let (lane, (pass, passed)) = (pool.lane(1, 1), mpsc::channel());
        let joiner = pool.submit(move || {
            // The job ahead outlasts the join, which must not wait for it.
            let (open, gate) = mpsc::channel();
            let ahead = lane.submit(move || gate.recv().map(|()| thread::current().id()).unwrap());
            let joined = lane.submit(|| ());
            pass.send(joined.token()).unwrap();
            assert_eq!(join(joined), Err(ErrorKind::Cancelled));
            // The orders in which threads go on to exit are too many to explore.
            loom::skip_branch();
            open.send(()).unwrap();
            (thread::current().id(), ahead)
        });
        assert!(passed.recv().unwrap().cancel());
        let (worker, ahead) = join(joiner).unwrap();
        let ran_on_stand_in = join(ahead).unwrap() != worker;

        assert_eq!((terminate(&pool).largest_threads, stops.get()), (1, starts.get()));
        (starts.get(), ran_on_stand_in)
    });
}
