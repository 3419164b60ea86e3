//! A connection to Redis that outlives the server's restarts and failovers.
//!
//! The redis crate's `ConnectionManager` does not reconnect after a timeout or a refused
//! handshake, either of which would leave a worker idle for good.

use std::sync::Arc;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, Cmd, FromRedisValue, RedisResult};
use tokio::sync::Mutex;

const TIMEOUT: Duration = Duration::from_secs(10);

/// Connects on first use, and again after it has failed. Clones share one socket.
#[derive(Clone)]
pub struct Connection {
    client: Client,
    socket: Arc<Mutex<Option<MultiplexedConnection>>>,
}

impl Connection {
    pub fn new(client: Client) -> Self {
        Self { client, socket: Arc::default() }
    }

    pub async fn query<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        let reply = command.query_async(&mut self.connect().await?).await;
        // After any error: a former primary keeps its clients, and answers them `READONLY` or
        // `MASTERDOWN` for ever, while its address leads to the new one.
        if reply.is_err() {
            *self.socket.lock().await = None;
        }
        reply
    }

    /// Repeats a command until it succeeds, and logs each failure as "cannot {purpose}".
    pub async fn retry(&self, purpose: &str, id: &str, command: &Cmd) {
        let mut pause = Duration::ZERO;
        while let Err(error) = self.query::<()>(command).await {
            pause = longer(pause);
            tracing::warn!(id, %error, retry_in = ?pause, "cannot {purpose}");
            tokio::time::sleep(pause).await;
        }
    }

    async fn connect(&self) -> RedisResult<MultiplexedConnection> {
        let mut socket = self.socket.lock().await;
        if let Some(socket) = &*socket {
            return Ok(socket.clone());
        }
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(TIMEOUT))
            .set_response_timeout(Some(TIMEOUT));
        let fresh = self.client.get_multiplexed_async_connection_with_config(&config).await?;
        Ok(socket.insert(fresh).clone())
    }
}

/// The pause before the next try, given the pause before the one that failed.
pub fn longer(pause: Duration) -> Duration {
    (pause * 2).clamp(Duration::from_millis(100), Duration::from_secs(5))
}
