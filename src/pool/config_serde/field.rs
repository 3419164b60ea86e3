//! Each field: its name, its parser, and what an error says of it.
//!
//! The environment has nothing but text, so every value is read by way of its text. `8` and `"8"`
//! then cannot come to mean different things.

use std::fmt;

use serde::Deserializer;
use serde::de::{self, DeserializeSeed, Unexpected, Visitor};

use super::value;
use crate::pool::ConfigPatch;

pub(super) struct Field {
    pub(super) name: &'static str,
    expected: &'static str,
    set: fn(&mut ConfigPatch, &str) -> Option<()>,
}

macro_rules! field {
    ($name:ident, $parser:path, $expected:expr) => {
        Field {
            name: stringify!($name),
            expected: $expected,
            set: |patch, text| $parser(text).map(|value| patch.$name = Some(value)),
        }
    };
}

const THREADS: &str =
    r#"a whole number like 8, or a multiple of the CPU count like "2x" or "0.5x""#;
const CAPACITY: &str = r#"a whole number or "unbounded" (a thousand is written 1000)"#;
const GROWTHS: &str = r#""queue_first", "threads_first" or "adaptive""#;
const POLICIES: &str = r#""abort", "caller_runs", "discard" or "discard_oldest""#;
const DURATION: &str =
    r#"a number of seconds or text like "250ms" or "1m 30s" (for `M`, write `m` or `months`)"#;
const DURATION_OR_OFF: &str = r#""off", a number of seconds or text like "250ms" or "1m 30s" (for `M`, write `m` or `months`)"#;

pub(super) const GROWTH: Field = field!(growth, value::growth, GROWTHS);
pub(super) const REJECTION: Field = field!(rejection, value::rejection, POLICIES);

/// The seven fields of a `Config`, and then those that only a `ConfigPatch` has.
pub(super) const FIELDS: [Field; 10] = [
    field!(core_threads, value::threads, THREADS),
    field!(max_threads, value::threads, THREADS),
    field!(keep_alive, value::duration, DURATION),
    field!(allow_core_timeout, value::boolean, "true or false"),
    field!(queue_capacity, value::capacity, CAPACITY),
    GROWTH,
    REJECTION,
    field!(shed_target, value::duration_or_off, DURATION_OR_OFF),
    field!(shed_interval, value::duration, DURATION),
    field!(stuck_after, value::duration_or_off, DURATION_OR_OFF),
];

/// Reads one field's value into a patch. Its errors name the field, which most formats would not.
pub(super) struct Value(pub(super) &'static Field, pub(super) ConfigPatch);

impl Value {
    fn parse<E: de::Error>(mut self, text: &str, found: Unexpected<'_>) -> Result<ConfigPatch, E> {
        (self.0.set)(&mut self.1, value::bare(text))
            .ok_or_else(|| E::invalid_value(found, &self))?;
        Ok(self.1)
    }
}

impl<'de> DeserializeSeed<'de> for Value {
    type Value = ConfigPatch;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<ConfigPatch, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl Visitor<'_> for Value {
    type Value = ConfigPatch;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` to be {}", self.0.name, self.0.expected)
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<ConfigPatch, E> {
        self.parse(value, Unexpected::Str(value))
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<ConfigPatch, E> {
        self.parse(&value.to_string(), Unexpected::Bool(value))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<ConfigPatch, E> {
        self.parse(&value.to_string(), Unexpected::Unsigned(value))
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<ConfigPatch, E> {
        self.parse(&value.to_string(), Unexpected::Signed(value))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<ConfigPatch, E> {
        // `Debug` keeps the point, so a count of `1.000` is refused instead of being read as one.
        self.parse(&format!("{value:?}"), Unexpected::Float(value))
    }
}
