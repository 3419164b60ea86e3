//! Changes to the pools' limits, from a TOML file.

use std::fs;
use std::path::Path;

use millpond::ConfigPatch;
use serde::Deserialize;

/// One table for each pool. Whatever the file leaves out stays as it is.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub(crate) hash: ConfigPatch,
    pub(crate) db: ConfigPatch,
}

impl Settings {
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        Ok(toml::from_str(&fs::read_to_string(path)?)?)
    }
}
