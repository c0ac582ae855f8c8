//! The settings of ATM ports and circuits.

mod circuit;
mod mappings;
mod port;
mod service;
mod validate;

pub use circuit::{Aal5, Branch, Circuit, Congestion, Crcs, Discard, Encapsulation, Rewrite};
pub(crate) use mappings::{blame_mapping, expand_mappings};
pub use port::{AtmPortConfig, HeaderFormat, Location, OamConfig, PseudowireConfig, UdpConfig};
pub use service::{Category, Policing, Service};
pub(crate) use validate::validate;

#[cfg(test)]
mod tests;
