//! Stream entries, read as bytes.
//!
//! The redis crate's stream types fail a whole reply if a field's name is not UTF-8. The entry has
//! been delivered by then, and without its id it could never be acknowledged.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use redis::{Value, from_redis_value};

pub struct Entry {
    pub id: String,
    /// The file to checksum, or what is wrong with the message.
    pub path: anyhow::Result<PathBuf>,
}

impl Entry {
    /// The first entry of `XREADGROUP`'s `[[stream, entries]]`.
    pub fn from_read(reply: Value) -> Option<Self> {
        Self::first_of(item(item(reply, 0)?, 1)?)
    }

    /// Each entry is `[id, [name, value, ..]]`, or in Redis 6.2 nil if it has been trimmed.
    pub fn first_of(entries: Value) -> Option<Self> {
        let mut parts = items(item(entries, 0)?);
        let id = from_redis_value(parts.next()?).ok()?;
        Some(Self { id, path: path_in(parts.next()?) })
    }
}

fn path_in(fields: Value) -> anyhow::Result<PathBuf> {
    let fields: Vec<Vec<u8>> = from_redis_value(fields)?;
    let mut path = None;
    for [name, value] in fields.as_chunks().0 {
        match str::from_utf8(name) {
            Ok("path") => {
                ensure!(path.is_none(), "the message has more than one `path` field");
                path = Some(OsStr::from_bytes(value).into());
            }
            Ok(_) => {}
            Err(_) => bail!("the field name `{}` is not UTF-8", name.escape_ascii()),
        }
    }
    path.context("the message has no `path` field")
}

fn item(list: Value, index: usize) -> Option<Value> {
    items(list).nth(index)
}

/// A list's items. Nil has none, and a RESP3 map reads as RESP2's list of pairs.
fn items(list: Value) -> impl Iterator<Item = Value> {
    let pair = |(key, value)| Value::Array(vec![key, value]);
    match list {
        Value::Array(items) => items,
        Value::Map(pairs) => pairs.into_iter().map(pair).collect(),
        _ => Vec::new(),
    }
    .into_iter()
}
