//! The blocking work that a message asks for.

use std::fs::File;
use std::io::{self, BufRead, BufReader};

use millpond::current;
use sha2::{Digest, Sha256};

/// Returns the file's SHA-256 in hex, or `None` if the job was cancelled part-way.
pub fn sha256(path: &str) -> io::Result<Option<String>> {
    let mut file = BufReader::with_capacity(64 * 1024, File::open(path)?);
    let mut hasher = Sha256::new();
    while !current::is_cancelled() {
        let chunk = file.fill_buf()?;
        if chunk.is_empty() {
            return Ok(Some(hex::encode(hasher.finalize())));
        }
        hasher.update(chunk);
        let length = chunk.len();
        file.consume(length);
    }
    Ok(None)
}
