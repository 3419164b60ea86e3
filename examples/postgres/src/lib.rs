//! What the program, its tests and its benchmark share.

pub mod db;
pub mod server;
