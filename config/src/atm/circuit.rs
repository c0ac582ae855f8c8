//! What a connection says about its circuits.

use crate::scalar::is_default;
use crate::{ConnectionConfig, Duration, Mac};
use serde::{Deserialize, Serialize};
use std::fmt::{self, Display};
use std::str::FromStr;

/// A channel, or without `vci` a whole path. It is written `10/103`, or `10`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Circuit {
    pub vpi: u16,
    pub vci: Option<u16>,
}

impl Display for Circuit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.vpi)?;
        self.vci.map_or(Ok(()), |vci| write!(out, "/{vci}"))
    }
}

impl FromStr for Circuit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (vpi, vci) = text.split_once(['/', ':']).map_or((text, None), |(p, c)| (p, Some(c)));
        match (vpi.trim().parse(), vci.map(|vci| vci.trim().parse()).transpose()) {
            (Ok(vpi @ ..4096), Ok(vci)) => Ok(Self { vpi, vci }),
            _ => Err(format!(
                "`{text}` is not a circuit; write VPI/VCI like `1/32`, or a VPI up to 4095 alone"
            )),
        }
    }
}

crate::serde_as_text!(Circuit);

/// The header that a circuit's cells leave with. What is absent stays as it came.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map such as `{vpi: 1, vci: 32}`")]
pub struct Rewrite {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vpi: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vci: Option<u16>,
}

/// A further leaf of a point-to-multipoint circuit.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map with `to`, and perhaps `rewrite`")]
pub struct Branch {
    pub to: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rewrite: Option<Rewrite>,
}

/// What happens as a circuit's queue fills. Thresholds count the cells in that queue.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Congestion {
    /// From here on, user cells are marked.
    #[serde(deserialize_with = "crate::scalar::buffer", skip_serializing_if = "Option::is_none")]
    pub efci: Option<u32>,
    /// From here on, cells of low priority are dropped.
    #[serde(deserialize_with = "crate::scalar::buffer", skip_serializing_if = "Option::is_none")]
    pub clp: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub discard: Discard,
    /// From here on, early discard refuses new packets. Three quarters of the buffer if absent.
    #[serde(deserialize_with = "crate::scalar::buffer", skip_serializing_if = "Option::is_none")]
    pub epd: Option<u32>,
}

crate::keywords! {
    #[derive(Default)]
    pub enum Discard("kind of discard") {
        /// Cells are dropped one by one.
        #[default]
        Cells = "cells",
        /// After a lost cell, the rest of its AAL5 packet goes too.
        Partial = "partial",
        /// That, and whole packets are refused before the buffer is full.
        Early = "early",
    }
}

/// How frames cross between an Ethernet port and a circuit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a map such as `{encapsulation: llc_bridged}`")]
pub struct Aal5 {
    pub encapsulation: Encapsulation,
    /// For the frames that routed packets leave in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dst_mac: Option<Mac>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub src_mac: Option<Mac>,
    #[serde(skip_serializing_if = "is_default")]
    pub crc: Crcs,
    /// A packet is given up after this long without a further cell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout: Option<Duration>,
}

impl Aal5 {
    pub const DEFAULT_TIMEOUT: Duration = Duration::secs(1);
}

crate::keywords! {
    /// The four ways of RFC 2684.
    #[derive(Default)]
    pub enum Encapsulation("encapsulation") {
        #[default]
        LlcBridged = "llc_bridged",
        LlcRouted = "llc_routed",
        VcMuxBridged = "vc_mux_bridged",
        VcMuxRouted = "vc_mux_routed",
    }
}

crate::keywords! {
    #[derive(Default)]
    pub enum Crcs("kind of CRC") {
        #[default]
        Standard = "standard",
        /// Also accept the two non-standard CRCs that dynamips sends.
        Dynamips = "dynamips",
    }
}

impl ConnectionConfig {
    /// Begins the end of a branch's name, which its number from 1 completes.
    pub const BRANCH_SUFFIX: &str = "/branch";

    /// The circuit that the connection takes from an ATM input.
    pub fn circuit_in(&self) -> Option<Circuit> {
        Some(Circuit { vpi: self.matches.vpi?, vci: self.matches.vci })
    }

    /// The circuit that it uses on an ATM output.
    pub fn circuit_out(&self) -> Option<Circuit> {
        let rewrite = self.rewrite.unwrap_or_default();
        let vpi = rewrite.vpi.or(self.matches.vpi)?;
        Some(Circuit { vpi, vci: rewrite.vci.or(self.matches.vci) })
    }

    /// A branch as a connection of its own, with the same match.
    pub(crate) fn branch_connection(&self, index: usize) -> Self {
        Self {
            name: format!("{}{}{}", self.name, Self::BRANCH_SUFFIX, index + 1),
            to: self.branches[index].to.clone(),
            rewrite: self.branches[index].rewrite,
            branches: Vec::new(),
            ..self.clone()
        }
    }

    /// The match and rewrite of the mirror image of an AAL5 connection. Frames come back from the
    /// circuit whatever they hold, and all frames that nothing else takes go onto it.
    pub(crate) fn aal5_reversed(&self) -> (crate::Match, Option<Rewrite>) {
        let mut matches = crate::Match::default();
        let Some(Rewrite { vpi, vci }) = self.rewrite else {
            return (matches, Some(Rewrite { vpi: self.matches.vpi, vci: self.matches.vci }));
        };
        (matches.vpi, matches.vci) = (vpi, vci);
        (matches, None)
    }
}
