//! Tests of real switches on DPDK. They must pass on a machine that may freeze any process for
//! half a second, so they wait for conditions and never for fixed times.

#![allow(clippy::unwrap_used)]

mod atm;
mod drivers;
mod feedback;
mod forwarding;
mod freeze;
mod generate;
pub mod harness;
mod links;
mod operate;
mod plans;
mod process;
mod soak;
mod transfer;
mod worker;
