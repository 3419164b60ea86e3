//! Tests of the machine alone, with no threads and a clock that they turn by hand.
//!
//! `properties` makes random calls on both the machine and a plain `model` of what is promised, and
//! compares all that the two show. Only `driver` knows the machine's own signatures.

mod driver;
mod line;
mod model;
mod overload;
mod properties;
mod steps;
mod terms;
mod waking;
