//! What the public types promise the compiler, and what they show a programmer.

use std::cell::Cell;
use std::fmt::Debug;
use std::rc::Rc;

use millpond::{Emitter, JobError, WorkerLocal};

use crate::support::{HOUR, fixed};

/// The type's name, as its `Debug` text gives it.
fn sendable(value: impl Debug + Send + 'static) -> String {
    format!("{value:?}").chars().take_while(char::is_ascii_alphabetic).collect()
}

fn shareable(value: impl Clone + Debug + Send + Sync + 'static) -> String {
    sendable(value.clone())
}

#[test]
fn futures_and_streams_are_send_debug_and_borrow_nothing() {
    struct Opaque;
    let pool = fixed(1);
    let names = [
        sendable(pool.invoke_all([|| Opaque])),
        sendable(pool.invoke_all_timeout([|| Opaque], HOUR)),
        sendable(pool.invoke_any([|| Ok::<_, Opaque>(Opaque)])),
        sendable(pool.stream([Opaque], 1)),
        sendable(pool.produce(1, |_: &Emitter<Opaque>| Ok::<_, JobError>(()))),
        sendable(pool.lane(1, 1).run(|| Opaque)),
        sendable(pool.schedule_at_fixed_rate(HOUR, HOUR, || ()).unwrap()),
    ];
    let expected = "InvokeAll InvokeAllTimeout InvokeAny IterStream Produce Run PeriodicHandle";
    assert_eq!(names.join(" "), expected);
}

#[test]
fn lanes_and_locals_are_shareable_whatever_they_hold() {
    let pool = fixed(1);
    let names = [
        shareable(pool.lane(1, 1)),
        shareable(pool.serial(Cell::new(|| ()), 1)),
        shareable(pool.resources(1, 1, || Ok::<_, String>(Cell::new(|| ())), |_| true)),
        shareable(WorkerLocal::new(|| Rc::new(|| ()))),
    ];
    assert_eq!(names, ["Lane", "Serial", "Resources", "WorkerLocal"]);
}

#[tokio::test]
async fn close_can_be_spawned_and_outlive_its_serial() {
    let close = fixed(1).serial(Cell::new(7), 1).close();
    assert_eq!(tokio::spawn(close).await.unwrap().unwrap().get(), 7);
}
