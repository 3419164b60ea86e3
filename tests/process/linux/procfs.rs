//! What the kernel says about this process.

use std::collections::BTreeMap;
use std::fs;

/// The fields of a `status` file.
pub struct Status(String);

impl Status {
    pub fn of_process() -> Self {
        Self(fs::read_to_string("/proc/self/status").unwrap())
    }

    /// The first word of a field.
    pub fn word(&self, field: &str) -> &str {
        let value = self.0.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.and_then(|value| value.split_whitespace().next()).unwrap()
    }

    pub fn number(&self, field: &str) -> u64 {
        self.word(field).parse().unwrap()
    }
}

/// Every thread of the process, by its id.
pub fn threads() -> BTreeMap<u64, Status> {
    let tasks = fs::read_dir("/proc/self/task").unwrap();
    // A thread may exit between the listing and the read.
    let statuses =
        tasks.filter_map(|task| fs::read_to_string(task.ok()?.path().join("status")).ok());
    statuses.map(Status).map(|status| (status.number("Pid"), status)).collect()
}
