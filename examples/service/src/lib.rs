//! A small account service: argon2 on one pool, SQLite on another.
//!
//! [`Pools`] holds all that concerns millpond. The [`router`] reaches it through [`Offload`], so
//! that the benchmark can put the same routes on `spawn_blocking`.

pub mod db;
mod error;
pub mod observe;
pub mod password;
mod pools;
mod routes;
mod settings;

pub use error::ApiError;
pub use pools::Pools;
pub use routes::{Offload, router, with_json_fallbacks};
pub use settings::Settings;
