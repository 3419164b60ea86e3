//! Reads any type from each of the four formats, with errors as text.

use std::fmt::{Debug, Display};

use serde::de::DeserializeOwned;

pub type Read<T> = Result<T, String>;

fn message(error: impl Display) -> String {
    error.to_string()
}

pub fn from_toml<T: DeserializeOwned>(text: &str) -> Read<T> {
    // The whole error quotes the line, and so would seem to name the field whatever we said.
    toml::from_str(text).map_err(|error| message(error.message()))
}

pub fn from_json<T: DeserializeOwned>(text: &str) -> Read<T> {
    serde_json::from_str(text).map_err(message)
}

pub fn from_yaml<T: DeserializeOwned>(text: &str) -> Read<T> {
    yaml_serde::from_str(text).map_err(message)
}

pub fn from_env<T: DeserializeOwned>(text: &str) -> Read<T> {
    let pairs = text.split('\n').filter_map(|line| line.split_once('='));
    let variables = pairs.map(|(name, value)| (name.to_owned(), value.to_owned()));
    envy::prefixed("POOL_").from_iter(variables).map_err(message)
}

/// Reads one field from each format. `value` is spelled as in JSON.
pub fn in_each_format<T: DeserializeOwned>(field: &str, value: &str) -> [Read<T>; 4] {
    [
        from_toml(&format!("{field:?} = {value}")),
        from_json(&format!(r#"{{"{field}": {value}}}"#)),
        from_yaml(&format!("{field}: {value}")),
        from_env(&format!("POOL_{}={}", field.to_uppercase(), value.trim_matches('"'))),
    ]
}

#[track_caller]
pub fn assert_refuses<T: Debug>(read: Read<T>, words: &str) {
    let message = read.expect_err(words);
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}
