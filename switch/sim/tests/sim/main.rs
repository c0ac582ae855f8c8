//! Switches and networks under the virtual clock.

#![allow(clippy::unwrap_used)]

mod atm;
mod feedback;
mod fit;
mod guarantees;
mod network;
mod plans;
