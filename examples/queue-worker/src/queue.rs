//! One consumer's view of a Redis Streams consumer group.

use std::convert::Infallible;
use std::path::PathBuf;
use std::time::Duration;

use redis::streams::{
    StreamAutoClaimOptions, StreamClaimOptions, StreamPendingCountReply, StreamReadOptions,
};
use redis::{Client, Cmd, RedisResult};

use crate::connection::Connection;
use crate::entry::Entry;

const STREAM: &str = "jobs";
const GROUP: &str = "workers";
const RESULTS: &str = "results";

/// How long one read waits for a message, and so how late a stop may be noticed.
const BLOCK_MS: usize = 250;

/// Where messages come from.
pub struct Inbox {
    /// Not shared with [`Receipt`]s, whose commands would wait behind a blocking read.
    redis: Connection,
    receipts: Connection,
    consumer: String,
    reclaim_after: Duration,
    /// How far the search for abandoned messages has come.
    reclaim_cursor: String,
}

pub struct Message {
    /// The file to checksum, or what is wrong with the message.
    pub path: anyhow::Result<PathBuf>,
    /// How many times a worker has taken it before.
    pub earlier_deliveries: usize,
    pub receipt: Receipt,
}

/// A claim on a message. Dropped unacknowledged, it lapses, and a worker takes the message again.
pub struct Receipt {
    redis: Connection,
    pub id: String,
    consumer: String,
    renew_every: Duration,
}

impl Inbox {
    /// Connects, and creates the stream and the group if this is the first worker.
    pub async fn join(url: &str, consumer: String, reclaim_after: Duration) -> RedisResult<Self> {
        let client = Client::open(url)?;
        let (redis, receipts) = (Connection::new(client.clone()), Connection::new(client));
        let inbox = Self { redis, receipts, consumer, reclaim_after, reclaim_cursor: "0-0".into() };
        inbox.create_group().await?;
        Ok(inbox)
    }

    /// Takes one message, an abandoned one for choice, or gives up after a short wait.
    ///
    /// Not cancel safe: a message taken by a dropped or failed call waits until it is reclaimed.
    pub async fn pull(&mut self) -> RedisResult<Option<Message>> {
        match self.reclaim().await {
            Ok(None) => self.read_new().await,
            Err(error) if error.code() == Some("NOGROUP") => {
                tracing::warn!("Redis has lost the consumer group, so it is created again");
                self.create_group().await.map(|()| None)
            }
            reclaimed => reclaimed,
        }
    }

    async fn create_group(&self) -> RedisResult<()> {
        match self.redis.query(&Cmd::xgroup_create_mkstream(STREAM, GROUP, 0)).await {
            Err(error) if error.code() == Some("BUSYGROUP") => Ok(()),
            created => created,
        }
    }

    async fn reclaim(&mut self) -> RedisResult<Option<Message>> {
        let Self { consumer, reclaim_cursor: from, .. } = &*self;
        let idle_ms = self.reclaim_after.as_millis();
        let one = StreamAutoClaimOptions::default().count(1);
        let claim = Cmd::xautoclaim_options(STREAM, GROUP, consumer, idle_ms, from, one);
        let Some((cursor, entry)) = Entry::from_claim(self.redis.query(&claim).await?) else {
            return Err((redis::ErrorKind::Parse, "XAUTOCLAIM gave no cursor").into());
        };
        self.reclaim_cursor = cursor;
        let Some(entry) = entry else { return Ok(None) };

        let pending = Cmd::xpending_count(STREAM, GROUP, &entry.id, &entry.id, 1);
        let pending: StreamPendingCountReply = self.redis.query(&pending).await?;
        // If it is not pending, its last holder has just acknowledged it.
        Ok(pending.ids.first().map(|pending| {
            tracing::info!(
                id = entry.id,
                delivery = pending.times_delivered,
                "reclaimed a message"
            );
            self.message(entry, pending.times_delivered.saturating_sub(1))
        }))
    }

    async fn read_new(&self) -> RedisResult<Option<Message>> {
        let one =
            StreamReadOptions::default().group(GROUP, &self.consumer).count(1).block(BLOCK_MS);
        let reply = self.redis.query(&Cmd::xread_options(&[STREAM], &[">"], &one)).await?;
        Ok(Entry::from_read(reply).map(|entry| self.message(entry, 0)))
    }

    fn message(&self, Entry { id, path }: Entry, earlier_deliveries: usize) -> Message {
        let receipt = Receipt {
            redis: self.receipts.clone(),
            id,
            consumer: self.consumer.clone(),
            renew_every: self.reclaim_after / 4,
        };
        Message { path, earlier_deliveries, receipt }
    }
}

impl Receipt {
    /// Keeps renewing the claim, so that a long job is not taken for a dead worker's.
    pub async fn keep_claimed(&self) -> Infallible {
        // With JUSTID, a claim does not count as a delivery.
        let options = StreamClaimOptions::default().with_justid();
        let renew = Cmd::xclaim_options(STREAM, GROUP, &self.consumer, 0, &[&self.id], options);
        loop {
            tokio::time::sleep(self.renew_every).await;
            self.redis.retry("renew a claim", &self.id, &renew).await;
        }
    }

    /// Stores the result, and then acknowledges the message.
    pub async fn finish(&self, result: &str) {
        self.acknowledge_after(Cmd::hset(RESULTS, &self.id, result)).await;
    }

    /// As `finish`, but keeps a result that an earlier delivery stored and did not acknowledge.
    pub async fn give_up(&self, result: &str) {
        self.acknowledge_after(Cmd::hset_nx(RESULTS, &self.id, result)).await;
    }

    /// Not a transaction, since `MULTI` would go on to acknowledge after a store that failed.
    async fn acknowledge_after(&self, store: Cmd) {
        self.redis.retry("store a result", &self.id, &store).await;
        let acknowledge = Cmd::xack(STREAM, GROUP, &[&self.id]);
        self.redis.retry("acknowledge a message", &self.id, &acknowledge).await;
    }
}
