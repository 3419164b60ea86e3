//! One of the processes that load the server.
//!
//! It prints a line when it is ready, and begins when it has read one. At the end it prints how many
//! queries ended within the window, and then latencies in microseconds.

use std::time::{Duration, Instant};
use std::{env, io};

use anyhow::Result;
use postgres_example::db;
use tokio::task::JoinSet;

use crate::contender::{Contender, Pool};

pub const PLAN_VARIABLE: &str = "REPLICA_PLAN";
pub const URL_VARIABLE: &str = "REPLICA_URL";

/// Each sends its next query as soon as it has an answer.
const CALLERS: usize = 128;
const HOT_ROWS: i32 = 4;

#[derive(Clone, Copy, PartialEq)]
pub enum Load {
    Reads,
    Updates,
}

impl Load {
    pub const ALL: [Self; 2] = [Self::Reads, Self::Updates];

    pub fn name(self) -> &'static str {
        match self {
            Self::Reads => "reads",
            Self::Updates => "updates",
        }
    }

    async fn query(self, pool: &Pool) -> Result<i64> {
        pool.run(move |client| match self {
            Self::Reads => db::balance(client, fastrand::i32(0..db::ACCOUNTS)),
            Self::Updates => db::deposit(client, fastrand::i32(0..HOT_ROWS), 1),
        })
        .await
    }
}

#[derive(Clone, Copy)]
pub struct Plan {
    pub contender: Contender,
    pub limit: usize,
    pub load: Load,
}

impl Plan {
    pub fn to_text(self) -> String {
        format!("{} {} {}", self.load.name(), self.contender.name(), self.limit)
    }

    /// `None` unless this process is a replica.
    pub fn from_env() -> Option<Self> {
        let text = env::var(PLAN_VARIABLE).ok()?;
        let [load, contender, limit] = *text.split(' ').collect::<Vec<_>>() else { return None };
        Some(Self {
            load: Load::ALL.into_iter().find(|it| it.name() == load)?,
            contender: Contender::ALL.into_iter().find(|it| it.name() == contender)?,
            limit: limit.parse().ok()?,
        })
    }
}

#[tokio::main]
pub async fn run(Plan { contender, limit, load }: Plan) -> Result<()> {
    let pool = contender.build(env::var(URL_VARIABLE)?.parse()?, limit).await?;
    println!("ready");
    io::stdin().read_line(&mut String::new())?;

    let (warm_up, window) = contender.times();
    let (start, end) = (Instant::now() + warm_up, Instant::now() + warm_up + window);
    let callers: JoinSet<_> = (0..CALLERS).map(|_| call(pool.clone(), load, start, end)).collect();
    let latencies = callers.join_all().await.into_iter().collect::<Result<Vec<_>>>()?;
    // Each caller's last query ended after the window. Its latency counts, or a starved one would not.
    let in_window = latencies.iter().map(|it| it.len().saturating_sub(1)).sum::<usize>();
    let micros: Vec<_> = latencies.concat().iter().map(|it| it.as_micros().to_string()).collect();
    println!("{in_window} {}", micros.join(" "));
    // r2d2 closes its connections in place, which the driver does not allow on an async thread.
    Ok(tokio::task::spawn_blocking(|| drop(pool)).await?)
}

/// Gives the latency of each query that ends after `start`.
async fn call(pool: Pool, load: Load, start: Instant, end: Instant) -> Result<Vec<Duration>> {
    let (mut latencies, mut now) = (Vec::new(), Instant::now());
    while now < end {
        let sent = now;
        load.query(&pool).await?;
        now = Instant::now();
        latencies.extend((start <= now).then(|| now - sent));
    }
    Ok(latencies)
}
