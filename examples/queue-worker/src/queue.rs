//! One consumer's view of a Redis Streams consumer group.

use std::convert::Infallible;
use std::path::PathBuf;
use std::time::Duration;

use redis::streams::{
    StreamClaimOptions, StreamPendingCountReply, StreamPendingId, StreamReadOptions,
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
        let inbox = Self { redis, receipts, consumer, reclaim_after };
        inbox.create_group().await?;
        Ok(inbox)
    }

    /// Takes one message, an abandoned one for choice, or gives up after a short wait.
    ///
    /// Not cancel safe: a message taken by a dropped or failed call waits until it is reclaimed.
    pub async fn pull(&self) -> RedisResult<Option<Message>> {
        match self.first_abandoned().await {
            Ok(Some(abandoned)) => self.reclaim(abandoned).await,
            Ok(None) => self.read_new().await,
            Err(error) if error.code() == Some("NOGROUP") => {
                tracing::warn!("Redis has lost the consumer group, so it is created again");
                self.create_group().await.map(|()| None)
            }
            Err(error) => Err(error),
        }
    }

    async fn create_group(&self) -> RedisResult<()> {
        match self.redis.query(&Cmd::xgroup_create_mkstream(STREAM, GROUP, 0)).await {
            Err(error) if error.code() == Some("BUSYGROUP") => Ok(()),
            created => created,
        }
    }

    /// Not by `XAUTOCLAIM`, which in Redis 6.2 gives no id for a message that has been trimmed.
    async fn first_abandoned(&self) -> RedisResult<Option<StreamPendingId>> {
        let mut pending = redis::cmd("XPENDING");
        pending.arg((STREAM, GROUP, "IDLE", self.reclaim_after.as_millis(), "-", "+", 1));
        Ok(self.redis.query::<StreamPendingCountReply>(&pending).await?.ids.pop())
    }

    /// Gives nothing if another worker was quicker, or if the message is no longer in the stream.
    async fn reclaim(&self, abandoned: StreamPendingId) -> RedisResult<Option<Message>> {
        let StreamPendingId { id, times_delivered, .. } = abandoned;
        let idle_ms = self.reclaim_after.as_millis();
        let claim = Cmd::xclaim(STREAM, GROUP, &self.consumer, idle_ms, &[&id]);
        if let Some(entry) = Entry::first_of(self.redis.query(&claim).await?) {
            tracing::info!(id, delivery = times_delivered + 1, "reclaimed a message");
            return Ok(Some(self.message(entry, times_delivered)));
        }
        if Entry::first_of(self.redis.query(&Cmd::xrange(STREAM, &id, &id)).await?).is_none() {
            tracing::warn!(id, "a pending message was trimmed from the stream, and is lost");
            self.redis.query::<()>(&Cmd::xack(STREAM, GROUP, &[&id])).await?;
        }
        Ok(None)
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
