//! The settings of ATM ports and circuits.

use crate::Duration;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AtmPortConfig {
    pub pseudowire: PseudowireConfig,
}

/// An RFC 4717 pseudowire in N-to-one cell mode.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PseudowireConfig {
    pub in_label: u32,
    pub out_label: u32,
    #[serde(default = "default_control_word")]
    pub control_word: bool,
    #[serde(default = "default_max_cells")]
    pub max_cells: u16,
    #[serde(default = "default_max_hold")]
    pub max_hold: Duration,
}

fn default_control_word() -> bool {
    true
}

fn default_max_cells() -> u16 {
    28
}

fn default_max_hold() -> Duration {
    Duration::micros(100)
}

/// The header that a circuit's cells leave with. What is absent stays as it came.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rewrite {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vpi: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vci: Option<u16>,
}
