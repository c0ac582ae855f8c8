//! Switches and networks under the virtual clock.

#![allow(clippy::unwrap_used)]

mod atm;
mod fit;
mod guarantees;
mod feedback;
mod network;
