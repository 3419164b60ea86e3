//! The controller, against a simulated pool and against nonsense.

mod bounds;
mod load;
mod scenarios;
mod simulation;
