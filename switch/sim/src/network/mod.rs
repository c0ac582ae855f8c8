//! Networks of switches, links and hosts under the virtual clock.
//!
//! A [`Plan`] turns a network file into switch configs and admits each flow at all its hops or at
//! none. Those same configs are simulated, or written out for `run`.

pub mod abr;
mod agenda;
mod changes;
mod channel;
mod deploy;
pub mod end_system;
pub mod feedback;
pub mod frames;
mod host;
pub mod layout;
mod meter;
pub mod outcome;
mod path;
pub mod plan;
pub mod report;
mod run;
mod schedule;
mod simulator;
pub mod sources;
pub mod summary;
mod switches;
mod transport;

pub use outcome::Outcome;
pub use path::EndToEnd;
pub use plan::Plan;

use layout::Way;
use ratewire_config::Invalid;
use ratewire_config::network::Network;
use ratewire_pipelines::time::Time;
use std::fmt::Display;
use std::ops::Range;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A fault in the network, at a path in its file.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// A fault in a trace or a capture that the network names.
    #[error("{0}")]
    Input(String),
    /// Refused by admission, or failed while running.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    fn failed(cause: impl Display) -> Self {
        Self::Failed(cause.to_string())
    }

    fn input(cause: impl Display) -> Self {
        Self::Input(cause.to_string())
    }
}

/// Watches a run packet by packet. Flows are numbered in the file's order, with copies counted.
pub trait Observer {
    /// Called now and then, with the simulated time.
    fn progress(&mut self, _now: Time) {}

    fn transmitted(&mut self, _way: Way, _frame: &[u8], _on_the_line: Range<Time>) {}

    /// A flow's packet, counted from 0 at its source, has reached its destination.
    fn delivered(&mut self, _flow: usize, _sequence: u32, _under_way: Range<Time>) {}
}

impl Observer for () {}

pub fn simulate(network: &Network) -> Result<Outcome, Error> {
    Plan::new(network)?.simulate(&mut ())
}
