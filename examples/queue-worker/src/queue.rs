//! One consumer's view of a Redis Streams consumer group.

use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::streams::{
    StreamAutoClaimOptions, StreamAutoClaimReply, StreamClaimOptions, StreamId, StreamReadOptions,
    StreamReadReply,
};
use redis::{AsyncCommands, AsyncConnectionConfig, Client, RedisResult};

const STREAM: &str = "jobs";
const GROUP: &str = "workers";
const RESULTS: &str = "results";

/// How long one read waits for a message, and so how late a stop may be noticed.
const BLOCK_MS: usize = 250;
const REDIS_TIMEOUT: Duration = Duration::from_secs(10);

/// Where messages come from.
pub struct Inbox {
    /// Not shared with [`Receipt`]s, whose commands would wait behind a blocking read.
    redis: MultiplexedConnection,
    receipts: MultiplexedConnection,
    consumer: String,
    reclaim_after: Duration,
    /// How far the search for abandoned messages has come.
    reclaim_cursor: String,
}

pub struct Message {
    pub path: Option<String>,
    pub receipt: Receipt,
}

/// A claim on a message. Dropped unacknowledged, it lapses, and another worker takes over.
pub struct Receipt {
    redis: MultiplexedConnection,
    id: String,
    consumer: String,
    renew_every: Duration,
}

impl Inbox {
    /// Connects, and creates the stream and the group if this is the first worker.
    pub async fn join(url: &str, consumer: String, reclaim_after: Duration) -> RedisResult<Self> {
        let client = Client::open(url)?;
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(REDIS_TIMEOUT))
            .set_response_timeout(Some(REDIS_TIMEOUT));
        let mut redis = client.get_multiplexed_async_connection_with_config(&config).await?;
        let receipts = client.get_multiplexed_async_connection_with_config(&config).await?;

        match redis.xgroup_create_mkstream(STREAM, GROUP, 0).await {
            Ok(()) => {}
            Err(error) if error.code() == Some("BUSYGROUP") => {}
            Err(error) => return Err(error),
        }
        Ok(Self { redis, receipts, consumer, reclaim_after, reclaim_cursor: "0-0".to_owned() })
    }

    /// Takes one message, an abandoned one for choice, or gives up after a short wait.
    ///
    /// Not cancel safe: a message taken by a dropped call has to wait until it is reclaimed.
    pub async fn pull(&mut self) -> RedisResult<Option<Message>> {
        let entry = match self.reclaim().await? {
            Some(entry) => Some(entry),
            None => self.read_new().await?,
        };
        Ok(entry.map(|entry| Message {
            path: entry.get("path"),
            receipt: Receipt {
                redis: self.receipts.clone(),
                id: entry.id,
                consumer: self.consumer.clone(),
                renew_every: self.reclaim_after / 4,
            },
        }))
    }

    async fn reclaim(&mut self) -> RedisResult<Option<StreamId>> {
        let Self { redis, consumer, reclaim_after, reclaim_cursor, .. } = self;
        let idle_ms = reclaim_after.as_millis();
        let one = StreamAutoClaimOptions::default().count(1);
        let mut reply: StreamAutoClaimReply = redis
            .xautoclaim_options(STREAM, GROUP, &*consumer, idle_ms, &*reclaim_cursor, one)
            .await?;
        *reclaim_cursor = reply.next_stream_id;
        let entry = reply.claimed.pop();
        Ok(entry.inspect(|entry| tracing::info!(id = entry.id, "reclaimed a message")))
    }

    async fn read_new(&mut self) -> RedisResult<Option<StreamId>> {
        let one =
            StreamReadOptions::default().group(GROUP, &self.consumer).count(1).block(BLOCK_MS);
        let reply: Option<StreamReadReply> =
            self.redis.xread_options(&[STREAM], &[">"], &one).await?;
        Ok(reply.and_then(|mut reply| reply.keys.pop()?.ids.pop()))
    }
}

impl Receipt {
    /// Keeps renewing the claim, so that a long job is not taken for a dead worker's.
    pub async fn keep_claimed(&mut self) -> redis::RedisError {
        loop {
            tokio::time::sleep(self.renew_every).await;
            let options = StreamClaimOptions::default().with_justid();
            let renewal: RedisResult<()> = self
                .redis
                .xclaim_options(STREAM, GROUP, &self.consumer, 0, &[&self.id], options)
                .await;
            if let Err(error) = renewal {
                return error;
            }
        }
    }

    /// Lets the claim lapse.
    pub fn abandon(self) {
        tracing::warn!(id = self.id, "left a message for another worker");
    }

    /// Stores the result and acknowledges the message, in one transaction.
    pub async fn acknowledge(mut self, result: &str) -> RedisResult<()> {
        redis::pipe()
            .atomic()
            .hset(RESULTS, &self.id, result)
            .xack(STREAM, GROUP, &[&self.id])
            .exec_async(&mut self.redis)
            .await
    }
}
