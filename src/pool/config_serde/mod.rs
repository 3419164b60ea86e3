//! The written form of a [`Config`] and a [`ConfigPatch`], for files and the environment.

mod field;
mod map;
mod value;

use serde::de::DeserializeSeed;
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};

use self::field::{FIELDS, GROWTH, REJECTION, Value};
use self::map::Settings;
pub(super) use self::value::{write_capacity, write_duration};
use super::{Builder, Config, ConfigPatch, RejectionPolicy};
use crate::base::limits::Growth;

/// Writes the name in snake_case.
impl Serialize for Growth {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(match self {
            Self::QueueFirst => "queue_first",
            Self::ThreadsFirst => "threads_first",
            Self::Adaptive => "adaptive",
        })
    }
}

/// Writes the name in snake_case. Fails for a custom policy.
impl Serialize for RejectionPolicy {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(match self {
            Self::Abort => "abort",
            Self::CallerRuns => "caller_runs",
            Self::Discard => "discard",
            Self::DiscardOldest => "discard_oldest",
            Self::Custom(_) => {
                return Err(ser::Error::custom("cannot serialize a custom `rejection` policy"));
            }
        })
    }
}

/// Missing fields default as in [`Builder`], and an unknown one is an error.
/// Whether the values fit together is left to `build` and `reconfigure`.
impl<'de> Deserialize<'de> for Config {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let given = Settings(7).read("Config", deserializer)?;
        Ok(Builder::new().patch(&given).config())
    }
}

/// Missing fields are `None`, and an unknown one is an error. So is a null, which could as well
/// mean "unbounded" or "off" as "leave it alone".
impl<'de> Deserialize<'de> for ConfigPatch {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Settings(FIELDS.len()).read("ConfigPatch", deserializer)
    }
}

/// Reads the name in any usual letter case.
impl<'de> Deserialize<'de> for Growth {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let read = Value(&GROWTH, ConfigPatch::default()).deserialize(deserializer)?;
        Ok(read.growth.expect("it has just been read"))
    }
}

/// Reads the name, or that of Java's class, in any usual letter case.
impl<'de> Deserialize<'de> for RejectionPolicy {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let read = Value(&REJECTION, ConfigPatch::default()).deserialize(deserializer)?;
        Ok(read.rejection.expect("it has just been read"))
    }
}
