//! The switch under a virtual clock: replay, simulation and reports.
pub mod network;
pub mod plot;
