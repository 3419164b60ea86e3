//! What a worker or a stand-in knows about its own thread.

use std::cell::RefCell;
use std::sync::Arc;
use std::{hint, ptr};

use super::Engine;
use crate::base::sync::{per_thread, thread};

per_thread! {
    static THIS: RefCell<Option<ThisWorker>> = RefCell::new(None);
}

#[derive(Clone)]
pub(super) struct ThisWorker {
    pub(super) engine: Arc<Engine>,
    pub(super) name: Option<Arc<str>>,
    stack_start: usize,
    stack_size: usize,
}

impl ThisWorker {
    /// Whether half of the stack is in use.
    pub(super) fn is_stack_low(&self) -> bool {
        stack_position().abs_diff(self.stack_start) > self.stack_size / 2
    }
}

#[inline(never)]
fn stack_position() -> usize {
    let marker = 0_u8;
    ptr::from_ref(hint::black_box(&marker)).addr()
}

/// `None` on any other thread, and in a worker's last moments.
fn with_this<R>(read: impl FnOnce(&ThisWorker) -> R) -> Option<R> {
    THIS.try_with(|this| this.borrow().as_ref().map(read)).ok().flatten()
}

/// Marks this thread as `engine`'s, or with `None` as nobody's.
pub(super) fn set(engine: Option<&Arc<Engine>>) {
    let this = engine.map(|engine| ThisWorker {
        engine: Arc::clone(engine),
        name: thread::current().name().map(Arc::from),
        stack_start: stack_position(),
        stack_size: engine.spawner.stack_size(),
    });
    THIS.with(|slot| slot.replace(this));
}

pub(super) fn get() -> Option<ThisWorker> {
    with_this(ThisWorker::clone)
}

pub(super) fn name() -> Option<Arc<str>> {
    with_this(|this| this.name.clone()).flatten()
}

impl Engine {
    pub(crate) fn owns_current_thread(&self) -> bool {
        with_this(|this| ptr::eq(&*this.engine, self)) == Some(true)
    }
}
