//! A bounded thread pool for blocking work in tokio services.
