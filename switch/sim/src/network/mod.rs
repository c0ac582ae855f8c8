//! Networks of switches, links and hosts under the virtual clock.

pub mod end_system;
