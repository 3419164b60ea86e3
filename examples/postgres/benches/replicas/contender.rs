//! Three ways to run a query on a blocking driver. Each checks a connection before it lends it.

use std::time::Duration;

use anyhow::{Result, anyhow};
use deadpool::managed::{self, Metrics, RecycleError, RecycleResult};
use deadpool_sync::SyncWrapper;
use millpond::{Builder, Resources};
use postgres::{Client, Config, Error, NoTls};
use postgres_example::db;
use tokio::task::{JoinSet, spawn_blocking};

#[derive(Clone, Copy, PartialEq)]
pub enum Contender {
    Millpond,
    R2d2,
    Deadpool,
}

impl Contender {
    pub const ALL: [Self; 3] = [Self::Millpond, Self::R2d2, Self::Deadpool];
    pub const PEERS: [Self; 2] = [Self::R2d2, Self::Deadpool];

    pub fn name(self) -> &'static str {
        match self {
            Self::Millpond => "millpond",
            Self::R2d2 => "r2d2",
            Self::Deadpool => "deadpool-sync",
        }
    }

    /// How long it runs before it is measured, and then for how long. An adaptive pool has to find
    /// its size, and goes on trying others, which a short window could miss.
    pub fn times(self) -> (Duration, Duration) {
        let [warm_up, window] = if self == Self::Millpond { [5000, 6000] } else { [300, 2000] };
        (Duration::from_millis(warm_up), Duration::from_millis(window))
    }

    /// The peers open all their connections now, as they would under the first load.
    pub async fn build(self, config: Config, limit: usize) -> Result<Pool> {
        Ok(match self {
            Self::Millpond => {
                Pool::Millpond(db::connections(&Builder::adaptive(limit).build()?, config, limit))
            }
            Self::R2d2 => {
                let builder = r2d2::Pool::builder().max_size(limit.try_into()?);
                Pool::R2d2(spawn_blocking(|| builder.build(Manager(config))).await??)
            }
            Self::Deadpool => {
                let pool: managed::Pool<_> =
                    managed::Pool::builder(Manager(config)).max_size(limit).build()?;
                let get = |pool: managed::Pool<_>| async move { pool.get().await };
                let opened = vec![pool.clone(); limit].into_iter().map(get).collect::<JoinSet<_>>();
                opened.join_all().await.into_iter().collect::<Result<Vec<_>, _>>()?;
                Pool::Deadpool(pool)
            }
        })
    }
}

#[derive(Clone)]
pub enum Pool {
    Millpond(Resources<Client>),
    R2d2(r2d2::Pool<Manager>),
    Deadpool(managed::Pool<Manager>),
}

impl Pool {
    pub async fn run(
        &self,
        query: impl FnOnce(&mut Client) -> Result<i64, Error> + Send + 'static,
    ) -> Result<i64> {
        match self {
            Self::Millpond(pool) => Ok(pool.run(query).await??),
            Self::R2d2(pool) => {
                let pool = pool.clone();
                spawn_blocking(move || Ok(query(&mut *pool.get()?)?)).await?
            }
            Self::Deadpool(pool) => {
                let answer = pool.get().await?.interact(query).await;
                Ok(answer.map_err(|error| anyhow!("{error}"))??)
            }
        }
    }
}

pub struct Manager(Config);

impl r2d2::ManageConnection for Manager {
    type Connection = Client;
    type Error = Error;

    fn connect(&self) -> Result<Client, Error> {
        self.0.connect(NoTls)
    }

    fn is_valid(&self, client: &mut Client) -> Result<(), Error> {
        db::check(client)
    }

    fn has_broken(&self, client: &mut Client) -> bool {
        client.is_closed()
    }
}

impl managed::Manager for Manager {
    type Type = SyncWrapper<Client>;
    type Error = Error;

    async fn create(&self) -> Result<Self::Type, Error> {
        let config = self.0.clone();
        SyncWrapper::new(deadpool::Runtime::Tokio1, move || config.connect(NoTls)).await
    }

    async fn recycle(&self, client: &mut Self::Type, _: &Metrics) -> RecycleResult<Error> {
        let checked = client.interact(db::check).await;
        Ok(checked.map_err(|error| RecycleError::message(error.to_string()))??)
    }
}
