//! Tests of the machine alone, with no threads and a clock that they turn by hand.
//!
//! `properties` makes random calls on both the machine and a plain `model` of the public contract,
//! and compares all that the two show. `promises` has what must hold even if they share a fault.
//! Only `driver` knows the machine's own signatures. The other files are worked examples.

mod driver;
mod model;
mod newest_first;
mod ordered_jobs;
mod overload;
mod promises;
mod properties;
mod sampling;
mod script;
mod spawning;
mod steps;
mod terms;
mod waking;
