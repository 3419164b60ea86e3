//! The written form of a [`Config`] and a [`ConfigPatch`], for files and the environment.

mod field;
mod key;
mod value;

use std::fmt;

use serde::de::{DeserializeSeed, MapAccess, Visitor};
use serde::ser::{self, SerializeStruct};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use self::field::{
    ALLOW_CORE_TIMEOUT, CORE_THREADS, GROWTH, KEEP_ALIVE, MAX_THREADS, QUEUE_CAPACITY, REJECTION,
    SHED_INTERVAL, SHED_TARGET, STUCK_AFTER,
};
use self::key::{Key, Keys};
use self::value::UNBOUNDED;
use super::{Builder, Config, ConfigPatch, RejectionPolicy};
use crate::base::limits::Growth;

/// Writes every field. Fails if the rejection policy is a custom one.
impl Serialize for Config {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let keep_alive = humantime::format_duration(self.keep_alive).to_string();
        let mut fields = serializer.serialize_struct("Config", Keys::CONFIG.names().len())?;
        fields.serialize_field(CORE_THREADS.name, &self.core_threads)?;
        fields.serialize_field(MAX_THREADS.name, &self.max_threads)?;
        fields.serialize_field(KEEP_ALIVE.name, &keep_alive)?;
        fields.serialize_field(ALLOW_CORE_TIMEOUT.name, &self.allow_core_timeout)?;
        match self.queue_capacity {
            Some(capacity) => fields.serialize_field(QUEUE_CAPACITY.name, &capacity)?,
            None => fields.serialize_field(QUEUE_CAPACITY.name, UNBOUNDED)?,
        }
        fields.serialize_field(GROWTH.name, &self.growth)?;
        fields.serialize_field(REJECTION.name, &self.rejection)?;
        fields.end()
    }
}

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
        let given = Given(Keys::CONFIG).read("Config", deserializer)?;
        Ok(Builder::new().patch(&given).config())
    }
}

/// Missing fields are `None`, and an unknown one is an error. So is a null, which could as well
/// mean "unbounded" or "off" as "leave it alone".
impl<'de> Deserialize<'de> for ConfigPatch {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Given(Keys::PATCH).read("ConfigPatch", deserializer)
    }
}

/// Reads the name in any usual letter case.
impl<'de> Deserialize<'de> for Growth {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        GROWTH.deserialize(deserializer)
    }
}

/// Reads the name, or that of Java's class, in any usual letter case.
impl<'de> Deserialize<'de> for RejectionPolicy {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        REJECTION.deserialize(deserializer)
    }
}

/// Reads the fields that a map gives, which must be among these keys.
struct Given(Keys);

impl Given {
    fn read<'de, D: Deserializer<'de>>(
        self,
        type_name: &'static str,
        deserializer: D,
    ) -> Result<ConfigPatch, D::Error> {
        deserializer.deserialize_struct(type_name, self.0.spellings(), self)
    }
}

impl<'de> Visitor<'de> for Given {
    type Value = ConfigPatch;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map of thread pool settings")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<ConfigPatch, A::Error> {
        let (mut given, map) = (ConfigPatch::default(), &mut map);
        while let Some(key) = map.next_key_seed(self.0)? {
            match key {
                Key::CoreThreads => CORE_THREADS.read(map, &mut given.core_threads),
                Key::MaxThreads => MAX_THREADS.read(map, &mut given.max_threads),
                Key::KeepAlive => KEEP_ALIVE.read(map, &mut given.keep_alive),
                Key::AllowCoreTimeout => {
                    ALLOW_CORE_TIMEOUT.read(map, &mut given.allow_core_timeout)
                }
                Key::QueueCapacity => QUEUE_CAPACITY.read(map, &mut given.queue_capacity),
                Key::Growth => GROWTH.read(map, &mut given.growth),
                Key::Rejection => REJECTION.read(map, &mut given.rejection),
                Key::ShedTarget => SHED_TARGET.read(map, &mut given.shed_target),
                Key::ShedInterval => SHED_INTERVAL.read(map, &mut given.shed_interval),
                Key::StuckAfter => STUCK_AFTER.read(map, &mut given.stuck_after),
            }?;
        }
        Ok(given)
    }
}
