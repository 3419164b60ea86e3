//! The names of the fields, in each way that people spell them.

use std::fmt;
use std::sync::LazyLock;

use serde::Deserializer;
use serde::de::{self, DeserializeSeed, Unexpected, Visitor};

use super::field;
use super::value::without_case;

#[derive(Clone, Copy)]
pub(super) enum Key {
    CoreThreads,
    MaxThreads,
    KeepAlive,
    AllowCoreTimeout,
    QueueCapacity,
    Growth,
    Rejection,
    ShedTarget,
    ShedInterval,
    StuckAfter,
}

/// The seven fields of a `Config`, and then those that only a `ConfigPatch` has.
const FIELDS: [(Key, &str); 10] = [
    (Key::CoreThreads, field::CORE_THREADS.name),
    (Key::MaxThreads, field::MAX_THREADS.name),
    (Key::KeepAlive, field::KEEP_ALIVE.name),
    (Key::AllowCoreTimeout, field::ALLOW_CORE_TIMEOUT.name),
    (Key::QueueCapacity, field::QUEUE_CAPACITY.name),
    (Key::Growth, field::GROWTH.name),
    (Key::Rejection, field::REJECTION.name),
    (Key::ShedTarget, field::SHED_TARGET.name),
    (Key::ShedInterval, field::SHED_INTERVAL.name),
    (Key::StuckAfter, field::STUCK_AFTER.name),
];

/// The keys of one type, as a count of the first entries of `FIELDS`. It reads any one of them.
#[derive(Clone, Copy)]
pub(super) struct Keys(usize);

impl Keys {
    pub(super) const CONFIG: Self = Self(7);
    pub(super) const PATCH: Self = Self(FIELDS.len());

    /// The names as they are written, and as errors give them.
    pub(super) fn names(self) -> &'static [&'static str] {
        static NAMES: LazyLock<[&str; FIELDS.len()]> =
            LazyLock::new(|| FIELDS.map(|(_, name)| name));
        &NAMES[..self.0]
    }

    /// Every usual spelling of the names. Under `#[serde(flatten)]`, serde passes on no other key.
    pub(super) fn spellings(self) -> &'static [&'static str] {
        static OWNED: LazyLock<[Vec<String>; FIELDS.len()]> =
            LazyLock::new(|| FIELDS.map(|(_, name)| spellings_of(name)));
        static ALL: LazyLock<Vec<&str>> =
            LazyLock::new(|| OWNED.iter().flatten().map(String::as_str).collect());
        &ALL[..OWNED[..self.0].iter().map(Vec::len).sum()]
    }
}

/// `max_threads` in lower, upper, title, camel and sentence case, with each separator and none.
fn spellings_of(name: &str) -> Vec<String> {
    type Case = fn(&str) -> String;
    let (lower, upper): (Case, Case) = (str::to_owned, str::to_ascii_uppercase);
    let title: Case = |word| word[..1].to_ascii_uppercase() + &word[1..];

    let mut spellings = Vec::new();
    for (first, rest) in
        [(lower, lower), (upper, upper), (title, title), (lower, title), (title, lower)]
    {
        let cases = std::iter::once(first).chain(std::iter::repeat(rest));
        let words = Vec::from_iter(name.split('_').zip(cases).map(|(word, case)| case(word)));
        for spelling in ["_", "-", " ", ""].map(|separator| words.join(separator)) {
            if !spellings.contains(&spelling) {
                spellings.push(spelling);
            }
        }
    }
    spellings
}

impl<'de> DeserializeSeed<'de> for Keys {
    type Value = Key;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Key, D::Error> {
        deserializer.deserialize_identifier(self)
    }
}

impl Visitor<'_> for Keys {
    type Value = Key;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the name of a thread pool setting")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Key, E> {
        let wanted = without_case(text.trim());
        let found = FIELDS[..self.0].iter().find(|(_, name)| without_case(name) == wanted);
        found.map(|&(key, _)| key).ok_or_else(|| E::unknown_field(text, self.names()))
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Key, E> {
        self.visit_str(&String::from_utf8_lossy(bytes))
    }

    /// Compact formats, such as packed CBOR, write a field's position in place of its name.
    fn visit_u64<E: de::Error>(self, position: u64) -> Result<Key, E> {
        let found = usize::try_from(position).ok().and_then(|at| FIELDS[..self.0].get(at));
        found
            .map(|&(key, _)| key)
            .ok_or_else(|| E::invalid_value(Unexpected::Unsigned(position), &self))
    }
}
