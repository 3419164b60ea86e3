//! The blocking work that a message asks for.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use millpond::current;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};
use rustix::io::retry_on_intr;
use sha2::{Digest, Sha256};

/// How long to wait for input before looking at the cancel flag again.
const PATIENCE: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };

/// Returns the file's SHA-256 in hex, or `None` if the job was cancelled part-way.
pub fn sha256(path: &Path) -> io::Result<Option<String>> {
    // A plain open or read of a named pipe can block for ever, and no flag would end it.
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    let mut file = File::from(rustix::fs::open(path, flags, Mode::empty())?);
    let mut hasher = Sha256::new();
    let mut chunk = vec![0; 64 * 1024];
    while !current::is_cancelled() {
        if !is_readable(&file)? {
            continue;
        }
        match file.read(&mut chunk) {
            Ok(0) => return Ok(Some(hex::encode(hasher.finalize()))),
            Ok(length) => hasher.update(&chunk[..length]),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
    }
    Ok(None)
}

fn is_readable(file: &File) -> io::Result<bool> {
    Ok(retry_on_intr(|| poll(&mut [PollFd::new(file, PollFlags::IN)], Some(&PATIENCE)))? > 0)
}
