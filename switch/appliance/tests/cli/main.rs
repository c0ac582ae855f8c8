//! The commands that need no DPDK, run as a user runs them.

#![allow(clippy::unwrap_used)]

mod atm;
mod check;
mod doctor;
mod examples;
mod fit;
mod folder;
mod generate;
mod import;
mod limits;
mod network;
mod plans;
mod replay;
mod transfer;
