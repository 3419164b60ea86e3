//! Each field: its name, how to write it, and its parser.
//!
//! The environment has nothing but text, so every value is read by way of its text. `8` and `"8"`
//! then cannot come to mean different things.

use std::fmt;
use std::time::Duration;

use serde::Deserializer;
use serde::de::{self, DeserializeSeed, MapAccess, Unexpected, Visitor};

use super::value;
use crate::base::limits::Growth;
use crate::pool::RejectionPolicy;

const THREADS: &str =
    r#"a whole number like 8, or a multiple of the CPU count like "2x" or "0.5x""#;
const DURATION: &str = r#"a number of seconds or text like "250ms" or "1m 30s", in lower case"#;
const DURATION_OR_OFF: &str =
    r#""off", a number of seconds or text like "250ms" or "1m 30s", in lower case"#;

pub(super) const CORE_THREADS: Field<usize> = Field::new("core_threads", THREADS, value::threads);
pub(super) const MAX_THREADS: Field<usize> = Field::new("max_threads", THREADS, value::threads);
pub(super) const KEEP_ALIVE: Field<Duration> = Field::new("keep_alive", DURATION, value::duration);
pub(super) const ALLOW_CORE_TIMEOUT: Field<bool> =
    Field::new("allow_core_timeout", "true or false", value::boolean);
pub(super) const QUEUE_CAPACITY: Field<Option<usize>> = Field::new(
    "queue_capacity",
    r#"a whole number or "unbounded" (a thousand is written 1000)"#,
    value::capacity,
);
pub(super) const GROWTH: Field<Growth> =
    Field::new("growth", r#""queue_first", "threads_first" or "adaptive""#, value::growth);
pub(super) const REJECTION: Field<RejectionPolicy> = Field::new(
    "rejection",
    r#""abort", "caller_runs", "discard" or "discard_oldest""#,
    value::rejection,
);
pub(super) const SHED_TARGET: Field<Duration> =
    Field::new("shed_target", DURATION_OR_OFF, value::duration_or_off);
pub(super) const SHED_INTERVAL: Field<Duration> =
    Field::new("shed_interval", DURATION, value::duration);
pub(super) const STUCK_AFTER: Field<Duration> =
    Field::new("stuck_after", DURATION_OR_OFF, value::duration_or_off);

/// Reads one field's value. Its errors name the field, which most formats would not.
pub(super) struct Field<T> {
    pub(super) name: &'static str,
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

    pub(super) fn read<'de, A: MapAccess<'de>>(
        self,
        map: &mut A,
        to: &mut Option<T>,
    ) -> Result<(), A::Error> {
        if to.is_some() {
            return Err(de::Error::duplicate_field(self.name));
        }
        *to = Some(map.next_value_seed(self)?);
        Ok(())
    }

    fn parse<E: de::Error>(self, text: &str, found: Unexpected<'_>) -> Result<T, E> {
        (self.parser)(value::bare(text)).ok_or_else(|| E::invalid_value(found, &self))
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
