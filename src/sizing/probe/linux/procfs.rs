//! What `/proc` tells of this process's threads.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

/// The kernel's number for a thread.
pub(super) type ThreadId = i32;

pub(super) const TASKS: &str = "/proc/self/task";

/// What a thread has used since it started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Times {
    pub(super) cpu: Duration,
    pub(super) delay: Duration,
}

pub(super) fn this_thread() -> ThreadId {
    rustix::thread::gettid().as_raw_nonzero().get()
}

pub(super) fn times(tasks: &Path, thread: ThreadId) -> Option<Times> {
    read(tasks, thread, "schedstat", |line| {
        let mut nanos = str::from_utf8(line).ok()?.split(' ').map(|field| field.parse().ok());
        let mut next = || nanos.next()?.map(Duration::from_nanos);
        Some(Times { cpu: next()?, delay: next()? })
    })
}

/// Whether the thread is on a core or waits for one.
pub(super) fn is_runnable(tasks: &Path, thread: ThreadId) -> bool {
    // The state follows the name, which is in brackets and may hold any byte.
    let state = |line: &[u8]| line.rsplit(|&byte| byte == b')').next()?.get(1).copied();
    read(tasks, thread, "stat", state) == Some(b'R')
}

/// Parses the start of a file, which one read delivers whole.
fn read<T>(
    tasks: &Path,
    thread: ThreadId,
    name: &str,
    parse: impl FnOnce(&[u8]) -> Option<T>,
) -> Option<T> {
    let (mut file, mut line) = (File::open(tasks.join(format!("{thread}/{name}"))).ok()?, [0; 64]);
    let length = file.read(&mut line).ok()?;
    parse(&line[..length])
}
