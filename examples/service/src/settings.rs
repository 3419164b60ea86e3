//! Pool sizes, from a TOML file.

use std::fs;
use std::path::Path;

use anyhow::Context;
use metrics::NoopRecorder;
use millpond::{Builder, Config, RejectionPolicy};
use serde::Deserialize;

/// One table for each pool. A table that is left out keeps the service's defaults.
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub(crate) hash: Config,
    pub(crate) db: Config,
}

impl Default for Settings {
    fn default() -> Self {
        // One thread for each CPU, and a short queue: a prompt 503 beats a late answer.
        let mut hash = Config::default();
        hash.queue_capacity = Some(8 * hash.max_threads);

        let mut db = Config::default();
        db.core_threads = 4;
        db.max_threads = 4;
        db.queue_capacity = Some(256);

        Self { hash, db }
    }
}

impl Settings {
    /// Reads the file and checks all of it, so that it is never applied by half.
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        let load = || {
            let settings: Self = toml::from_str(&fs::read_to_string(path)?)?;
            check(&settings.hash).context("in [hash]")?;
            check(&settings.db).context("in [db]")?;
            anyhow::Ok(settings)
        };
        load().with_context(|| format!("cannot use {}", path.display()))
    }
}

fn check(config: &Config) -> anyhow::Result<()> {
    anyhow::ensure!(
        config.rejection != RejectionPolicy::CallerRuns,
        "`rejection` cannot be caller_runs, which would block the async runtime"
    );
    // Threads start lazily, so a trial pool costs nothing. It must stay out of the metrics, though.
    let trial = Builder::from(config.clone()).name("trial");
    metrics::with_local_recorder(&NoopRecorder, || trial.build())?;
    Ok(())
}
