//! Reads a map of settings, whose keys people spell in many ways.
//!
//! serde's derive would do that with aliases, but its errors then list every alias of every field,
//! and cannot say which two spellings of one field a source has.

use std::sync::LazyLock;
use std::{fmt, iter};

use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::field::{FIELDS, Value};
use super::value::without_case;
use crate::pool::ConfigPatch;

/// The names as they are written, and as errors give them.
static NAMES: LazyLock<[&str; FIELDS.len()]> = LazyLock::new(|| FIELDS.map(|field| field.name));

/// `max_threads` in lower, upper, title, camel and sentence case, with each separator and none.
fn spellings_of(name: &str) -> Vec<String> {
    type Case = fn(&str) -> String;
    let (lower, upper): (Case, Case) = (str::to_owned, str::to_ascii_uppercase);
    let title: Case = |word| word[..1].to_ascii_uppercase() + &word[1..];
    let spell = |(first, rest): (Case, Case)| {
        let cases = iter::once(first).chain(iter::repeat(rest));
        let words = Vec::from_iter(name.split('_').zip(cases).map(|(word, case)| case(word)));
        ["_", "-", " ", ""].map(|separator| words.join(separator))
    };
    let cases = [(lower, lower), (upper, upper), (title, title), (lower, title), (title, lower)];
    cases.into_iter().flat_map(spell).collect()
}

/// Compact formats, such as packed CBOR, write a field's position in place of its name.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected the name of a thread pool setting")]
enum Key {
    Name(String),
    Position(usize),
}

/// Reads the fields that a map gives, which must be among the first so many of [`FIELDS`].
pub(super) struct Settings(pub(super) usize);

impl Settings {
    pub(super) fn read<'de, D: Deserializer<'de>>(
        self,
        type_name: &'static str,
        deserializer: D,
    ) -> Result<ConfigPatch, D::Error> {
        static OWNED: LazyLock<Vec<String>> = LazyLock::new(|| NAMES.map(spellings_of).concat());
        static SPELLINGS: LazyLock<Vec<&str>> =
            LazyLock::new(|| OWNED.iter().map(String::as_str).collect());
        // Under `#[serde(flatten)]`, serde passes on only the keys that are listed here.
        let listed = &SPELLINGS[..SPELLINGS.len() / FIELDS.len() * self.0];
        deserializer.deserialize_struct(type_name, listed, self)
    }
}

impl<'de> Visitor<'de> for Settings {
    type Value = ConfigPatch;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map of thread pool settings")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<ConfigPatch, A::Error> {
        let (names, mut patch) = (&NAMES[..self.0], ConfigPatch::default());
        let mut spelt = [const { None }; FIELDS.len()];
        while let Some(key) = map.next_key()? {
            let key = match key {
                Key::Name(name) => name,
                Key::Position(at) => names.get(at).map_or(at.to_string(), ToString::to_string),
            };
            let index =
                names.iter().position(|name| without_case(name) == without_case(key.trim()));
            let index = index.ok_or_else(|| Error::unknown_field(&key, names))?;
            match spelt[index].replace(key.clone()) {
                None => {}
                Some(first) if first == key => return Err(Error::duplicate_field(names[index])),
                // Layered sources, such as a file and the environment, are merged by exact key.
                Some(first) => {
                    return Err(Error::custom(format!(
                        "duplicate field `{}`, as `{first}` and as `{key}`: use one spelling everywhere",
                        names[index]
                    )));
                }
            }
            patch = map.next_value_seed(Value(&FIELDS[index], patch))?;
        }
        Ok(patch)
    }
}
