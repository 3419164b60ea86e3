//! What each platform can tell of CPU use.

use std::time::Duration;

pub(super) use threads::Tasks;

/// The kernel's number for a thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ThreadId(pub(super) i32);

#[cfg(all(target_os = "linux", not(millpond_loom)))]
mod threads {
    use std::fs::File;
    use std::io::Read;
    use std::time::Duration;

    use rustix::fs::{Mode, OFlags};

    use super::ThreadId;
    use crate::sizing::sample::Usage;

    impl ThreadId {
        pub(crate) fn current() -> Option<Self> {
            Some(Self(rustix::thread::gettid().as_raw_nonzero().get()))
        }
    }

    /// The folder in `/proc` that lists this process's threads. It is open for one tick at a time.
    pub(crate) struct Tasks(pub(crate) File);

    impl Tasks {
        pub(crate) fn open() -> Option<Self> {
            File::open("/proc/self/task").ok().map(Self)
        }

        /// What a thread has used since it started.
        pub(crate) fn usage(&self, thread: ThreadId) -> Option<Usage> {
            let (path, flags) =
                (format!("{}/schedstat", thread.0), OFlags::RDONLY | OFlags::CLOEXEC);
            let file = rustix::fs::openat(&self.0, path, flags, Mode::empty()).ok()?;
            // Three numbers of 20 digits at most, which one read delivers whole.
            let mut line = [0; 64];
            let length = File::from(file).read(&mut line).ok()?;
            parse(str::from_utf8(&line[..length]).ok()?)
        }
    }

    /// The fields are nanoseconds on a core, nanoseconds in a run queue, and turns on a core.
    fn parse(schedstat: &str) -> Option<Usage> {
        let mut fields = schedstat.split_ascii_whitespace().map(|field| field.parse().ok());
        let (cpu, delay, turns): (u64, u64, u64) =
            (fields.next()??, fields.next()??, fields.next()??);
        // A worker has had a turn, so zero means that this kernel keeps no such counts.
        (turns > 0)
            .then(|| Usage { cpu: Duration::from_nanos(cpu), delay: Duration::from_nanos(delay) })
    }
}

#[cfg(not(all(target_os = "linux", not(millpond_loom))))]
mod threads {
    use super::ThreadId;
    use crate::sizing::sample::Usage;

    impl ThreadId {
        pub(crate) fn current() -> Option<Self> {
            None
        }
    }

    pub(crate) enum Tasks {}

    impl Tasks {
        pub(crate) fn open() -> Option<Self> {
            None
        }

        pub(crate) fn usage(&self, _: ThreadId) -> Option<Usage> {
            match *self {}
        }
    }
}

/// The CPU time of all the process's threads since it started.
#[allow(unreachable_code)] // The last line is for the remaining platforms.
pub(super) fn process_cpu_time() -> Option<Duration> {
    #[cfg(any(
        target_os = "linux",
        target_os = "android",
        target_os = "freebsd",
        target_os = "openbsd",
        target_vendor = "apple"
    ))]
    return rustix::time::clock_gettime(rustix::time::ClockId::ProcessCPUTime).try_into().ok();
    #[cfg(windows)]
    return cpu_time::ProcessTime::try_now().ok().map(|time| time.as_duration());
    None
}
