//! The switch under a virtual clock: replay, simulation and reports.
pub mod capture;
pub mod cells;
pub mod fit;
pub mod input;
pub mod lab;
pub mod network;
pub mod plot;
pub mod replay;
pub mod trace;
mod virtual_switch;
mod virtual_worker;

pub use virtual_switch::VirtualSwitch;
