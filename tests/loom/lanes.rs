//! A lane's turn passes, or a serial closes, just as a job comes or goes.

use loom::thread;
use millpond::ErrorKind::{Cancelled, ShutDown};
use millpond::{Builder, current};

use crate::explore::{Count, explore, join, prestarted, terminate};

#[test]
fn a_turn_against_cancel() {
    explore(2, &[[true, true], [true, false], [false, true], [false, false]], || {
        let pool = prestarted(Builder::fixed(1));
        let lane = pool.lane(1, 2);
        let [first, second, last] = [(); 3].map(|()| lane.submit(|| ()));
        let prevented = [first.cancel(), second.cancel()];
        let results = [first, second].map(join);
        assert_eq!(results, prevented.map(|it| if it { Err(Cancelled) } else { Ok(()) }));
        assert_eq!(join(last), Ok(()));

        let stats = terminate(&pool);
        assert_eq!(stats.completed + stats.cancelled + stats.abandoned, 3);
        prevented
    });
}

#[test]
fn closing_a_serial_against_submit() {
    explore(3, &[(Ok(()), 1), (Err(ShutDown), 0)], || {
        let pool = prestarted(Builder::fixed(1));
        let serial = pool.serial(0_u64, 1);
        let clone = serial.clone();
        let other = thread::spawn(move || clone.submit(|count| *count += 1));
        let count = current::block_on(serial.close()).unwrap().unwrap();
        let result = join(other.join().unwrap());

        // A job that was accepted has had the state.
        let stats = terminate(&pool);
        assert_eq!((stats.accepted, stats.rejected), (count, 1 - count));
        (result, count)
    });
}

#[test]
fn the_end_of_a_line_against_submit() {
    explore(2, &[[0, 1, 2]], || {
        // Each job finds the lane with a line, with only a running job, or gone.
        let pool = prestarted(Builder::fixed(1));
        let (lane, count) = (pool.lane(1, 8), Count::default());
        let handles = [(); 3].map(|()| {
            let count = count.clone();
            lane.submit(move || count.add())
        });
        let order = handles.map(|handle| join(handle).unwrap());
        assert_eq!(terminate(&pool).completed, 3);
        order
    });
}
