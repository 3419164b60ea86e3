//! A job comes, or a wait ends, just as a lender goes to sleep.

use futures::StreamExt;
use loom::sync::mpsc;
use millpond::{Builder, JobError, current};

use crate::explore::{explore, join, terminate};

#[test]
fn a_waiting_producer_against_submit() {
    explore(1, &[()], || {
        let pool = Builder::fixed(1).spin(false).build().unwrap();
        let mut stream =
            pool.produce::<_, JobError, _>(1, |out| Ok((0..3).try_for_each(|n| out.send(n))?));
        assert_eq!(current::block_on(stream.next()).unwrap().unwrap().unwrap(), 0);
        assert_eq!(join(pool.submit(|| 7)), Ok(7));
        // The orders in which threads go on to exit are too many to explore.
        loom::skip_branch();
        drop(stream);
        assert_eq!(terminate(&pool).completed, 2);
    });
}

#[test]
fn a_lender_against_the_end_of_its_loan() {
    explore(2, &[()], || {
        let pool = Builder::fixed(1).spin(false).build().unwrap();
        let (clone, (report, reported)) = (pool.clone(), mpsc::channel());
        let lender = pool.submit(move || {
            report.send(current::block_on(clone.submit(|| 7)).unwrap().unwrap()).unwrap();
        });
        assert_eq!(reported.recv().unwrap(), 7);
        loom::skip_branch();
        assert_eq!(join(lender), Ok(()));
        assert_eq!(terminate(&pool).completed, 2);
    });
}
