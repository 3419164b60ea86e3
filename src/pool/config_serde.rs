//! The written form of a [`Config`], for files and the environment.
//!
//! The environment has nothing but text, so every value is read by way of its text. `8` and `"8"`
//! then cannot come to mean different things.

use std::fmt;
use std::time::Duration;

use serde::de::{self, DeserializeSeed, MapAccess, Unexpected, Visitor};
use serde::ser::{self, SerializeStruct};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Config, RejectionPolicy};
use crate::base::limits::{Growth, thread_counts};
use crate::base::unwind;

const UNBOUNDED: &str = "unbounded";

const CORE_THREADS: Field<usize> = Field::new("core_threads", "a whole number", count);
const MAX_THREADS: Field<usize> = Field::new("max_threads", "a whole number", count);
const KEEP_ALIVE: Field<Duration> =
    Field::new("keep_alive", r#"a number of seconds or text like "250ms" or "1m 30s""#, duration);
const ALLOW_CORE_TIMEOUT: Field<bool> = Field::new("allow_core_timeout", "true or false", boolean);
const QUEUE_CAPACITY: Field<Option<usize>> =
    Field::new("queue_capacity", r#"a whole number or "unbounded""#, capacity);
const GROWTH: Field<Growth> = Field::new("growth", r#""queue_first" or "threads_first""#, growth);
const REJECTION: Field<RejectionPolicy> =
    Field::new("rejection", r#""abort", "caller_runs", "discard" or "discard_oldest""#, rejection);

const NAMES: &[&str] = &[
    CORE_THREADS.name,
    MAX_THREADS.name,
    KEEP_ALIVE.name,
    ALLOW_CORE_TIMEOUT.name,
    QUEUE_CAPACITY.name,
    GROWTH.name,
    REJECTION.name,
];

/// Writes every field. Fails if the rejection policy is a custom one.
impl Serialize for Config {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let keep_alive = humantime::format_duration(self.keep_alive).to_string();
        let mut fields = serializer.serialize_struct("Config", NAMES.len())?;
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

/// Missing fields default as in [`Builder`](crate::Builder), and an unknown one is an error.
/// Whether the values fit together is left to `build` and `reconfigure`.
impl<'de> Deserialize<'de> for Config {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_struct("Config", NAMES, ConfigVisitor)
    }
}

/// Reads the name in any usual letter case.
impl<'de> Deserialize<'de> for Growth {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        GROWTH.deserialize(deserializer)
    }
}

/// Reads the name in any usual letter case.
impl<'de> Deserialize<'de> for RejectionPolicy {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        REJECTION.deserialize(deserializer)
    }
}

#[derive(Deserialize)]
#[serde(field_identifier, rename_all = "snake_case")]
enum Key {
    CoreThreads,
    MaxThreads,
    KeepAlive,
    AllowCoreTimeout,
    QueueCapacity,
    Growth,
    Rejection,
}

struct ConfigVisitor;

impl<'de> Visitor<'de> for ConfigVisitor {
    type Value = Config;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map of thread pool settings")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Config, A::Error> {
        let (mut core, mut max, mut keep_alive, mut core_timeout) = (None, None, None, None);
        let (mut capacity, mut growth, mut rejection) = (None, None, None);
        while let Some(key) = map.next_key()? {
            match key {
                Key::CoreThreads => CORE_THREADS.read(&mut map, &mut core),
                Key::MaxThreads => MAX_THREADS.read(&mut map, &mut max),
                Key::KeepAlive => KEEP_ALIVE.read(&mut map, &mut keep_alive),
                Key::AllowCoreTimeout => ALLOW_CORE_TIMEOUT.read(&mut map, &mut core_timeout),
                Key::QueueCapacity => QUEUE_CAPACITY.read(&mut map, &mut capacity),
                Key::Growth => GROWTH.read(&mut map, &mut growth),
                Key::Rejection => REJECTION.read(&mut map, &mut rejection),
            }?;
        }

        let (core_threads, max_threads) = thread_counts(core, max);
        let default = Config::with_threads(core_threads, max_threads);
        Ok(Config {
            core_threads,
            max_threads,
            keep_alive: keep_alive.unwrap_or(default.keep_alive),
            allow_core_timeout: core_timeout.unwrap_or(default.allow_core_timeout),
            queue_capacity: capacity.unwrap_or(default.queue_capacity),
            growth: growth.unwrap_or(default.growth),
            rejection: rejection.unwrap_or(default.rejection),
        })
    }
}

/// Reads one field's value. Its errors name the field, which most formats would not.
struct Field<T> {
    name: &'static str,
    expected: &'static str,
    parser: fn(&str) -> Option<T>,
}

impl<T> Field<T> {
    const fn new(
        name: &'static str,
        expected: &'static str,
        parser: fn(&str) -> Option<T>,
    ) -> Self {
        Self { name, expected, parser }
    }

    fn read<'de, A: MapAccess<'de>>(self, map: &mut A, to: &mut Option<T>) -> Result<(), A::Error> {
        if to.is_some() {
            return Err(de::Error::duplicate_field(self.name));
        }
        *to = Some(map.next_value_seed(self)?);
        Ok(())
    }

    fn parse<E: de::Error>(self, text: &str, found: Unexpected<'_>) -> Result<T, E> {
        (self.parser)(text.trim()).ok_or_else(|| E::invalid_value(found, &self))
    }
}

impl<'de, T> DeserializeSeed<'de> for Field<T> {
    type Value = T;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<T, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<T> Visitor<'_> for Field<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` to be {}", self.name, self.expected)
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<T, E> {
        self.parse(value, Unexpected::Str(value))
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<T, E> {
        self.parse(&value.to_string(), Unexpected::Bool(value))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<T, E> {
        self.parse(&value.to_string(), Unexpected::Unsigned(value))
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<T, E> {
        self.parse(&value.to_string(), Unexpected::Signed(value))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<T, E> {
        // `Debug` keeps the point, so a count of `1.000` is refused instead of being read as one.
        self.parse(&format!("{value:?}"), Unexpected::Float(value))
    }
}

fn count(text: &str) -> Option<usize> {
    text.parse().ok()
}

fn capacity(text: &str) -> Option<Option<usize>> {
    if text.eq_ignore_ascii_case(UNBOUNDED) { Some(None) } else { count(text).map(Some) }
}

fn duration(text: &str) -> Option<Duration> {
    if let Ok(seconds) = text.parse() {
        Some(Duration::from_secs(seconds))
    } else if let Ok(seconds) = text.parse() {
        Duration::try_from_secs_f64(seconds).ok()
    } else {
        // humantime panics on parts that add up to exactly 2^64 seconds.
        unwind::catch(|| humantime::parse_duration(text)).ok()?.ok()
    }
}

fn boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Some(true),
        "false" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

fn growth(text: &str) -> Option<Growth> {
    match without_case(text).as_str() {
        "queuefirst" => Some(Growth::QueueFirst),
        "threadsfirst" => Some(Growth::ThreadsFirst),
        _ => None,
    }
}

fn rejection(text: &str) -> Option<RejectionPolicy> {
    match without_case(text).as_str() {
        "abort" => Some(RejectionPolicy::Abort),
        "callerruns" => Some(RejectionPolicy::CallerRuns),
        "discard" => Some(RejectionPolicy::Discard),
        "discardoldest" => Some(RejectionPolicy::DiscardOldest),
        _ => None,
    }
}

/// What `caller_runs`, `CallerRuns` and `CALLER-RUNS` have in common.
fn without_case(name: &str) -> String {
    name.replace(['_', '-', ' '], "").to_ascii_lowercase()
}
